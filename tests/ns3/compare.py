#!/usr/bin/env python3
"""Compares routings on a few seeds, for tuning. Results are kept under build/eval.

    tests/ns3/compare.py --in loaded,foreign --seeds 1-4 qolsr etx "--deaf qolsr"
"""

import argparse
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from statistics import mean

from families import FAMILIES
from runs import Case, figures, frozen_harness, result, seed_range, spread, verdict

# Key and decimals.
COLUMNS = [("looped", 3), ("changes", 1), ("later_changes", 1), ("channel_changes", 1),
           ("delivery", 1), ("delay", 1), ("overhead", 0), ("goodput", 0), ("reruns", 1)]


def message_rates(runs: list[dict]) -> str:
    rates = Counter()
    for run in runs:
        rates.update({kind: size / run["nodes"] / run["span_s"] / len(runs)
                      for kind, size in run["message_bytes"].items()})
    return "  ".join(f"{kind} {rate:.0f}" for kind, rate in rates.most_common())


def show(title: str, runs: list[dict], first: list[dict]) -> None:
    rows = [figures(run) for run in runs]
    late = [row["late"] for row in rows]
    print(f"{title}: late {spread(late, 2)} %, by seed", *(f"{value:.1f}" for value in late))
    if runs is not first:
        leads = [value - figures(run)["late"] for value, run in zip(late, first)]
        print(f"    the first routing against this one: {verdict(leads, 2)}")
    print("   ", "  ".join(f"{key} {mean(row[key] for row in rows):.{decimals}f}"
                           for key, decimals in COLUMNS if key in rows[0]))
    print(f"    B/s: {message_rates(runs)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__,
                                     formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("routings", nargs="*", default=["qolsr", "etx"], metavar="ROUTING",
                        help="the harness's options and protocol, in one word")
    parser.add_argument("--in", dest="scenarios", default="loaded", metavar="NAME,...",
                        help=f"{', '.join(FAMILIES)}, or the harness's own scenarios")
    parser.add_argument("--seeds", type=seed_range, default="1-3", metavar="FIRST-LAST",
                        help="tune below 1000; the published figures are from other seeds")
    parser.add_argument("--jobs", type=int, default=1, help="simulations side by side")
    args = parser.parse_args()

    frozen_harness()
    pool = ThreadPoolExecutor(max(args.jobs, 1))
    try:
        pending = {scenario: {words: pool.map(result, [Case(scenario, words, seed)
                                                       for seed in args.seeds])
                              for words in args.routings}
                   for scenario in args.scenarios.split(",")}
        for scenario, routings in pending.items():
            first = None
            for words, results in routings.items():
                runs = list(results)
                first = first or runs
                show(f"{scenario}, {words}", runs, first)
    finally:
        pool.shutdown(cancel_futures=True)


if __name__ == "__main__":
    main()
