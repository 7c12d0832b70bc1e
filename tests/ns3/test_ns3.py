"""Short runs of the engine and the prober on 802.11 in ns-3. `make ns3` builds the harness."""

import subprocess
import unittest

from runs import HARNESS, Case, figures, simulate


def settings(*assignments):
    return tuple(word for assignment in assignments for word in ("-o", assignment))


class Simulated(unittest.TestCase):
    def test_flows_go_around_a_hot_spot_that_only_the_prober_can_see(self):
        run = simulate(Case("detour", "widest", ("-t", "10")), 1)
        self.assertEqual([flow["path"] for flow in run["flows"]],
                         [[0, 3, 4, 5, 2], [2, 5, 4, 3, 0]])
        self.assertGreater(figures(run)["delivery"], 98)
        self.assertEqual(figures(run)["looped"], 0)

    def test_the_way_through_the_hot_spot_does_lose_packets(self):
        run = simulate(Case("detour", "fixed", ("-t", "5", "-f", "80,0,1,2")), 1)
        self.assertLess(figures(run)["delivery"], 80)

    def test_every_other_node_runs_the_olsr_of_ns3(self):
        # That OLSR aborts on a message type that it does not know, such as names.
        options = ("-t", "3", *settings("wire=rfc3626", "names.enabled=false"))
        run = simulate(Case("chain", "mixed", options), 1)
        self.assertEqual([flow["path"] for flow in run["flows"]],
                         [[0, 1, 2, 3, 4, 5], [5, 4, 3, 2, 1, 0], [0, 1, 2, 3, 4, 5]])
        self.assertGreater(figures(run)["delivery"], 98)

    def test_packets_wait_while_a_gateway_is_sought(self):
        run = simulate(Case("chain", "widest", ("-t", "4", *settings("gateway.mode=reactive"))), 1)
        outward = run["flows"][2]
        self.assertGreater(outward["delivered"], 0.95 * outward["offered"])
        self.assertGreater(outward["delay_ms"] / outward["delivered"], 20)

    def test_bad_usage_is_refused(self):
        for words in ("", "nowhere qolsr 1", "chain rip 1", "chain qolsr x", "chain fixed 1",
                      "-f 80,0,9 chain fixed 1", "-o wire=x chain qolsr 1"):
            done = subprocess.run([HARNESS, *words.split()], capture_output=True)
            self.assertEqual((done.returncode, done.stdout), (2, b""), words)
            self.assertTrue(done.stderr, words)
