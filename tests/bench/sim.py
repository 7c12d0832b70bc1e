#!/usr/bin/env python3
"""How fast the simulator is, and what names cost. Fails when a figure misses its target."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1] / "support"))

from meshes import name_overhead  # noqa: E402
from programs import QOLSR  # noqa: E402


def report(passed, text):
    print(f"{'PASS' if passed else 'FAIL'} bench: {text}", flush=True)
    return passed


def timed(args, limit_s, is_right):
    started = time.monotonic()
    with subprocess.Popen([QOLSR, *args, "--json"], stdout=subprocess.PIPE) as process:
        output = process.stdout.read()
        _, process.returncode, usage = os.wait4(process.pid, 0)
    wall_s, megabytes = time.monotonic() - started, usage.ru_maxrss * 1024 / 1e6
    right = process.returncode == 0 and is_right(json.loads(output))
    return report(
        right and wall_s < limit_s and megabytes < 2000,
        f"{args[0]} {Path(args[1]).name}: {wall_s:.1f} s ({usage.ru_utime + usage.ru_stime:.1f} s "
        f"of CPU, target {limit_s} s), {megabytes:.0f} MB{'' if right else ', WRONG RESULT'}")


def delivers_all(result):
    return all(counts["delivered"] == counts["connected"] > 900000
               for counts in result["forwarding"].values())


def main():
    results = [timed(["sim", layout, "--duration", "60"], 60, delivers_all)
               for layout in ("grid:40x25", "random:1000")]
    if folder := os.environ.get("QOLSR_TEST_DATA"):
        results.append(timed(["compare", f"{folder}/topologies/freifunk-leipzig.json"], 10,
                             lambda result: result["compared_pairs"] > 0))
    else:
        print("SKIP bench: compare on Leipzig (QOLSR_TEST_DATA is not set)")
    with tempfile.TemporaryDirectory() as scratch:
        for area in "500x400", "1000x800":
            for count in 10, 25, 50, 100:
                added = [name_overhead(Path(scratch), f"random:{count}:{area}", seed)
                         for seed in range(1, 6)]
                results.append(report(
                    max(added) < 0.1, f"names, {count} nodes in {area} m: {sum(added) / 5:+.1%} "
                    f"control bytes (at most {max(added):+.1%} in 5 seeds, target 10%)"))
    sys.exit(not all(results))


if __name__ == "__main__":
    main()
