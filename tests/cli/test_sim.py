"""`qolsr sim`, as a user runs it."""

import heapq
import json
import math
import shutil
import subprocess

from meshes import DIAMOND, SAMPLES, VILLAGE, CaseWithFiles, mesh, name_overhead, run_json
from programs import data, qolsr

EXACT = ("-o", "thresholds.bandwidth_change_percent=0")


class Running(CaseWithFiles):
    def test_real_time_takes_the_wide_relay_and_best_effort_the_short_way(self):
        path = self.write(mesh((1, 2, 1000), (1, 3, 9000), (3, 2, 9000)))
        result = run_json("sim", path, "--routes", "--duration", 30)
        self.assertEqual(result["routes"]["realtime"]["1"], {"2": "3", "3": "3"})
        self.assertEqual(result["routes"]["best_effort"]["1"], {"2": "2", "3": "3"})
        self.assertTrue(0 < result["converged_s"] <= result["settled_s"] < 30)
        self.assertGreater(result["control_bytes_per_node_s"], 14)
        self.assertEqual(result["assumptions"], [])
        self.assertRegex(qolsr("sim", path, "--routes").stdout, r"\n1 +2 +3 +2\n")

    def test_busy_counts_on_wifi_alone(self):
        for kind, relay in ("wifi", "D"), ("vpn", "E"):
            more = {"type": kind}
            path = self.write(mesh(("A", "D", 10000), ("D", "F", 10000), ("A", "E", 15000, more),
                                   ("E", "F", 15000, more), E={"properties": {"busy": 0.5}}))
            routes = run_json("sim", path, "--routes")["routes"]
            self.assertEqual(routes["realtime"]["A"]["F"], relay)

    def test_the_seed_decides_the_run(self):
        first, again, other = (
            run_json("sim", "random:20", "--routes", "--seed", seed) for seed in (5, 5, 6))
        self.assertEqual(first, again)
        self.assertNotEqual(first["routes"], other["routes"])

    def test_a_run_that_is_too_short_has_not_converged(self):
        result = run_json("sim", "line:10", "--duration", "100ms")
        self.assertIsNone(result["converged_s"])
        self.assertEqual(result["forwarding"]["realtime"]["connected"], 90)
        self.assertGreater(result["forwarding"]["realtime"]["no_route"], 0)

    def test_a_mesh_in_parts_converges_within_them(self):
        path = self.write(mesh(("a", "b", 1000), ("b", "c", 1000, {"target_tq": 0}), alone={}))
        result = run_json("sim", path, "--routes")
        self.assertIsNotNone(result["converged_s"])
        self.assertEqual(result["routes"]["realtime"],
                         {"a": {"b": "b"}, "b": {"a": "a"}, "c": {}, "alone": {}})

    def test_every_dialect_runs_in_every_family(self):
        for wire in "qolsr", "olsrd", "olsrd-ffeth", "rfc3626":
            for version in "4", "6", "both":
                result = run_json("sim", "grid:3x3", "-o", f"wire={wire}",
                                  "-o", f"ip_version={version}")
                self.assertEqual(result["forwarding"]["realtime"]["delivered"], 72, (wire, version))

    def test_names_add_under_a_tenth_to_the_control_traffic(self):
        for area in "500x400", "1000x800":
            for count in 10, 30, 100:
                added = name_overhead(self.folder, f"random:{count}:{area}", seed=1)
                self.assertLess(added, 0.1, (area, count))

    def test_the_capture_holds_every_packet_with_good_checksums(self):
        if not shutil.which("tshark"):
            self.skipTest("tshark is not installed")
        path = self.folder / "control.pcap"
        result = run_json("sim", DIAMOND, "--pcap", path, "-o", "wire=rfc3626",
                          "-o", "ip_version=both")
        fields = "frame.len udp.checksum.status ip.checksum.status olsr.message_type".split()
        rows = [line.split("\t") for line in subprocess.run(
            ["tshark", "-n", "-r", path, "-oudp.check_checksum:TRUE", "-oip.check_checksum:TRUE",
             "-Tfields", *(f"-e{field}" for field in fields)],
            capture_output=True, text=True, check=True).stdout.splitlines()]
        self.assertEqual(len(rows), result["control_packets"])
        self.assertEqual(sum(int(row[0]) - 14 for row in rows), result["control_bytes"])
        self.assertEqual({(row[1], row[2]) for row in rows}, {("1", "1"), ("1", "")})
        self.assertLessEqual({"1", "2"}, {kind for row in rows for kind in row[3].split(",")})

    def test_bad_options_name_their_cause(self):
        for args, cause in [
            ((), "needs a topology"),
            (("grid:3",), "grid:COLUMNSxROWS"),
            (("line:0",), "above 0"),
            (("grid:100x100",), "more than 5000 nodes"),
            (("line:2", "more"), 'unexpected "more"'),
            (("line:2", "--duration", "0"), "--duration"),
            (("line:2", "--duration", "nan"), "--duration"),
            (("line:2", "--seed", "-1"), "--seed"),
            (("line:2", "--range", "0"), "--range"),
            (("line:2", "--bandwidth", "9M-2M"), "rising range"),
            (("line:2", "-o", "routing.realtim=hops"), "routing.realtime"),
            (("-", "--interactive"), "standard input"),
            ((self.folder / "missing.json",), "No such file"),
        ]:
            self.assert_refused(("sim", *args), cause)

    def test_a_key_without_effect_says_so_once(self):
        file = self.write('interfaces = ({name = "wlan0"; probe = "procfs";});\n'
                          "willingness = 5; shaping = {enabled = true;};", "conf")
        script = self.write("set * measurement.interval 3\nset * willingness 1", "script")
        done = qolsr("sim", "line:3", "-c", file, "--script", script, "-o", "routing.table=700",
                     "-o", "thresholds.max_etx=4", "-o", "announce=10.9.0.0/16")
        self.assertEqual(done.stderr.splitlines(), [
            f"qolsr: warning: {key} has no effect in a simulation"
            for key in ("interfaces", "shaping.enabled", "routing.table", "measurement.interval")])

    def test_outputs_spare_the_input_and_report_failure(self):
        path = self.write(DIAMOND.read_text())
        for option in "--pcap", "--save":
            self.assert_refused(("sim", path, option, path), "would be overwritten")
            self.assert_refused(("sim", path, option, "/dev/full"), "No space", status=1)
        self.assertEqual(path.read_text(), DIAMOND.read_text())


