"""Topologies for tests of `qolsr sim` and `qolsr compare`."""

import json
import random
import string
import tempfile
import unittest
from pathlib import Path

from programs import ROOT, qolsr

SAMPLES = ROOT / "configs" / "topologies"
DIAMOND = SAMPLES / "diamond.json"
VILLAGE = SAMPLES / "village.json"


def mesh(*links, **nodes):
    """A topology of links (source, target, kbps[, more values]) and values of nodes by id."""
    ids = dict.fromkeys([end for link in links for end in link[:2]] + list(nodes))
    return {
        "nodes": [{"id": node, **nodes.get(node, {})} for node in ids],
        "links": [
            {"source": source, "target": target, "bandwidth_kbps": kbps, **dict(*more)}
            for source, target, kbps, *more in links
        ],
    }


def run_json(*args, **options):
    return json.loads(qolsr(*args, "--json", **options).stdout)


def name_overhead(folder, layout, seed):
    """The share that names of 15 random letters add to a layout's control bytes in 60 s."""
    path, letters = folder / "named.json", random.Random(seed)
    qolsr("sim", layout, "--seed", seed, "--save", path, "--duration", 1)
    graph = json.loads(path.read_text())
    for node in graph["nodes"]:
        node["label"] = "".join(letters.choices(string.ascii_lowercase, k=15))
    path.write_text(json.dumps(graph))
    named, bare = (
        run_json("sim", path, "--seed", seed, "-o", f"names.enabled={enabled}")["control_bytes"]
        for enabled in ("true", "false"))
    assert named != bare, "the setting had no effect"
    return named / bare - 1


class CaseWithFiles(unittest.TestCase):
    def setUp(self):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.folder = Path(folder.name)

    def write(self, content, name="mesh.json"):
        """Writes bytes, text, or anything else as JSON, and returns the path."""
        if not isinstance(content, (str, bytes)):
            content = json.dumps(content, indent=1)
        path = self.folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def assert_refused(self, args, *parts, status=2):
        done = qolsr(*args, status=status)
        for part in parts:
            self.assertIn(part, done.stderr)
