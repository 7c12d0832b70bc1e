#!/usr/bin/env python3
"""How long `qolsr compare` takes on 850 nodes. Fails beyond 25 s."""

import json
import random
import sys
import tempfile
from pathlib import Path

from sim import timed

NODES = 850


def community(seed: int) -> dict:
    """A meshviewer map: clouds of radios, each with a tunnel or two to one of four servers."""
    rng = random.Random(seed)
    links = [(a, b, "other") for a in range(4) for b in range(a)]
    first = 4
    while first < NODES:
        cloud = range(first, min(first + rng.choice([1, 1, 1, 2, 3, 5, 12, 30]), NODES))
        links += [(node, rng.randrange(4), "vpn") for node in cloud[:2]]
        links += [(node, other, "wifi") for node in cloud
                  for other in rng.sample(range(first, node), min(node - first, 3))]
        first = cloud.stop
    return {
        "nodes": [{"node_id": f"{node:012x}", "is_online": True} for node in range(NODES)],
        "links": [{"source": f"{a:012x}", "target": f"{b:012x}", "type": kind,
                   **{key: rng.uniform(0.4, 1) if kind == "wifi" else 1
                      for key in ("source_tq", "target_tq")}} for a, b, kind in links],
    }


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "meshviewer.json"
        path.write_text(json.dumps(community(1)))
        results = [timed(["compare", source], 25, lambda result: result["compared_pairs"] > 700000)
                   for source in (str(path), f"random:{NODES}", "grid:34x25")]
    sys.exit(not all(results))


if __name__ == "__main__":
    main()
