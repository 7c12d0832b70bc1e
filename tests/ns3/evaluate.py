#!/usr/bin/env python3
"""Runs every scenario in ns-3, and writes docs/evaluation.md with its plots.

Results are kept under build/eval, so a second run simulates only what has changed.
"""

import argparse
import math
import string
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import mean

import feasible
import plots
from runs import HARNESS, HERE, METRICS, ROOT, Case, figures, interval, result

# The gateway study's traffic is best effort, and only these settings differ from the defaults.
DISCOVERY = {
    **{f"{mode}, {interval_s} s": ("-o", f"gateway.mode={mode}",
                                   "-o", f"gateway.interval={interval_s}")
       for mode in ("proactive", "hybrid") for interval_s in (2, 15, 60)},
    "reactive": ("-o", "gateway.mode=reactive"),
}

PROTOCOLS = {
    "hotspots": (*METRICS, "olsr"),
    "idle": ("widest", "capacity", "hops"),
    "hidden": (*METRICS, "olsr"),
    "mobile": ("widest", "capacity", "olsr", "aodv"),
    "admission": ("widest",),
    "gateways": (*DISCOVERY, "olsr", "aodv"),
}
PEERS = ("olsr", "aodv")

# Key, heading and decimals.
COLUMNS = [("delivery", "Delivery, %", 1), ("delay", "Delay, ms", 1), ("jitter", "Jitter, ms", 1),
           ("hops", "Hops", 1), ("changes", "Route changes a minute", 2),
           ("looped", "Looped, %", 3), ("overhead", "Overhead, B/s", 0)]


def case_of(scenario, protocol):
    if protocol in DISCOVERY:
        return Case(scenario, "widest", DISCOVERY[protocol])
    return Case(scenario, protocol)


def measure(scenario, protocol, seed):
    run = result(case_of(scenario, protocol), seed)
    row = {**figures(run), "seed": seed}
    row["loss"] = 100 - row["delivery"]
    if scenario == "admission":
        row["admitted"], row["feasible"] = feasible.loads_kbps(run, seed)
        # Too much on one seed must not make up for too little on another.
        row["share"] = min(100 * row["admitted"] / row["feasible"], 100)
        row["flows"] = [100 * flow["delivered"] / flow["offered"]
                        for flow in run["flows"] if flow["offered"]]
    print(f"{scenario} {protocol} {seed}: {row['delivery']:.1f} % delivered", file=sys.stderr)
    return row


def label(protocol):
    return f"ns-3 {protocol.upper()}" if protocol in PEERS else protocol


def column(rows, key):
    return [row[key] for row in rows]


def spread(values, decimals=1):
    middle, half = interval(values)
    return f"{middle:.{decimals}f}" + ("" if math.isnan(half) else f" ± {half:.{decimals}f}")


def table(headings, rows):
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in [headings, *rows]]
    return "\n".join([lines[0], "|---" * len(headings) + "|", *lines[1:]])


def summary(protocols):
    return table(["Routing", *(heading for _, heading, _ in COLUMNS)],
                 [[label(protocol), *(spread(column(rows, key), n) for key, _, n in COLUMNS)]
                  for protocol, rows in protocols.items()])


def summary_chart(protocols):
    titles = {"loss": "Loss, %", "delay": "Delay, ms", "changes": "Route changes a minute"}
    return plots.chart({
        title: [(label(protocol), *interval(column(rows, key)), protocol not in PEERS)
                for protocol, rows in protocols.items()] for key, title in titles.items()})


def admission_table(rows):
    return table(["Seed", "Admitted, kbit/s", "Feasible, kbit/s", "Delivery of each flow, %"],
                 [[row["seed"], f"{row['admitted']:.0f}", f"{row['feasible']:.0f}",
                   ", ".join(f"{delivery:.1f}" for delivery in row["flows"])] for row in rows])


def lead(protocols, ours, theirs):
    """Points of delivery by which one is ahead, seed by seed."""
    return [a["delivery"] - b["delivery"] for a, b in zip(protocols[ours], protocols[theirs])]


def worst_discovery_lead(results, peer):
    return min((lead(results["gateways"], mode, peer) for mode in DISCOVERY), key=mean)


