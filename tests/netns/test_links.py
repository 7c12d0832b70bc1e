"""Links that are slower than their port, and links that only seem to work."""

from lab import MeshTest, released
from meshlab import chain, ring
from traffic import EF, Stream, Transfer

# Nodes 1 and 2 share a cable, and have a detour through node 3 on their second interfaces.
CABLE_AND_DETOUR = [(1, 2), ((1, 1), 3), (3, (2, 1))]


def link_on(node, ifname):
    return next((link for link in node.view("links") if link["interface"] == ifname), {})


def interfaces(*entries):
    return "interfaces = (" + ", ".join(f"{{ {entry} }}" for entry in entries) + ");"


def stated(ifname, kbps):
    return f'name = "{ifname}"; probe = "static"; capacity_kbps = {kbps};'


class Capacity(MeshTest):
    def wait_rated(self, node, ifname, kbps):
        def is_rated():
            link = link_on(node, ifname)
            return link.get("source") == "active" and abs(link["advertised_kbps"] / kbps - 1) < 0.25

        self.wait(is_rated, f"{ifname} to be rated {kbps} kbit/s", 35)
        self.figure(f"{kbps} kbit/s is rated {link_on(node, ifname)['advertised_kbps']}")

    def test_each_direction_of_a_tunnel_is_rated(self):
        mesh = self.build(chain(2))
        for node, limit in zip(mesh, ("1mbit burst 5k", "20mbit burst 32k")):
            far = mesh[3 - node.id].addr()
            node.ip(
                f"link add t0 up type vxlan id 1 remote {far} dev m0 dstport 4789",
                f"addr add 10.88.0.{node.id}/24 dev t0",
            )
            node.run(*f"tc qdisc add dev m0 root tbf rate {limit} latency 100ms".split())
            self.start(node, interfaces('name = "t0";'))
        self.wait_rated(mesh[1], "t0", 1000)
        self.wait_rated(mesh[2], "t0", 20000)

    def test_a_call_leaves_a_full_radio_behind_a_port(self):
        mesh = self.build(CABLE_AND_DETOUR)
        for port in ("p1i0", "p2i0"):
            mesh.bridge.limit_rate(port, 2000, queue_packets=256)
        for node in (mesh[1], mesh[2]):
            self.start(node, interfaces('name = "m0";', stated("m1", 1500)))
        self.start(mesh[3], interfaces(stated("m0", 1500)))
        self.wait_rated(mesh[1], "m0", 2000)
        self.wait_path(1, mesh[2].addr(), EF, [2])
        with Transfer(mesh[1], mesh[2], mesh[2].addr()):
            self.wait_path(1, mesh[2].addr(), EF, [3, 2])

    def check_guess(self, entry, **options):
        mesh = self.build(CABLE_AND_DETOUR)
        self.start(mesh[1], interfaces('name = "m0";', stated("m1", 3000)))
        self.start(mesh[2], interfaces(entry, stated("m1", 3000)), **options)
        self.start(mesh[3], interfaces(stated("m0", 3000)))
        self.converge()
        self.wait_path(1, mesh[2].addr(), EF, [3, 2])
        self.assertEqual(link_on(mesh[1], "m0")["source"], "guess")
        self.assertLess(mesh[1].sent()[0], 20000)  # the first trains alone are 240 kB

    def test_a_metered_neighbour_leaves_a_guess(self):
        self.check_guess('name = "m0"; metered = true;')

    def test_an_earlier_release_leaves_a_guess(self):
        self.check_guess('name = "m0";', build=released())


class DeadUnicast(MeshTest):
    def check_hole(self, dscp, **options):
        mesh = self.build(ring(3))
        for node in mesh:
            self.start(node, **(options if node.id == 2 else {}))
        self.wait_path(1, mesh[2].addr(), dscp, [2])
        rule = f"iifname p1i0 oifname p2i0 ether daddr {mesh[2].mac()} drop"
        mesh.bridge.run("nft", f"insert rule bridge mesh forward {rule}")
        with Stream(mesh[1], mesh[2], mesh[2].addr(), dscp, per_second=10):
            self.wait_path(1, mesh[2].addr(), dscp, [3, 2])
        self.assertIn("no unicast", mesh[1].log())

    def test_a_call_takes_the_detour(self):
        self.check_hole(EF)

    def test_ordinary_traffic_takes_it_too_and_beside_an_earlier_release(self):
        self.check_hole(0, build=released())
