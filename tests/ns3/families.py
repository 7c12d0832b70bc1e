#!/usr/bin/env python3
"""Prints a random mesh of 802.11n radios, as a scenario file for the harness.

Nodes, the ends of calls and foreign networks fall anywhere: nothing promises a quiet way.
"""

import argparse
import json
import math
import random
from dataclasses import dataclass

RANGE_M, AREA_M, NODES = 250, (700, 450), 18
FLOWS_FROM_S, END_S = 20, 35
VOICE = {"dscp": 46, "packet_bytes": 200, "rate_kbps": 80}
VIDEO = {"dscp": 34, "packet_bytes": 1200}

Place = list[float]


@dataclass(frozen=True)
class Family:
    video_kbps: int
    radios: int = 1
    fading: bool = False  # and then rate control by trial, since one frame's signal says little
    foreign_from_s: tuple[int, ...] = ()
    transfers: int = 0


FAMILIES = {
    "loaded": Family(1500),
    "two-radios": Family(1500, radios=2, foreign_from_s=(12,)),
    "two-radios-late": Family(1500, radios=2, foreign_from_s=(24,)),
    "foreign": Family(500, foreign_from_s=(12,)),
    "fading": Family(500, fading=True),
    "bulk": Family(1500, transfers=1),
}


def is_connected(places: list[Place]) -> bool:
    """By links with a tenth of the range to spare."""
    reached = [0]
    for here in reached:
        reached += [there for there, place in enumerate(places)
                    if there not in reached and math.dist(places[here], place) < 0.9 * RANGE_M]
    return len(reached) == len(places)


def scenario(name: str, seed: int) -> dict:
    """The order of the draws is fixed: one seed gives every family the same nodes and calls."""
    family, dice = FAMILIES[name], random.Random(seed)

    def anywhere() -> Place:
        return [round(dice.uniform(0, side), 1) for side in AREA_M]

    def are_apart(a: int, b: int) -> bool:
        return math.dist(places[a], places[b]) > RANGE_M

    while True:
        places = [anywhere() for _ in range(NODES)]
        ends = dice.sample(range(NODES), 8)
        pairs = list(zip(ends[::2], ends[1::2]))
        if is_connected(places) and all(are_apart(*pair) for pair in pairs):
            break
    kinds = [VOICE, {**VIDEO, "rate_kbps": family.video_kbps}] * 2
    made = {
        "radio": {"standard": "n", "rate_control": "minstrel" if family.fading else "ideal",
                  "fading": family.fading},
        "radios": family.radios,
        "nodes": places,
        "foreign": [{"at": anywhere(), "airtime": round(dice.uniform(0.4, 0.8), 2),
                     "from_s": start, "channel": dice.randrange(family.radios)}
                    for start in family.foreign_from_s],
        "flows": [{"from": a, "to": b, **kind} for (a, b), kind in zip(pairs, kinds)],
        "flows_from_s": FLOWS_FROM_S,
        "end_s": END_S,
    }
    if family.transfers:
        distant = [(a, b) for a in range(NODES) for b in range(NODES) if are_apart(a, b)]
        made["transfers"] = [{"from": a, "to": b}
                             for a, b in dice.sample(distant, family.transfers)]
    return made


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("family", choices=FAMILIES)
    parser.add_argument("seed", type=int)
    args = parser.parse_args()
    print(json.dumps(scenario(args.family, args.seed)))


if __name__ == "__main__":
    main()
