"""The maps that communities publish, as `qolsr sim` and `qolsr compare` read them."""

import json

from meshes import CaseWithFiles, mesh, run_json
from programs import data


def viewer(nodes, *links):
    return {
        "timestamp": "2020-01-01T00:00:00+0100",
        "nodes": [{"node_id": node, "hostname": f"ff-{node}", "is_online": True,
                   "gateway": "02:00:00:00:00:01", **more} for node, more in nodes.items()],
        "links": [dict(zip(("source", "target", "type", "source_tq", "target_tq"), link))
                  for link in links],
    }


def edge(last_hop, destination, lq, nlq, cost):
    return {"lastHopIP": f"10.0.0.{last_hop}", "destinationIP": f"10.0.0.{destination}",
            "linkQuality": lq, "neighborLinkQuality": nlq, "tcEdgeCost": cost}


class Maps(CaseWithFiles):
    def load(self, source):
        """Sets the nodes by id, the links by their ends, and the notes as one text."""
        saved = self.folder / "saved.json"
        summary = run_json("sim", source, "--save", saved, "--duration", 1)
        graph = json.loads(saved.read_text())
        self.nodes = {node["id"]: node for node in graph["nodes"]}
        self.links = {
            (link["source"], link["target"]):
            tuple(link["properties"][key] for key in ("type", "source_tq", "target_tq"))
            for link in graph["links"]}
        self.notes = " ".join(summary["assumptions"])

    def test_meshviewer(self):
        nodes = {"a": {}, "b": {}, "gw": {"is_gateway": True}, "off": {"is_online": False},
                 "x": {"location": {"latitude": 51.3, "longitude": 12.4}}, "y": {}}
        path = self.write(viewer(
            nodes, ("a", "b", "wifi", 0.3, 1), ("b", "a", "wifi", 0.9, 0.8),
            ("a", "gw", "vpn", 0.9, 0), ("b", "gw", "wifi", 0, 0), ("a", "off", "wifi", 1, 1),
            ("x", "y", "wifi", 1, 1), ("x", "y", "other", 1, 1)))
        self.load(path)
        self.assertEqual(self.links, {
            ("b", "a"): ("wifi", 0.9, 0.8), ("a", "gw"): ("vpn", 0.9, 0.9),
            ("b", "gw"): ("wifi", 0, 0), ("x", "y"): ("other", 1, 1)})
        self.assertEqual([id for id, node in self.nodes.items() if node["properties"]["gateway"]],
                         ["gw"])
        self.assertEqual(self.nodes["a"]["label"], "ff-a")
        for note in ("offline, and left out with their links: 1", "only one end reports",
                     "Islands that no working link joins: 2", "No bandwidth is given for 4 of 4"):
            self.assertIn(note, self.notes)
        summary = run_json("compare", path)
        self.assertEqual((summary["pairs"], summary["compared_pairs"]), (20, 8))

    def test_jsoninfo_as_it_is_saved(self):
        table = {"topology": [edge(1, 2, 0.9, 0.8, 1.389), edge(2, 1, 0.8, 0.9, 1.389),
                              edge(2, 3, 1, 1, 0.1), edge(3, 4, 0, 1, 4194304)],
                 "hna": [{"gateway": "10.0.0.3", "destination": "0.0.0.0", "genmask": 0}],
                 "links": [{"localIP": "10.0.0.1"}]}
        with_headers = "HTTP/1.1 200 OK\r\nConnection: close\r\n\r\n" + json.dumps(table)
        for content in table, {"data": [table]}, with_headers:
            self.load(self.write(content))
            self.assertEqual(self.links, {("10.0.0.1", "10.0.0.2"): ("wifi", 0.8, 0.9),
                                          ("10.0.0.2", "10.0.0.3"): ("other", 1, 1),
                                          ("10.0.0.3", "10.0.0.4"): ("wifi", 1, 0)})
            self.assertTrue(self.nodes["10.0.0.3"]["properties"]["gateway"])

    def test_the_answer_of_a_real_olsrd(self):
        self.load(data("olsrd/b-lq-ipv4-loss-names.jsoninfo-all.json"))
        self.assertEqual((len(self.nodes), len(self.links)), (5, 5))

    def test_a_cost_is_an_etx_where_the_metric_says_so(self):
        graph = {"type": "NetworkGraph", "nodes": [{"id": node} for node in "abcd"],
                 "links": [{"source": a, "target": b, "cost": cost} for a, b, cost in
                           (("a", "b", 9), ("a", "c", 1), ("c", "b", 1), ("c", "d", 4194304))]}
        for metric in "ETX", "etx_ff":
            collection = {"type": "NetworkCollection", "collection": [{**graph, "metric": metric}]}
            self.load(self.write(collection))
            self.assertAlmostEqual(self.links["a", "b"][1], 1 / 3)
            self.assertEqual(self.links["c", "d"][1], 0)
        routes = run_json("sim", self.write({**graph, "metric": "ETX"}), "--routes")["routes"]
        self.assertEqual(routes["best_effort"]["a"]["b"], "c")
        self.load(self.write({**graph, "metric": "TQ"}))
        self.assertEqual(self.links["a", "b"][1], 1)
        self.assertIn("count as lossless", self.notes)

    def test_an_unknown_type_of_link_is_named(self):
        self.load(self.write(viewer({"a": {}, "b": {}}, ("a", "b", "wireless", 1, 1))))
        self.assertIn('shares no channel: 1 (first: "wireless")', self.notes)

    def test_a_map_that_cannot_serve_says_why(self):
        channels = [("hub", f"n{i}", 1000, {"frequency_mhz": 5180 + 20 * i}) for i in range(9)]
        for content, cause in [
            (viewer({"a": {"is_online": False}}), "every node of this meshviewer map is offline"),
            (viewer({"a": {}}, ("a", "b", "wifi", 255, 1)), 'links[0]: "source_tq" must be'),
            ({"nodes": [{"nodeinfo": {}}]}, "use the meshviewer.json"),
            ({"topology": [{"lastHopIP": "10.0.0.1"}]}, 'topology[0]: "destinationIP" is missing'),
            ({**mesh(("a", "b", 1, {"cost": "n/a"})), "metric": "ETX"}, '"cost" must be an ETX'),
            (mesh(*channels), 'node "hub" has links on more than 8 channels'),
        ]:
            self.assert_refused(("sim", self.write(content)), cause)
