"""Other programs' policy rules decide which packets enter the mesh."""

import contextlib
import itertools
import os
import random
import socket
import struct

from lab import MeshTest, add_lan, our_routes, routing_state, static, wire
from meshlab import chain, ring
from traffic import EF, trace, udp_socket

GATEWAY = 'announce = ["0.0.0.0/0", "::/0"]; gateway = { check_uplink = false; };'
BOTH = 'ip_version = "both";'
ETH_P_ALL, IP_PKTINFO = 3, 8
SERVER = "198.51.100.7"


class Tap:
    """Tells by which interface, and to which MAC address, numbered packets leave a node."""

    def __init__(self, test, node):
        with node.entered():
            tap = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(ETH_P_ALL))
        self.socket = test.enterContext(tap)
        self.socket.setblocking(False)
        self.numbers = itertools.count()

    def way(self, sender, address, port=9, control=()):
        """A veth pair delivers within the send, so there is nothing to wait for."""
        payload = b"probe %d." % next(self.numbers)
        with contextlib.suppress(OSError):
            sender.sendmsg([payload], control, 0, (address, port))
        with contextlib.suppress(BlockingIOError):
            while True:
                frame, (iface, _, kind, *_) = self.socket.recvfrom(2000)
                bare = len(frame) - len(payload) in (42, 62)  # and not quoted in an ICMP error
                if kind == socket.PACKET_OUTGOING and bare and frame.endswith(payload):
                    return iface, frame[:6].hex(":")
        return None, None


def add_exit(node, name, *addresses):
    """An interface that takes any packet at once."""
    node.ip(
        f"link add {name} type veth peer name {name}-end",
        f"link set {name}-end addrgenmode none",
        f"link set {name} arp off addrgenmode none up",
        f"link set {name}-end up",
        *[f"addr add {address} dev {name}" for address in addresses],
    )


def warnings(node):
    return " ".join(node.view("status")["warnings"])


class Vpn(MeshTest):
    def start_client(self):
        mesh = self.build(chain(2))
        add_exit(mesh[1], "wg0", "10.200.0.2/32")
        self.start(mesh[1])
        self.start(mesh[2], GATEWAY)
        self.wait(lambda: trace(mesh[1], mesh[2].addr()) and "default" in our_routes(mesh[1]), "it")
        return mesh[1], Tap(self, mesh[1])

    def test_a_tunnel_that_comes_later_keeps_its_handshake_out_of_itself(self):
        node, tap = self.start_client()
        node.ip(
            "rule add not fwmark 51820 table 51820",
            "rule add table main suppress_prefixlength 0",
            "route add default dev wg0 table 51820",
        )
        with udp_socket(node, SERVER, 34) as call, udp_socket(node, SERVER, 34) as handshake:
            handshake.setsockopt(socket.SOL_SOCKET, socket.SO_MARK, 51820)
            self.assertEqual(tap.way(call, SERVER)[0], "wg0")
            self.wait(lambda: tap.way(handshake, SERVER)[0] == "m0", "the handshake", 2)
        self.assertEqual(warnings(node), "")

    def test_an_ipsec_policy_still_knows_its_mark(self):
        node, tap = self.start_client()
        lan = add_lan(self.mesh, node)
        marking = 'chain c { type filter hook prerouting priority mangle; meta mark set 66; }'
        node.run("nft", f"table ip owner {{ {marking}; }}")
        with udp_socket(lan, SERVER, EF) as forwarded, udp_socket(node, SERVER, EF) as local:
            local.setsockopt(socket.SOL_SOCKET, socket.SO_MARK, 66)
            self.wait(lambda: tap.way(forwarded, SERVER)[0] == "m0", "the LAN's packets")
            node.ip(f"xfrm policy add dst {SERVER} dir out mark 66 action block")
            self.assertIsNone(tap.way(local, SERVER)[0])
            self.wait(lambda: tap.way(forwarded, SERVER)[0] is None, "the policy to hold", 2)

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


