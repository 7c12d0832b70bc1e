"""Marked packets take the widest path, and others the cheapest."""

import contextlib
import json
import signal
import socket
import time

from lab import REALTIME_TABLE, MeshTest, add_lan, our_routes, pins, static
from meshlab import chain, ring
from traffic import EF, Stream, trace, udp_socket

A, D, E, F = 1, 2, 3, 4
DIAMOND = [(A, D), (A, E), (D, F), (E, F)]
AF41, CS1 = 34, 8


def counted(node, name):
    """The packets and bytes that one of the daemon's sets has counted, by key."""
    listing = json.loads(node.run("nft", "-j", "list", "set", "inet", "qolsr", name))["nftables"]
    counts = {}
    for element in (entry["elem"] for entry in listing[1]["set"].get("elem", [])):
        key = element["val"] if isinstance(element["val"], str) else tuple(element["val"]["concat"])
        counts[key] = (element["counter"]["packets"], element["counter"]["bytes"])
    return counts


class Diamond(MeshTest):
    def test_a_pinned_call_follows_a_reloaded_capacity_without_loss(self):
        self.reload_under_a_call()

    def test_so_does_the_table(self):
        self.reload_under_a_call("-o", "routing.automatic_flows=false")

    def reload_under_a_call(self, *options):
        mesh = self.build(DIAMOND)
        for number, kbps in {A: 100000, D: 10000, E: 15000, F: 100000}.items():
            self.start(mesh[number], static(kbps), *options)
        self.converge()
        self.wait_path(A, mesh[F].addr(), EF, [E, F])

        def qmprs():
            return [link["remote"] for link in mesh[F].view("links") if link["qmpr"]]

        self.wait(lambda: qmprs() == [mesh[E].addr()], "E to be F's QMPR")
        with Stream(mesh[A], mesh[F], mesh[F].addr(), EF) as stream:
            self.hold(lambda: self.path(A, mesh[F].addr(), EF) == [E, F], "EF crosses E", 1)
            mesh[D].write_config(static(20000))
            started = time.monotonic()
            mesh[D].daemon.send_signal(signal.SIGHUP)
            self.wait_path(A, mesh[F].addr(), EF, [D, F], within_s=3)
            moved_s = time.monotonic() - started
            self.hold(lambda: self.path(A, mesh[F].addr(), EF) == [D, F], "EF crosses D", 2)
        self.figure(f"moved in {moved_s:.2f} s; lost {stream.lost} of {stream.sent}")
        self.assertLessEqual(stream.lost, 1)

    def start_measured(self):
        """Returns the relay in use, and the other."""
        mesh = self.build(DIAMOND + [(D, 5), (E, 6)])
        for node in mesh:
            kbps = 4000 if node.id in (D, E) else 100000
            self.start(node, static(kbps).replace("static", "procfs"))
        self.converge()
        self.wait(lambda: mesh[A].view("status")["unchanged_s"] >= 2, "a quiet mesh")
        relay = self.wait(lambda: self.path(A, mesh[F].addr(), EF), "a path")[0]
        return relay, D + E - relay

    def test_leaves_a_relay_with_cross_traffic(self):
        relay, other = self.start_measured()
        mesh, sink = self.mesh, self.mesh[relay + 3]
        with Stream(mesh[A], mesh[F], mesh[F].addr(), EF):
            started = time.monotonic()
            with Stream(mesh[relay], sink, sink.addr(), per_second=250, ip_bytes=1000):
                self.wait_path(A, mesh[F].addr(), EF, [other, F], within_s=10)
                self.figure(f"moved in {time.monotonic() - started:.2f} s")

    def test_does_not_flee_its_own_load(self):
        relay, _ = self.start_measured()
        mesh = self.mesh

        def next_hop():
            return our_routes(mesh[A], REALTIME_TABLE)[mesh[F].addr()]["gateway"]

        # 60 % of 4 Mbit/s.
        with Stream(mesh[A], mesh[F], mesh[F].addr(), EF, per_second=300, ip_bytes=1000) as stream:
            self.wait(lambda: mesh[relay].view("interfaces")[0]["tx"] > 0.5, "the load to show")
            self.hold(lambda: next_hop() == mesh[relay].addr(), "the stream stays", 12)
        self.assertEqual(stream.lost, 0)


