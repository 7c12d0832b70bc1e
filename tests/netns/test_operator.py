"""doctor, events and olsrd's tables, with real daemons."""

import itertools
import json
import subprocess
from pathlib import Path

from lab import MeshTest
from programs import QOLSR, data

QUICK = "hello_interval = 0.4;"


def firewall(node, hook):
    node.run("nft", "-f", "-", stdin=f"""table inet wall {{
        chain c {{ type filter hook {hook} priority 0; udp dport 698 drop; }}
    }}""")


class Doctor(MeshTest):
    def examine(self, node, *arguments):
        done = subprocess.run(
            [*node.wrapper, QOLSR, "-r", node.run_dir, "doctor", "--json", *arguments],
            capture_output=True)
        findings = json.loads(done.stdout)["findings"]
        self.assertEqual(done.returncode, any(f["severity"] == "problem" for f in findings))
        return {finding["check"]: f"{finding['text']} {finding['remedy']}" for finding in findings}

    def expect(self, node, check, part, *arguments):
        """That finding, and no other."""
        def found():
            self.findings = self.examine(node, *arguments)
            return set(self.findings) == {check} and part in self.findings[check]

        try:
            self.wait(found, check)
        except AssertionError:
            self.fail(f"not just {check} with {part!r}: {self.findings}")

    def test_a_sound_mesh_and_the_kernels_settings(self):
        node = self.build([(1, 2)], versions=(4, 6))[1]
        self.start_all(QUICK + 'ip_version = "both";')
        self.assertEqual(self.examine(node), {})
        self.assertIn("another network namespace", node.qolsr("doctor"))
        for name, value, check, part in [
            ("ipv4/conf/m0/forwarding", 0, "forwarding", "IPv4"),
            ("ipv4/conf/all/rp_filter", 1, "rp_filter", "net/ipv4/conf/m0/rp_filter=0"),
        ]:
            # The daemon sets them right again whenever it has cause to read the kernel's state.
            def found():
                node.set_sysctls({name: value})
                return part in self.examine(node, "--quick").get(check, "")

            self.wait(found, check)
            node.set_sysctls({name: 1 - value})

    def test_interfaces_with_and_without_a_daemon(self):
        node = self.build([(1, 2)])[1]
        node.ip("addr flush dev m0")
        findings = self.examine(node, "m0", "m9")
        self.assertEqual(set(findings), {"daemon", "address", "interface"})
        self.assertIn("m9: there is no such interface", findings["interface"])
        self.start(node, QUICK)
        self.expect(node, "address", "ip addr add 10.0.0.1/16 dev m0")
        node.ip("addr add 10.77.0.1/16 dev m0")
        self.expect(node, "neighbors", "no neighbour is heard")
        self.mesh.set_carrier(1, False)
        self.expect(node, "interface", "no carrier")
        node.ip("link set m0 down")
        self.expect(node, "interface", "ip link set m0 up")

    def test_firewalls_and_the_one_way_links_that_they_make(self):
        mesh = self.build([(1, 2), (3, 4)])
        firewall(mesh[1], "input")
        firewall(mesh[3], "output")
        for node in mesh:
            self.start(node, QUICK)
        self.expect(mesh[1], "firewall", "HELLOs from 10.77.0.2 reach the interface")
        self.expect(mesh[2], "one_way", "hears 10.77.0.1, which does not hear it")
        self.assertIn("on the way out", self.examine(mesh[3])["firewall"])

    def test_mismatches_are_not_taken_for_a_firewall(self):
        mesh = self.build([(1, 2), (3, 4), (5, 6)])
        others = {1: 'wire = "olsrd";', 2: 'wire = "olsrd-ffeth";',
                  4: 'routing = { realtime = "hops"; };', 6: 'hostname = "node-5";'}
        for node in mesh:
            self.start(node, QUICK + others.get(node.id, ""))
        self.expect(mesh[1], "dialect", 'set wire = "olsrd-ffeth"')
        self.expect(mesh[3], "metric", "routing.realtime")
        self.expect(mesh[5], "name", "another `hostname`")

    def test_keys(self):
        mesh = self.build([(1, 2), (3, 4), (5, 6)])
        for name in "ab":
            mesh[1].qolsr("keygen", str(mesh.folder / name))
        firewall(mesh[5], "input")
        for node, key in zip(mesh, ["a", "b", "a", None, "a", "a"]):
            keyed = f'authentication = {{ key_file = "{mesh.folder}/{key}"; }};'
            self.start(node, QUICK + (keyed if key else ""))
        self.expect(mesh[1], "key", "10.77.0.2")
        self.expect(mesh[3], "key", "10.77.0.4")
        self.expect(mesh[5], "firewall", "10.77.0.6")


