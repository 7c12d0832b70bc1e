"""A mesh of twelve in which half the nodes run the olsrd that OLSRD names."""

import itertools
import math
import os
import time
import unittest
from pathlib import Path

from lab import MeshTest, our_routes, static
from meshlab import grid, wait_until
from traffic import EF

OLSRD = os.environ.get("OLSRD")

# 1  2  3  4     Runs of each kind, so that paths cross both, and both ways between them.
# 5  6  7  8
# 9 10 11 12
OURS = {1: 50000, 2: 1000, 5: 50000, 6: 50000, 8: 20000, 11: 5000}
MODES = {
    "rfc3626": "LinkQualityLevel 0\nUseHysteresis no",
    "olsrd": 'LinkQualityLevel 2\nLinkQualityAlgorithm "etx_ff"',
    "olsrd-ffeth": 'LinkQualityLevel 2\nLinkQualityAlgorithm "etx_ffeth"',
}
PATIENCE_S = 120


def start_olsrd(node, wire, version):
    """Returns whether it has its plugin for names, which is looked for beside the program."""
    plugins = sorted(Path(OLSRD).parent.glob("lib/nameservice/olsrd_nameservice.so*"))
    files = ("hosts", "resolv", "services", "macs", "latlon")
    config = f"""
        DebugLevel 0
        IpVersion {version}
        LockFile "{node.folder}/lock"
        {MODES[wire]}
        LinkQualityFishEye 0
        Interface "m0" {{
            Mode "mesh"
            HelloInterval 2.0
            HelloValidityTime 6.0
            TcInterval 5.0
            TcValidityTime 15.0
        }}
    """
    if plugins:
        paths = "\n".join(f'PlParam "{name}-file" "{node.folder}/{name}"' for name in files)
        config += f"""LoadPlugin "{plugins[0]}" {{
            PlParam "name" "old-{node.id}"
            PlParam "interval" "5"
            PlParam "filewrite-interval" "1"
            {paths}
        }}
        """
    (node.folder / "olsrd.conf").write_text(config)
    node.spawn([OLSRD, "-f", str(node.folder / "olsrd.conf"), "-nofork"], "daemon.log")
    return bool(plugins)


def link_costs(edges, wire):
    """In tenths. Ours are on Ethernet, and olsrd is told that it is on a radio."""
    return {
        pair: 1 if wire == "olsrd-ffeth" and a in OURS and b in OURS else 10
        for a, b in edges
        for pair in ((a, b), (b, a))
    }


def least_costs(costs):
    nodes = {a for a, _ in costs}
    least = {(a, b): 0 if a == b else costs.get((a, b), math.inf) for a in nodes for b in nodes}
    for via, a, b in itertools.product(nodes, repeat=3):
        least[a, b] = min(least[a, b], least[a, via] + least[via, b])
    return least


@unittest.skipUnless(OLSRD, "OLSRD is not set")
class Mixed(MeshTest):
    def is_cheapest(self, path, costs, least):
        """
        The programs agree if every hop lies on a cheapest path, whoever forwards. But without link
        quality olsrd gives links from TCs no cost, and makes detours even among its own kind; then
        only our hops are judged.
        """
        return all(
            costs.get((a, b), math.inf) + least[b, path[-1]] == least[a, path[-1]]
            for a, b in itertools.pairwise(path)
            if a in OURS or self.wire != "rfc3626"
        )

    def all_pairs_work(self, costs, version):
        for node in self.mesh:
            self.assertIsNone(node.processes[0].poll(), f"node {node.id} has exited: {node.log()}")
        least = least_costs(costs)
        for a, b in itertools.permutations(self.mesh.nodes, 2):
            plain, marked = (self.path(a, self.mesh[b].addr(0, version), dscp) for dscp in (0, EF))
            if not plain or not marked or not self.is_cheapest([a, *plain], costs, least):
                self.failing = (a, b, plain, marked)
                return False
        return True

    def next_hops(self, target, version):
        address = self.mesh[target].addr(0, version)
        return {
            node.id: self.mesh.owner(route.get("gateway", address))
            for node in self.mesh
            for route in node.routes("main", version)
            if route["dst"] == address
        }

    def wait_all_pairs(self, costs, version, what):
        started = time.monotonic()
        try:
            wait_until(lambda: self.all_pairs_work(costs, version), PATIENCE_S, what)
        except TimeoutError as error:
            a, b, plain, marked = self.failing
            there, back = self.next_hops(b, version), self.next_hops(a, version)
            self.fail(f"{error}; {a} to {b}: {plain}, marked {marked}; hops {there}, back {back}")
        self.figure(f"{what}: {time.monotonic() - started:.0f} s")

    def check_names(self, version):
        ours, theirs = self.mesh[1].run_dir / "hosts", self.mesh[12].folder / "hosts"
        for path, numbers, stem in (
            (ours, set(self.mesh.nodes) - set(OURS), "old"),
            (theirs, OURS, "node"),
        ):
            wanted = {(self.mesh[n].addr(0, version), f"{stem}-{n}") for n in numbers}

            def listed():
                rows = map(str.split, path.read_text().splitlines()) if path.exists() else []
                return {(row[0], name) for row in rows for name in row[1:]}

            self.wait(lambda: wanted <= listed(), f"names in {path}", PATIENCE_S)

    def check(self, wire, version):
        self.wire = wire
        edges = grid(4, 3)
        mesh = self.build(edges, (version,))
        for node in mesh:
            if node.id in OURS:
                config = f'wire = "{wire}"; ip_version = "{version}";'
                self.start(node, config + static(OURS[node.id]))
            else:
                has_names = start_olsrd(node, wire, version)
        self.wait_all_pairs(link_costs(edges, wire), version, "all pairs")
        self.assertEqual(len(our_routes(mesh[1], "main", version)), 11)
        if has_names:
            self.check_names(version)

        # Between two of ours, one of each, and two of theirs.
        for edge in ((5, 6), (6, 7), (3, 4)):
            mesh.cut(*edge)
            edges.remove(edge)
        self.wait_all_pairs(link_costs(edges, wire), version, "all pairs after the cuts")
        self.assertEqual([mesh[n].view("status")["counters"]["malformed"] for n in OURS], [0] * 6)

    def test_rfc3626_ipv4(self):
        self.check("rfc3626", 4)

    def test_rfc3626_ipv6(self):
        self.check("rfc3626", 6)

    def test_etx_ff_ipv4(self):
        self.check("olsrd", 4)

    def test_etx_ff_ipv6(self):
        self.check("olsrd", 6)

    def test_etx_ffeth_ipv4(self):
        self.check("olsrd-ffeth", 4)

    def test_etx_ffeth_ipv6(self):
        self.check("olsrd-ffeth", 6)
