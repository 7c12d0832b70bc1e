"""qolsr web, metrics and export against a simulated node: in a browser, and in others' tools."""

import json
import os
import shutil
import socket
import subprocess
from pathlib import Path
from urllib.parse import urlsplit

from browser import Browser
from meshlab import wait_until
from programs import data
from served import ServedTest, fetch

MARKUP = '<img src=x onerror="alert(1)">\\'


def converse(url, request, host="127.0.0.1"):
    with socket.create_connection((host, urlsplit(url).port), timeout=30) as connection:
        connection.sendall(request)
        return connection.makefile().read()


class Server(ServedTest):
    def test_it_only_reads_and_only_for_hosts_that_it_knows(self):
        self.serve()
        urls = self.start_web("--allow-host", "relay.mesh", "--txtinfo", "0")
        page = urls["page"]
        self.assertEqual(urlsplit(page).hostname, "127.0.0.1")
        for url in page, page + "metrics", urls["txtinfo"] + "links":
            for host, status in [
                ("localhost:1", 200), ("[::1]:80", 200), ("Relay.Mesh", 200), ("10.0.0.1", 200),
                ("other.example", 403), ("127.0.0.1.other.example", 403), ("localhost.x", 403),
            ]:
                self.assertEqual(fetch(url, headers={"Host": host})[0], status, (url, host))
        self.assertEqual(fetch(page, data=b"x")[0], 405)
        self.assertEqual(fetch(page + "nothing")[0], 404)
        self.assertEqual(fetch(page + "netjson/routes?class=x")[0], 404)
        policy = fetch(page)[1]["Content-Security-Policy"]
        self.assertIn("default-src 'none'", policy)
        self.assertNotIn("unsafe", policy)

    def test_it_waits_for_the_daemon(self):
        url = self.start_web()["page"] + "metrics"
        status, _, text = fetch(url)
        self.assertEqual(status, 503)
        self.assertIn("no qolsrd is running", text)
        self.serve()
        self.assertEqual(fetch(url)[0], 200)

    def test_bad_addresses(self):
        for endpoint in "70000", "name:80", "::1:80", ":", "":
            self.assertIn("is not PORT", self.ask("web", "--listen", endpoint, status=2).stderr)
        taken = urlsplit(self.start_web()["page"]).port
        self.assertIn("already in use", self.ask("web", "--listen", taken, status=1).stderr)


