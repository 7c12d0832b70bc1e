"""Keys, privileges, floods, and the service manager."""

import os
import pwd
import random
import resource
import signal
import socket
import struct
import subprocess
import time
from pathlib import Path
from unittest import mock

import captures
from lab import MeshTest, our_routes, static
from meshlab import chain
from programs import QOLSR, QOLSRD
from test_kernel import BOTH, routing_state, whole_state
from traffic import EF, Stream, udp_socket

QUICK = "hello_interval = 0.5; adaptive_timers = false;"
NET_BIND_SERVICE, NET_ADMIN, NET_RAW, DAC_OVERRIDE = 1 << 10, 1 << 12, 1 << 13, 1 << 1
ROUTING = NET_BIND_SERVICE | NET_ADMIN | NET_RAW


def new_key():
    return subprocess.check_output([QOLSR, "keygen"], text=True)


def write_keys(node, *keys):
    """Returns the setting."""
    path = node.folder / "keys"
    path.touch(0o600)
    path.write_text("".join(keys))
    return f'authentication = {{ key_file = "{path}"; }};'


def counts(node):
    return node.view("status")["authentication"]


def warnings(node):
    return "\n".join(node.view("status")["warnings"])


def process_status(node):
    lines = Path(f"/proc/{node.daemon.pid}/status").read_text().splitlines()
    return {key: value.strip() for key, value in (line.split(":", 1) for line in lines)}


class SteadyTest(MeshTest):
    def route_changes(self):
        return [node.view("status")["counters"]["route_changes"] for node in self.mesh]

    def wait_heard(self, nodes):
        """Until a few more signed packets have been accepted by each."""
        for node, before in [(node, counts(node)["accepted"]) for node in nodes]:
            self.wait(lambda: counts(node)["accepted"] >= before + 4, "signed packets")


class Keys(SteadyTest):
    def test_strangers_stay_out_and_a_restart_is_believed(self):
        mesh, key = self.build([(1, 2), (2, 3), (2, 4), (2, 5)], (4, 6)), new_key()
        for number, keys in {1: [key], 2: [key], 3: [new_key(), key], 4: [new_key()]}.items():
            self.start(mesh[number], BOTH + write_keys(mesh[number], *keys))
        self.start(mesh[5], BOTH)
        for version in (4, 6):
            self.wait_path(1, mesh[3].addr(0, version), EF, [2, 3])
        self.wait(lambda: min(map(counts(mesh[2]).get, ("wrong_key", "unsigned"))) > 5, "strangers")
        self.assertEqual({mesh.owner(link["remote"]) for link in mesh[2].view("links")}, {1, 3})
        self.assertEqual(our_routes(mesh[4]) | our_routes(mesh[5]), {})
        self.assertRegex(warnings(mesh[2]), r"key mismatch: (10\.77\.0\.|fd77::)4 ")
        self.assertRegex(warnings(mesh[2]), r"5 sends unsigned")

        shown = mesh[2].log() + mesh[2].qolsr("--json", "status") + mesh[2].qolsr("get")
        self.assertNotIn(key[:8], shown)
        self.stop(mesh[2], signal.SIGKILL)
        self.start(mesh[2], BOTH + write_keys(mesh[2], key))
        self.wait(lambda: len(mesh[2].view("routes")) == 8, "the restart to be believed", 10)

    def test_moving_to_keys_and_on_to_others_costs_no_route(self):
        mesh, old, new = self.build(chain(3)), new_key(), new_key()
        self.start_all(QUICK)
        self.wait_path(1, mesh[3].addr(), EF, [2, 3])
        before = self.route_changes()

        for node in mesh:
            config = QUICK + static(10000) + write_keys(node, old)
            node.write_config(config.replace("key_file", "accept_unsigned = true; key_file"))
            node.qolsr("reload")
            self.hold(lambda: self.route_changes() == before, "the routes", 1.7)
        for keys in ([old], [old, new], [new]):
            for node in mesh:
                node.write_config(QUICK + static(10000) + write_keys(node, *keys))
                node.qolsr("reload")
                self.wait_heard([mesh[2]])

        write_keys(mesh[2], new, "a typo\n")
        self.assertRaisesRegex(RuntimeError, "line 2", mesh[2].qolsr, "reload")
        self.wait_heard(mesh)
        self.assertEqual(self.route_changes(), before)
        self.assertEqual([counts(node)["wrong_key"] for node in mesh], [0, 0, 0])

    def test_full_packets_leave_room_for_the_signature(self):
        mesh, keys = self.build(chain(2), (6,)), [new_key() for _ in range(4)]
        prefixes = ", ".join(f'"2001:db8:{i:x}::/48"' for i in range(1, 250))
        for node, announce in zip(mesh, (prefixes, "")):
            node.ip("link set m0 mtu 1280")
            config = f'ip_version = "6"; announce = [{announce}];'
            self.start(node, config + write_keys(node, *keys))
        self.wait(lambda: len(our_routes(mesh[2], version=6)) == 250, "every prefix")
        self.assertRegex(mesh[1].run("cat", "/proc/net/snmp6"), r"Ip6FragCreates\s+0\n")


