"""The way to the Internet, which here is one more namespace."""

import errno
import ipaddress
import itertools
import socket
import time

from lab import MeshTest, add_lan, our_routes, wire
from meshlab import chain
from traffic import EF, Stream, udp_socket

BOTH = 'ip_version = "both";'
SERVER, SERVER6 = "198.51.100.1", "2001:db8:ffff::1"
NAT = """table inet nat {
    chain out { type nat hook postrouting priority srcnat; oifname "wan" masquerade; }
}"""
SILENCE = "table inet dead { chain in { type filter hook input priority 0; iif to5 drop; }; }"


def outside(node):
    """The address that the Internet sees of a gateway."""
    return f"203.0.{node.id}.2"


class GatewayTest(MeshTest):
    def build_world(self, edges, gateways, versions=(4,)):
        mesh = self.build(edges, versions)
        self.internet = mesh.add_namespace("internet")
        self.internet.ip(f"addr add {SERVER}/32 dev lo", f"addr add {SERVER6}/128 dev lo")
        self.internet.ip(
            "route add local 198.51.100.128/25 dev lo", "route add local 2001:db8:ffff::/64 dev lo"
        )
        self.servers = itertools.cycle(range(128, 250))
        for n in gateways:
            near = [f"{outside(mesh[n])}/24", f"2001:db8:{n}::2/64"]
            far = [f"203.0.{n}.1/24", f"2001:db8:{n}::1/64"]
            wire(mesh[n], "wan", near, self.internet, f"to{n}", far)
            mesh[n].ip(
                f"route add default via 203.0.{n}.1", f"route add default via 2001:db8:{n}::1"
            )
            mesh[n].run("nft", "-f", "-", stdin=NAT)
        return mesh

    def start_nodes(self, mode, uplinks_kbps, gateway_extra="", extra=""):
        for node in self.mesh:
            config = f'gateway = {{ mode = "{mode}"; }};'
            if node.id in uplinks_kbps:
                config = f"""announce = ["0.0.0.0/0", "::/0"];
                    gateway = {{
                        mode = "{mode}"; uplink_kbps = {uplinks_kbps[node.id]}; {gateway_extra}
                    }};"""
            self.start(node, config + extra)
        self.converge()

    def stream(self, source, dscp):
        """NAT hides the sender, so the source address tells which gateway a packet took."""
        return Stream(self.mesh[source], self.internet, SERVER, dscp)

    def new_gateway(self, source, dscp, address=SERVER):
        """The gateway that a new connection gets, or None. Each has a server of its own, or
        together they would be one real-time flow, which stays where it is."""
        address = str(ipaddress.ip_address(address) + next(self.servers))
        with (
            udp_socket(self.internet, address) as server,
            udp_socket(self.mesh[source], address, dscp) as client,
        ):
            server.bind(("", 0))
            server.settimeout(0.3)
            try:
                client.sendto(b"", (address, server.getsockname()[1]))
                seen = server.recvfrom(1)[1][0]
            except OSError:
                return None
        return int(seen.replace(":", ".").split(".")[2])

    def wait_gateway(self, stream, number, within_s=30):
        address = outside(self.mesh[number])
        self.wait(lambda: stream.last_source == address, f"gateway {number}", within_s)


class Failover(GatewayTest):
    def fail_over(self, mode, kill_uplink, gateway_extra=""):
        """Node 3 has a narrow gateway two hops to one side, and a wide one two to the other."""
        self.build_world(chain(5), gateways=(1, 5))
        self.start_nodes(mode, {1: 2000, 5: 8000}, gateway_extra)
        self.wait(lambda: self.new_gateway(3, EF) == 5, "the wide gateway")
        with self.stream(3, EF) as stream:
            self.wait_gateway(stream, 5)
            self.hold(lambda: stream.last_source == outside(self.mesh[5]), "the wide gateway", 2)
            started = time.monotonic()
            kill_uplink()
            self.wait_gateway(stream, 1, within_s=5)
            self.figure(f"recovered in {time.monotonic() - started:.2f} s")

    def lose_carrier(self):
        self.internet.ip("link set to5 down")

    def test_proactive(self):
        self.fail_over("proactive", self.lose_carrier)
        self.assertIn("no carrier", " ".join(self.mesh[5].view("status")["warnings"]))
        self.internet.ip("link set to5 up")
        self.wait(lambda: self.new_gateway(3, EF) == 5, "the wide gateway again")

    def test_reactive(self):
        self.fail_over("reactive", self.lose_carrier)

    def test_hybrid(self):
        self.fail_over("hybrid", self.lose_carrier)

    def test_a_default_route_that_goes_without_notice(self):
        self.fail_over("proactive", lambda: self.mesh[5].ip("addr flush dev wan"))

    def test_probes_of_which_one_suffices(self):
        self.fail_over(
            "proactive",
            lambda: self.internet.run("nft", "-f", "-", stdin=SILENCE),
            f'probe_targets = ["198.51.100.99", "{SERVER}"];',
        )
        self.internet.run("nft", "flush", "ruleset")
        self.wait(lambda: self.new_gateway(3, EF) == 5, "the wide gateway again")


