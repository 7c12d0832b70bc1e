"""Unmodified programs resolve the mesh's names."""

import shutil
import signal
import socket
import struct
import subprocess
import time

from lab import MeshTest
from meshlab import chain
from traffic import udp_socket

USER_LINES = "127.0.0.1 localhost\n# mine\r\n192.0.2.7\tPrinter nas.mesh"
IN_ETC_HOSTS = 'names = { hosts_file = "/etc/hosts"; };'


def ask_dns(node, name):
    """The IPv4 address that the node's own DNS server gives, or None."""
    labels = b"".join(bytes([len(label)]) + label.encode() for label in name.split("."))
    with udp_socket(node, "127.0.0.1") as sock:
        sock.settimeout(0.3)
        query = struct.pack("!6H", 1, 0x100, 1, 0, 0, 0) + labels + b"\0\0\1\0\1"
        sock.sendto(query, ("127.0.0.1", 53))
        try:
            reply = sock.recv(512)
        except TimeoutError:
            return None
    return socket.inet_ntoa(reply[-4:]) if reply[7] else None


def read(path):
    return path.read_bytes().decode() if path.exists() else ""


class Names(MeshTest):
    def test_resolve_across_four_hops(self):
        if not shutil.which("dnsmasq"):
            self.skipTest("needs dnsmasq")
        mesh = self.build(chain(5))
        node, far = mesh[1], mesh[5]
        hosts = node.use_private_hosts(USER_LINES)
        pid_file = node.folder / "dnsmasq.pid"
        options = "--keep-in-foreground --conf-file=/dev/null --no-resolv --no-hosts --user=root"
        files = [f"--addn-hosts={node.run_dir}/hosts", f"--pid-file={pid_file}"]
        node.spawn(["dnsmasq", *options.split(), "--log-facility=-", *files], "dnsmasq.log")
        self.wait(lambda: read(pid_file), "dnsmasq")

        self.start(
            node, f'names = {{ hosts_file = "/etc/hosts"; dnsmasq_pid_file = "{pid_file}"; }};'
        )
        for number, name in {2: "printer", 3: "nas", 4: "localhost", 5: "Relay_5"}.items():
            self.start(mesh[number], f'hostname = "{name}";')
        self.wait(lambda: far.addr() in node.host_routes(), "the route")
        routed = time.monotonic()
        self.wait(lambda: "relay-5" in read(hosts), "the name", within_s=1)
        named = time.monotonic()
        self.wait(lambda: ask_dns(node, "relay-5.mesh") == far.addr(), "dnsmasq", within_s=2)
        self.figure(
            f"file {named - routed:.2f} s, DNS {time.monotonic() - routed:.2f} s after route"
        )
        self.assertEqual(ask_dns(node, "relay-5"), far.addr())

        self.converge()
        for name in ("relay-5", "relay-5.mesh"):
            self.assertEqual(node.run("getent", "hosts", name).split()[0], far.addr())
            node.run("ping", "-c1", "-W5", name)
        for name, address in {
            "printer": "192.0.2.7",
            "printer.mesh": mesh[2].addr(),
            "nas.mesh": "192.0.2.7",
            "localhost": "127.0.0.1",
        }.items():
            found = {line.split()[0] for line in node.run("getent", "ahostsv4", name).splitlines()}
            self.assertEqual(found, {address}, name)

        self.stop(far)
        self.wait(lambda: "relay-5" not in read(hosts), "the name to leave")
        self.wait(lambda: ask_dns(node, "relay-5.mesh") is None, "dnsmasq to forget")
        self.stop(node)
        self.assertEqual(read(hosts), USER_LINES)

    def test_all_addresses_are_listed_and_a_conflict_has_one_winner(self):
        mesh = self.build([(1, 2), ((2, 1), 3)], (4, 6))
        mesh[1].use_private_hosts("")
        for node in mesh:
            name = "me" if node.id == 1 else "twin"
            self.start(node, f'ip_version = "both"; hostname = "{name}";')
        self.converge()
        expected = (
            "10.77.0.1 me.mesh me\nfd77::1 me.mesh me\n"
            "10.77.0.2 twin.mesh twin\n10.77.1.2 twin.mesh twin\n"
            "fd77::2 twin.mesh twin\nfd77::1:2 twin.mesh twin\n"
        )
        path = mesh[1].run_dir / "hosts"
        self.wait(lambda: read(path) == expected, "the file")
        written = path.stat().st_ctime_ns
        mesh[1].qolsr("reload")
        self.hold(lambda: path.stat().st_ctime_ns == written, "no needless writing", 1.5)

    def test_edits_by_the_user_survive_as_does_a_kill(self):
        mesh = self.build(chain(2))
        node = mesh[1]
        hosts = node.use_private_hosts("127.0.0.1 localhost\n")
        self.start(node, IN_ETC_HOSTS)
        self.start(mesh[2])
        self.wait(lambda: "node-2.mesh node-2" in read(hosts), "the name")

        hosts.write_text(read(hosts).replace("# END qolsr\n", "192.0.2.9 node-2\n"))
        self.wait(lambda: "node-2.mesh # qolsr" in read(hosts), "the user's entry to win")
        self.stop(node, signal.SIGKILL)
        self.start(node)
        self.wait(lambda: read(hosts) == "127.0.0.1 localhost\n192.0.2.9 node-2\n", "no block")

    def test_a_full_disk_costs_no_line(self):
        mesh = self.build(chain(2))
        node, disk = mesh[1], mesh.folder / "disk"
        disk.mkdir()
        subprocess.run(["mount", "-t", "tmpfs", "-o", "size=64k", "tmpfs", disk], check=True)
        self.addCleanup(subprocess.run, ["umount", "--lazy", disk])
        hosts, original = disk / "hosts", "127.0.0.1 localhost #".ljust(4090, "x") + "\n"
        hosts.write_text(original)
        with self.assertRaises(OSError):
            (disk / "filler").write_bytes(bytes(1 << 20))

        self.start(node, f'names = {{ hosts_file = "{hosts}"; }};')
        self.start(mesh[2])
        self.converge()
        self.assertIn("No space left", " ".join(node.view("status")["warnings"]))
        self.assertEqual(read(hosts).rstrip("\n"), original.rstrip("\n"))

        (disk / "filler").unlink()
        self.wait(lambda: "node-2" in read(hosts), "the names, once there is room")
        with self.assertRaises(OSError):
            (disk / "filler").write_bytes(bytes(1 << 20))
        self.stop(node)
        self.assertEqual(read(hosts), original)

    def test_a_stale_pid_file_harms_nobody(self):
        mesh = self.build(chain(2))
        bystander = mesh[1].spawn(["sleep", "60"], "sleep.log")
        pid_file = mesh[1].folder / "dnsmasq.pid"
        pid_file.write_text(f"{bystander.pid}\n")
        self.start(mesh[1], f'names = {{ dnsmasq_pid_file = "{pid_file}"; }};')
        self.wait(lambda: "does not name a running dnsmasq" in mesh[1].log(), "the warning")
        self.assertIsNone(bystander.poll())