def metric_targets(results, metric):
    """Yields each target, what was measured, and whether the means meet it."""
    hot = results["hotspots"]
    for peer in ("hops", "olsr"):
        ratio = mean(column(hot[metric], "loss")) / mean(column(hot[peer], "loss"))
        yield f"Hot spots: at most half the loss of {label(peer)}", f"{ratio:.2f} ×", ratio <= 0.5
    points = lead(hot, metric, "etx")
    yield "Hot spots: less loss than etx", f"{spread(points)} points ahead", mean(points) > 0
    points = lead(results["idle"], metric, "hops")
    yield "Idle: within a point of hops", f"{spread(points, 2)} points ahead", mean(points) >= -1
    for key, target, limit, decimals in (("changes", "under one route change a minute", 1, 2),
                                         ("looped", "under 0.1 % looped", 0.1, 3)):
        worst = max(mean(column(results[scenario][metric], key))
                    for scenario in ("hotspots", "idle", "hidden"))
        yield f"Worst static scenario: {target}", f"{worst:.{decimals}f}", worst < limit
    points = lead(results["mobile"], metric, "olsr")
    yield "Moving: no worse than ns-3 OLSR", f"{spread(points)} points ahead", mean(points) >= 0


def verdict(measured, met):
    return f"{'met' if met else '**missed**'}: {measured}"


def targets(results):
    metrics = ("widest", "capacity")
    by_metric = zip(*(metric_targets(results, metric) for metric in metrics))
    return table(["Target", *metrics],
                 [[row[0][0], *(verdict(*cell[1:]) for cell in row)] for row in by_metric])


def other_targets(results):
    rows = results["admission"]["widest"]
    delivery, share = column(rows, "delivery"), column(rows, "share")
    flows = [flow for row in rows for flow in row["flows"]]
    good = sum(flow >= 98 for flow in flows)
    points = worst_discovery_lead(results, "olsr")
    return table(["Target", "Result"], [
        ["Admitted flows deliver 98 %, together",
         verdict(f"{spread(delivery)} %", mean(delivery) >= 98)],
        ["Admitted flows deliver 98 %, each", verdict(f"{good} of {len(flows)}",
                                                      good == len(flows))],
        ["Admission reaches 70 % of the feasible load",
         verdict(f"{spread(share, 0)} %", mean(share) >= 70)],
        ["Gateway study, in the worst mode: no worse than ns-3 OLSR",
         verdict(f"{spread(points)} points ahead", mean(points) >= 0)],
    ])


def write_report(results, seeds, folder):
    values = {scenario: summary(protocols) for scenario, protocols in results.items()}
    values.update(
        seeds=f"{seeds[0]} to {seeds[-1]}",
        targets=targets(results),
        other_targets=other_targets(results),
        admitted=admission_table(results["admission"]["widest"]),
        mobile_to_aodv=spread(lead(results["mobile"], "aodv", "widest")),
        gateways_to_aodv=spread([-points for points in worst_discovery_lead(results, "aodv")]),
    )
    (folder / "evaluation").mkdir(parents=True, exist_ok=True)
    for scenario in ("hotspots", "hidden", "mobile", "gateways"):
        (folder / "evaluation" / f"{scenario}.svg").write_text(summary_chart(results[scenario]))
    template = string.Template((HERE / "evaluation.md.in").read_text())
    (folder / "evaluation.md").write_text(template.substitute(values))


def positive(word):
    if int(word) < 1:
        raise ValueError(word)
    return int(word)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=positive, default=10, help="how many, from 1 on")
    parser.add_argument("--jobs", type=positive, default=1, help="simulations side by side")
    parser.add_argument("--output", type=Path, default=ROOT / "docs", help="the folder to write to")
    args = parser.parse_args()
    if not HARNESS.exists():
        parser.error(f"{HARNESS} is missing: run `make ns3`")

    seeds = range(1, args.seeds + 1)
    with ThreadPoolExecutor(args.jobs) as pool:
        results = {
            scenario: {
                protocol: list(pool.map(lambda seed: measure(scenario, protocol, seed), seeds))
                for protocol in protocols}
            for scenario, protocols in PROTOCOLS.items()}
    write_report(results, seeds, args.output)


if __name__ == "__main__":
    main()