class Choice(GatewayTest):
    def test_the_classes_part_and_load_on_an_uplink_counts(self):
        mesh = self.build_world(chain(4), gateways=(1, 4))
        self.start_nodes("proactive", {1: 3000, 4: 5000})
        self.wait(lambda: (self.new_gateway(2, 0), self.new_gateway(2, EF)) == (1, 4), "both")
        with self.stream(2, EF) as voice, self.stream(2, 0) as bulk:
            self.wait_gateway(voice, 4)
            self.wait_gateway(bulk, 1)
            with Stream(mesh[4], self.internet, SERVER, EF, per_second=500, ip_bytes=1000):
                self.hold(lambda: self.new_gateway(2, EF) == 4, "real-time load is free", 4)
            with Stream(mesh[4], self.internet, SERVER, 0, per_second=500, ip_bytes=1000):
                self.wait(lambda: self.new_gateway(2, EF) == 1, "the other gateway")
                self.hold(lambda: voice.last_source == outside(mesh[4]), "the call stays", 1)

    def test_all_traffic_passes_an_uplink_without_carrier(self):
        mesh = self.build_world(chain(3), gateways=(2, 3), versions=(4, 6))
        self.start_nodes("proactive", {2: 8000, 3: 2000}, extra=BOTH)
        for ignore in (0, 1):
            mesh[2].set_sysctls(
                {f"ipv{v}/conf/all/ignore_routes_with_linkdown": ignore for v in (4, 6)}
            )
            for state, gateway in (("down", 3), ("up", 2)):
                self.internet.ip(f"link set to2 {state}")
                if state == "up":
                    self.internet.ip("addr replace 2001:db8:2::1/64 dev to2")
                for case in itertools.product((1, 2), (0, EF), (SERVER, SERVER6)):
                    self.wait(lambda: self.new_gateway(*case) == gateway, f"{case} by {gateway}")
        self.assertNotIn("iif", mesh[2].run("ip", "rule"))

    def test_a_client_passes_its_own_uplink_without_carrier_but_not_a_vpn_that_is_down(self):
        mesh = self.build_world(chain(2), gateways=(1, 2))
        self.start_nodes("proactive", {2: 2000})
        self.assertEqual(self.new_gateway(1, EF), 1)
        self.internet.ip("link set to1 down")
        for dscp in (0, EF):
            self.wait(lambda: self.new_gateway(1, dscp) == 2, "the mesh's gateway")
        mesh[1].ip("tuntap add vpn mode tun", "link set vpn up", "route replace default dev vpn")
        self.wait(lambda: "dev vpn" in mesh[1].ip(f"route get {SERVER}"), "the VPN")
        self.assertIsNone(self.new_gateway(1, EF))

    def test_a_private_uplink_is_for_the_node_and_its_own_networks(self):
        mesh = self.build_world(chain(3), gateways=(2, 3), versions=(4, 6))
        self.start_nodes("proactive", {3: 2000}, extra=BOTH)

        def check(addresses):
            for dscp, address in itertools.product((0, EF), addresses):
                self.wait(lambda: self.new_gateway(1, dscp, address) == 3, "the offered uplink", 5)
                self.assertEqual(self.new_gateway(2, dscp, address), 2)

        check((SERVER, SERVER6))
        halves = [f"{half} via 203.0.2.1" for half in ("0.0.0.0/1", "128.0.0.0/1")]
        mesh[2].ip("route del default", *[f"route add {half}" for half in halves])
        check((SERVER,))
        mesh[2].ip(
            *[f"route del {half}" for half in halves],
            "route add default via 203.0.2.1 table 51820",
            "rule add not fwmark 51820 table 51820",
            "rule add table main suppress_prefixlength 0",
        )
        check((SERVER,))

        mesh[3].qolsr("set", "announce", "")
        self.wait(lambda: "default" not in our_routes(mesh[1]), "no gateway")
        mesh[1].ip(f"route add default via {mesh[2].addr()}")
        self.assertIsNone(self.new_gateway(1, 0))

    def test_a_router_on_the_mesh_s_link_is_a_private_uplink_and_a_neighbor_is_none(self):
        mesh = self.build(chain(3))
        self.start_all()
        relayed = f"route get {SERVER} from {mesh[1].addr()} iif m0"
        mesh[2].ip("route add default via 10.77.0.200")
        self.wait(lambda: "iif m0" in mesh[2].run("ip", "rule"), "the rule for relayed packets", 2)
        with self.assertRaisesRegex(RuntimeError, "unreachable"):
            mesh[2].ip(relayed)
        mesh[2].ip(f"route replace default via {mesh[3].addr()}")
        self.wait(lambda: "iif m0" not in mesh[2].run("ip", "rule"), "that rule to go", 2)
        self.assertIn(f"via {mesh[3].addr()}", mesh[2].ip(relayed))

    def test_a_probed_network_is_announced_while_a_target_answers(self):
        mesh = self.build_world(chain(2), gateways=(2,))
        self.start(mesh[1])
        self.start(
            mesh[2],
            f"""announce = ["198.51.100.0/24", "192.168.2.0/24"];
            gateway = {{
                probed_networks = ["198.51.100.0/24"]; probe_targets = ["{SERVER}"];
                probe_interval = 0.2;
            }};""",
        )
        self.wait(lambda: "198.51.100.0/24" in our_routes(mesh[1]), "the network")
        self.assertEqual(self.new_gateway(1, EF), 2)
        self.internet.run("nft", "-f", "-", stdin=SILENCE.replace("to5", "to2"))
        self.wait(lambda: "198.51.100.0/24" not in our_routes(mesh[1]), "its withdrawal")
        self.assertIn("192.168.2.0/24", our_routes(mesh[1]))


