"""What the daemon leaves alone, puts back and takes away."""

import os
import signal
import socket
import subprocess
from pathlib import Path

from lab import REALTIME_TABLE, MeshTest, our_routes, static, wire
from meshlab import chain
from programs import QOLSRD
from traffic import EF, udp_socket

BOTH = 'ip_version = "both";'


def sysctls(node):
    with node.entered():
        paths = Path("/proc/sys/net").glob("ipv?/conf/*/*")
        return {str(path): path.read_text() for path in paths if path.name != "stable_secret"}


def routing_state(node):
    return {
        "routes": sorted(node.ip("route show table all").splitlines()),
        "rules": node.run("ip", "-4", "rule") + node.run("ip", "-6", "rule"),
        "nftables": node.run("nft", "--stateless", "list", "ruleset"),
    }


def whole_state(node):
    return routing_state(node) | sysctls(node) | {"addresses": node.run("ip", "-brief", "addr")}


class CleanUp(MeshTest):
    maxDiff = None

    def prepare(self):
        """A node with settings that the daemon must change, or that its changes overwrite."""
        mesh = self.build(chain(3), (4, 6))
        node = mesh[1]
        wire(node, "wan", ["192.0.2.2/24"], mesh.add_namespace("isp"), "eth0", [])
        node.set_sysctls(
            {
                "ipv4/conf/all/rp_filter": 1,
                "ipv4/conf/all/accept_redirects": 0,
                "ipv4/conf/m0/rp_filter": 2,
                "ipv4/conf/wan/rp_filter": 0,
                "ipv4/conf/wan/forwarding": 1,
            }
        )
        self.wait(lambda: node.run("ip", "-6", "addr").count("fe80") == 2, "link-local addresses")
        return mesh, node, whole_state(node)

    def test_sigterm_undoes_everything(self):
        mesh, node, before = self.prepare()
        self.start_all(BOTH + 'gateway = { mode = "reactive"; };')
        running = sysctls(node)
        for name, value in {
            "ipv4/conf/all/forwarding": 1,
            "ipv4/conf/all/rp_filter": 0,
            "ipv4/conf/m0/rp_filter": 0,
            "ipv4/conf/m0/send_redirects": 0,
            "ipv4/conf/wan/rp_filter": 1,
            "ipv6/conf/all/forwarding": 1,
            "ipv6/conf/wan/accept_ra": 2,
        }.items():
            self.assertEqual(int(running[f"/proc/sys/net/{name}"]), value, name)

        self.assertEqual(self.stop(node), 0)
        self.assertEqual(whole_state(node), before)
        self.assertFalse({"hosts", "kernel-state"} & set(os.listdir(node.run_dir)))
        self.wait(lambda: node.addr() not in mesh[2].host_routes(), "the goodbye", within_s=2)

    def test_a_killed_daemon_is_taken_over(self):
        mesh, node, before = self.prepare()
        self.start_all(BOTH)
        self.stop(node, signal.SIGKILL)
        self.assertEqual(self.path(1, mesh[3].addr(), EF), [2, 3])

        node.ip("route add 10.77.9.9 via 10.77.0.2 proto 98 metric 50")
        self.start(node, BOTH + "hello_interval = 1; tc_interval = 2;")

        def swept():
            routes = node.host_routes()
            self.assertIn(mesh[3].addr(), routes)
            return "10.77.9.9" not in routes

        self.wait(swept, "the stale route to go")
        self.wait_path(1, mesh[3].addr(), EF, [2, 3])
        self.assertEqual(node.run("ip", "rule").count("lookup 698"), 1)
        self.assertEqual(self.stop(node, signal.SIGINT), 0)
        self.assertEqual(whole_state(node), before)

    def test_other_settings_after_a_kill_or_a_reload_leave_nothing_behind(self):
        mesh, node, before = self.prepare()
        self.start_all(BOTH)
        self.stop(node, signal.SIGKILL)
        self.start(node, "routing = { table = 40; protocol = 41; };")
        self.wait(lambda: mesh[3].addr() in {r["dst"] for r in node.routes("40")}, "table 40")
        self.assertEqual(node.routes(REALTIME_TABLE) + node.routes(REALTIME_TABLE, 6), [])

        node.write_config(static(1000) + "routing = { table = 50; metric = 7; mark = 4; };")
        node.qolsr("reload")
        self.wait(lambda: our_routes(node, "50").get(mesh[3].addr()), "table 50")
        self.assertEqual(node.routes("40"), [])
        self.assertEqual({route["metric"] for route in our_routes(node).values()}, {7})
        self.assertEqual(self.stop(node), 0)
        self.assertEqual(whole_state(node), before)


