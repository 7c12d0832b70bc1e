"""Short runs of the engine and the prober on 802.11 in ns-3. `make ns3` builds the harness."""

import json
import re
import subprocess
import tempfile
import unittest
from pathlib import Path

import evaluate
import families
import page
from runs import HARNESS, ROOT, Case, digest, figures, simulate, verdict

# Three nodes in a row, whose ends are out of each other's range.
ROW = {
    "radio": {"standard": "n", "rate_control": "ideal", "fading": False},
    "radios": 1,
    "nodes": [[0, 0], [180, 0], [360, 0]],
    "foreign": [],
    "flows": [{"from": 0, "to": 2, "dscp": 46, "packet_bytes": 200, "rate_kbps": 80}],
    "flows_from_s": 8,
    "end_s": 11,
}


def harness(words, scenario=None):
    text = scenario if isinstance(scenario, str) else json.dumps(scenario)
    file = ["--scenario", "/dev/stdin"] if scenario is not None else []
    return subprocess.run([HARNESS, *file, *words.split()], input=text, capture_output=True,
                          text=True)


class Named(unittest.TestCase):
    def test_flows_go_around_a_hot_spot_that_only_the_prober_can_see(self):
        run = simulate(Case("detour", "-t 10 qolsr", 1))
        self.assertEqual([flow["path"] for flow in run["flows"]],
                         [[0, 3, 4, 5, 2], [2, 5, 4, 3, 0]])
        self.assertGreater(figures(run)["delivery"], 98)
        self.assertEqual(figures(run)["looped"], 0)

    def test_the_way_through_the_hot_spot_does_lose_packets(self):
        run = simulate(Case("detour", "-t 5 -f 80,0,1,2 fixed", 1))
        self.assertLess(figures(run)["delivery"], 80)

    def test_every_other_node_runs_the_olsr_of_ns3(self):
        # That OLSR aborts on a message type that it does not know, such as names.
        run = simulate(Case("chain", "-t 3 -o wire=rfc3626 -o names.enabled=false mixed", 1))
        self.assertEqual([flow["path"] for flow in run["flows"]],
                         [[0, 1, 2, 3, 4, 5], [5, 4, 3, 2, 1, 0], [0, 1, 2, 3, 4, 5]])
        self.assertGreater(figures(run)["delivery"], 98)

    def test_packets_wait_while_a_gateway_is_sought(self):
        outward = simulate(Case("chain", "-t 4 -o gateway.mode=reactive qolsr", 1))["flows"][2]
        self.assertGreater(outward["delivered"], 0.95 * outward["offered"])
        self.assertGreater(outward["delay_ms"] / outward["delivered"], 20)


class FromFile(unittest.TestCase):
    def run_row(self, words, **changes):
        done = harness(f"-v {words} 1", {**ROW, **changes})
        self.assertEqual(done.returncode, 0, done.stderr)
        return json.loads(done.stdout), done.stderr

    def test_etx_leaves_a_call_in_the_queue_of_its_dscp(self):
        run, trace = self.run_row("etx")
        call = run["flows"][0]
        self.assertEqual((call["path"], call["looped"]), ([0, 1, 2], 0))
        self.assertGreater(call["timely"], 0.98 * call["offered"])
        self.assertEqual(re.findall(r"hop (\d>\d) .*priority (\d) \(\d+\)(?:;|$)", trace, re.M),
                         [("0>1", "5"), ("1>2", "5")])
        self.assertLess(0, sum(run["message_bytes"].values()))
        self.assertLess(sum(run["message_bytes"].values()), run["control_bytes"])

    def test_the_queue_that_the_engine_chooses_is_taken_at_source_and_relay(self):
        _, trace = self.run_row("qolsr")
        self.assertEqual(re.findall(r"hop (\d>\d) .*priority 3 ", trace), ["0>1", "1>2"])

    def test_a_call_leaves_the_channel_that_a_foreign_network_fills(self):
        for full in (0, 1):
            foreign = [{"at": [180, 50], "airtime": 0.9, "from_s": 0, "channel": full}]
            run, _ = self.run_row("qolsr", radios=2, foreign=foreign)
            self.assertEqual(run["flows"][0]["channels"], [1 - full] * 2)

    def test_packets_that_wait_in_a_full_queue_arrive_but_are_late(self):
        flood = {"from": 0, "to": 1, "dscp": 34, "packet_bytes": 1500, "rate_kbps": 8000}
        run, _ = self.run_row("etx", radio={"standard": "a"}, flows=[flood])
        flow = run["flows"][0]
        self.assertLess(flow["timely"], flow["delivered"] - 100)
        self.assertEqual(sum(flow["late_by_second"]), flow["offered"] - flow["timely"])

    def test_a_transfer_takes_what_two_hops_carry(self):
        run, _ = self.run_row("etx", flows=[], transfers=[{"from": 0, "to": 2}], end_s=9)
        self.assertTrue(3000 < run["transfers"][0]["goodput_kbps"] < 65000 / 2, run)

    def test_a_fault_in_the_file_is_named(self):
        call = ROW["flows"][0]
        for fault, scenario in {
            "/dev/stdin:1": "{",
            "the scenario must be an object": [],
            "radio is missing": {},
            'radio.standard must be "n" or "a"': {**ROW, "radio": {"standard": "ax"}},
            "nodes[1] must be a list of 2": {**ROW, "nodes": [[0, 0], [1]]},
            "flows[0].to must be a whole number from 0 to 2": {**ROW, "flows": [{**call, "to": 3}]},
            "flows[0] must be between two different": {**ROW, "flows": [{**call, "to": 0}]},
            "flows[0].rate_kbps must be": {**ROW, "flows": [{**call, "rate_kbps": 0}]},
            "foreign[0].channel": {**ROW, "foreign": [{"at": [0, 0], "airtime": 1, "channel": 1}]},
            "end_s must be later": {**ROW, "end_s": 8},
        }.items():
            done = harness("qolsr 1", scenario)
            self.assertEqual((done.returncode, done.stdout), (2, ""), fault)
            self.assertIn(fault, done.stderr)

    def test_bad_usage_is_refused(self):
        for words in ("", "nowhere qolsr 1", "chain rip 1", "chain qolsr x", "chain fixed 1",
                      "-f 80,0,9 chain fixed 1", "-o wire=x chain qolsr 1", "admission olsr 1",
                      "--scenario missing.json qolsr 1"):
            done = harness(words)
            self.assertEqual((done.returncode, done.stdout), (2, ""), words)
            self.assertTrue(done.stderr, words)


class Reporting(unittest.TestCase):
    def test_a_seed_keeps_its_mesh(self):
        meshes = [families.scenario(name, 1001) for name in families.FAMILIES]
        self.assertEqual(digest(json.dumps(meshes).encode()), "778851d5daf5961bd56ff2e1")

    def test_a_lead_within_its_interval_is_a_tie(self):
        self.assertEqual([verdict(leads) for leads in ([1, 2, 3], [4, 5, 6], [-4, -5, -6], [9])],
                         ["tie: +2.0 ± 2.5", "ahead: +5.0 ± 2.5", "behind: -5.0 ± 2.5",
                          "tie: +9.0"])

    def test_the_page_is_what_its_record_gives(self):
        with tempfile.TemporaryDirectory() as folder:
            page.write(page.read_record(ROOT / "docs"), Path(folder), evaluate.ROWS)
            self.assertEqual((Path(folder) / "evaluation.md").read_text(),
                             (ROOT / "docs/evaluation.md").read_text(),
                             "run tests/ns3/evaluate.py --page")
