#!/usr/bin/env python3
"""Compares available bandwidth with ns-3's, and prints the table of docs/bandwidth.md.

The true figure is the most that our station can add while the foreign stations still deliver 98 %
of their load. A load is a share of what they could deliver alone. Results of ns-3 are kept in the
cache folder, so that a change to the estimators is judged in seconds.
"""

import argparse
import hashlib
import json
import os
import struct
import subprocess
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

BUILD = Path(os.environ.get("QOLSR_BUILD", "build"))
LOADS = (0, 0.2, 0.4, 0.6, 0.8)
SOURCES = ("capture", "radiotap", "survey")
DELIVERED = 0.98
SATURATED = -1
PACKETS = 50_000  # in a run: over 1000 aggregates, which leaves about 0.8 % of noise
LIKE = "like ours"


@dataclass(frozen=True)
class Case:
    standard: str
    width: int
    streams: int
    mcs: int  # on 802.11a, Mbit/s
    size: int
    foreign: str = LIKE

    def mode(self, mcs: int) -> str:
        return {
            "a": f"OfdmRate{mcs}Mbps",
            "n": f"HtMcs{mcs + 8 * (self.streams - 1)}",
            "ac": f"VhtMcs{mcs}",
            "ax": f"HeMcs{mcs}",
        }[self.standard]

    def options(self) -> dict[str, object]:
        options = {"standard": self.standard, "width": self.width, "streams": self.streams}
        for side in ("own", "foreign"):
            options |= {f"{side}-mode": self.mode(self.mcs), f"{side}-bytes": self.size}
        return options | {
            LIKE: {},
            "three senders": {"foreign-stations": 3},
            "slow sender": {"foreign-mode": self.mode(1)},
            "small packets": {"foreign-bytes": 300},
            "bursts": {"foreign-burst": 40},
        }[self.foreign]


def with_unlike(cases: list[Case]) -> list[Case]:
    kinds = ("three senders", "slow sender", "small packets", "bursts")
    return [replace(case, foreign=kind) for kind in kinds for case in cases]


# Constants are fitted to these, and to none of those that are reported.
DEVELOPMENT = [
    Case("a", 20, 1, 36, 1200),
    Case("n", 20, 1, 2, 1200),
    Case("n", 20, 1, 6, 900),
    Case("n", 40, 2, 6, 1400),
    Case("ac", 40, 1, 6, 1200),
    Case("ac", 80, 2, 8, 900),
    Case("ax", 20, 2, 6, 1400),
    Case("ax", 80, 2, 10, 1200),
    *with_unlike([Case("ac", 40, 1, 6, 1200)]),
]

REPORTED = [
    Case("a", 20, 1, 6, 1500),
    Case("a", 20, 1, 12, 1028),
    Case("a", 20, 1, 24, 1028),
    Case("a", 20, 1, 48, 1500),
    Case("n", 20, 1, 7, 1028),
    Case("n", 20, 2, 3, 1500),
    Case("n", 40, 1, 4, 1500),
    Case("n", 40, 2, 7, 1028),
    Case("ac", 20, 1, 3, 1500),
    Case("ac", 20, 2, 7, 1028),
    Case("ac", 40, 1, 7, 1028),
    Case("ac", 40, 2, 9, 1500),
    Case("ac", 80, 1, 5, 1028),
    Case("ac", 80, 2, 9, 1500),
    Case("ax", 20, 1, 4, 1028),
    Case("ax", 20, 2, 9, 1500),
    Case("ax", 40, 1, 7, 1028),
    Case("ax", 40, 2, 5, 1500),
    Case("ax", 80, 1, 11, 1500),
    Case("ax", 80, 2, 7, 1028),
    *with_unlike([Case("n", 20, 1, 7, 1500), Case("ac", 80, 1, 7, 1500)]),
]


def mark_streams(pcap: Path, streams: int) -> None:
    """ns-3 leaves the number of streams out of radiotap's HE field, which ends its header."""
    data = bytearray(pcap.read_bytes())
    at = 24
    while at < len(data):
        captured, _, _, length, present = struct.unpack_from("<IIHHI", data, at + 8)
        if present & 1 << 23:
            data[at + 16 + length - 2] |= streams
        at += 16 + captured
    pcap.write_bytes(data)


