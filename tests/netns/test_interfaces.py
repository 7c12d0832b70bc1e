"""Interfaces and addresses that change under a running daemon."""

import signal
import time

from lab import REALTIME_TABLE, MeshTest, our_routes, static
from meshlab import chain, ring
from traffic import EF, Stream, Tunnel, trace

BOTH = 'ip_version = "both";'


class Changes(MeshTest):
    def reach(self, source, target):
        for version in self.mesh.versions:
            for dscp in (0, EF):
                address = self.mesh[target].addr(0, version)
                self.wait(lambda: self.path(source, address, dscp), f"a path to {address}")

    def test_an_interface_may_come_late_and_be_recreated(self):
        mesh = self.build(chain(3), (4, 6))
        mesh[2].ip("link del m0")
        for node in mesh:
            self.start(node, BOTH)
        self.wait(lambda: "no such interface" in mesh[2].log(), "the warning")
        (row,) = mesh[2].view("interfaces")
        self.assertEqual((row["name"], row["up"]), ("m0", False))
        self.assertIn("no such interface", row["reason"])

        mesh.plug(2)
        self.reach(1, 3)
        mesh[2].ip("link del m0")
        mesh.plug(2)
        started = time.monotonic()
        self.wait(lambda: len(our_routes(mesh[2])) == 2, "the routes")
        self.figure(f"routes back in {time.monotonic() - started:.2f} s")
        self.reach(1, 3)

    def test_a_bounce_too_quick_to_see_costs_no_route(self):
        mesh = self.build(chain(2))
        self.start_all()
        mesh[1].daemon.send_signal(signal.SIGSTOP)
        mesh[1].ip("link set m0 down", "link set m0 up")
        self.assertEqual(our_routes(mesh[1]), {})
        self.wait(lambda: "state UP" in mesh[1].ip("link show m0"), "carrier")
        mesh[1].daemon.send_signal(signal.SIGCONT)
        self.wait(lambda: our_routes(mesh[1]), "the route", within_s=2)

    def test_a_new_address_is_taken_up(self):
        mesh = self.build(chain(3))
        self.start_all()
        mesh[1].ip("addr flush dev m0", "addr add 10.77.5.5/16 dev m0")
        self.wait_path(3, "10.77.5.5", EF, [2, "10.77.5.5"])
        self.assertEqual(mesh[1].view("status")["address"], "10.77.5.5")
        self.wait(lambda: mesh[1].addr() not in mesh[3].host_routes(), "the old address to go")

    def test_the_main_address_outlives_its_interface_s_carrier(self):
        mesh = self.build([(1, 2), ((1, 1), (2, 1)), (2, 3)])
        self.start(mesh[1], static(50000, 1000))
        self.start(mesh[2], static(50000, 1000))
        self.start(mesh[3])
        self.reach(1, 3)
        self.wait(lambda: sum(link["symmetric"] for link in mesh[1].view("links")) == 2, "links")

        def device():
            return our_routes(mesh[1], REALTIME_TABLE).get(mesh[3].addr(), {}).get("dev")

        with Stream(mesh[1], mesh[3], mesh[3].addr(), EF) as stream:
            self.wait(lambda: stream.delays_s and device() == "m0", "the stream on the wide link")
            mesh.set_carrier(1, False)
            self.wait(lambda: device() == "m1", "the other link", within_s=3)
            self.reach(3, 1)
        self.figure(f"outage {stream.longest_outage_s:.2f} s")
        self.assertEqual(stream.last_source, mesh[1].addr())
        self.assertEqual(mesh[1].view("status")["address"], mesh[1].addr())

    def test_a_reload_adds_and_removes_interfaces_and_families(self):
        mesh = self.build([(1, 2), ((2, 1), 3)], (4, 6))
        self.start(mesh[1], BOTH)
        self.start(mesh[2], static(1000))
        self.start(mesh[3], BOTH)
        self.wait_path(1, mesh[2].addr(), 0, [2])
        mesh[2].write_config(BOTH + static(1000, 1000))
        mesh[2].qolsr("reload")
        self.reach(1, 3)

        mesh[2].write_config(static(1000))
        mesh[2].qolsr("reload")
        self.wait(lambda: list(our_routes(mesh[2])) == [mesh[1].addr()], "one route", 3)
        self.assertEqual(our_routes(mesh[2], version=6), {})
        self.assertNotIn("698", mesh[2].run("ip", "-6", "rule"))


