#!/usr/bin/env python3
"""Control traffic in `qolsr sim` under changing load and loss. Fails beyond a figure's budget."""

import json
import os
import random
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1] / "support"))

from programs import qolsr  # noqa: E402

DURATION_S = 120
GRIDS = {100: "grid:10x10", 400: "grid:20x20", 1000: "grid:40x25"}


def changing_load(nodes: int, wandering: bool) -> list[str]:
    """From 20 s on, one node in fifty draws a new busy share every second: the same, or others."""
    draw = random.Random(101)
    busy = draw.sample(range(nodes), nodes // 50)
    return [f"at {second} busy {node} {draw.randint(0, 80)}%" for second in range(20, DURATION_S)
            for node in (draw.sample(range(nodes), len(busy)) if wandering else busy)]


def measure(label: str, topology: str, script: Iterable[str], budget: int) -> bool:
    with tempfile.NamedTemporaryFile("w") as file:
        file.write("".join(f"{line}\n" for line in script))
        file.flush()
        run = json.loads(qolsr("sim", topology, "--json", "--duration", DURATION_S,
                               "--script", file.name, timeout=600).stdout)
    steady = run["steady_control_bytes_per_node_s"]
    print(f"{'PASS' if steady <= budget else 'FAIL'} bench: {label}: {steady:.0f} bytes/s per node "
          f"in the second minute (budget {budget}), {run['control_bytes_per_node_s']:.0f} from the "
          f"start", flush=True)
    return bool(steady <= budget)


def main() -> None:
    results = [measure(f"{nodes} nodes, {kind} load", grid,
                       changing_load(nodes, kind == "wandering"), 300)
               for kind in ("restless", "wandering") for nodes, grid in GRIDS.items()]
    results += [measure(f"100 nodes, {loss} % loss", GRIDS[100], [f"loss * {loss}%"], 150)
                for loss in (0, 2, 10)]
    if folder := os.environ.get("QOLSR_TEST_DATA"):
        results.append(measure("Leipzig", f"{folder}/topologies/freifunk-leipzig.json", [], 150))
    else:
        print("SKIP bench: control traffic on Leipzig (QOLSR_TEST_DATA is not set)")
    sys.exit(not all(results))


if __name__ == "__main__":
    main()