class Classes(MeshTest):
    def start_two_paths(self, versions=(4,), config=""):
        """From 1 to 3: through the narrow 2, or through 5 and 4."""
        mesh = self.build(ring(5), versions)
        for node in mesh:
            self.start(node, config + static(1000 if node.id == 2 else 50000))
        self.converge()
        return mesh

    def test_part_ways_in_both_families(self):
        mesh = self.start_two_paths((4, 6), 'ip_version = "both";')
        lan = add_lan(mesh, mesh[1])
        mesh[1].qolsr("set", "announce", "192.168.1.0/24, fd01::/64")

        for version in (4, 6):
            target = mesh[3].addr(0, version)
            self.wait_path(1, target, EF, [5, 4, 3])
            self.wait_path(1, target, AF41, [5, 4, 3])
            self.wait_path(1, target, 0, [2, 3])
            self.wait_path(1, target, CS1, [2, 3])
            for dscp, relays in ((EF, [5, 4, 3]), (0, [2, 3])):
                hops = self.wait(lambda: trace(lan, target, dscp), "forwarded packets")
                self.assertEqual([mesh.owner(hop) for hop in hops[1:]], relays)

        mesh[1].qolsr("set", "routing.realtime_dscp", "CS1")
        self.wait_path(1, mesh[3].addr(), EF, [2, 3])

    def test_the_ingress_marks_by_port_and_address_what_enters_the_mesh(self):
        mesh = self.start_two_paths((4, 6), 'ip_version = "both";')
        lan = add_lan(mesh, mesh[1])
        mesh[1].qolsr("set", "announce", "192.168.1.0/24, fd01::/64")
        mesh[1].qolsr("set", "routing.realtime_ports", "5004-5005")

        def dscp_on_arrival(source, target, address, port):
            with Stream(source, target, address, port=port) as stream:
                self.wait(lambda: stream.last_source, "a packet")
            return stream.last_dscp

        for version, phone in ((4, "192.168.1.2"), (6, "fd01::2")):
            far = mesh[3].addr(0, version)
            self.wait_path(1, far, EF, [5, 4, 3])
            for source in (mesh[1], lan):
                self.assertEqual(dscp_on_arrival(source, mesh[3], far, 5005), EF)
                self.assertEqual(dscp_on_arrival(source, mesh[3], far, 5006), 0)
            self.assertEqual(dscp_on_arrival(mesh[1], lan, phone, 5005), 0, "outside the mesh")
            self.assertEqual(dscp_on_arrival(mesh[3], lan, phone, 5005), 0, "another's ingress")
            self.assertIn((phone, far), counted(mesh[4], f"received{version}"))

            mesh[1].qolsr("set", "routing.realtime_addresses", phone)
            self.wait(lambda: mesh.owner((trace(lan, far) or [0, 0])[1]) == 5, "the phone's path")
            self.assertEqual(self.path(1, far), [2, 3])

    def test_a_pin_takes_a_masqueraded_host_and_changes_lose_nothing(self):
        mesh = self.start_two_paths()
        node, far, lan = mesh[1], mesh[3].addr(), add_lan(mesh, mesh[1])
        chain = "chain out { type nat hook postrouting priority srcnat; masquerade; }"
        node.run("nft", f"table ip nat {{ {chain}; }}")
        self.wait_path(1, far, EF, [5, 4, 3])
        with Stream(lan, mesh[3], far, EF, per_second=500) as stream:
            self.wait(lambda: f"from 192.168.1.2 to {far}" in str(pins(node)), "the host's pin")
            for ports in ("1", "2", "3"):
                node.qolsr("set", "routing.realtime_ports", ports)
        self.assertEqual(stream.lost, 0)
        self.assertEqual(list(counted(node, "entering4")), [(node.addr(), far)])
        self.assertGreaterEqual(counted(node, "entering4")[node.addr(), far][0], stream.sent)

    def test_a_stateful_relay_passes_a_connection_of_which_it_sees_one_direction(self):
        mesh = self.start_two_paths()
        self.wait_path(1, mesh[3].addr(), EF, [5, 4, 3])
        for relay in (2, 4):
            rules = "type filter hook forward priority 0; ct state invalid drop;"
            mesh[relay].run("nft", f"table inet firewall {{ chain forward {{ {rules} }}; }}")
        with mesh[3].entered():
            server = self.enterContext(socket.create_server((mesh[3].addr(), 0)))
        with mesh[1].entered():
            client = self.enterContext(socket.socket())
        client.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, EF << 2)
        client.settimeout(5)
        server.settimeout(5)
        client.connect(server.getsockname())
        self.enterContext(server.accept()[0]).send(b"x")
        self.assertEqual(client.recv(1), b"x")

    def test_large_datagrams_learn_the_mtu_of_their_own_path(self):
        mesh = self.build([(1, 2), ((2, 1), 3)], (6,))
        mesh[2].ip("link set m1 mtu 1280")
        mesh[3].ip("link set m0 mtu 1280")
        self.start_all('ip_version = "6";')
        with Stream(mesh[1], mesh[3], mesh[3].addr(0, 6), EF, ip_bytes=1450) as stream:
            self.wait(lambda: len(stream.delays_s) > 10, "the datagrams", 5)

    def test_a_silent_cut_under_a_stream_is_repaired_quickly(self):
        mesh = self.start_two_paths()
        self.wait_path(1, mesh[3].addr(), EF, [5, 4, 3])
        with Stream(mesh[1], mesh[3], mesh[3].addr(), EF) as stream:
            self.wait(lambda: stream.sent > 100, "the stream to be noticed")
            mesh.cut(5, 4)
            self.wait_path(1, mesh[3].addr(), EF, [2, 3])
            self.wait(lambda: stream.sent - 2 in stream.delays_s, "the stream to arrive")
        self.figure(f"outage {stream.longest_outage_s:.2f} s")
        self.assertLess(stream.longest_outage_s, 3)