class Files(CaseWithFiles):
    def loaded(self, content, *options):
        """The topology as `sim` understood it, and its notes."""
        saved = self.folder / "saved.json"
        result = run_json("sim", self.write(content), "--save", saved, "--duration", 1, *options)
        return json.loads(saved.read_text()), " ".join(result["assumptions"])

    def test_other_ways_of_saving_give_the_same_mesh(self):
        for sample in VILLAGE, SAMPLES / "walk.ns2":
            text = sample.read_text()
            for variant in (text.encode("utf-8-sig"), text.encode("utf-16"),
                            text.encode("utf-16-be"), text.replace("\n", "\r\n"), text.rstrip()):
                self.assertEqual(self.loaded(variant), self.loaded(text))
        text = VILLAGE.read_text()
        self.assertEqual(self.loaded(json.loads(text, parse_int=str, parse_float=str)),
                         self.loaded(text))
        self.assertEqual(self.loaded({"topology": json.loads(text)}), self.loaded(text))

    def test_no_break_spaces_in_a_script_are_spaces(self):
        text = (SAMPLES / "diamond.script").read_text()
        plain, pasted = (
            run_json("sim", SAMPLES / "diamond.json", "--script", self.write(script.encode()))
            for script in (text, text.replace(" ", "\u00a0")))
        self.assertEqual(pasted, plain)

    def test_a_saved_mesh_runs_as_the_original(self):
        saved = self.folder / "saved.json"
        original = run_json("sim", "random:15", "--routes", "--save", saved)
        copy = run_json("sim", "-", "--routes", stdin=saved.read_text())
        self.assertEqual({**original, "assumptions": []}, copy)

    def test_untidy_exports_are_merged_and_said_to_be(self):
        graph, notes = self.loaded({
            "nodes": [{"id": 1}, {"id": "1", "label": "one"}, {"id": 2.0}],
            "links": [
                {"source": 1, "target": "2", "bandwidth_kbps": 5000, "source_tq": 0.5},
                {"source": 2, "target": 1, "properties": {"bandwidth_kbps": "7000"}},
                {"source": 2, "target": 2},
                {"source": 2, "target": "x", "source_tq": 0.5, "target_tq": None,
                 "bandwith_kbps": 1},
            ]})
        self.assertEqual([(node["id"], node.get("label")) for node in graph["nodes"]],
                         [("1", "one"), ("2", None), ("x", None)])
        self.assertEqual([list(link["properties"].values()) for link in graph["links"]],
                         [["wifi", 5000, 7000, 0.5, 1], ["wifi", 10000, 10000, 0.5, 1]])
        for part in ("Nodes listed again", "Links listed again", "to itself", 'first: "x"',
                     "1 of 2 links", 'meant to be "bandwidth_kbps"'):
            self.assertIn(part, notes)

    def test_cost_is_etx_only_on_request(self):
        content = mesh(("a", "b", 1000, {"cost": 4}))
        for options, delivery in ((), 1), (("--cost-is-etx",), 0.5):
            graph, notes = self.loaded(content, *options)
            self.assertEqual(graph["links"][0]["properties"]["source_tq"], delivery)
            self.assertIn("cost", notes)

    def test_a_malformed_file_gets_the_place_and_the_cause(self):
        for content, place, cause in [
            ("", "mesh.json", "empty"),
            ("a b\n", "line 1", "neither"),
            ('{"nodes": [],\n "links": [,]}', "line 2, column 12", "unexpected"),
            (b'{"nodes": [{"id": "\xe4"}]}', "line 1", "as UTF-8"),
            ([], "mesh.json", '"nodes" and "links"'),
            ({"nodes": []}, '"links"', "missing"),
            ({"nodes": [], "links": []}, "mesh.json", "no nodes"),
            ({"nodes": [{"id": 1}, {}], "links": []}, "nodes[1]", '"id" is missing'),
            ({"nodes": [{"id": "x" * 256}], "links": []}, "nodes[0]", "255 bytes"),
            ({"nodes": [], "links": [{"source": 1}]}, "links[0]", '"target" is missing'),
            (mesh((1, 2, 5), (2, 3, -5)), "links[1]", '"bandwidth_kbps" must be a number from 0'),
            (mesh((1, 2, "fast")), "links[0]", 'not "fast"'),
            (mesh((1, 2, "NaN")), "links[0]", 'not "NaN"'),
            (mesh((1, 2, 1e30)), "links[0]", "to 1000000000"),
            (mesh((1, 2, 5, {"source_tq": 255})), "links[0]", "from 0 to 1, not 255"),
            (mesh(a={"busy": 30}), "nodes[0]", '"busy"'),
            ("$node_(0) set X_ 1\n$node_(0) set Y_ far\n", "line 2", 'not "far"'),
            ('$ns_ at 1 "$node_(0) setdest 1 2 -3"\n', "line 1", "speed"),
            ("$node_(0) set X_ 1\n", "$node_(0)", "no starting place"),
        ]:
            self.assert_refused(("sim", self.write(content)), "mesh.json", place, cause)

    def test_the_range_decides_who_hears_whom(self):
        text = (SAMPLES / "walk.ns2").read_text() + "$god_ set-dist 0 1 1\n"
        for metres, links in (99, 0), (250, 3), (500, 6):
            self.assertEqual(len(self.loaded(text, "--range", metres)[0]["links"]), links)