class Tools(ServedTest):
    def need(self, tool):
        return shutil.which(tool, path=os.environ["PATH"] + ":/usr/sbin") or self.skipTest(
            f"needs {tool}")

    def test_prometheus(self):
        self.serve()
        self.ask("flow", "add", "d", "--rate", 64)
        for text in self.ask("metrics").stdout, fetch(self.start_web()["page"] + "metrics")[2]:
            self.assertIn('qolsr_link_advertised_bytes_per_second{interface="sim0",'
                          'remote="10.0.0.3",name="c"} 1250000\n', text)
            self.assertIn('qolsr_flow_pinned{id="1",destination="10.0.0.5"} 1\n', text)
            self.assertIn("\nqolsr_routes 5\n", text)
            done = subprocess.run([self.need("promtool"), "check", "metrics"], input=text,
                                  capture_output=True, text=True)
            self.assertEqual((done.returncode, done.stdout + done.stderr), (0, ""))

    def test_netjson(self):
        self.serve()
        page = self.start_web()["page"]
        graph = json.loads(fetch(page + "netjson/graph")[2])
        self.assertEqual(graph["nodes"], self.json("export", "netjson-graph")["nodes"])
        self.assertEqual((graph["type"], len(graph["nodes"])), ("NetworkGraph", 5))
        for query, next_hop, cost in ("", "10.0.0.2", 2), ("?class=realtime", "10.0.0.3", 3):
            routes = json.loads(fetch(page + "netjson/routes" + query)[2])
            self.assertEqual((routes["type"], routes["router_id"]), ("NetworkRoutes", "10.0.0.1"))
            self.assertIn({"destination": "10.0.0.5/32", "next": next_hop, "device": "sim0",
                           "cost": cost}, routes["routes"])

    def test_olsrds_ports_take_http_a_bare_path_and_silence(self):
        self.serve()
        urls = self.start_web("--txtinfo", "0", "--jsoninfo", "0")
        hna = "Table: HNA\nDestination\tGateway\n0.0.0.0/0\t10.0.0.5\n\n"
        self.assertEqual(fetch(urls["txtinfo"] + "hna")[2], hna)
        self.assertEqual(converse(urls["txtinfo"], b"/hna\n"), hna)
        self.assertEqual(converse(urls["txtinfo"], b"/hna"), hna)
        self.assertEqual(converse(urls["txtinfo"], b"").count("Table: "), 7)
        self.assertIn("the tables are", converse(urls["txtinfo"], b"\xff\0\n"))
        self.assertEqual(fetch(urls["jsoninfo"] + "plugins")[0], 404)
        self.assertEqual(set(json.loads(fetch(urls["jsoninfo"] + "links/routes")[2])),
                         {"systemTime", "timeSinceStartup", "links", "routes"})

    def test_collectd_reads_txtinfo(self):
        collectd = self.need("collectd")
        self.serve()
        port = urlsplit(self.start_web("--txtinfo", "0")["txtinfo"]).port
        (self.folder / "collectd.conf").write_text(f"""
            Hostname "a"
            Interval 0.2
            BaseDir "{self.folder}"
            LoadPlugin olsrd
            LoadPlugin csv
            <Plugin olsrd>
                Host "127.0.0.1"
                Port "{port}"
                CollectLinks "Detail"
                CollectRoutes "Detail"
                CollectTopology "Detail"
            </Plugin>
            """)
        process = self.enterContext(subprocess.Popen(
            [collectd, "-f", "-C", self.folder / "collectd.conf"], stderr=subprocess.DEVNULL))
        self.addCleanup(process.terminate)

        def value(name):
            rows = [row for path in self.folder.glob(f"a/olsrd-{name}-????-??-??")
                    for row in path.read_text().splitlines()[1:]]
            return rows and float(rows[0].split(",")[1])

        for name, expected in {
            "links/links": 2, "links/signal_quality-10.0.0.1-10.0.0.2-lq": 1, "routes/routes": 5,
            "routes/route_metric-10.0.0.5_32": 2, "routes/route_etx-10.0.0.5_32": 2,
            "topology/links": 10, "topology/signal_quality-10.0.0.2-10.0.0.1-lq": 1,
        }.items():
            self.assertEqual(wait_until(lambda: value(name), 30, name), expected, name)


class Luci(ServedTest):
    """What luci-app-olsr asks, in the way that it asks, and the fields that its pages read."""

    def table(self, name, host="127.0.0.1"):
        lines = converse(self.url, f"/{name}\n".encode(), host).splitlines()
        answer = json.loads("".join(line for line in lines if line[0] in "{} "))
        return answer if name == "all" else answer[name]

    def start(self, *topology, **options):
        self.serve(*topology, **options)
        urls = self.start_web("--jsoninfo", "0")
        if "jsoninfo_ipv6" not in urls:
            self.skipTest("there is no ::1")
        self.url = urls["jsoninfo"]

    def test_each_loopback_address_has_the_tables_of_its_family(self):
        self.start(both_families=True)
        for host, version, own, gateway in (
                ("127.0.0.1", 4, "10.0.0.1", "10.0.0.5"), ("::1", 6, "fd00::1", "fd00::5")):
            everything = self.table("all", host)
            sizes = {"links": 2, "neighbors": 2, "routes": 5, "hna": 1, "interfaces": 1}
            self.assertEqual({name: len(everything[name]) for name in sizes}, sizes)
            config = self.table("config", host)
            self.assertEqual((config["mainIp"], config["ipVersion"]), (own, version))
            self.assertIn("qolsr", everything["config"]["olsrdVersion"])
            state = self.table("interfaces", host)[0]["olsrInterface"]
            self.assertEqual((state["ipAddress"], state["up"], state["mtu"]), (own, True, 1500))
            gateways = self.table("gateways", host)
            self.assertEqual(gateways[f"ipv{10 - version}"], [])
            (row,) = gateways[f"ipv{version}"]
            self.assertEqual((row["originator"], row["selected"], row["cost"] / 1024),
                             (gateway, True, row["hops"]))
            for link in self.table("links", host):
                self.assertEqual(link["localIP"], own)
                self.assertTrue(0 < link["symmetryTime"] <= link["vtime"], link)
                self.assertGreaterEqual(link["validityTime"], link["symmetryTime"])

    def test_a_dead_link_has_olsrds_cost_and_is_listed_once(self):
        self.start({"nodes": [{"id": "a"}],
                    "links": [{"source": "a", "target": "b", "source_tq": 0}]})
        self.assertEqual([link["linkCost"] for link in self.table("links")], [4194304])
        self.assertEqual(self.table("links", "::1"), [])
        self.assertIn("INFINITE", self.ask("export", "txtinfo", "/links").stdout)

    def test_every_key_is_one_of_olsrds_and_has_its_type(self):
        def check(ours, theirs, path):
            self.assertIs(type(ours), type(theirs), path)
            if isinstance(ours, list) and ours and theirs:
                check(ours[0], theirs[0], path)
            for key in ours if isinstance(ours, dict) else ():
                # LuCI reads the first two, which older versions of olsrd have.
                if key not in ("olsrdVersion", "olsrdBuildDate", "twoHopNeighbors"):
                    check(ours[key], theirs[key], f"{path}.{key}")

        theirs = Path(data("olsrd/b-lq-ipv4-loss-names.jsoninfo-all.json")).read_text()
        self.start()
        check(self.table("all"), json.loads(theirs), "")


