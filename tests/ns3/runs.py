"""Runs the harness, keeps each result for as long as it holds, and derives the figures."""

import functools
import hashlib
import json
import math
import os
import statistics
import subprocess
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
BUILD = ROOT / os.environ.get("QOLSR_BUILD", "build")
HARNESS = BUILD / "tests/ns3/harness"
CACHE = BUILD / "eval"

METRICS = ("widest", "capacity", "etx", "hops")

# Student's t for a two-sided 95 % interval, by degrees of freedom.
T_95 = {1: 12.71, 2: 4.30, 3: 3.18, 4: 2.78, 5: 2.57, 6: 2.45, 7: 2.36, 8: 2.31, 9: 2.26,
        14: 2.14, 19: 2.09, 29: 2.05}


@dataclass(frozen=True)
class Case:
    """A protocol is one of the harness's, or the name of a real-time metric for qolsr."""

    scenario: str
    protocol: str
    options: tuple = ()

    def arguments(self, seed):
        if self.protocol in METRICS:
            return ["-o", f"routing.realtime={self.protocol}", *self.options,
                    self.scenario, "qolsr", str(seed)]
        return [*self.options, self.scenario, self.protocol, str(seed)]


def simulate(case, seed):
    done = subprocess.run([HARNESS, *case.arguments(seed)], stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout)


@functools.cache
def fingerprint(runs_engine):
    """Of what a result depends on. A peer's outlives changes to the engine."""
    sources = [path for pattern in ("*.cc", "*.h") for path in sorted(HERE.glob(pattern))
               if path.stem not in ("router", "probe")]
    files = [HARNESS] if runs_engine else sources
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def result(case, seed):
    runs_engine = case.protocol not in ("olsr", "aodv", "fixed")
    key = json.dumps([fingerprint(runs_engine), case.arguments(seed)])
    path = CACHE / f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.json"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_text(json.dumps(simulate(case, seed)))
        draft.replace(path)
    return json.loads(path.read_text())


def figures(run):
    """Over all the measured flows of one run."""
    flows = [flow for flow in run["flows"] if flow["offered"]]

    def ratio(key, base):
        return sum(flow[key] for flow in flows) / max(sum(flow[base] for flow in flows), 1)

    return {
        "delivery": 100 * ratio("delivered", "offered"),
        "delay": ratio("delay_ms", "delivered"),
        "jitter": ratio("jitter_ms", "delivered"),
        "hops": ratio("hops", "delivered"),
        "changes": 60 * sum(flow["route_changes"] for flow in flows)
        / max(len(flows), 1) / run["span_s"],
        "looped": 100 * ratio("looped", "offered"),
        "overhead": run["control_bytes"] / run["nodes"] / run["span_s"],
    }


def interval(values):
    """The mean, and half the width of its 95 % confidence interval."""
    if len(values) < 2:
        return values[0], math.nan
    t = T_95[max(freedom for freedom in T_95 if freedom < len(values))]
    return statistics.mean(values), t * statistics.stdev(values) / math.sqrt(len(values))
