"""Real-time flows get paths of their own, with no command."""

import re
import time
from contextlib import ExitStack
from pathlib import Path

from lab import MeshTest, pins, released, static, wire
from meshlab import BUILD, chain
from traffic import EF, Stream, trace

SOURCES, FORK, RELAYS, SINK = (1, 2), 3, (4, 5), 6
EDGES = [(node, FORK) for node in SOURCES + RELAYS] + [(node, SINK) for node in RELAYS]

VIDEO_BYTES = 1400
VIDEO_PER_SECOND = 7_000_000 / 8 / VIDEO_BYTES


def own_flows(node):
    """By source and destination."""
    flows = [flow for flow in node.flows() if flow["state"] == "pinned" and flow["automatic"]]
    return {(flow["source"].partition("/")[0], flow["destination"]): flow for flow in flows}


class TwoStreams(MeshTest):
    """Two streams of 7 Mbit/s, which a relay has room for one at a time."""

    def part(self, relay_build=BUILD, relay_kbps=20000, limit_kbps=None, source_edges=EDGES):
        mesh = self.build(source_edges)
        for node in mesh:
            kbps = relay_kbps if node.id in RELAYS else 1000000
            probe = f'{{ name = "m0"; probe = "procfs"; capacity_kbps = {kbps}; }}'
            build = relay_build if node.id in RELAYS else BUILD
            if limit_kbps and node.id in RELAYS:
                node.limit_rate("m0", limit_kbps)
            self.start(node, f"interfaces = ({probe});", build=build)
        self.converge()
        sink = mesh[SINK].addr()
        for source in SOURCES:
            self.wait(lambda: self.path(source, sink, EF), "a path")
        looped = mesh.count_loops()

        def relays():
            """By what they send, since a trace can be lost in a full queue."""
            before = [mesh[relay].sent()[0] for relay in RELAYS]
            time.sleep(0.3)
            return sum(mesh[r].sent()[0] - b > 100000 for r, b in zip(RELAYS, before))

        with ExitStack() as stack:
            started = time.monotonic()
            streams = [
                stack.enter_context(
                    Stream(mesh[source], mesh[SINK], sink, EF, VIDEO_PER_SECOND, VIDEO_BYTES)
                )
                for source in SOURCES
            ]
            # Both relays also send in the one span in which both streams leave the table's.
            self.wait(lambda: relays() == relays() == 2, "a relay for each stream", within_s=15)
            parted_s, sent = time.monotonic() - started, [stream.sent for stream in streams]
            self.hold(lambda: relays() == 2, "a relay for each stream", for_s=6)
        lost = [stream.lost for stream in streams]
        self.figure(f"apart after {parted_s:.1f} s; lost {lost} of {streams[0].sent} each")
        self.assertEqual(looped(), 0)
        return lost, [stream.lost_among(n, stream.sent) for stream, n in zip(streams, sent)]

    def test_they_part_and_lose_no_packet(self):
        self.assertEqual(self.part()[0], [0, 0])

    def test_the_same_over_released_relays(self):
        self.assertEqual(self.part(released())[0], [0, 0])

    def test_loss_at_a_full_relay_ends_with_the_move(self):
        self.assertEqual(self.part(relay_kbps=10000, limit_kbps=10000)[1], [0, 0])

    def test_sources_that_cannot_hear_each_other_part_too(self):
        edges = [(node, relay) for node in (*SOURCES, SINK) for relay in RELAYS]
        self.assertEqual(self.part(source_edges=edges)[0], [0, 0])


