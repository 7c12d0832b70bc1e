"""Nodes of this build in one mesh with those of the last release, which is in QOLSR_RELEASED."""

import itertools
import signal
from contextlib import ExitStack

from lab import MeshTest, released, static
from meshlab import BUILD, grid, ring
from traffic import EF, Stream

BOTH = 'ip_version = "both";'


class Alternating(MeshTest):
    def start_mixed(self, edges, old_parity, versions=(4,)):
        builds = {old_parity: released(), 1 - old_parity: BUILD}
        mesh = self.build(edges, versions)
        for node in mesh:
            config = (BOTH if 6 in versions else "") + static(4000 + 3000 * (node.id * 5 % 7))
            self.start(node, config, build=builds[node.id % 2])
        self.wait_for_all_paths()
        return mesh

    def wait_for_all_paths(self):
        """A packet in a loop would not arrive."""
        self.converge()
        for source, target in itertools.permutations(self.mesh, 2):
            for version, dscp in itertools.product(self.mesh.versions, (0, EF)):
                address = target.addr(0, version)
                what = f"DSCP {dscp} to get from {source.id} to {address}"
                self.wait(lambda: self.path(source.id, address, dscp), what)

    def check_grid(self, old_parity):
        """In a 3 x 3 grid every neighbour is of the other kind."""
        mesh = self.start_mixed(grid(3, 3), old_parity)
        looped = mesh.count_loops()
        with ExitStack() as stack:
            streams = [
                stack.enter_context(Stream(mesh[a], mesh[b], mesh[b].addr(), dscp))
                for a, b in ((1, 9), (9, 1), (2, 8), (6, 4), (3, 7))
                for dscp in (0, EF)
            ]

            def settle():
                """The far end of a link follows a sample later, so a change takes up to 2 s."""
                until = streams[0].sent + 150
                self.wait(lambda: streams[0].sent >= until, "the change to spread")
                self.wait_for_all_paths()
                before = looped()
                self.hold(lambda: looped() == before, "no packet to loop", for_s=1)

            for number, kbps in ((5, 1000), (2, 50000), (8, 1500), (5, 40000), (4, 800)):
                mesh[number].qolsr("set", "interfaces.m0.capacity_kbps", str(kbps))
                settle()
            mesh.cut(5, 6)
            mesh.cut(1, 2)
            settle()

        # Any link-state mesh can loop packets while a change is on its way, mixed or not.
        sent = sum(stream.sent for stream in streams)
        self.figure(f"{looped()} of {sent} packets looped during changes")
        self.assertLess(looped(), sent / 100)

    def test_no_lasting_loop_with_released_nodes_at_the_corners(self):
        self.check_grid(old_parity=1)

    def test_no_lasting_loop_with_new_nodes_at_the_corners(self):
        self.check_grid(old_parity=0)

    def test_a_node_upgrades_in_place_under_a_call(self):
        """Even after a kill, which leaves the old daemon's routes, rules and state behind."""
        mesh = self.start_mixed(ring(4), old_parity=0, versions=(4, 6))
        with Stream(mesh[1], mesh[3], mesh[3].addr(), EF) as call:
            for number, ending in ((2, signal.SIGKILL), (4, signal.SIGTERM)):
                self.stop(mesh[number], ending)
                self.start(mesh[number], BOTH)
                self.wait_for_all_paths()
        self.figure(f"longest gap {call.longest_outage_s:.2f} s")
        self.assertLess(call.longest_outage_s, 2)
        self.stop(mesh[2])
        self.assertNotIn("proto 98", mesh[2].ip("route show table all"))
        self.assertNotIn("698", mesh[2].ip("rule"))
