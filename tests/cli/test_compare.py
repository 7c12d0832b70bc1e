"""`qolsr compare` and its reports."""

import csv
import html
import io
import os
import re
import shutil
import subprocess
from statistics import mean, median

from meshes import DIAMOND, SAMPLES, VILLAGE, CaseWithFiles, mesh, run_json
from programs import data, qolsr

METRICS = ["hops", "etx", "widest", "capacity", "default"]

# From a to z: one narrow hop, two middling ones, or four wide ones.
THREE_WAYS = mesh(("a", "z", 8000), ("a", "m", 20000), ("m", "z", 20000), ("a", "p", 23000),
                  ("p", "q", 23000), ("q", "r", 23000), ("r", "z", 23000))

AWKWARD = ['=HYPERLINK("x")', "</script><img src=x onerror=alert(1)>", '@a,"b"\nc', "-1", "<!--é"]


def read_csv(*args):
    return list(csv.DictReader(io.StringIO(qolsr("compare", *args, "--csv", "-").stdout)))


class Figures(CaseWithFiles):
    def test_the_widest_path_can_have_less_capacity_than_one_hop(self):
        args = "compare", self.write(THREE_WAYS), "--from", "a", "--to", "z"
        paths = run_json(*args)["paths"]
        self.assertGreaterEqual(paths.pop("default")["capacity_kbps"], 8000)
        self.assertEqual(
            {metric: ("".join(path["path"]), path["bottleneck_kbps"], path["capacity_kbps"])
             for metric, path in paths.items()},
            {"hops": ("az", 8000, 8000), "etx": ("az", 8000, 8000),
             "widest": ("apqrz", 23000, 7667), "capacity": ("amz", 20000, 10000)})
        self.assertRegex(qolsr(*args).stdout, r"capacity +20.0 Mbit/s +10.0 Mbit/s .* a > m > z")

    def test_cables_share_no_airtime(self):
        cable = {"type": "ethernet"}
        path = self.write(mesh(("a", "b", 9000), ("b", "c", 8000, cable), ("c", "d", 9000)))
        paths = run_json("compare", path, "--from", "a", "--to", "d")["paths"]
        self.assertEqual(paths["hops"]["capacity_kbps"], 8000)

    def test_etx_avoids_the_lossy_shortcut_that_hop_count_takes(self):
        lossy = {"source_tq": 0.6, "target_tq": 0.6}
        path = self.write(mesh(("a", "z", 9000, lossy), ("a", "m", 9000), ("m", "z", 9000)))
        etx = {"hops": [], "etx": []}
        for seed in range(15):
            paths = run_json("compare", path, "--from", "a", "--to", "z", "--seed", seed)["paths"]
            for metric in etx:
                etx[metric].append(paths[metric]["etx"] or 99)
        self.assertEqual({metric: median(etx[metric]) for metric in etx},
                         {"hops": 2.78, "etx": 2})

    def test_the_summary_follows_from_the_rows(self):
        summary, rows = run_json("compare", "random:25"), read_csv("random:25")
        self.assertEqual(list(summary["metrics"]), METRICS)
        self.assertEqual(len(rows), 5 * 25 * 24)
        capacities = {
            metric: [float(row["capacity_kbps"]) for row in rows
                     if row["metric"] == metric and row["outcome"] == "delivered"]
            for metric in METRICS}
        for metric, figures in summary["metrics"].items():
            own = capacities[metric]
            ratios = [a / b for a, b in zip(own, capacities["hops"])]
            versus = figures["versus_hops"]["capacity"]
            self.assertEqual(summary["compared_pairs"], len(own))
            self.assertAlmostEqual(figures["capacity_kbps"]["median"], median(own), delta=1)
            self.assertAlmostEqual(figures["capacity_kbps"]["mean"], mean(own), delta=1)
            self.assertAlmostEqual(versus["better"], mean(r > 1.01 for r in ratios), 2)
            self.assertAlmostEqual(versus["worse"], mean(r < 1 / 1.01 for r in ratios), 2)
        self.assertGreater(summary["metrics"]["widest"]["versus_hops"]["capacity"]["worse"], 0)

    def test_computed_routes_are_as_good_as_those_of_a_lossless_run(self):
        simulated, computed = (
            run_json("compare", "random:30", *options) for options in ((), ("--compute",)))
        self.assertEqual((simulated["method"], computed["method"]), ("simulated", "computed"))
        self.assertIsNone(computed["metrics"]["etx"]["control_bytes_per_node_s"])
        for metric, figure in ("hops", "hops"), ("etx", "etx"), ("widest", "bottleneck_kbps"):
            self.assertEqual(simulated["metrics"][metric][figure],
                             computed["metrics"][metric][figure])

    def test_a_large_mesh_is_computed_unless_a_duration_is_given(self):
        path = self.write(mesh(("a", "b", 1000), **{f"n{i}": {} for i in range(299)}))
        self.assertEqual(run_json("compare", path)["method"], "computed")
        self.assertEqual(run_json("compare", path, "--duration", 5)["method"], "simulated")

    def test_hops_on_different_channels_share_no_airtime(self):
        path = self.write(mesh(("a", "b", 9000, {"frequency_mhz": 2412}),
                               ("b", "c", 8000, {"frequency_mhz": 5180})))
        paths = run_json("compare", path, "--from", "a", "--to", "c")["paths"]
        self.assertEqual(paths["hops"]["capacity_kbps"], 8000)

    def test_pairs_out_of_reach_are_counted_apart(self):
        path = self.write(mesh(("a", "b", 1000), alone={}))
        summary = run_json("compare", path, "--from", "a", "--to", "alone")
        self.assertEqual((summary["pairs"], summary["compared_pairs"]), (6, 2))
        self.assertEqual(summary["paths"]["widest"]["outcome"], "no_route")
        self.assertIsNone(summary["paths"]["widest"]["capacity_kbps"])
        self.assertEqual(sum(row["outcome"] == "not_connected" for row in read_csv(path)), 20)

    def test_a_lone_node_and_a_full_channel_have_no_figures_to_invent(self):
        self.assertIsNone(run_json("compare", "line:1")["metrics"]["etx"]["hops"]["mean"])
        summary = run_json("compare", self.write(mesh(("a", "b", 1000), a={"busy": 1})))
        self.assertEqual(summary["metrics"]["widest"]["capacity_kbps"]["median"], 0)
        self.assertEqual(summary["metrics"]["widest"]["versus_hops"]["capacity"]["worse"], 0)

    def test_a_moving_mesh_is_compared_where_it_ends(self):
        summary = run_json("compare", SAMPLES / "walk.ns2", "--duration", 100,
                           "--from", 0, "--to", 3)
        self.assertEqual(summary["paths"]["hops"]["path"], ["0", "1", "2", "3"])

    def test_a_node_s_own_view_can_be_compared(self):
        script = self.write("at 30 show A topology", "script")
        view = run_json("sim", DIAMOND, "--script", script, "-o", "tc_redundancy=all")["answers"][0]
        path = run_json("compare", self.write(view), "--from", "a", "--to", "f")["paths"]["widest"]
        self.assertEqual(path["path"], ["10.0.0.1", "10.0.0.3", "10.0.0.4"])

    def test_bad_requests_name_their_cause(self):
        for args, cause in [
            (("--from", "school"), "go together"),
            (("--from", "school", "--to", "clinik"), 'did you mean "clinic"'),
            (("--from", "mill", "--to", "mill"), "same node"),
            (("--csv", "-", "--json"), "only one"),
            (("-o", "wire=rfc3626"), "all four metrics"),
        ]:
            self.assert_refused(("compare", VILLAGE, *args), cause)
        path = self.write(THREE_WAYS)
        self.assert_refused(("compare", path, "--html", path), "would be overwritten")
        self.assert_refused(("compare", path, "--html", "/dev/full"), "No space", status=1)
        self.assert_refused(("-r", self.folder, "compare"), "give a topology", status=1)

    def test_on_real_maps_a_call_is_seldom_worse_off_than_by_hop_count(self):
        for city in "leipzig", "berlin":
            summary = run_json("compare", data(f"topologies/freifunk-{city}.json"), "--compute")
            versus = summary["metrics"]["default"]["versus_hops"]["capacity"]
            self.assertLessEqual(versus["worse"], 0.02, city)
            self.assertGreater(versus["better"], 0.2, city)

    def test_leipzig(self):
        summary = run_json("compare", data("topologies/freifunk-leipzig.json"))
        self.assertGreater(summary["compared_pairs"], summary["pairs"] / 2)
        versus = summary["metrics"]["widest"]["versus_hops"]["bottleneck"]
        self.assertGreater(versus["better"], versus["worse"])


