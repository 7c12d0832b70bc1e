#!/usr/bin/env python3
"""The tables of docs/tuning.md: what each timer and threshold costs in `qolsr sim`."""

import json
import math
import random
import sys
import tempfile
from itertools import pairwise
from pathlib import Path
from statistics import mean

sys.path.append(str(Path(__file__).resolve().parents[1] / "support"))

from programs import qolsr  # noqa: E402

SEEDS = range(1, 4)
SIDE = 5
NODES = range(SIDE * SIDE)
EDGES = [(n, n + 1) for n in NODES if (n + 1) % SIDE] + [(n, n + SIDE) for n in NODES[:-SIDE]]
PAIRS = [(0, 24), (4, 20), (2, 22), (10, 14), (6, 18), (16, 8)]
DURATION_S = 240
JUDGED_S = range(DURATION_S // 2, DURATION_S)
STEADY = "steady_control_bytes_per_node_s"


def make_grid(seed, max_loss=0.0):
    draw = random.Random(seed)
    links = []
    for a, b in EDGES:
        kbps, delivery = draw.randint(2000, 30000), 1 - max_loss * draw.random()
        ends = {"source": a, "target": b, "source_tq": delivery, "target_tq": delivery}
        links.append(ends | {"bandwidth_kbps": kbps})
    return {"nodes": [{"id": n} for n in NODES], "links": links}


def simulate(grid, settings, seed, script=()):
    options = [word for setting in settings.split() for word in ("-o", setting)]
    with tempfile.NamedTemporaryFile("w") as file:
        file.write("".join(f"{line}\n" for line in script))
        file.flush()
        options += ["--duration", DURATION_S, "--seed", seed, "--script", file.name]
        return json.loads(qolsr("sim", "-", "--json", *options, stdin=json.dumps(grid)).stdout)


def follow(grid, settings, seed, script=()):
    """The run, and each pair's real-time path at each second of its second half."""
    asks = [f"at {second}.9 path {a} {b}" for second in JUDGED_S for a, b in PAIRS]
    run = simulate(grid, settings, seed, [*script, *asks])
    paths = [answer["paths"]["realtime"] for answer in run["answers"]]
    return run, [paths[i::len(PAIRS)] for i in range(len(PAIRS))]


def percent(flags):
    return 100 * mean(map(int, flags))


def lost_percent(histories):
    return percent(path["outcome"] != "delivered" for history in histories for path in history)


def changes_per_minute(histories):
    counts = [sum(a["path"] != b["path"] for a, b in pairwise(history)) for history in histories]
    return mean(counts) * 60 / len(JUDGED_S)


def widest_kbps(grid, busy, source, target):
    widths = {source: math.inf}
    before = None
    while widths != before:
        before = dict(widths)
        for link in grid["links"]:
            ends = link["source"], link["target"]
            free = link["bandwidth_kbps"] * (1 - max(busy[n] for n in ends) / 100)
            for a, b in (ends, ends[::-1]):
                widths[b] = max(widths.get(b, 0), min(widths.get(a, 0), free))
    return widths[target]


def timers(settings, seed):
    """Control traffic at rest, and the outage when a link goes silent."""
    grid, cut_s = make_grid(seed), 100 + 0.77 * seed
    script = [f"at {cut_s:.2f} loss 0 1 100%"]
    script += [f"at {cut_s + step / 10:.2f} path 0 1" for step in range(1, 600)]
    answers = simulate(grid, settings, seed, script)["answers"]
    lost = sum(answer["paths"]["best_effort"]["outcome"] != "delivered" for answer in answers)
    return simulate(grid, settings, seed)[STEADY], lost / 10


def damping(settings, seed):
    """Each second, each node's busy share takes a random step."""
    grid, draw = make_grid(seed), random.Random(seed)
    loads = [[draw.randint(0, 80) for _ in NODES]]
    while len(loads) < DURATION_S:
        loads.append([min(80, max(0, busy + draw.randint(-3, 3))) for busy in loads[-1]])
    script = [f"at {t} busy {n} {load[n]}%" for t, load in enumerate(loads) for n in NODES]
    run, histories = follow(grid, settings, seed, script)
    shares = [
        (path.get("bottleneck_kbps") or 0) / widest_kbps(grid, loads[second], *pair)
        for pair, history in zip(PAIRS, histories)
        for second, path in zip(JUDGED_S, history)
    ]
    return run[STEADY], 100 * mean(shares), changes_per_minute(histories), lost_percent(histories)


def lossy(settings, seed):
    run, histories = follow(make_grid(seed, max_loss=0.5), settings, seed)
    return run[STEADY], changes_per_minute(histories), lost_percent(histories)


def limits(settings, seed):
    script = [f"at {DURATION_S} show * routes"]
    answers = simulate(make_grid(seed, max_loss=0.5), settings, seed, script)["answers"]
    routes = [row for answer in answers for row in answer["routes"] if row["class"] == "realtime"]
    return (
        percent(route["fallback"] for route in routes),
        mean(route["bottleneck_kbps"] for route in routes) / 1000,
        mean(route["etx"] for route in routes),
    )


def table(measure, formats, rows):
    print(f"\n{measure.__name__}")
    for settings in ["", *rows]:
        columns = zip(*(measure(settings, seed) for seed in SEEDS))
        cells = [format(mean(column), form) for column, form in zip(columns, formats)]
        label = ", ".join(f"`{word.replace('thresholds.', '')}`" for word in settings.split())
        print(f"| {label or 'defaults'} | {' | '.join(cells)} |", flush=True)


def each(key, *values):
    return [f"{key}={value}" for value in values]


table(
    timers,
    (".0f", ".1f"),
    each("hello_interval", 0.5, 1, 4)
    + ["hello_validity=20", "tc_interval=2", "adaptive_timers=false"]
    + each("adaptive_timers=false tc_interval", 2, 10)
    + ["wire=olsrd"],
)
table(
    damping,
    (".0f", ".1f", ".1f", ".1f"),
    each("thresholds.bandwidth_change_percent", 0, 5, 25)
    + each("thresholds.trigger_interval", 15),
)
table(
    lossy,
    (".0f", ".1f", ".1f"),
    ["hello_interval=1", "link_hysteresis=true"],
)
table(
    limits,
    (".0f", ".1f", ".1f"),
    each("thresholds.max_etx", 3, 2) + each("thresholds.min_bandwidth_kbps", 10000, 15000),
)
