"""Other programs' policy rules decide which packets enter the mesh."""

from lab import MeshTest, our_routes, wire
from meshlab import chain
from traffic import EF, trace

SERVER = "198.51.100.7"


class Vpn(MeshTest):
    def test_marked_packets_stay_in_a_full_tunnel(self):
        mesh = self.build(chain(2))
        tunnel, phone = mesh.add_namespace("tunnel"), mesh.add_namespace("phone")
        wire(mesh[1], "wg0", ["10.200.0.2/24"], tunnel, "wg0", ["10.200.0.1/24", f"{SERVER}/32"])
        wire(mesh[1], "lan", ["192.168.1.1/24"], phone, "eth0", ["192.168.1.2/24"])
        tunnel.ip("route add default via 10.200.0.2")
        phone.ip("route add default via 192.168.1.1")
        mesh[1].ip(
            "rule add not fwmark 51820 table 51820",
            "rule add table main suppress_prefixlength 0",
            "route add default via 10.200.0.1 table 51820",
        )
        self.start(mesh[1])
        self.start(mesh[2], 'announce = ["0.0.0.0/0"]; gateway = { check_uplink = false; };')
        self.wait(lambda: "default" in our_routes(mesh[1], "698"), "a real-time default route")
        self.assertEqual(trace(mesh[1], SERVER, EF), [SERVER])
        self.assertEqual(trace(phone, SERVER, EF), ["192.168.1.1", SERVER])
