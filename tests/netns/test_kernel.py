"""What the daemon leaves alone, puts back and takes away."""

import os
import signal
import socket
import subprocess
from pathlib import Path

from lab import REALTIME_TABLE, MeshTest, add_lan, our_routes, released, routing_state, static, wire
from meshlab import chain, ring
from programs import QOLSRD
from traffic import EF, Stream, trace, udp_socket

GATEWAY = 'announce = ["0.0.0.0/0", "::/0"]; gateway = { check_uplink = false; };'
BOTH = 'ip_version = "both";'


def sysctls(node):
    with node.entered():
        paths = Path("/proc/sys/net").glob("ipv?/conf/*/*")
        return {str(path): path.read_text() for path in paths if path.name != "stable_secret"}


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

    def test_an_upgrade_in_place_leaves_nothing_of_the_last_release(self):
        mesh, node, before = self.prepare()
        for other in (mesh[2], mesh[3]):
            self.start(other, BOTH)
        own = "routing = { table = 40; mark = 4; rule_priority = 500; };"
        for config, rule in (
            ("", "32765:\tfrom all fwmark 0x10000000/0x10000000 lookup 698 proto 98"),
            (own, "500:\tfrom all fwmark 0x4/0x4 lookup 40 proto 98"),
        ):
            node.start_qolsrd(config=BOTH + static(10000) + config, build=released())
            self.converge()
            node.qolsr("flow", "add", mesh[3].addr(), "--rate", "100")
            self.wait(lambda: "698000" in node.run("ip", "rule"), "a pin")
            with Stream(node, mesh[3], mesh[3].addr(), EF) as stream:
                self.stop(node, signal.SIGKILL)
                self.start(node, BOTH + config, "-o", "routing.automatic_flows=false")
                node.view("status")
                rules = node.run("ip", "rule").splitlines()
                self.assertEqual([line.strip() for line in rules if "proto 98" in line], [rule])
                self.assertNotRegex(str(routing_state(node)), r"0x0*100000\b")
                self.wait(lambda: len(node.view("routes")) >= 8, "the mesh again")
            self.assertEqual(stream.lost, 0)
            self.assertEqual(self.stop(node), 0)
            self.assertEqual(whole_state(node), before)

    def test_what_others_change_meanwhile_is_kept(self):
        _, node, _ = self.prepare()
        forwarding = ["net.ipv4.ip_forward", "net.ipv6.conf.all.forwarding"]
        for change, left in (
            ("sysctl -w net.ipv4.ip_forward=1", ["1", "0"]),
            ("sysctl -w net.ipv4.conf.wan.forwarding=1", ["1", "0"]),
            ("sysctl -w net.ipv6.conf.all.forwarding=1", ["0", "1"]),
            ("ip link add docker0 up type bridge", ["1", "1"]),
        ):
            node.run("sysctl", "-w", *[f"{name}=0" for name in forwarding])
            self.start(node, BOTH)
            node.view("status")
            node.run(*change.split())
            node.set_sysctls({"ipv4/conf/wan/rp_filter": 2})
            self.stop(node)
            self.assertEqual(node.run("sysctl", "-n", *forwarding).split(), left, change)
            self.assertEqual(node.run("sysctl", "-n", "net.ipv4.conf.wan.rp_filter"), "2\n")

    def test_an_interface_outside_the_mesh_stays_strict(self):
        mesh = self.build([(1, 2), ((1, 1), 3)])
        node = mesh[1]
        node.set_sysctls({"ipv4/conf/all/rp_filter": 1, "ipv4/conf/default/rp_filter": 0})
        self.start(node)

        def filters():
            names = [f"net.ipv4.conf.{name}.rp_filter" for name in ("all", "m0", "m1", "ppp0")]
            return node.run("sysctl", "-n", *names).split()

        node.view("status")
        node.daemon.send_signal(signal.SIGSTOP)
        node.ip("link add ppp0 type veth peer name modem")
        self.assertEqual(filters(), ["0", "0", "0", "1"])
        node.daemon.send_signal(signal.SIGCONT)
        node.write_config(static(1000))
        node.qolsr("reload")
        self.assertEqual(filters(), ["0", "0", "1", "1"])


