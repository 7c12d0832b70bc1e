"""Admitted flows keep to their paths, and shaping protects calls from bulk traffic."""

import json
import signal
import socket
import statistics
import subprocess
import time

from lab import MeshTest, pins, static, wire
from meshlab import BUILD, chain
from traffic import EF, Stream, Transfer, trace, udp_socket

BOTH = 'ip_version = "both";'
SHAPING = "shaping = { enabled = true; };"

SOURCES, FORK, RELAYS, SINK = (1, 2, 3), 4, (5, 6), 7


def add_flow(node, address, kbps, *options):
    """The exit status, and the answer."""
    words = ["--json", "flow", "add", address, "--rate", str(kbps), *options]
    done = subprocess.run([BUILD / "qolsr", "-r", node.run_dir, *words], capture_output=True)
    return done.returncode, json.loads(done.stdout)


class Pins(MeshTest):
    def start_fork(self, versions=(4,), config=""):
        """All sources reach the sink through one node, and then through either of two relays."""
        edges = [(node, FORK) for node in SOURCES + RELAYS] + [(node, SINK) for node in RELAYS]
        mesh = self.build(edges, versions)
        for node in mesh:
            self.start(node, config + static(4000 if node.id in RELAYS else 100000))
        self.converge()
        self.wait(lambda: all(node.view("status")["unchanged_s"] >= 1 for node in mesh), "quiet")
        return mesh

    def admit(self, source, address, *options):
        """Returns the relay."""
        status, answer = add_flow(self.mesh[source], address, 1200, *options)
        self.assertEqual(status, 0, answer)
        return self.mesh.owner(answer["path"][2])

    def check_two_paths_and_a_refusal(self, version):
        mesh = self.start_fork((version,), f'ip_version = "{version}";')
        sink = mesh[SINK].addr(0, version)
        relays = {source: self.admit(source, sink) for source in SOURCES[:2]}
        self.assertCountEqual(relays.values(), RELAYS)
        status, answer = add_flow(mesh[3], sink, 1200)
        self.assertEqual((status, answer["admitted"]), (3, False))

        for source, relay in relays.items():
            self.wait_path(source, sink, EF, [FORK, relay, SINK], within_s=3)
        self.assertEqual(self.path(1, sink), self.path(2, sink), "unmarked packets are not pinned")
        return mesh, sink, relays

    def test_two_flows_take_two_paths_and_a_third_is_refused(self):
        mesh, sink, relays = self.check_two_paths_and_a_refusal(4)
        fork = mesh[FORK]

        def pinned():
            return all(self.path(s, sink, EF) == [FORK, relays[s], SINK] for s in relays)

        for command in ("rule del priority 32764", "route flush table 698000"):
            fork.ip(command)
            self.wait(lambda: len(pins(fork)) == 2 and pinned(), f"repair of {command}", 2)

        fork.ip(f"route add {sink} via {mesh[5].addr()}")
        self.wait(lambda: not pins(fork), "another's route to win", 2)
        fork.ip(f"route del {sink} via {mesh[5].addr()}")
        self.wait(pinned, "the pins to return", 2)

        mesh[1].qolsr("flow", "del", "1")
        self.wait(lambda: len(pins(fork)) == 1 and not pins(mesh[1]), "the pins to go", 3)
        self.stop(mesh[2], signal.SIGKILL)
        self.start(mesh[2], static(100000))
        self.wait(lambda: not pins(mesh[2]), "a killed daemon's pin to go", 2)
        self.stop(fork)
        self.assertEqual(pins(fork), [])
        self.assertNotIn("proto 98", fork.ip("route show table all"))

    def test_the_same_in_ipv6(self):
        self.check_two_paths_and_a_refusal(6)

    def test_local_packets_and_the_narrower_of_two_sources(self):
        mesh = self.start_fork()
        fork, sink, lan = mesh[FORK], mesh[SINK].addr(), mesh.add_namespace("lan")
        wire(fork, "lan", ["192.168.1.1/24"], lan, "eth0", ["192.168.1.2/24"])
        lan.ip("route add default via 192.168.1.1")
        fork.qolsr("set", "announce", "192.168.1.0/24")

        def relay_of(*options):
            return mesh.owner(add_flow(fork, sink, 1200, *options)[1]["path"][1])

        def lan_relay():
            hops = trace(lan, sink, EF)
            return hops and mesh.owner(hops[1])

        wide = relay_of("--from", "192.168.1.0/24")
        self.wait(lambda: lan_relay() == wide, "the LAN's flow")
        narrow = relay_of("--from", "192.168.1.2/32")
        self.assertNotEqual(narrow, wide)
        self.wait(lambda: lan_relay() == narrow, "the host's flow", 3)

        (ordinary, _), taken = self.path(FORK, sink, EF), {wide: "1", narrow: "2"}
        other = sum(RELAYS) - ordinary
        fork.qolsr("flow", "del", taken[other])
        self.assertEqual(relay_of(), other)
        self.wait_path(FORK, sink, EF, [other, SINK], within_s=3)


def root_qdisc(node):
    (root,) = json.loads(node.run("tc", "-json", "qdisc", "show", "dev", "m0", "root"))
    return root["kind"]


def shaping(node):
    return node.view("interfaces")[0].get("shaping")