class Connections(GatewayTest):
    def connect(self, source, address, dscp):
        """Returns a function that tells whether a packet of a DSCP still gets through."""
        family = socket.AF_INET6 if ":" in address else socket.AF_INET
        option = (socket.IPPROTO_IP, socket.IP_TOS)
        if family == socket.AF_INET6:
            option = (socket.IPPROTO_IPV6, socket.IPV6_TCLASS)
        with self.internet.entered():
            server = self.enterContext(socket.create_server((address, 0), family=family))
        with source.entered():
            client = self.enterContext(socket.socket(family))
        client.settimeout(5)
        client.setsockopt(*option, dscp << 2)
        client.connect(server.getsockname())
        peer = self.enterContext(server.accept()[0])
        peer.settimeout(5)

        def works(dscp):
            client.setsockopt(*option, dscp << 2)
            client.send(b"x")
            return peer.recv(1) == b"x"

        return works

    def test_keep_their_gateway_when_the_dscp_changes(self):
        """From 3, and from its LAN, gateway 2 is the nearer and 5 the wider."""
        mesh = self.build_world([(2, 3), (3, 4), (4, 5)], gateways=(2, 5), versions=(4, 6))
        lan = add_lan(mesh, mesh[3])
        self.start_nodes("proactive", {2: 2000, 5: 8000}, extra=BOTH)
        mesh[3].qolsr("set", "announce", "192.168.1.0/24, fd01::/64")
        for address in (SERVER, SERVER6):
            for dscp, gateway in ((0, 2), (EF, 5)):
                self.wait(lambda: self.new_gateway(3, dscp, address) == gateway, "both gateways")
            for source, first in itertools.product((mesh[3], lan), (0, EF)):
                works = self.connect(source, address, first)
                self.assertTrue(works(EF - first) and works(first))

    def test_keep_their_gateway_when_a_better_one_appears(self):
        """The better one is first beside the relay 2, and then that relay itself."""
        mesh = self.build_world([(1, 2), (2, 3), (3, 4), (2, 5)], gateways=(2, 4, 5))
        self.start_nodes("proactive", {4: 2000})
        self.wait(lambda: self.new_gateway(1, 0) == self.new_gateway(1, EF) == 4, "a gateway")
        connections = []
        for better, kbps in ((5, 5000), (2, 9000)):
            connections += [self.connect(mesh[1], SERVER, dscp) for dscp in (0, EF)]
            mesh[better].qolsr("set", "gateway.uplink_kbps", str(kbps))
            mesh[better].qolsr("set", "announce", "0.0.0.0/0")
            self.wait(
                lambda: self.new_gateway(1, 0) == self.new_gateway(1, EF) == better,
                "new connections to take the better gateway",
            )
            self.assertTrue(all(works(0) and works(EF) for works in connections))

    def test_a_gateway_passes_new_real_time_ones_on_to_a_wider_gateway(self):
        mesh = self.build_world(chain(3), gateways=(2, 3))
        self.start_nodes("proactive", {2: 2000})
        self.wait(lambda: self.new_gateway(1, EF) == 2, "a gateway")
        connections = [self.connect(mesh[1], SERVER, EF)]
        mesh[3].qolsr("set", "gateway.uplink_kbps", "9000")
        mesh[3].qolsr("set", "announce", "0.0.0.0/0")
        self.wait(lambda: self.new_gateway(1, EF) == 3, "the wider gateway")
        self.assertEqual((self.new_gateway(1, 0), self.new_gateway(2, EF)), (2, 2))
        connections += [self.connect(mesh[1], SERVER, dscp) for dscp in (0, EF)]
        self.assertTrue(all(works(0) and works(EF) for works in connections))

    def test_one_that_a_relay_sends_back_is_given_up_and_does_not_circle(self):
        mesh = self.build_world(chain(4), gateways=(1, 4))
        self.start_nodes("proactive", {4: 2000}, extra="routing = { automatic_flows = false; };")
        mesh[3].qolsr("set", "routing.gateway_mark", "0")
        with self.stream(2, EF) as stream:
            self.wait_gateway(stream, 4)
            mesh[1].qolsr("set", "gateway.uplink_kbps", "9000")
            mesh[1].qolsr("set", "announce", "0.0.0.0/0")
            self.wait_gateway(stream, 1)
        self.assertEqual(stream.lost, 0)