class Page(ServedTest):
    def choose(self, browser, address):
        """Touches the node on the map, and returns the names along each path."""
        browser.wait("map.nodes.size && map.settled")
        browser.tap(*browser.evaluate(f"""{{
            const [x, y] = map.toScreen(map.nodes.get("{address}"));
            const box = map.canvas.getBoundingClientRect();
            [x + box.x, y + box.y] }}"""))
        return browser.wait("""[...document.querySelectorAll(".sides ol")].map(
            list => [...list.querySelectorAll("a")].map(link => link.textContent))""")

    def check_page(self, browser, url):
        self.assertEqual(browser.complaints, [])
        self.assertEqual([other for other in browser.urls if not other.startswith(url)], [])
        self.assertLessEqual(browser.evaluate("document.documentElement.scrollWidth"),
                             browser.screen["width"])

    def test_a_phone_shows_both_paths_and_survives_the_daemons_absence(self):
        self.serve()
        self.ask("flow", "add", "d", "--rate", 64)
        url = self.start_web()["page"]
        with Browser(360, 740, phone=True) as browser:
            browser.open(url)
            self.assertEqual(self.choose(browser, "10.0.0.5"), [list("aced"), list("abd")])
            text = browser.evaluate("document.body.innerText")
            for part in "times as wide", "10.0 Mbit/s", "real time, best effort", "a → c → e → d":
                self.assertIn(part, text)
            browser.wait("document.querySelectorAll('#links path.available[d*=L]').length === 2")
            self.check_page(browser, url)

            # An interface's name, and so a warning, can be any text.
            browser.evaluate(f"""{{
                const text = {json.dumps(MARKUP)};
                page.state.status.warnings = [page.state.status.name = text];
                page.state.links[0].name = page.state.interfaces[0].name = text;
                showState();
                window.shown = document.body.innerText.split(text).length - 1 }}""")
            self.assertEqual(browser.evaluate("[shown, document.images.length]"), [4, 0])
            self.stop_node()
            browser.wait("$('alerts').innerText.includes('no qolsrd is running')")

    def test_an_automatic_flow_has_a_card_and_a_path_on_the_map(self):
        self.serve(warm_up_s=32, callee="d")
        (flow,) = self.json("flow", "list")["flows"]
        url = self.start_web()["page"]
        with Browser(360, 740, phone=True) as browser:
            browser.open(url)
            text = browser.wait("document.querySelector('.flow')?.innerText")
            for part in "10.0.0.1 → 10.0.0.5", "a → b → d", "0.0 % lost", flow["moved_because"]:
                self.assertIn(part, text)
            self.assertEqual(browser.evaluate("map.flows"), [flow["path"]])
            self.check_page(browser, url)

    def test_the_berlin_map(self):
        self.serve(Path(data("topologies/freifunk-berlin.json")), "ic-0", warm_up_s=8)
        url = self.start_web()["page"]
        with Browser() as browser:
            browser.open(url)
            browser.wait("map.nodes.size > 600 && map.settled")
            far = max(self.json("routes")["routes"], key=lambda route: route["hops"])["path"][-1]
            browser.evaluate(f"location.hash = '{far}'")
            hops = browser.wait("[...document.querySelectorAll('.sides ol')].map(l => l.children"
                                ".length >> 1)")
            self.assertGreater(hops[1], 3)
            self.assertLessEqual(hops[1], hops[0])
            self.assertEqual(browser.evaluate("$('links').children.length"), 8)
            self.check_page(browser, url)
