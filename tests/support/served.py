"""A simulated node behind a control socket, and `qolsr web` in front of it."""

import fcntl
import json
import os
import subprocess
import tempfile
import unittest
import urllib.error
import urllib.request
from pathlib import Path

from programs import BUILD, QOLSR, ROOT, qolsr

# From a to d the short way is narrow, and the long way wide.
DETOUR = {
    "nodes": [{"id": "a"}, {"id": "b"}, {"id": "c"}, {"id": "e"},
              {"id": "d", "uplink_kbps": 3000}],
    "links": [{"source": source, "target": target, "bandwidth_kbps": kbps} for source, target, kbps
              in [("a", "b", 2000), ("b", "d", 2000), ("a", "c", 10000), ("c", "e", 10000),
                  ("e", "d", 10000)]],
}


def fetch(url, **options):
    """The status, headers and text."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        response = opener.open(urllib.request.Request(url, **options), timeout=30)
    except urllib.error.HTTPError as error:
        response = error
    with response:
        return response.status, response.headers, response.read().decode()


class ServedTest(unittest.TestCase):
    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))

    def serve(self, topology=DETOUR, node="a", warm_up_s=30, callee=None, both_families=False):
        program = os.path.relpath(BUILD / "tests/cli/serve", ROOT)
        with open(BUILD / "serve.lock", "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            subprocess.run(["make", "-s", f"BUILD={os.path.relpath(BUILD, ROOT)}", program],
                           cwd=ROOT, check=True)
        if isinstance(topology, dict):
            (self.folder / "mesh.json").write_text(json.dumps(topology))
            topology = self.folder / "mesh.json"
        self.node = self.enterContext(subprocess.Popen(
            [ROOT / program, topology, node, self.folder, str(warm_up_s),
             *(["0", callee] if callee else [])],
            env={**os.environ, **({"SERVE_BOTH_FAMILIES": "1"} if both_families else {})},
            stdin=subprocess.PIPE, stdout=subprocess.PIPE))
        self.assertEqual(self.node.stdout.readline(), b"ready\n")

    def stop_node(self):
        self.node.stdin.close()
        self.assertEqual(self.node.wait(30), 0)

    def ask(self, *arguments, status=0):
        return qolsr("-r", self.folder, *arguments, status=status)

    def json(self, *arguments, status=0):
        return json.loads(self.ask("--json", *arguments, status=status).stdout)

    def start_web(self, *arguments):
        """Returns the URLs by service. The server must end cleanly."""
        server = self.enterContext(subprocess.Popen(
            [QOLSR, "-r", self.folder, "--json", "web", "--listen", "0", *arguments],
            stdout=subprocess.PIPE, stderr=subprocess.DEVNULL))
        self.addCleanup(lambda: (server.terminate(), self.assertEqual(server.wait(30), 0)))
        return json.loads(server.stdout.readline())