class Interference(MeshTest):
    def test_what_is_deleted_comes_back(self):
        mesh = self.build(chain(3), (4, 6))
        node = mesh[1]
        self.start_all(BOTH)
        before = routing_state(node)
        for command in (
            "ip route flush proto 98",
            "ip -6 route flush table 698",
            "ip route replace 10.77.0.3 via 10.77.0.99 proto 98 metric 50",
            "ip rule del priority 32765",
            "nft flush ruleset",
            "nft flush chain inet qolsr classify",
        ):
            node.run(*command.split())
            self.wait(lambda: routing_state(node) == before, f"repair of {command}", within_s=2)

    def test_a_deletion_lost_in_an_overrun_is_found(self):
        mesh = self.build(chain(3))
        node = mesh[1]
        self.start(node, "", "-v")
        self.start(mesh[2])
        self.start(mesh[3])
        self.converge()
        node.daemon.send_signal(signal.SIGSTOP)
        noise = [f"route add 172.16.{i >> 8}.{i & 255} dev m0 table 9" for i in range(3000)]
        node.ip(*noise, "route flush proto 98")
        node.daemon.send_signal(signal.SIGCONT)
        self.wait(lambda: mesh[3].addr() in node.host_routes(), "the route", within_s=2)
        self.assertIn("netlink overrun", node.log())

    def test_routes_of_others_stay_and_win_in_both_classes(self):
        mesh = self.build(chain(2), (4, 6))
        node, isp = mesh[1], mesh.add_namespace("isp")
        far = ["192.168.1.1/24", "198.51.100.1/32", "fd01::1/64", "2001:db8::1/128"]
        wire(node, "wan", ["192.168.1.2/24", "fd01::2/64"], isp, "eth0", far)
        defaults = ["default via 192.168.1.1 metric 900", "default via fd01::1 metric 900"]
        node.ip(*[f"route add {route}" for route in defaults])
        node.ip("route add 172.16.0.0/12 via 192.168.1.1 metric 50")
        foreign = node.routes()
        self.start(node, BOTH)
        self.start(
            mesh[2],
            BOTH
            + """announce = ["0.0.0.0/0", "::/0", "192.168.0.0/16", "172.16.0.0/12", "fd00::/8"];
            gateway = { check_uplink = false; };""",
        )
        self.wait(lambda: "192.168.0.0/16" in our_routes(node, REALTIME_TABLE), "the prefix")
        self.wait(lambda: "fd00::/8" in our_routes(node, REALTIME_TABLE, 6), "the IPv6 prefix")
        self.wait(lambda: len(node.view("gateways")) >= 1, "the gateway")

        for target in ("192.168.1.1", "198.51.100.1", "fd01::1", "2001:db8::1"):
            for dscp in (0, EF):
                self.wait_path(1, target, dscp, [target], within_s=5)
        self.assertEqual([r for r in node.routes() if r.get("protocol") != "98"], foreign)

        node.ip("route del default via 192.168.1.1")
        for table in ("main", REALTIME_TABLE):
            self.wait(lambda: "default" in our_routes(node, table), "the mesh's default", 5)
        node.ip(f"route add {defaults[0]}")
        for dscp in (0, EF):
            self.wait_path(1, "198.51.100.1", dscp, ["198.51.100.1"], within_s=2)
        self.stop(node)
        self.assertEqual(node.routes(), foreign)


class Running(MeshTest):
    def attempt(self, node, *arguments, prefix=()):
        argv = [*node.wrapper, *prefix, QOLSRD, "-i", "m0", "-r", str(node.folder / "second")]
        return subprocess.run([*argv, *arguments], capture_output=True, text=True, timeout=30)

    def test_a_second_instance_is_refused_and_disturbs_nothing(self):
        node = self.build(chain(2))[1]
        self.start_all()
        before = whole_state(node)
        done = self.attempt(node)
        self.assertEqual(done.returncode, 1)
        self.assertIn(
            f"already running in this network namespace, as process {node.daemon.pid}", done.stderr
        )
        self.assertEqual(whole_state(node), before)

    def test_a_taken_port_or_missing_privilege_is_explained(self):
        node = self.build(chain(2))[1]
        done = self.attempt(node, prefix=["setpriv", "--bounding-set=-net_admin"])
        self.assertEqual(done.returncode, 1)
        self.assertIn("CAP_NET_ADMIN", done.stderr)

        before = sysctls(node)
        with udp_socket(node, node.addr()) as other:
            other.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            other.bind(("", 698))
            done = self.attempt(node)
        self.assertEqual(done.returncode, 1)
        self.assertIn("another OLSR daemon", done.stderr)
        self.assertEqual(sysctls(node), before)

    def test_routing_goes_on_without_nftables(self):
        mesh = self.build(chain(3))
        # A table with an owner refuses all changes by others.
        holder = subprocess.Popen(
            [*mesh[1].wrapper, "nft", "-i"], stdin=subprocess.PIPE, stdout=subprocess.DEVNULL
        )
        mesh[1].processes.append(holder)
        holder.stdin.write(b"add table inet qolsr { flags owner; }\n")
        holder.stdin.flush()
        self.wait(lambda: "owner" in mesh[1].run("nft", "list", "ruleset"), "the table")
        self.start_all()
        self.wait_path(1, mesh[3].addr(), EF, [2, 3])
        self.assertIn("cannot mark packets", " ".join(mesh[1].view("status")["warnings"]))

        holder.stdin.close()
        self.wait(lambda: not mesh[1].view("status")["warnings"], "nftables to work")

    def test_reload_keeps_options_and_routes_and_drops_set_values(self):
        mesh = self.build(chain(2))
        node = mesh[1]
        node.start_qolsrd("-i", "m0", "-o", "hostname=From_Option", config='hostname = "file";')
        self.start(mesh[2])
        self.converge()
        self.assertEqual(node.view("status")["name"], "from-option")
        changes = node.view("status")["counters"]["route_changes"]

        node.qolsr("set", "hostname", "from-set")
        self.assertEqual(node.view("status")["name"], "from-set")
        node.write_config("helo_interval = 1;")
        node.daemon.send_signal(signal.SIGHUP)
        self.wait(lambda: "keeping the old configuration" in node.log(), "the refusal")
        self.assertEqual(node.view("status")["name"], "from-set")

        node.write_config("hello_interval = 1;")
        node.qolsr("reload")
        status = node.view("status")
        self.assertEqual((status["name"], status["neighbors"]), ("from-option", 1))
        self.assertEqual(status["counters"]["route_changes"], changes)