class Floods(SteadyTest):
    PER_SECOND, SECONDS = 10000, 30

    def check_flood(self, packets, counter):
        """At the relay, from the address of a neighbour that it depends on."""
        mesh = self.mesh
        self.wait_path(1, mesh[3].addr(), EF, [2, 3])
        before, slowest_s, sent = self.route_changes(), 0, 0
        sock = self.enterContext(udp_socket(mesh[1], mesh[2].addr()))
        sock.connect((mesh[2].addr(), 698))
        with Stream(mesh[1], mesh[3], mesh[3].addr(), EF) as call:
            started = time.monotonic()
            while sent < self.PER_SECOND * self.SECONDS:
                for _ in range(100):
                    sock.send(packets[sent % len(packets)])
                    sent += 1
                if sent % (3 * self.PER_SECOND) == 0:
                    asked = time.monotonic()
                    mesh[2].view("status")
                    slowest_s = max(slowest_s, time.monotonic() - asked)
                time.sleep(max(0, started + sent / self.PER_SECOND - time.monotonic()))
            rate = sent / (time.monotonic() - started)
        self.figure(f"{rate:.0f} a second, {counter()} counted, status within {slowest_s:.2f} s")
        self.assertGreater(counter(), sent * 0.9)
        self.assertEqual(self.route_changes(), before)
        self.assertEqual(call.lost, 0)
        self.assertLess(len(mesh[2].log().splitlines()), 50)

    def test_malformed_packets_cost_no_route(self):
        mesh, rng = self.build(chain(3)), random.Random(1)
        self.start_all()
        packets = [rng.randbytes(rng.randrange(1, 1400)) for _ in range(500)]

        # Sound framing around a HELLO or a TC whose list of links is cut short.
        for kind, start in [(220, [1, 5, 3]), (221, [1, 0, 1])] * 250:
            body = bytes([*start, 3, 200, 0]) + rng.randbytes(rng.randrange(40))
            packet = bytearray(captures.packet(captures.message(kind, mesh[1].addr(), body)))
            packet[2:4] = packet[14:16] = rng.randbytes(2)
            packets.append(packet)
        rng.shuffle(packets)
        self.check_flood(packets, lambda: mesh[2].view("status")["counters"]["malformed"])

    def test_unauthenticated_packets_cost_no_route(self):
        mesh, key = self.build(chain(3)), new_key()
        with mesh[2].entered():
            tap = self.enterContext(socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM))
        tap.bind(("m0", 0x0800))
        tap.settimeout(30)
        for node in mesh:
            self.start(node, write_keys(node, key))
        self.converge()

        # Each of the neighbour's packets is replayed, spoilt, and stripped of its signature.
        packets = []
        while len(packets) < 15:
            frame = tap.recv(2000)
            if frame[9] == 17 and frame[12:16] == socket.inet_aton(mesh[1].addr()):
                packet = frame[28:]
                stripped = struct.pack("!H", len(packet) - 44) + packet[2:-44]
                packets += [packet, packet[:-1] + bytes([packet[-1] ^ 1]), stripped]
        tap.close()
        kinds = ("replayed", "wrong_key", "unsigned")
        self.check_flood(packets, lambda: 3 * min(map(counts(mesh[2]).get, kinds)))