class Reports(MeshTest):
    def test_events_give_each_change_a_reason(self):
        mesh = self.build([(1, 2), (2, 3), (1, 3)])
        self.start_all(QUICK)
        node, command = mesh[1], [QOLSR, "-r", str(mesh[1].run_dir), "events"]
        followers = [node.spawn([*command, "--json"], "json"), node.spawn(command, "text")]
        networks = (f"172.16.{i % 256}.0/24" for i in itertools.count())

        def saw(**fields):
            lines = (node.folder / "json").read_text().split("\n")[:-1]
            return [e for e in map(json.loads, lines) if fields.items() <= e.items()]

        def announced():
            """Shows that both follow, whenever they began."""
            mesh[2].qolsr("set", "announce", next(networks))
            return saw(event="route_added") and "route_added" in (node.folder / "text").read_text()

        self.wait(announced, "the first event")
        mesh.cut(1, 3)
        (change, *_) = self.wait(lambda: saw(
            event="route_changed", destination="10.77.0.3/32", name="node-3", next_hop="10.77.0.2",
            previous_next_hop="10.77.0.3"), "the detour")
        (loss,) = self.wait(lambda: saw(event="link_down", remote="10.77.0.3"), "the loss")
        self.assertTrue(change["reason"] and loss["reason"])
        self.wait(lambda: loss["reason"] in (node.folder / "text").read_text(), "it in words")
        self.figure((node.folder / "text").read_text())
        self.stop(node)
        self.assertEqual([follower.wait(30) for follower in followers], [1, 1])

    def test_olsrds_tables_equal_those_of_olsrd_on_the_same_mesh(self):
        sample = data("olsrd/b-lq-ipv4-loss-names")
        mesh = self.build([(1, 2), (1, 3), (2, 3), ((2, 1), 4), (4, 5)])
        gateway = """announce = [ "0.0.0.0/0", "192.168.5.0/24" ];
                     gateway = { check_uplink = false; };"""
        for node in mesh:
            self.start(node, QUICK + 'tc_interval = 1; wire = "olsrd";'
                       + (gateway if node.id == 5 else ""))

        def tables(text):
            """Without the rows of the link that was lossy for olsrd, and the relays it led to."""
            found = {}
            for title, heading, *rows in (t.splitlines() for t in text.split("Table: ")[1:]):
                cells = [row.split("\t") for row in rows if row]
                found[title, heading] = sorted(
                    row[:2] + row[4:5] + sorted(row[5:]) if title == "Neighbors" else
                    row[:2] + [len(row)] if "10.77.0.3" in row else row for row in cells)
            return found

        theirs = tables(Path(sample + ".txtinfo-all.txt").read_text())

        def agree():
            self.ours = tables(mesh[1].qolsr("export", "txtinfo"))
            return all(theirs[key] == rows for key, rows in self.ours.items())

        try:
            self.wait(agree, "the same tables")
        finally:
            self.maxDiff = None
            self.assertEqual(self.ours, {key: theirs[key] for key in self.ours})
        self.assertEqual(len(self.ours), 7)

        theirs = json.loads(Path(sample + ".jsoninfo-all.json").read_text())
        ours = json.loads(mesh[1].qolsr("export", "jsoninfo"))
        for table in "links", "routes", "hna", "topology", "2hop":
            for key, value in ours[table][0].items():
                self.assertIs(type(value), type(theirs[table][0][key]), f"{table}.{key}")
        self.assertIn(theirs["routes"][0], ours["routes"])
        self.assertEqual(ours["mid"], [{"main": {"ipAddress": "10.77.0.2"},
                                        "aliases": [{"ipAddress": "10.77.1.2"}]}])
