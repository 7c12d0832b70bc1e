#!/usr/bin/env python3
"""Runs studies in ns-3, records them seed by seed, and writes docs/evaluation.md from the record.

Each run is kept under build/eval, so a study that was interrupted goes on where it stopped.
"""

import argparse
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import feasible
import page
from runs import ROOT, Case, Figures, figures, frozen_harness, result, seed_range

# The harness's words for each routing that the page names.
ROUTINGS = {
    "qolsr": "qolsr",
    "qolsr, deaf": "--deaf qolsr",
    "qolsr, ETX paths": "-o routing.realtime=etx qolsr",
    "ETX": "etx",
    "hop count": "-o routing.realtime=hops -o routing.best_effort=hops etx",
    "ns-3 OLSR": "olsr",
    "ns-3 AODV": "aodv",
    **{f"qolsr, {mode}": f"-o gateway.mode={mode} qolsr"
       for mode in ("proactive", "hybrid", "reactive")},
}

# Seeds and routings. Nothing is tuned on the seeds from 1001 on.
SEEDS_N, SEEDS_A = range(1001, 1021), range(1, 11)
STUDIES = {
    **{family: (SEEDS_N, ("qolsr", "ETX", "hop count", "qolsr, ETX paths", "qolsr, deaf"))
       for group in page.GROUPS.values() for family in group},
    "bulk": (SEEDS_N, ("qolsr", "ETX")),
    "hotspots": (SEEDS_A, ("qolsr", "ETX", "hop count", "ns-3 OLSR")),
    "idle": (SEEDS_A, ("qolsr", "hop count")),
    "hidden": (SEEDS_A, ("qolsr", "ETX", "hop count", "ns-3 OLSR")),
    "mobile": (SEEDS_N, ("qolsr", "ns-3 OLSR", "ns-3 AODV")),
    "admission": (SEEDS_N, ("qolsr",)),
    "gateways": (SEEDS_A, ("qolsr, proactive", "qolsr, hybrid", "qolsr, reactive", "ns-3 OLSR",
                           "ns-3 AODV")),
}
ROWS = {study: routings for study, (_, routings) in STUDIES.items()}


def measure(case: Case) -> Figures:
    run = result(case)
    row = figures(run)
    if case.scenario == "admission":
        flows = [flow for flow in run["flows"] if flow["offered"]]
        row["admitted"], row["feasible"] = feasible.loads_kbps(run, case.seed)
        row["flows"] = len(flows)
        row["good_flows"] = sum(flow["delivered"] >= feasible.REQUIRED_DELIVERY * flow["offered"]
                                for flow in flows)
    print(f"{case.scenario}, seed {case.seed}, {case.words}: {row['late']:.1f} % late",
          file=sys.stderr)
    return row


def current_commit() -> str:
    done = subprocess.run(["git", "-C", ROOT, "rev-parse", "--short=7", "HEAD"],
                          capture_output=True, text=True)
    return done.stdout.strip() or "unknown"


def run_studies(args: argparse.Namespace) -> None:
    """Each routing of a study replaces its rows in the record as soon as it is complete."""
    commit = current_commit()
    frozen_harness()
    pool = ThreadPoolExecutor(max(args.jobs, 1))
    try:
        pending = []
        for study in args.studies or STUDIES:
            seeds, routings = STUDIES[study]
            for routing in routings:
                if not args.routing or routing in args.routing:
                    cases = [Case(study, ROUTINGS[routing], seed) for seed in args.seeds or seeds]
                    pending.append((study, routing, cases, pool.map(measure, cases)))
        for study, routing, cases, rows in pending:
            measured = {case.seed: {**row, "commit": commit} for case, row in zip(cases, rows)}
            record = page.read_record(args.output)
            record.setdefault(study, {})[routing] = measured
            page.write_record(record, args.output)
    finally:
        pool.shutdown(cancel_futures=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY",
                        help=f"of {', '.join(STUDIES)}; by default all")
    parser.add_argument("--routing", action="append", choices=ROUTINGS, metavar="NAME",
                        help="run only this routing, by its name on the page; may be repeated")
    parser.add_argument("--seeds", type=seed_range, metavar="FIRST-LAST",
                        help="in place of each study's own")
    parser.add_argument("--jobs", type=int, default=1, help="simulations side by side")
    parser.add_argument("--output", type=Path, default=ROOT / "docs", help="the folder to write to")
    parser.add_argument("--page", action="store_true", help="run nothing, and only write the page")
    args = parser.parse_args()
    if unknown := set(args.studies) - set(STUDIES):
        parser.error(f"there is no study {', '.join(sorted(unknown))}")

    if not args.page:
        run_studies(args)
    page.write(page.read_record(args.output), args.output, ROWS)


if __name__ == "__main__":
    main()