class Commands(CaseWithFiles):
    def play(self, script, topology=DIAMOND, *options):
        return run_json("sim", topology, "--script", self.write(script, "script"), *options)

    def paths(self, *args):
        return [" ".join(answer["paths"]["realtime"]["path"])
                for answer in self.play(*args)["answers"] if "paths" in answer]

    def test_the_sample_script_does_what_it_says(self):
        self.assertEqual(self.paths((SAMPLES / "diamond.script").read_text()),
                         ["A E F", "A D F", "A", "A E F"])

    def test_events_may_stand_in_any_order(self):
        self.assertEqual(self.paths("at 40 path A F\nat 20 busy E 50%\nAT 19 PATH a f"),
                         ["A E F", "A D F"])

    def test_changes_go_one_way_or_both(self):
        ask = "\nrun 30 path A F\npath F A"
        self.assertEqual(self.paths("bandwidth A > E 1M" + ask), ["A D F", "F E A"])
        self.assertEqual(self.paths("bandwidth A E 1M" + ask), ["A D F", "F D A"])
        self.assertEqual(self.paths("bandwidth * > [DF] 20M" + ask), ["A D F", "F E A"])
        self.assertEqual(self.paths("loss * E 100%" + ask), ["A D F", "F D A"])
        self.assertEqual(self.paths("link A F 30M" + ask), ["A F", "F A"])

    def test_one_way_loss_shows_at_the_receiver(self):
        links = self.play("loss E > A 0.4\nat 200 show A links")["answers"][0]["links"]
        link = next(link for link in links if link["name"] == "e")
        self.assertLess(link["lq"], 0.85)
        self.assertEqual(link["nlq"], 1)

    def test_gateways_come_from_the_file_and_from_commands(self):
        script = ("at 20 path tower internet\ngateway station off\nrun 20 path tower internet\n"
                  "gateway mill 50M\nrun 20 path tower internet")
        self.assertEqual(self.paths(script, VILLAGE),
                         ["tower mill clinic station", "tower school", "tower mill"])

    def test_a_reactive_gateway_is_found_on_demand(self):
        script = "gateway 5 5M\nat 30 path 0 internet\ninternet 0 on\nrun 10 path 0 internet"
        self.assertEqual(self.paths(script, "line:6", "-o", "gateway.mode=reactive"),
                         ["0", "0 1 2 3 4 5"])

    def test_a_flow_runs_between_its_start_and_its_end(self):
        (flow,) = self.play("at 20 flow A F 80\nrun 10 flow A F off")["flows"]
        self.assertEqual((flow["source"], flow["destination"], flow["looped"]), ("A", "F", 0))
        self.assertEqual(flow["delivered"], flow["sent"])
        self.assertAlmostEqual(flow["sent"], 500, delta=1)

    def test_a_flow_tries_a_link_that_keeps_failing_ever_more_seldom(self):
        """c's channel is full, which the flow's own packets hide from c."""
        links = [{"source": ends[0], "target": ends[1], "bandwidth_kbps": kbps} for ends, kbps
                 in {"ab": 2000, "bd": 2000, "ac": 10000, "ce": 10000, "ed": 10000}.items()]
        mesh = self.write(json.dumps({"nodes": [{"id": n} for n in "abcde"], "links": links}))
        (flow,) = self.play("at 15 flow a d 1000\nat 30 busy c 95%\nat 200 flow a d off",
                            mesh)["flows"]
        self.assertLessEqual(flow["path_changes"], 5)
        self.assertGreater(flow["delivered"], 0.98 * flow["sent"])

    def test_a_node_with_another_metric_is_warned_about(self):
        self.assertEqual(self.play("run 5")["warnings"], [])
        warnings = self.play("set D routing.realtime capacity")["warnings"]
        self.assertIn("capacity", " ".join(warnings))

    def test_a_mistake_stops_a_script_before_it_runs(self):
        for line, cause in [
            ("stpo A", 'did you mean "stop"'), ("stop Q", 'no node "Q"'),
            ("loss A D 30", "not a share"), ("loss A F 1", "no link"), ("loss A < D 1", '">"'),
            ("bandwidth A 0", "not a rate"), ("start", "usage: start A"), ("at soon", "not a time"),
            ("show A nothing", "no table"), ("set A hello_interval never", "hello_interval"),
            ("show A flow", "try status, interfaces, "), ("show A flow", ", gateways or flows"),
            ("set A ip_version 6", "all nodes"), ('stop "A', "quote"), ("link A D 1M", "already"),
        ]:
            script = self.write(f"at 900000\n{line}\n", "script")
            self.assert_refused(("sim", DIAMOND, "--script", script), "script: line 2", cause)
        self.assert_refused(("sim", DIAMOND, "--script", self.write("at 9", "script"),
                             "--duration", 5), "beyond --duration")

    def test_the_prompt_takes_the_same_commands_and_outlives_mistakes(self):
        done = qolsr("sim", DIAMOND, "--interactive", status=2,
                     stdin="run 20\nnonsense\nat 5\npath A F\nshow A routes F\nquit\nrun 5\n")
        self.assertIn("A > E > F", done.stdout)
        self.assertIn("At 20 s, routes of A", done.stdout)
        self.assertIn("for 20 s", done.stdout)
        self.assertIn("already 20 s", done.stderr)