class Shaping(MeshTest):
    def call_beside_tcp(self, seconds):
        """The share lost of a call that starts on a full path, and TCP's kbit/s meanwhile."""
        source, sink = self.mesh[1], self.mesh[3]
        with Transfer(source, sink, sink.addr(), connections=8) as transfer:
            self.wait(lambda: transfer.received_bytes > 500000, "TCP to fill the path")
            with Stream(source, sink, sink.addr(), EF) as call:
                started, before = time.monotonic(), transfer.received_bytes
                self.wait(lambda: call.sent >= 50 * seconds, "the call", seconds + 10)
                kbps = (transfer.received_bytes - before) / 125 / (time.monotonic() - started)
        median_ms = statistics.median(call.delays_s.values()) * 1000
        self.figure(f"lost {call.lost} of {call.sent}, {median_ms:.1f} ms; TCP {kbps:.0f} kbit/s")
        return call.lost / call.sent, kbps

    def check_protection(self, stated_kbps, seconds):
        """The second link carries 4 Mbit/s, behind a queue that no node can see or order."""
        mesh = self.build(chain(3))
        mesh.bridge.run(
            *("tc", "-batch", "-"),
            stdin="qdisc add dev p3i0 root handle 1: tbf rate 4mbit burst 4k limit 1m\n"
            "qdisc add dev p3i0 parent 1:1 pfifo limit 30\n",
        )
        self.start_all(static(stated_kbps))
        self.assertGreater(self.call_beside_tcp(6)[0], 0.01, "without shaping")

        for node in mesh:
            node.qolsr("set", "shaping.enabled", "true")
        loss, tcp_kbps = self.call_beside_tcp(seconds)
        self.assertLess(loss, 0.01)
        self.assertGreater(tcp_kbps, 2000)
        self.wait(lambda: shaping(mesh[2])["best_effort_kbps"] == stated_kbps, "the release")

    def test_a_call_survives_tcp_at_the_stated_capacity(self):
        self.check_protection(4000, 10)

    def test_a_call_survives_tcp_at_a_lower_bottleneck_further_on(self):
        self.check_protection(20000, 30)

    def test_overload_marks_capable_packets_and_refuses_flows(self):
        mesh = self.build(chain(2), (4, 6))
        self.start_all(BOTH + SHAPING + static(1000))

        def ecn_on_arrival(version, dscp, ecn):
            address = mesh[2].addr(0, version)
            level, send, receive = {
                4: (socket.IPPROTO_IP, socket.IP_TOS, socket.IP_RECVTOS),
                6: (socket.IPPROTO_IPV6, socket.IPV6_TCLASS, socket.IPV6_RECVTCLASS),
            }[version]
            with udp_socket(mesh[1], address) as sender, udp_socket(mesh[2], address) as receiver:
                sender.setsockopt(level, send, dscp << 2 | ecn)
                receiver.setsockopt(level, receive, 1)
                receiver.bind((address, 0))
                receiver.settimeout(0.05)
                for _ in range(200):
                    sender.sendto(b"", receiver.getsockname())
                    try:
                        return max(receiver.recvmsg(1, 64)[1][0][2]) & 3
                    except TimeoutError:
                        pass
            return None

        self.assertEqual(ecn_on_arrival(4, EF, 2), 2)
        with Stream(mesh[1], mesh[2], mesh[2].addr(), EF, per_second=150, ip_bytes=1000):
            self.wait(lambda: shaping(mesh[1])["overloaded"], "the overload")
            for version in (4, 6):
                for sent, ecn in {(EF, 2): 3, (EF, 1): 3, (EF, 0): 0, (0, 2): 2}.items():
                    self.assertEqual(ecn_on_arrival(version, *sent), ecn)
            self.assertEqual(add_flow(mesh[1], mesh[2].addr(), 64)[0], 3)
            saved = mesh[1].run("nft", "list", "ruleset")
            mesh.add_namespace("other").run("nft", "-f", "-", stdin=saved)
            mesh[1].qolsr("set", "shaping.ecn", "false")
            self.wait(lambda: ecn_on_arrival(4, EF, 2) == 2, "marking to stop")
        self.wait(lambda: not shaping(mesh[1])["overloaded"], "the overload to end")

    def test_the_queues_are_kept_adopted_and_cleared_but_a_user_s_stay(self):
        node = self.build(chain(2))[1]
        node.limit_rate("m0", 5000)
        self.start(node, SHAPING)
        self.assertIn("shaping.replace_qdisc", " ".join(node.view("status")["warnings"]))
        self.assertEqual((root_qdisc(node), shaping(node)["active"]), ("tbf", False))
        self.stop(node)
        self.assertEqual(root_qdisc(node), "tbf")

        def whole():
            return node.run("tc", "class", "show", "dev", "m0").count("class htb") == 4

        self.start(node, "shaping = { enabled = true; replace_qdisc = true; };")
        self.wait(whole, "the replacement")
        self.assertIn("tbf 699:", node.run("tc", "qdisc", "show", "dev", "m0"))
        self.assertIn("arp", node.run("tc", "filter", "show", "dev", "m0"))
        for command in ("qdisc del dev m0 root", "class del dev m0 classid 698:30"):
            node.run("tc", *command.split())
            self.wait(whole, f"repair of {command}", within_s=2)

        self.stop(node, signal.SIGKILL)
        self.start(node, SHAPING)
        self.assertTrue(shaping(node)["active"])
        self.stop(node)
        self.assertEqual(root_qdisc(node), "noqueue")

        self.start(node, SHAPING)
        self.wait(whole, "the queues")
        self.stop(node, signal.SIGKILL)
        self.start(node)
        self.wait(lambda: root_qdisc(node) == "noqueue", "a killed daemon's queues to go")