class Reports(CaseWithFiles):
    def awkward_mesh(self):
        return self.write(mesh(*((a, b, 1000) for a, b in zip(AWKWARD, AWKWARD[1:]))), "<b>.json")

    def render(self, *args):
        """The report's document once its script has run, without the scripts."""
        if not shutil.which("chromium"):
            self.skipTest("chromium is not installed")
        report = self.folder / "report.html"
        qolsr("compare", *args, "--html", report)
        done = subprocess.run(
            ["chromium", "--headless", "--disable-gpu", "--disable-quic", "--no-first-run",
             "--disable-background-networking", "--disable-component-update", "--disable-sync",
             *(["--no-sandbox"] if os.geteuid() == 0 else []), "--enable-logging=stderr",
             f"--user-data-dir={self.folder}/profile", "--dump-dom", report.as_uri()],
            capture_output=True, text=True, check=True, timeout=300)
        self.assertNotIn(":CONSOLE", done.stderr)
        return re.sub(r"<script.*?</script>", "", done.stdout, flags=re.S)

    def test_names_stay_text_in_csv(self):
        rows = read_csv(self.awkward_mesh())
        self.assertEqual({row["source"] for row in rows},
                         {"'" + name if name[0] in "=@-" else name for name in AWKWARD})
        self.assertFalse([cell for row in rows for cell in row.values() if cell[0] in "=+-@"])

    def test_names_stay_text_in_html(self):
        page = self.render(self.awkward_mesh())
        self.assertNotIn("<img", page)
        self.assertIn("<h1>Routing metrics on &lt;b&gt;.json</h1>", page)
        for name in AWKWARD:
            self.assertIn(f">{html.escape(name, quote=False)}</option>", page)

    def test_the_page_needs_nothing_else(self):
        page = qolsr("compare", VILLAGE, "--html", "-").stdout
        self.assertNotRegex(page, r'https?:|src=|url\(|@import|href="[^#]|@@')

    def test_the_page_draws_and_rates_paths_as_the_command_does(self):
        args = VILLAGE, "--from", "school", "--to", "station"
        page = self.render(*args)
        cells = re.findall(r"<td>([^<]+)</td>", page[page.index('id="paths"'):])
        rows = qolsr("compare", *args).stdout.splitlines()[1:6]
        self.assertEqual(cells, [cell for row in rows for cell in re.split("  +", row)[1:5]])
        self.assertEqual(page.count("<polyline"), 4 * 5)

    def test_the_page_copes_with_nothing_to_show(self):
        self.assertIn("No pair was delivered", self.render(self.write(mesh(a={}, b={}))))
