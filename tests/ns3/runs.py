"""Runs the harness, keeps each result for as long as it holds, and derives the figures."""

import functools
import hashlib
import json
import math
import os
import shutil
import statistics
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import families

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
BUILD = ROOT / os.environ.get("QOLSR_BUILD", "build")
HARNESS = BUILD / "tests/ns3/harness"
CACHE = BUILD / "eval"

# ns-3 3.37 itself aborts in a few 802.11n runs of a hundred. The same mesh then gets other dice.
NS3_ABORT, RERUN_SEED_STEP, MAX_RERUNS = "bad_alloc", 1000, 4

# Student's t for a two-sided 95 % interval, by degrees of freedom.
T_95 = {1: 12.71, 2: 4.30, 3: 3.18, 4: 2.78, 5: 2.57, 6: 2.45, 7: 2.36, 8: 2.31, 9: 2.26,
        14: 2.14, 19: 2.09, 29: 2.05}

Figures = dict[str, float]


@dataclass(frozen=True)
class Case:
    scenario: str  # a family, or a scenario that the harness knows by name
    words: str  # the harness's options and then its protocol, such as "--deaf qolsr"
    seed: int

    def text(self) -> str | None:
        known = self.scenario in families.FAMILIES
        return json.dumps(families.scenario(self.scenario, self.seed)) if known else None


def simulate(case: Case, harness: Path = HARNESS) -> dict:
    """The harness's output, with the number of `reruns` that it took."""
    *options, protocol = case.words.split()
    scenario = ["--scenario", "/dev/stdin"] if case.text() else [case.scenario]
    for reruns in range(MAX_RERUNS + 1):
        seed = case.seed + RERUN_SEED_STEP * reruns
        done = subprocess.run([harness, *options, *scenario, protocol, str(seed)],
                              input=case.text(), capture_output=True, text=True)
        # A named scenario is drawn from the seed, so other dice would make it another mesh.
        if NS3_ABORT not in done.stderr or not case.text():
            break
    if done.returncode:
        raise SystemExit(f"{case.scenario}, seed {case.seed}, {case.words}: "
                         f"the harness exits {done.returncode}: {done.stderr.strip()[-500:]}")
    return {**json.loads(done.stdout), "reruns": reruns}


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:24]


@functools.cache
def frozen_harness() -> Path:
    """A copy, named by its hash, so that a build during a study does not change what it runs."""
    if not HARNESS.exists():
        raise SystemExit(f"{HARNESS} is missing: run `make ns3`")
    CACHE.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=CACHE) as folder:
        draft = Path(shutil.copy(HARNESS, folder))
        return draft.replace(CACHE / f"harness-{digest(draft.read_bytes())}")


def fingerprint(case: Case) -> str:
    """Of what a result depends on. A peer's outlives changes to the engine."""
    if case.words.split()[-1] not in ("olsr", "aodv", "fixed"):
        return frozen_harness().name
    sources = [path for pattern in ("*.cc", "*.h") for path in sorted(HERE.glob(pattern))
               if path.stem not in ("daemon", "kernel", "probe", "trace")]
    return digest(b"".join(path.read_bytes() for path in sources))


def result(case: Case) -> dict:
    """As simulate(), or from the cache."""
    key = json.dumps([fingerprint(case), case.text() or case.scenario, case.words, case.seed])
    path = CACHE / f"{digest(key.encode())}.json"
    if not path.exists():
        run = simulate(case, frozen_harness())
        with tempfile.NamedTemporaryFile("w", dir=CACHE, delete=False) as draft:
            json.dump(run, draft)
        Path(draft.name).replace(path)
    return json.loads(path.read_text())


def figures(run: dict) -> Figures:
    """Of one run. In `late` and `looped` each flow weighs the same, and elsewhere each packet."""
    flows = [flow for flow in run["flows"] if flow["offered"]]

    def by_packet(key: str, base: str) -> float:
        return sum(flow[key] for flow in flows) / max(sum(flow[base] for flow in flows), 1)

    def by_flow(values: list[float]) -> float:
        return sum(values) / max(len(flows), 1)

    def a_minute(counts: list[float]) -> float:
        return 60 * by_flow(counts) / run["span_s"]

    row = {
        "late": 100 - 100 * by_flow([flow["timely"] / flow["offered"] for flow in flows]),
        "delivery": 100 * by_packet("delivered", "offered"),
        "delay": by_packet("delay_ms", "delivered"),
        "jitter": by_packet("jitter_ms", "delivered"),
        "hops": by_packet("hops", "delivered"),
        "changes": a_minute([flow["route_changes"] for flow in flows]),
        "later_changes": a_minute([max(flow["route_changes"] - 1, 0) for flow in flows]),
        "channel_changes": a_minute([flow["channel_changes"] for flow in flows]),
        "looped": 100 * by_flow([flow["looped"] / flow["offered"] for flow in flows]),
        "overhead": run["control_bytes"] / run["nodes"] / run["span_s"],
        "reruns": run["reruns"],
    }
    if run["transfers"]:
        row["goodput"] = sum(transfer["goodput_kbps"] for transfer in run["transfers"])
    return row


def interval(values: list[float]) -> tuple[float, float]:
    """The mean, and half the width of its 95 % confidence interval."""
    if len(values) < 2:
        return values[0], math.nan
    t = T_95[max(freedom for freedom in T_95 if freedom < len(values))]
    return statistics.mean(values), t * statistics.stdev(values) / math.sqrt(len(values))


def spread(values: list[float], decimals: int = 1) -> str:
    middle, half = interval(values)
    return f"{middle:.{decimals}f}" + ("" if math.isnan(half) else f" ± {half:.{decimals}f}")


def verdict(leads: list[float], decimals: int = 1) -> str:
    """For the leads seed by seed. One whose interval includes zero is a tie."""
    middle, half = interval(leads)
    word = "ahead" if middle > half else "behind" if middle < -half else "tie"
    return f"{word}: {'+' * (middle >= 0)}{spread(leads, decimals)}"


def seed_range(text: str) -> range:
    """From "7" or "1-6", for argparse."""
    first, _, last = text.partition("-")
    if not (seeds := range(int(first), int(last or first) + 1)):
        raise ValueError(text)
    return seeds