class Patterns(MeshTest):
    def names(self, node):
        return sorted(row["name"] for row in node.view("interfaces"))

    def test_tunnels_come_and_go(self):
        """They have /32 and /128 addresses, and no MAC address."""
        mesh = self.build([(1, 3), (2, 4)], versions=())
        hub, clients = mesh[1], [mesh[2], mesh[3]]
        for node in (hub, *clients):
            self.start(node, BOTH + 'interfaces = ("wg*");')
        self.assertIn("wg*: no interface matches; waiting for one", hub.view("status")["warnings"])

        def tunnel(client):
            link = Tunnel(hub, client, f"wg{client.id}")
            for node in (hub, client):
                node.ip(*(f"addr add {node.addr(0, v)} dev wg{client.id}" for v in (4, 6)))
            return link

        self.enterContext(tunnel(mesh[2]))
        for _ in range(2):
            with tunnel(mesh[3]):
                for address in (mesh[3].addr(0, 4), mesh[3].addr(0, 6)):
                    self.wait(lambda: trace(mesh[2], address, EF), f"a path to {address}")
                self.assertEqual(self.names(hub), ["wg2", "wg3"])
            self.wait(lambda: self.names(hub) == ["wg2"], "the tunnel to be forgotten")
            self.wait(lambda: mesh[3].addr() not in mesh[2].host_routes(), "its route to go")
        self.assertNotIn("wg", " ".join(hub.view("status")["warnings"]))

    def test_a_name_goes_before_a_pattern_and_the_loopback_never_matches(self):
        mesh = self.build([(1, 2), ((1, 1), 2)])
        entry = '{{ name = "{}"; probe = "static"; capacity_kbps = {}; }}'.format
        self.start(mesh[1], f"interfaces = ({entry('*', 1000)}, {entry('m1', 2000)});")
        rows = mesh[1].view("interfaces")
        self.assertEqual({r["name"]: r["capacity_kbps"] for r in rows}, {"m0": 1000, "m1": 2000})

    def test_a_server_has_256_interfaces_and_says_when_there_are_more(self):
        mesh = self.build([(1, 3), (2, 4)], versions=())
        hub, client = mesh[1], mesh[2]
        cable = "link add t{0} up type veth peer name c{0} netns {1}".format
        hub.ip(*(cable(i, client.ns) for i in range(257)))
        hub.ip(*(f"addr add 10.8.{i >> 8}.{i & 255}/32 dev t{i}" for i in range(257)))
        client.ip(*(f"link set c{i} up" for i in range(257)), "addr add 10.9.0.1/32 dev c256")
        self.start(hub, 'interfaces = ("t*");')
        self.start(client, 'interfaces = ("c256");')
        self.assertEqual(len(self.names(hub)), 256)
        self.assertIn("1 interfaces are left out", " ".join(hub.view("status")["warnings"]))

        hub.ip("link del t255")
        for address in ("10.8.0.0", "10.8.0.254", "10.8.1.0"):
            self.wait(lambda: trace(client, address, EF), f"a path to {address}")


class Settings(MeshTest):
    def test_those_of_one_interface_reach_the_engine_at_a_reload(self):
        mesh = self.build([(1, 2), ((1, 1), 3)])
        self.start_all()

        def qualities():
            return {link["interface"]: round(link["lq"], 1) for link in mesh[1].view("links")}

        halved = '{ name = "m?"; lq_multipliers = ["default=0.5"]; }'
        mesh[1].write_config(f'interfaces = ("m0", {halved});')
        mesh[1].qolsr("reload")
        self.wait(lambda: qualities() == {"m0": 1, "m1": 0.5}, "half the quality on m1")


class ParallelLinks(MeshTest):
    def test_each_class_has_its_own(self):
        """The wide link is made the dearer one by loss, at timers that measure it quickly."""
        mesh = self.build([(1, 2), ((1, 1), (2, 1)), ((2, 2), 3)], (4, 6))
        mesh.set_loss((1, 1), (2, 1), 30)
        fast = BOTH + "hello_interval = 0.25; hello_validity = 5;"
        self.start(mesh[1], fast + static(1000, 50000))
        self.start(mesh[2], fast + static(1000, 50000, 50000))
        self.start(mesh[3], fast + static(50000))

        def devices(version):
            tables = [our_routes(mesh[1], table, version) for table in ("main", REALTIME_TABLE)]
            return [table.get(mesh[3].addr(0, version), {}).get("dev") for table in tables]

        for version in (4, 6):
            self.wait(lambda: devices(version) == ["m0", "m1"], f"a link each for IPv{version}")
            self.wait_path(1, mesh[3].addr(0, version), EF, [2, 3])
            # The wide link's far end is itself best reached over the other link.
            far_end = mesh[2].addr(1, version)
            self.wait(lambda: our_routes(mesh[1], "main", version)[far_end]["dev"] == "m0", "m0")
        before = our_routes(mesh[1], REALTIME_TABLE, 6).keys()
        mesh[1].run("ip", "-6", "route", "flush", "table", REALTIME_TABLE)
        self.wait(lambda: our_routes(mesh[1], REALTIME_TABLE, 6).keys() == before, "routes", 2)
        self.assertNotIn("Invalid argument", mesh[1].log())