class Loops(MeshTest):
    def test_an_announced_network_that_is_down_ends_at_its_router(self):
        mesh = self.build(chain(2), (4, 6))
        add_lan(mesh, mesh[2])
        self.start(mesh[1], BOTH + GATEWAY)
        self.start(mesh[2], BOTH + 'announce = ["192.168.1.0/24", "fd01::/64"];')
        for host in ("192.168.1.2", "fd01::2"):
            self.wait_path(1, host, EF, [2, host])
        self.wait(lambda: "default" in our_routes(mesh[2], "main", 6), "the default route")
        mesh[2].ip("link set lan down")
        self.wait(lambda: "fd01::/64" in our_routes(mesh[2], "main", 6), "the holes", 2)
        for host in ("192.168.1.2", "fd01::2"):
            for mark in (0, 0x10000000):
                with self.assertRaisesRegex(Exception, "unreachable"):
                    mesh[2].ip(f"route get {host} mark {mark}")

    def check_tunnel(self, options, connect=""):
        """The node 3 is behind a provider, and announces the network of its own far end."""
        mesh = self.build([(1, 4), (3, 5)])
        node, provider, far = mesh[1], mesh.add_namespace("provider"), mesh[3]
        provider.set_sysctls({"ipv4/conf/all/forwarding": 1})
        far.ip("addr add 198.51.100.99/32 dev lo")
        for end, net, other in ((node, "192.0.2", "198.51.100"), (far, "198.51.100", "192.0.2")):
            wire(end, "wan", [f"{net}.2/28"], provider, f"to{end.id}", [f"{net}.1/28"])
            end.ip(
                f"route add default via {net}.1",
                f"link add t0 up type vxlan id 1 dstport 4789 {options.format(other)}",
                f"addr add 10.78.0.{end.id}/24 dev t0",
            )
            if connect:
                end.run(*connect.format(other).split())
        self.start(node, 'interfaces = ("t0");')
        self.start(far, 'interfaces = ("t0"); announce = ["198.51.100.0/24"];')
        self.wait(lambda: "198.51.100.0/24" in our_routes(node), "the network")
        for dscp in (0, EF):
            self.assertEqual(trace(node, "198.51.100.2", dscp), ["192.0.2.1", "198.51.100.2"])
            self.assertEqual(trace(node, "198.51.100.99", dscp), ["198.51.100.99"])
        far.qolsr("set", "announce", "")
        self.wait(lambda: list(our_routes(node)) == ["10.78.0.3"], "the hole to go", 5)

    def test_a_route_through_a_tunnel_leaves_out_its_far_end(self):
        self.check_tunnel("remote {}.2")

    def test_the_same_if_the_kernel_does_not_name_the_far_end(self):
        self.check_tunnel("", "bridge fdb append 00:00:00:00:00:00 dev t0 dst {}.2")

    def test_real_time_paths_go_round_a_relay_that_cannot_mark(self):
        mesh = self.build(ring(7))
        for node in mesh:
            self.start(node, static(1000 if node.id == 7 else 50000))
        self.wait_path(1, mesh[6].addr(), EF, [2, 3, 4, 5, 6])
        mesh[2].ip("rule add pref 9 fwmark 0x10000000/0xffff0000 table 9")
        self.wait_path(1, mesh[6].addr(), EF, [7, 6], within_s=5)
        mesh[2].ip("rule del pref 9")
        self.wait_path(1, mesh[6].addr(), EF, [2, 3, 4, 5, 6])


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

    def test_an_ipv6_route_that_the_kernel_merges_with_ours_stays(self):
        mesh = self.build(chain(2), (6,))
        node = mesh[1]
        wire(node, "wan", ["fd01::2/64"], mesh.add_namespace("isp"), "eth0", ["fd01::1/64"])
        self.start(mesh[2], 'ip_version = "6"; announce = ["fd02::/64"];')

        def listed():
            return node.run("ip", "-6", "route", "show", "fd02::/64").split()

        theirs = "fd02::/64 via fd01::1 dev wan metric 50"
        for stopping in (False, True):
            self.start(node, 'ip_version = "6";')
            self.wait(listed, "the mesh's route")
            node.daemon.send_signal(signal.SIGSTOP)
            node.ip(f"route append {theirs}")
            merged = listed()
            node.daemon.send_signal(signal.SIGTERM if stopping else signal.SIGCONT)
            node.daemon.send_signal(signal.SIGCONT)
            self.assertEqual(merged.count("nexthop"), 2)
            self.wait(lambda: listed()[:7] == theirs.split(), "their route alone", 2)
            self.stop(node)
            self.assertEqual(listed()[:7], theirs.split())
            node.ip(f"route del {theirs}")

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