class Sockets(MeshTest):
    def test_one_that_chose_its_interface_keeps_it(self):
        """Best effort goes by m0 through the narrow 2, and real time by m1 through 3 and 4."""
        mesh = self.build([(1, 2), (2, 5), ((1, 1), 3), (3, 4), (4, 5)])
        node, target = mesh[1], mesh[5].addr()
        add_exit(node, "wan", "192.0.2.1/24")
        for other in mesh:
            self.start(other, static(*[1000 if other.id == 2 else 50000] * len(other.interfaces)))
        self.converge()
        self.wait_path(1, target, EF, [3, 4, 5])
        self.wait_path(1, target, 0, [2, 5])
        tap = Tap(self, node)
        for name in ("m0", "wan"):
            with udp_socket(node, target, EF) as sender:
                sender.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, name.encode())
                self.assertEqual(tap.way(sender, target)[0], name)

        # The node 3 is a neighbour on m1, and by m0 it is taken to be on the link.
        node.ip(f"neigh replace {mesh[3].addr()} lladdr 02:00:00:00:00:01 dev m0")
        for name in ("m0", "wan"):
            with node.entered():
                choice = struct.pack("i8x", socket.if_nametoindex(name))
            with udp_socket(node, target, EF) as sender:
                control = [(socket.IPPROTO_IP, IP_PKTINFO, choice)]
                self.assertEqual(tap.way(sender, mesh[3].addr(), control=control)[0], name)

    def test_a_source_specific_default_route_serves_its_prefix_alone(self):
        mesh = self.build(chain(2), (6,))
        node, server = mesh[1], "2001:db8:ffff::7"
        add_exit(node, "wan", "2001:db8:5::1/128")
        node.ip("route add default from 2001:db8:5::/56 via fe80::1 dev wan metric 512")
        self.start(node, 'ip_version = "6";')
        self.start(mesh[2], 'ip_version = "6";' + GATEWAY)
        self.wait(lambda: "default via fd77::2" in node.run("ip", "-6", "route"), "the mesh's")
        tap = Tap(self, node)
        ways = {"2001:db8:5::1": "wan", "::": "wan", node.addr(0, 6): "m0"}
        for dscp, (source, name) in itertools.product((0, EF), ways.items()):
            with udp_socket(node, server, dscp) as sender:
                sender.bind((source, 0))
                self.wait(lambda: tap.way(sender, server)[0] == name, f"{source} by {name}", 2)


class Conflicts(MeshTest):
    def test_each_is_named_while_it_lasts(self):
        node = self.build(chain(2))[1]
        self.start_all()
        for phrase, *changes in (
            ("9 tests the bits of routing.mark", "rule add pref 9 fwmark 0/0xffff0000 table 9"),
            ("routing.gateway_mark", "rule add pref 9 fwmark 0x2000000/0x2000000 table 9"),
            ("no room", "rule add pref 9 table 9", "rule add pref 9 to 10.77.0.2 table main"),
            ("leads to one of the tables", "rule add pref 9 to 192.0.2.1 table 699"),
            ("has routes in table 698001", "route add 192.0.2.1 dev m0 table 698001"),
        ):
            node.ip(*changes)
            self.wait(lambda: phrase in warnings(node), phrase, 2)
            node.ip(*[change.replace(" add ", " del ") for change in changes])
            self.wait(lambda: not warnings(node), "the warning to go", 2)


class OwnTables(MeshTest):
    def test_only_the_owner_s_rules_lead_to_them(self):
        mesh = self.build(ring(5))
        node, lan = mesh[1], add_lan(mesh, mesh[1])
        add_exit(node, "wan")
        node.ip("route add default dev wan", "rule add pref 100 table 111")
        before = routing_state(node)
        tables = "routing = { best_effort_table = 111; default_table = 112; };"
        self.start(node, static(50000) + tables)
        for number in (2, 3, 4, 5):
            config = static(1000 if number == 2 else 50000) + GATEWAY * (number == 3)
            self.start(mesh[number], config)
        self.wait_path(1, mesh[3].addr(), EF, [5, 4, 3])
        self.wait_path(1, mesh[3].addr(), 0, [2, 3])
        self.wait(lambda: list(our_routes(node, "112")) == ["default"], "the default route")
        self.assertEqual(our_routes(node), {})

        node.ip("rule add pref 200 iif lan table 112")
        tap = Tap(self, node)
        for dscp, relay in ((0, 2), (EF, 5)):
            with udp_socket(lan, SERVER, dscp) as phone, udp_socket(node, SERVER, dscp) as local:
                self.wait(lambda: tap.way(phone, SERVER) == ("m0", mesh[relay].mac()), "the LAN", 5)
                self.assertEqual(tap.way(local, SERVER)[0], "wan")
        node.ip("rule del pref 200")
        self.stop(node)
        self.assertEqual(routing_state(node)["rules"], before["rules"])
        self.assertNotIn("proto 98", node.ip("route show table all"))