class OnDemand(GatewayTest):
    def first_packet_arrives(self, source, address):
        with udp_socket(self.internet, address) as server, udp_socket(source, address) as client:
            server.bind((address, 0))
            server.settimeout(5)
            client.settimeout(5)
            client.sendto(b"first", server.getsockname())
            server.sendto(b"reply", server.recvfrom(100)[1])
            self.assertEqual(client.recv(100), b"reply")

    def check_search(self, mode):
        mesh = self.build_world(chain(6), gateways=(6,), versions=(4, 6))
        self.start_nodes(mode, {6: 5000}, extra='ip_version = "both";')
        for version, address in ((4, SERVER), (6, SERVER6)):
            self.assertEqual(our_routes(mesh[1], "main", version)["default"]["dev"], "qolsr0")
            started = time.monotonic()
            self.first_packet_arrives(mesh[1], address)
            self.figure(f"first IPv{version} reply after {time.monotonic() - started:.2f} s")

    def test_hybrid_holds_the_first_packet_beyond_the_zone(self):
        self.check_search("hybrid")
        self.assertEqual(our_routes(self.mesh[4])["default"]["dev"], "m0")

    def test_reactive_holds_the_first_packet(self):
        self.check_search("reactive")

    def test_a_gateway_stays_while_in_use_and_only_then(self):
        """IPv4 goes on using it. IPv6 asks later, and then talks only within the mesh."""
        mesh = self.build_world(chain(2), gateways=(2,), versions=(4, 6))
        self.start_nodes("reactive", {2: 5000}, extra='ip_version = "both";')

        def device(version):
            return our_routes(mesh[1], "main", version).get("default", {}).get("dev")

        with self.stream(1, 0) as stream, Stream(mesh[1], mesh[2], mesh[2].addr(0, 6)):
            self.wait_gateway(stream, 2)
            self.hold(lambda: device(4) == "m0", "the default route", 3)
            mesh[1].spawn(["ip", "-4", "monitor", "route"], "changes")
            self.first_packet_arrives(mesh[1], SERVER6)
            self.wait(lambda: device(6) == "qolsr0", "the unused gateway to be forgotten", 100)
        self.assertNotIn("default", (mesh[1].folder / "changes").read_text())
        self.assertEqual(stream.lost, 0)

    def test_without_a_gateway_applications_are_told(self):
        mesh = self.build(chain(2), (4, 6))
        self.start(mesh[1], 'ip_version = "both"; gateway = { mode = "reactive"; };')
        self.start(mesh[2], 'ip_version = "both";')
        self.converge()
        for node, address in ((1, SERVER), (1, SERVER), (1, SERVER6), (2, SERVER)):
            started = time.monotonic()
            with mesh[node].entered(), self.assertRaises(OSError) as caught:
                socket.create_connection((address, 80), timeout=5)
            self.assertEqual(caught.exception.errno, errno.ENETUNREACH)
            self.figure(f"node {node}: unreachable after {time.monotonic() - started:.2f} s")