class Process(MeshTest):
    def test_root_keeps_three_capabilities_and_a_fourth_for_another_s_folder(self):
        mesh = self.build(chain(2))
        mesh[2].run_dir.mkdir()
        os.chown(mesh[2].run_dir, 12345, 12345)
        self.start_all()
        for node, kept in zip(mesh, (ROUTING, ROUTING | DAC_OVERRIDE)):
            status = process_status(node)
            self.assertEqual([int(status[key], 16) for key in ("CapEff", "CapPrm")], [kept, kept])
            self.assertEqual(status["NoNewPrivs"], "1")
            self.assertTrue((node.run_dir / "hosts").exists())

    def test_another_user_routes_reloads_and_cleans_up(self):
        mesh, key = self.build(chain(3), (4, 6)), new_key()
        node = mesh[2]
        mesh.folder.chmod(0o755)
        self.wait(lambda: "fe80" in node.run("ip", "-6", "addr"), "a link-local address")
        before = whole_state(node)
        self.start(node, BOTH)
        self.wait(lambda: (node.run_dir / "hosts").exists(), "root's files")
        self.stop(node, signal.SIGKILL)

        for each in mesh:
            config = 'user = "nobody"; shaping = { enabled = true; };'
            self.start(each, BOTH + config + write_keys(each, key))
        self.wait_path(1, mesh[3].addr(0, 6), EF, [2, 3])
        status = process_status(node)
        self.assertEqual(set(status["Uid"].split()), {str(pwd.getpwnam("nobody").pw_uid)})
        self.assertNotIn("0", status["Gid"].split() + status["Groups"].split())
        self.assertEqual(int(status["CapPrm"], 16), ROUTING)
        self.wait(lambda: "node-3" in (node.run_dir / "hosts").read_text(), "names")
        self.assertTrue(node.view("interfaces")[0]["shaping"]["active"])

        node.qolsr("reload")
        write_keys(node, key, new_key())
        self.assertRaisesRegex(RuntimeError, "Permission denied", node.qolsr, "reload")
        os.chown(node.folder / "keys", pwd.getpwnam("nobody").pw_uid, 0)
        node.qolsr("reload")
        self.assertEqual(counts(node)["keys"], 2)
        self.assertEqual(self.stop(node), 0)
        self.assertEqual(whole_state(node), before)

    def test_a_shared_folder_is_not_given_away(self):
        node = self.build(chain(2))[1]
        node.run_dir.mkdir()
        (node.run_dir / "someone-else-s").touch()
        node.folder.parent.chmod(0o755)
        node.start_qolsrd("-i", "m0", config='user = "nobody";')
        self.assertEqual(node.daemon.wait(30), 1)
        self.assertIn("a folder of its own", node.log())
        self.assertEqual(node.run_dir.stat().st_uid, 0)

    def test_the_service_manager_hears_of_each_state(self):
        node = self.build(chain(2))[1]
        manager = self.enterContext(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        manager.bind(str(node.folder / "notify"))
        manager.settimeout(30)
        settings = {"NOTIFY_SOCKET": manager.getsockname(), "WATCHDOG_USEC": "300000"}
        with mock.patch.dict(os.environ, settings):
            self.start(node)

        def next_state():
            while (state := manager.recv(100)) == b"WATCHDOG=1":
                pass
            return state

        self.assertEqual(next_state(), b"READY=1")
        self.assertEqual([manager.recv(100) for _ in range(3)], [b"WATCHDOG=1"] * 3)
        node.daemon.send_signal(signal.SIGHUP)
        self.assertRegex(next_state(), rb"^RELOADING=1\nMONOTONIC_USEC=\d+$")
        self.assertEqual(next_state(), b"READY=1")
        node.daemon.terminate()
        self.assertEqual(next_state(), b"STOPPING=1")

    def test_a_full_disk_and_an_unread_log_do_not_stop_routing(self):
        mesh = self.build(chain(3))
        node = mesh[2]
        reader, writer = os.pipe2(os.O_NONBLOCK)
        self.addCleanup(os.close, reader)
        while os.write(writer, bytes(1 << 20)) == 1 << 20:
            pass
        os.set_blocking(writer, True)

        # The mount is private to the command.
        node.run_dir.mkdir()
        fill = 'mount -t tmpfs -o size=4k none "$0" && head -c 4096 /dev/zero >"$0/x" && exec "$@"'
        daemon = [QOLSRD, "-v", "-c", os.devnull, "-i", "m0", "-r", node.run_dir]
        before = routing_state(node)["rules"]
        command = [*node.wrapper, "sh", "-c", fill, node.run_dir, *daemon]
        node.daemon = subprocess.Popen(command, stderr=writer)
        node.processes.append(node.daemon)
        os.close(writer)
        self.start(mesh[1])
        self.start(mesh[3])
        self.wait_path(1, mesh[3].addr(), EF, [2, 3])
        self.assertEqual(self.stop(node), 0)
        self.assertEqual(routing_state(node)["rules"], before)

    def test_routes_come_back_after_memory_ran_out_and_after_a_long_stop(self):
        mesh = self.build(chain(3))
        node = mesh[2]
        self.start_all(QUICK + "tc_interval = 1;")
        if "libasan" in Path(f"/proc/{node.daemon.pid}/maps").read_text():
            self.skipTest("the sanitizer's allocator cannot be starved")
        limits = resource.prlimit(node.daemon.pid, resource.RLIMIT_DATA)
        resource.prlimit(node.daemon.pid, resource.RLIMIT_DATA, (1, limits[1]))
        for each in (mesh[1], mesh[3]):
            prefixes = [f"172.{16 + each.id}.{i}.0/24" for i in range(256)]
            each.qolsr("set", "announce", ",".join(prefixes))
        self.wait(lambda: "memory" in node.log(), "the shortage")
        self.hold(lambda: self.path(1, mesh[3].addr(), EF) == [2, 3], "forwarding", 2)
        resource.prlimit(node.daemon.pid, resource.RLIMIT_DATA, limits)
        self.wait(lambda: len(our_routes(node)) == 514, "every route")

        node.daemon.send_signal(signal.SIGSTOP)
        self.wait(lambda: not our_routes(mesh[1]), "the neighbour to give up")
        node.daemon.send_signal(signal.SIGCONT)
        self.wait(lambda: [len(our_routes(each)) for each in mesh] == [258, 514, 258], "recovery")