class Rest(MeshTest):
    def test_a_call_and_a_load_are_noticed_at_once_each_time(self):
        mesh = self.build(chain(2))
        self.start_all(static(10000).replace("static", "procfs"))
        node, far = mesh[1], mesh[2]

        def wait_for_rest():
            def armed():
                listing = json.loads(node.run("nft", "-j", "list", "quotas"))["nftables"]
                quotas = [entry["quota"] for entry in listing if "quota" in entry]
                return [quota["used"] < quota["bytes"] for quota in quotas] == [True, True]

            self.wait(armed, "the tripwires")
            self.wait(lambda: node.view("interfaces")[0]["tx"] < 0.01, "an idle line")
            time.sleep(2)  # quick checks outlast their call

        for _ in range(2):
            wait_for_rest()
            before = node.view("status")["counters"]["packets_sent"]
            with Stream(node, far, far.addr(), EF):
                self.wait(
                    lambda: node.view("status")["counters"]["packets_sent"] >= before + 4,
                    "quick checks",
                    within_s=2,
                )
            wait_for_rest()
            with Stream(node, far, far.addr(), per_second=600, ip_bytes=1000):
                self.wait(lambda: far.view("interfaces")[0]["rx"] > 0.3, "the load", within_s=4)


class Marking(MeshTest):
    def counters(self, node):
        listing = json.loads(node.run("nft", "-j", "list", "counters"))["nftables"]
        counters = [entry["counter"] for entry in listing if "counter" in entry]
        return {counter["name"]: (counter["packets"], counter["bytes"]) for counter in counters}

    def test_leaves_the_marks_of_others_and_counts_each_direction(self):
        mesh = self.build(chain(3))
        self.start_all()
        self.wait_path(1, mesh[3].addr(), 0, [2, 3])
        mesh[1].run(
            *("nft", "-f", "-"),
            stdin="""table inet user {
                counter marked {}
                counter unmarked {}
                chain after {
                    type filter hook postrouting priority 0;
                    meta mark 0x42 ip dscp ef counter name marked
                    meta mark 0x42 ip dscp 0 counter name unmarked
                }
            }""",
        )
        with udp_socket(mesh[3], mesh[3].addr()) as receiver:
            receiver.bind((mesh[3].addr(), 0))
            receiver.settimeout(5)
            for dscp, count in ((EF, 7), (0, 3)):
                with udp_socket(mesh[1], mesh[3].addr(), dscp) as sender:
                    sender.setsockopt(socket.SOL_SOCKET, socket.SO_MARK, 0x42)
                    for _ in range(count):
                        sender.sendto(bytes(72), receiver.getsockname())
                        receiver.recv(100)

        seven, flow = {"m0": (7, 700)}, {(mesh[1].addr(), mesh[3].addr()): (7, 700)}
        self.assertEqual(self.counters(mesh[1]), {"marked": (7, 700), "unmarked": (3, 300)})
        names = ("rx", "tx", "received4", "entering4")
        self.assertEqual(
            [[counted(node, name) for name in names] for node in mesh],
            [[{}, seven, {}, flow], [seven, seven, flow, {}], [seven, {}, flow, {}]],
        )

    def test_segment_trains_of_real_time_tcp_are_not_taken_for_other_load(self):
        mesh = self.build(chain(2))
        mesh[1].limit_rate("m0", 6000)
        self.start_all(static(8000).replace("static", "procfs"))
        sockets = []
        for node in mesh:
            with node.entered():
                sockets.append(self.enterContext(socket.socket()))
            sockets[-1].setsockopt(socket.IPPROTO_IP, socket.IP_TOS, EF << 2)
        client, server = sockets
        server.bind((mesh[2].addr(), 0))
        server.listen()
        client.connect(server.getsockname())
        receiver = self.enterContext(server.accept()[0])
        client.setblocking(False)

        def links_after_sending():
            ends_at = time.monotonic() + 3
            while time.monotonic() < ends_at:
                with contextlib.suppress(BlockingIOError):
                    client.send(bytes(65536))
                receiver.recv(65536)
            return [link for node in mesh for link in node.view("links")]

        # On a busy machine one sample can be off, so the median of three counts.
        links_after_sending()
        samples = [links_after_sending() for _ in range(3)]
        packets, size = counted(mesh[1], "tx")["m0"]
        self.assertGreater(size / packets, 1500)
        self.assertEqual([len(links) for links in samples], [2, 2, 2])
        for links in zip(*samples):
            self.assertLess(sorted(link["available_kbps"] for link in links)[1], 4000)
            self.assertGreater(sorted(link["advertised_kbps"] for link in links)[1], 6500)

    def test_the_largest_table_fits_one_transaction(self):
        node = self.build(chain(2))[1]
        every_dscp = ", ".join(f'"{code}"' for code in range(1, 64))
        ports = ", ".join(f'"{n}00-{n}50"' for n in range(10, 74))
        addresses = ", ".join(f'"fd00:{n}::/32"' for n in range(64))
        self.start(
            node,
            static(*[1000] * 256)
            + f"""ip_version = "both"; gateway = {{ mode = "hybrid"; }};
            routing = {{
                realtime_dscp = [{every_dscp}];
                realtime_ports = [{ports}];
                realtime_addresses = [{addresses}];
            }};""",
        )
        self.wait(lambda: '"m255"' in node.run("nft", "list", "sets"), "the last interface")

    def test_a_saved_ruleset_loads_again(self):
        mesh = self.build(chain(2))
        self.start_all('gateway = { mode = "hybrid"; };')
        saved = mesh[1].run("nft", "list", "ruleset")
        self.assertIn("ip dscp ef goto realtime", saved)
        mesh.add_namespace("other").run("nft", "-f", "-", stdin=saved)

    def test_control_packets_are_cs6_from_the_interface_address(self):
        mesh = self.build(chain(2), (4, 6))
        with mesh[2].entered():
            tap = self.enterContext(socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM))
        tap.bind(("m0", 3))
        tap.settimeout(30)
        self.start(mesh[1], 'ip_version = "both";')
        seen = {}
        while len(seen) < 2:
            packet = tap.recv(2000)
            if packet[0] == 0x45 and packet[9] == 17:
                ends = [socket.inet_ntoa(packet[at : at + 4]) for at in (12, 16)]
                seen[4] = (packet[1] >> 2, *ends, packet[20:24])
            elif packet[0] >> 4 == 6 and packet[6] == 17:
                ends = [socket.inet_ntop(socket.AF_INET6, packet[at : at + 16]) for at in (8, 24)]
                seen[6] = (int.from_bytes(packet[:2]) >> 6 & 63, *ends, packet[40:44])
        ports = (698).to_bytes(2) * 2
        self.assertEqual(seen[4], (48, "10.77.0.1", "10.77.255.255", ports))
        self.assertEqual(seen[6], (48, "fd77::1", "ff02::6d", ports))