class Addresses(MeshTest):
    def test_ipv6_needs_no_addressing_plan(self):
        mesh = self.build(chain(3), versions=())
        for node in mesh:
            self.start(node, 'ip_version = "6";')
        derived = [f"fd71:6f6c:7372:0:77:ff:fe00:{n}" for n in (1, 2, 3)]
        for dscp in (0, EF):
            self.wait(lambda: trace(mesh[1], derived[2], dscp) == derived[1:], "the far end")

        mesh[1].ip("addr add fd99::1/64 dev m0")
        self.wait(lambda: trace(mesh[3], "fd99::1"), "the configured address")
        self.assertNotIn("fd71", mesh[1].ip("addr show"))

        self.stop(mesh[3], signal.SIGKILL)
        self.start(mesh[3], 'ip_version = "6";')
        self.wait(lambda: mesh[3].log().count("running with") == 2, "the restart")
        self.stop(mesh[3])
        self.assertNotIn("fd71", mesh[3].ip("addr show"))

    def test_the_mesh_address_need_not_be_the_first(self):
        mesh = self.build(chain(2))
        mesh[2].ip("addr flush dev m0", "addr add 192.168.1.1/24 brd + dev m0")
        self.start(mesh[1])
        self.start(mesh[2])
        self.assertEqual(mesh[2].view("status")["address"], "192.168.1.1")

        mesh[2].write_config(f'interfaces = ({{ name = "m0"; address = "{mesh[2].addr()}"; }});')
        mesh[2].qolsr("reload")
        self.assertIn(f"waiting for {mesh[2].addr()}", mesh[2].view("interfaces")[0]["reason"])
        mesh[2].ip(f"addr add {mesh[2].addr()}/16 brd + dev m0")
        self.converge()
        self.assertEqual(mesh[2].view("status")["address"], mesh[2].addr())
        self.wait(lambda: "192.168.1.1" not in mesh[1].host_routes(), "the other address to go")

    def test_a_node_with_a_host_address_joins_a_subnet_without_a_setting(self):
        mesh = self.build(chain(3))
        mesh[2].ip("addr flush dev m0", f"addr add {mesh[2].addr()}/32 dev m0")
        self.start_all()
        for dscp in (0, EF):
            self.wait_path(1, mesh[3].addr(), dscp, [2, 3])

    def test_broadcast_may_name_the_far_end_of_a_tunnel_that_passes_no_broadcasts(self):
        mesh = self.build([(1, 3), (2, 4)], versions=())
        self.enterContext(Tunnel(mesh[1], mesh[2], "wg0", allowed="10.0.0.0/8"))
        for node, peer in ((mesh[1], mesh[2]), (mesh[2], mesh[1])):
            node.ip(f"addr add {node.addr()}/32 dev wg0")
            self.start(node, f'interfaces = ({{ name = "wg0"; broadcast = "{peer.addr()}"; }});')
        self.wait_path(1, mesh[2].addr(), EF, [mesh[2].addr()])

    def test_a_neighbour_with_our_address_is_reported(self):
        mesh = self.build(chain(2))
        mesh[2].ip("addr flush dev m0", f"addr add {mesh[1].addr()}/16 dev m0")
        for node in mesh:
            self.start(node)
        self.wait(lambda: "running with" in mesh[1].log(), "the start")
        self.wait(
            lambda: mesh[1].addr() in " ".join(mesh[1].view("status")["warnings"]), "a warning"
        )


class LinkLayer(MeshTest):
    SLOW = 'wire = "rfc3626"; hello_interval = 1; hello_validity = 100; tc_interval = 1;'

    def test_neighbours_are_resolved_without_traffic(self):
        mesh = self.build(chain(2), (4, 6))
        self.start_all(BOTH)
        for version in (4, 6):
            command = f"neigh show {mesh[2].addr(0, version)}"
            self.wait(lambda: mesh[2].mac() in mesh[1].ip(command), "the MAC address", 5)

    def test_failed_resolution_ends_a_link_but_a_flush_does_not(self):
        mesh = self.build(ring(3))
        self.start_all(self.SLOW)
        self.wait_path(1, mesh[2].addr(), 0, [2])
        mesh[1].ip("neigh flush all")
        self.hold(lambda: self.path(1, mesh[2].addr()) == [2], "the direct link", 1)
        self.assertNotIn("no longer answers", mesh[1].log())

        mesh.cut(1, 2)
        mesh[1].ip("neigh flush all")
        with Stream(mesh[1], mesh[2], mesh[2].addr()) as stream:
            self.wait(lambda: stream.delays_s, "a way round, long before the link expires")
        self.assertIn("no longer answers", mesh[1].log())

    def test_failed_resolution_spares_a_neighbour_that_is_heard(self):
        mesh = self.build(chain(2))
        self.start_all(self.SLOW)
        mesh[2].set_sysctls(
            {"ipv4/conf/m0/arp_ignore": 8, "ipv4/neigh/m0/delay_first_probe_time": 99}
        )
        mesh[1].ip("neigh flush all")
        self.assertIsNone(self.path(1, mesh[2].addr()))
        self.wait(lambda: "FAILED" in mesh[1].ip("neigh show"), "the kernel to give up")
        self.hold(lambda: "no longer answers" not in mesh[1].log(), "no alarm", 1)