class Channel:
    """One case in ns-3."""

    def __init__(self, case: Case, cache: Path) -> None:
        self.case, self.cache = case, cache
        self.span = 0.3
        own = self.run(SATURATED, 0)["own_kbps"] / case.size
        foreign = self.run(0, SATURATED)["foreign_kbps"] / case.options()["foreign-bytes"]
        packets = PACKETS / 8 if case.standard == "a" else PACKETS
        self.span = round(packets / (max(own, foreign) * 125), 3)
        self.idle_kbps = self.run(SATURATED, 0, self.span / 5)["own_kbps"]
        self.alone_kbps = self.run(0, SATURATED, self.span / 5)["foreign_kbps"]

    def run(self, own: float, foreign: float, span: float = 0, capture: bool = False) -> dict:
        span = span or self.span
        options = self.case.options() | {"span": span, "warm": max(span / 20, 0.02)}
        options |= {"own-kbps": round(own), "foreign-kbps": round(foreign)}
        words = [f"--{key}={value}" for key, value in options.items()]
        path = self.cache / hashlib.sha256(" ".join(words).encode()).hexdigest()[:16]
        pcap = path.with_suffix(".pcap")
        if not path.exists():
            words += [f"--pcap={pcap}"] if capture else []
            # With aggregation, a few runs in a hundred abort inside ns-3.
            for seed in range(1, 6):
                command = [BUILD / "tests/accuracy/contest", *words, f"--RngRun={seed}"]
                done = subprocess.run(command, stdout=subprocess.PIPE, check=False)
                if done.returncode == 0:
                    break
            done.check_returncode()
            if capture:
                mark_streams(pcap, self.case.streams)
            path.write_bytes(done.stdout)
        return json.loads(path.read_bytes()) | {"pcap": pcap, "span": span}

    def truth(self, load: float) -> float:
        if not load:
            return self.idle_kbps
        wanted = load * self.alone_kbps * DELIVERED
        both = self.run(SATURATED, SATURATED)
        if both["foreign_kbps"] >= wanted:
            return self.run(SATURATED, load * self.alone_kbps)["own_kbps"]

        # The foreign queue is then never empty, and we must hold back: search by false position.
        low, high = (0, self.alone_kbps), (both["own_kbps"], both["foreign_kbps"])
        for attempt in range(4):
            kbps = low[0] + (high[0] - low[0]) * (low[1] - wanted) / (low[1] - high[1])
            if attempt == 3:
                break
            left = self.run(kbps, SATURATED)["foreign_kbps"]
            low, high = ((kbps, left), high) if left > wanted else (low, (kbps, left))
        return kbps

    def estimates(self, load: float) -> dict[str, float]:
        case = self.case
        heard = self.run(0, load * self.alone_kbps, self.span / 6, capture=True)
        shape = (case.standard, case.width, case.streams, case.mcs, case.size)
        recording = (heard["busy"], heard["span"], heard["pcap"])
        found = output(BUILD / "tests/accuracy/estimate", *shape, *recording)
        mbps = found["rate_kbps"] / 1000
        sender = ("--phy", case.standard, "--rate", mbps, "--packet", case.size)
        saved = output(BUILD / "qolsr", "--json", "probe", "--pcap", heard["pcap"], *sender)
        return found | {"capture": saved["available_kbps"]}


def output(*command: object) -> dict:
    return json.loads(subprocess.check_output([str(word) for word in command]))


@dataclass
class Error:
    relative: float  # to the true figure
    of_idle: float

    def excess(self) -> float:
        """1 at the larger of 8 % of the true figure and 2 % of the idle channel's."""
        return min(abs(self.relative) / 0.08, abs(self.of_idle) / 0.02)

    def __str__(self) -> str:
        text = f"{self.relative * 100:+.0f} ({self.of_idle * 100:+.1f})".replace("-", "−")
        return f"**{text}**" if self.excess() > 1 else text


def print_table(rows: dict[tuple[str, str], dict[float, list[Error]]]) -> None:
    print("| Case | Source | " + " | ".join(f"{load * 100:.0f} %" for load in LOADS) + " |")
    print("|---" * (2 + len(LOADS)) + "|")
    for names, errors in rows.items():
        worst = (str(max(errors[load], key=Error.excess)) for load in LOADS)
        print("| " + " | ".join((*names, *worst)) + " |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cache", type=Path, default=BUILD / "accuracy")
    parser.add_argument("--development", action="store_true", help="the cases to fit constants to")
    parser.add_argument("--each", action="store_true", help="a row for each case")
    arguments = parser.parse_args()
    arguments.cache.mkdir(parents=True, exist_ok=True)

    rows: dict = defaultdict(lambda: defaultdict(list))
    for case in DEVELOPMENT if arguments.development else REPORTED:
        channel = Channel(case, arguments.cache)
        name = f"802.11{case.standard}" if case.foreign == LIKE else case.foreign
        if arguments.each:
            name = " ".join(map(str, vars(case).values()))
        for load in LOADS:
            truth, estimates = channel.truth(load), channel.estimates(load)
            for source in SOURCES:
                over = estimates[source] - truth
                rows[name, source][load].append(Error(over / truth, over / channel.idle_kbps))
    print_table(rows)


if __name__ == "__main__":
    main()