class RandomPolicies(MeshTest):
    """The oracle is the kernel itself, with plain routes in the place of the mesh's."""

    maxDiff = None
    MARKS = (0, 1, 0x100, 0x80000, 0x100000, 51820)
    MATCHES = ("1", "0x100/0x3f00", "0/0x3f00", "0x80000/0xff0000", "0x100000/0xff0000", "51820")
    ADDRESSES = {
        4: {
            "mesh": "172.16.0.0/12",
            "to": ("default", "128.0.0.0/1", "172.0.0.0/8", "172.17.0.0/16", "198.51.100.0/24"),
            "targets": ("172.17.0.1", "172.18.0.1", "198.51.100.1", "203.0.113.1"),
            "sources": ("192.168.1.1", "192.168.1.2"),
        },
        6: {
            "mesh": "fd10::/16",
            "to": ("default", "2000::/3", "fd00::/9", "fd10:1::/32", "2001:db8:1::/48"),
            "targets": ("fd10:1::1", "fd10:2::1", "2001:db8:1::1", "2001:db8:2::1"),
            "sources": ("fd01::1", "fd01::2"),
        },
    }

    def random_rule(self, rng, addresses, late):
        selectors = [
            f"fwmark {rng.choice(self.MATCHES)}",
            f"fwmark {rng.choice(self.MATCHES)}",
            f"to {rng.choice(addresses['to'][1:])}",
            f"from {rng.choice(addresses['sources'])}",
            f"iif {rng.choice(['lan', 'lo'])}",
            "ipproto udp dport 10",
        ]
        chosen = {text.split()[0]: text for text in rng.sample(selectors, rng.randrange(3))}
        selector = " ".join(["not"] * (bool(chosen) and rng.random() < 0.3) + [*chosen.values()])
        lookup = f"table {rng.randrange(100, 103)}"
        if late and rng.random() < 0.4:
            return f"rule add pref {rng.randrange(32767, 40000)} {selector} {lookup}"

        # The main table's routes are in it for the rules that name it, the mesh's default too.
        actions = [lookup] * 4 + ["table main suppress_prefixlength 0"]
        actions += ["prohibit"] * bool(chosen) + ["table main"] * (bool(chosen) and not late)
        priority = rng.choice([rng.randrange(1, 32766), rng.randrange(32762, 32766), 6980])
        return f"rule add pref {priority} {selector} {rng.choice(actions)}"

    def random_route(self, rng, addresses, number):
        table = rng.choice(["main", "100", "101", "102"])
        to = rng.choice(addresses["to"])
        kind = rng.choice(["", "", "", "throw", "blackhole"]) if table != "main" else ""
        device = "" if kind else f"dev x{rng.randrange(2)}"
        return f"route add {kind} {to} {device} table {table} metric {10 * number + 1}"

    def ways(self, version):
        node, addresses, ways = self.mesh[1], self.ADDRESSES[version], {}
        for dscp, mark, forwarded in itertools.product((0, EF), self.MARKS, (False, True)):
            source = addresses["sources"][forwarded]
            with udp_socket(self.lan if forwarded else node, source, dscp) as sender:
                sender.bind((source, 1000 + self.MARKS.index(mark)))
                sender.setsockopt(socket.SOL_SOCKET, socket.SO_MARK, mark)
                for target, port in itertools.product(addresses["targets"], (9, 10)):
                    ways[dscp, mark, source, target, port] = self.tap.way(sender, target, port)
        return ways

    def check(self, seed):
        rng, node = random.Random(seed), self.mesh[1]
        version, late = (4, 6)[seed % 2], seed % 4 > 1
        addresses = self.ADDRESSES[version]
        changes = [self.random_route(rng, addresses, number) for number in range(6)]
        rules = [self.random_rule(rng, addresses, late) for _ in range(6)]

        # The kernel takes some rules of one priority and action for duplicates.
        changes += {(rule.split()[3], rule.split()[-1]): rule for rule in rules}.values()
        rng.shuffle(changes)

        def apply(commands):
            node.run("ip", f"-{version}", "-batch", "-", stdin="\n".join(commands) + "\n")

        def undo(commands):
            apply(command.replace(" add ", " del ") for command in commands)

        hop = f"via {self.mesh[2].addr(0, version)} dev m0 onlink metric 9999"
        stand_in = [f"route add {addresses['mesh']} {hop}"]
        stand_in += [f"route add default {hop} table {'99' if late else 'main'}"]
        stand_in += ["rule add pref 50000 table 99"]
        apply(changes)
        untouched = routing_state(node)
        apply(stand_in)
        expected = self.ways(version)
        undo(changes + stand_in)

        earlier = rng.randrange(len(changes))
        apply(changes[:earlier])
        self.start(node, f'ip_version = "{version}";' + static(50000))
        self.wait(lambda: self.has_both_paths(version), "both paths")
        apply(changes[earlier:])
        node.qolsr("reload")  # which returns once the daemon has read the kernel's state
        steered = not warnings(node)
        found = self.ways(version)
        self.assertEqual(self.stop(node), 0)
        self.assertEqual(routing_state(node), untouched, changes)
        undo(changes)

        differences = {
            key: (expected[key], way) for key, way in found.items() if expected[key][0] != way[0]
        }
        self.assertEqual(differences, {}, changes)
        for (dscp, mark, *_), (iface, mac) in found.items():
            if iface == "m0" and (dscp == 0 or (steered and mark not in (1, 51820))):
                self.assertEqual(mac, self.mesh[5 if dscp else 2].mac(), (dscp, mark, changes))
        return [iface for iface, _ in found.values()]

    def has_both_paths(self, version):
        wanted = {"0.0.0.0/0", "::/0", self.ADDRESSES[version]["mesh"]}
        routes = [r for r in self.mesh[1].view("routes") if r["destination"] in wanted]
        hops = {(route["class"], self.mesh.owner(route["next_hop"])) for route in routes}
        return len(routes) == 4 and hops == {("realtime", 5), ("best_effort", 2)}

    def test_every_packet_keeps_its_way_and_a_stop_leaves_the_owner_s_state(self):
        """From 1 to the gateway 3, best effort goes through 2, and real time through 5 and 4."""
        mesh = self.build(ring(5), (4, 6))
        node = mesh[1]
        self.lan = add_lan(mesh, node)
        for name in ("x0", "x1"):
            add_exit(node, name)
        for end, name in ((node, "lan"), (self.lan, "eth0")):
            end.ip(f"link set {name} address 02:00:00:00:01:01 arp off")
        for number, version in itertools.product((2, 5), (4, 6)):
            other = mesh[number]
            node.ip(f"neigh replace {other.addr(0, version)} lladdr {other.mac()} dev m0")
        node.set_sysctls({"ipv4/conf/all/forwarding": 1, "ipv6/conf/all/forwarding": 1})
        marks = ", ".join(f"{1000 + k}: {mark}" for k, mark in enumerate(self.MARKS))
        node.run(
            *("nft", "-f", "-"),
            stdin=f"""table inet owner {{ chain marks {{
                type filter hook prerouting priority mangle;
                meta mark set udp sport map {{ {marks} }}
            }}; }}""",
        )
        announce = GATEWAY.replace("[", '["172.16.0.0/12", "fd10::/16", ')
        for number in (2, 3, 4, 5):
            config = BOTH + static(1000 if number == 2 else 50000) + announce * (number == 3)
            self.start(mesh[number], config)
        self.wait(lambda: "tentative" not in node.run("ip", "-6", "addr"), "the addresses")
        self.tap = Tap(self, node)

        seen = []
        for seed in range(int(os.environ.get("QOLSR_SEEDS", 8))):
            seen += self.check(seed)
        self.assertEqual(set(seen), {"m0", "x0", "x1", None})
        self.figure(f"{len(seen)} packets, of which {seen.count('m0')} entered the mesh")