class Ends(MeshTest):
    """Node 1 has a LAN with a phone, and so has the sink, which is also a gateway."""

    PHONE = {4: "192.168.1.2", 6: "fd01::2"}
    FAR_PHONE = {4: "192.168.6.2", 6: "fd06::2"}
    SERVER = {4: "198.51.100.2", 6: "2001:db8::2"}

    def attach(self, node, name, addresses):
        """A host at the end of a cable, on which the node has the address that ends in 1."""
        host, near = self.mesh.add_namespace(name), [a[:-1] + "1" for a in addresses.values()]

        def subnets(ipv4, ipv6):
            return [f"{ipv4}/24", f"{ipv6}/64"]

        wire(node, name, subnets(*near), host, "eth0", subnets(*addresses.values()))
        host.ip(*(f"route add default via {address}" for address in near))
        return host

    def build_town(self, config=""):
        mesh = self.build(EDGES, (4, 6))
        self.phone = self.attach(mesh[1], "lan1", self.PHONE)
        self.far_phone = self.attach(mesh[SINK], "lan6", self.FAR_PHONE)
        self.server = self.attach(mesh[SINK], "wan", self.SERVER)
        mesh[SINK].ip(*(f"route add default via {address}" for address in self.SERVER.values()))
        announced = {
            1: 'announce = ["192.168.1.0/24", "fd01::/64"];',
            SINK: 'announce = ["192.168.6.0/24", "fd06::/64", "0.0.0.0/0", "::/0"];',
        }
        for node in mesh:
            own = announced.get(node.id, "") + (config if node.id == 1 else "")
            self.start(node, 'ip_version = "both";' + own + static(20000))
        for address in (*self.FAR_PHONE.values(), *self.SERVER.values()):
            self.wait(lambda: trace(self.phone, address), f"a path to {address}")
        return mesh

    def check_calls(self, version):
        mesh = self.build_town()
        router, sink = mesh[1].addr(0, version), mesh[SINK].addr(0, version)
        phone, far_phone, server = (a[version] for a in (self.PHONE, self.FAR_PHONE, self.SERVER))
        calls = {
            (router, sink): (mesh[1], mesh[SINK]),
            (router, server): (mesh[1], self.server),
            (phone, far_phone): (self.phone, self.far_phone),
            (phone, server): (self.phone, self.server),
        }
        with ExitStack() as stack:
            started = time.monotonic()
            streams = [stack.enter_context(Stream(*calls[ends], ends[1], EF)) for ends in calls]
            streams.append(stack.enter_context(Stream(self.server, self.phone, phone, EF)))
            self.wait(lambda: own_flows(mesh[1]).keys() == calls.keys(), "the four flows", 10)
            self.wait(lambda: (server, phone) in own_flows(mesh[SINK]), "the way back", 10)
            self.figure(f"pinned after {time.monotonic() - started:.1f} s")

            def are_measured():
                flows = own_flows(mesh[1]).values()
                return all(
                    abs(flow["rate_kbps"] - 80) <= 8 and abs(flow["packet_bytes"] - 200) <= 2
                    for flow in flows
                )

            self.wait(are_measured, "80 kbit/s in packets of 200 bytes")
            for ends, flow in own_flows(mesh[1]).items():
                relay = mesh.owner(flow["path"][2])
                for node in (1, FORK, relay):
                    rules = " ".join(pins(mesh[node], version))
                    self.assertIn("from {} to {} ".format(*ends), rules)
                self.assertIn(relay, map(mesh.owner, trace(calls[ends][0], ends[1], EF)))
            self.assertEqual(own_flows(mesh[FORK]), {}, "a relay is no ingress")
        self.assertEqual([stream.lost for stream in streams], [0] * 5)

        ended = time.monotonic()
        self.wait(lambda: not any(pins(node, version) for node in mesh), "the pins to expire", 40)
        self.figure(f"pins gone after {time.monotonic() - ended:.1f} s")
        self.assertEqual(mesh[1].flows(), [])

    def test_calls_of_routers_and_phones_in_ipv4(self):
        self.check_calls(4)

    def test_calls_of_routers_and_phones_in_ipv6(self):
        self.check_calls(6)

    def test_an_unmarked_call_is_found_by_its_port_unless_that_is_turned_off(self):
        mesh = self.build_town('routing = { realtime_ports = ["16384-16483"]; };')
        found = {(self.PHONE[v], self.FAR_PHONE[v]) for v in (4, 6)}
        with ExitStack() as stack:
            calls = [
                stack.enter_context(Stream(self.phone, self.far_phone, address, port=16400))
                for address in self.FAR_PHONE.values()
            ]
            other = stack.enter_context(Stream(self.phone, self.server, self.SERVER[4], port=16484))
            self.wait(lambda: own_flows(mesh[1]).keys() == found, "the two calls", 10)
            self.assertEqual([stream.last_dscp for stream in (*calls, other)], [EF, EF, 0])

            mesh[1].qolsr("set", "routing.automatic_flows", "false")
            self.wait(lambda: not pins(mesh[FORK]) and not mesh[1].flows(), "the flows to go")
        self.assertEqual([stream.lost for stream in calls], [0, 0])


class Quickstart(MeshTest):
    def test_the_page_s_file_and_commands_lead_to_a_call_in_the_list(self):
        page = (Path(__file__).parents[2] / "docs/quickstart.md").read_text()
        config = re.search(r"^hostname = .*?(?=```)", page, re.M | re.S)[0]
        mesh = self.build(chain(3))
        for node, name in zip(mesh, ("home", "hill", "school")):
            node.ip("link set m0 down", "link set m0 name wlan0 up", "addr flush dev wlan0")
            node.ip(f"addr add 10.0.0.{node.id}/24 dev wlan0")
            node.hosts = node.use_private_hosts("")
            self.start(node, config.replace('"home"', f'"{name}"'))
        home = mesh[1]
        self.wait(lambda: "school" in home.hosts.read_text(), "the name")
        self.assertRegex(home.qolsr("links"), "hill.*two-way")
        self.assertRegex(home.qolsr("routes", "school"), "(?s)realtime.*best_effort")

        home.spawn(re.search(r"^(ping .*) &$", page, re.M)[1].split(), "ping.log")
        self.wait(lambda: own_flows(home) and own_flows(mesh[3]), "the call and its replies", 10)
        self.wait(lambda: len(home.flows()) == 2, "both in the list")
        self.assertIn("home -> hill -> school", home.qolsr("flow", "list"))
        self.figure("\n" + home.qolsr("flow", "list"))
