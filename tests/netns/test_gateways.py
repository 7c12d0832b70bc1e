"""The way to the Internet, which here is one more namespace."""

import errno
import socket
import time

from lab import MeshTest, our_routes, wire
from meshlab import chain
from traffic import EF, Stream, udp_socket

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

    def wait_gateway(self, stream, number, within_s=30):
        address = outside(self.mesh[number])
        self.wait(lambda: stream.last_source == address, f"gateway {number}", within_s)


class Failover(GatewayTest):
    def fail_over(self, mode, kill_uplink, gateway_extra=""):
        """Node 3 has a narrow gateway two hops to one side, and a wide one two to the other."""
        self.build_world(chain(5), gateways=(1, 5))
        self.start_nodes(mode, {1: 2000, 5: 8000}, gateway_extra)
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
        with self.stream(3, EF) as stream:
            self.wait_gateway(stream, 5)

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
        with self.stream(3, EF) as stream:
            self.wait_gateway(stream, 5)


class Choice(GatewayTest):
    def test_the_classes_part_and_load_on_an_uplink_counts(self):
        mesh = self.build_world(chain(4), gateways=(1, 4))
        self.start_nodes("proactive", {1: 3000, 4: 5000})
        with self.stream(2, EF) as voice, self.stream(2, 0) as bulk:
            self.wait_gateway(voice, 4)
            self.wait_gateway(bulk, 1)
            with Stream(mesh[4], self.internet, SERVER, EF, per_second=500, ip_bytes=1000):
                self.hold(
                    lambda: voice.last_source == outside(mesh[4]), "real-time load is free", 4
                )
            with Stream(mesh[4], self.internet, SERVER, 0, per_second=500, ip_bytes=1000):
                self.wait_gateway(voice, 1)

    def test_transit_passes_a_dead_uplink_that_stays_the_node_s_own(self):
        mesh = self.build_world(chain(3), gateways=(2, 3))
        self.start_nodes("proactive", {2: 8000, 3: 2000})
        with self.stream(1, EF) as stream:
            self.wait_gateway(stream, 2)
        self.internet.ip("link set to2 down")
        for dscp in (0, EF):
            with self.stream(1, dscp) as stream:
                self.wait_gateway(stream, 3, within_s=5)
        for mark in (0, 0x100000):
            self.assertIn("dev wan", mesh[2].ip(f"route get {SERVER} mark {mark}"))

        self.internet.ip("link set to2 up")
        self.wait(lambda: "iif" not in mesh[2].run("ip", "rule"), "the detour to end")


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