def best_worths(links, source, extend):
    """Dijkstra's search, for any worth that a further hop cannot improve."""
    best, heap = {}, [(0, source)]
    while heap:
        worth, node = heapq.heappop(heap)
        if node not in best:
            best[node] = worth
            for peer, kbps in links[node].items():
                if peer not in best:
                    heapq.heappush(heap, (extend(worth, kbps), peer))
    return best


def on_the_wire(kbps):
    return int(str(kbps)[:4].ljust(len(str(kbps)), "0"))


EXTEND = {
    "widest": lambda worth, kbps: max(worth, 1 / kbps),
    "capacity": lambda worth, kbps: worth + 1 / kbps,
    "etx": lambda worth, kbps: worth + 1,
    "hops": lambda worth, kbps: worth + 1,
}


class RealMaps(CaseWithFiles):
    def check_against_oracle(self, city, count, **metrics):
        saved = self.folder / "saved.json"
        routes = run_json(
            "sim", data(f"topologies/freifunk-{city}.json"), "--lossless", "--bandwidth", "1M-50M",
            "--duration", 30, "--routes", "--save", saved, *EXACT,
            *(f"-orouting.{traffic}={metric}" for traffic, metric in metrics.items()),
            timeout=600)["routes"]
        graph = json.loads(saved.read_text())
        links = {node["id"]: {} for node in graph["nodes"]}
        for link in graph["links"]:
            a, b, given = link["source"], link["target"], link["properties"]
            links[a][b] = on_the_wire(given["bandwidth_kbps"])
            links[b][a] = on_the_wire(given["reverse_bandwidth_kbps"])
        self.assertEqual(len(links), count)
        for traffic, metric in metrics.items():
            for source in links:
                best = best_worths(links, source, EXTEND[metric])
                self.assertEqual(len(best), count)
                for target in links:
                    node, worth, hops = source, 0, 0
                    while node != target and hops < count:
                        following = routes[traffic][node][target]
                        worth = EXTEND[metric](worth, links[node][following])
                        node, hops = following, hops + 1
                    if node != target or not math.isclose(
                            worth, best[target], rel_tol=1e-4 if metric == "capacity" else 0):
                        self.fail(f"{metric}, {source} to {target}: {worth}, not {best[target]}")

    def test_leipzig_equals_the_oracle(self):
        self.check_against_oracle("leipzig", 210, realtime="widest", best_effort="etx")
        self.check_against_oracle("leipzig", 210, realtime="capacity", best_effort="hops")

    def test_berlin_equals_the_oracle_in_widest_and_etx(self):
        self.check_against_oracle("berlin", 761, realtime="widest", best_effort="etx")

    def test_berlin_equals_the_oracle_in_capacity_and_hops(self):
        self.check_against_oracle("berlin", 761, realtime="capacity", best_effort="hops")

    def test_leipzig_converges_with_its_loss(self):
        result = run_json("sim", data("topologies/freifunk-leipzig.json"))
        self.assertIsNotNone(result["converged_s"])
        self.assertIn("413 of 413 links", result["assumptions"][0])
