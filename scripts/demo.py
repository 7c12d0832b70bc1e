"""The experiment behind scripts/demo: one voice stream, routed by hop count and then by width."""

import signal
import statistics
import sys
import time

from meshlab import Mesh, wait_until
from traffic import EF, Stream, trace

CALLER, BUSY, NORTH, EAST, CALLEE, NEIGHBOUR = range(1, 7)
NAMES = dict(enumerate(["caller", "busy", "north", "east", "callee", "neighbour"], 1))
EDGES = [
    (CALLER, BUSY),
    (BUSY, CALLEE),
    (CALLER, NORTH),
    (NORTH, EAST),
    (EAST, CALLEE),
    (BUSY, NEIGHBOUR),
]

RATE_KBPS = 4000
CROSS_KBPS = 5000
CROSS_BYTES = 1400
CALL_S = 10

INTRODUCTION = f"""
Six routers in network namespaces, each of which can send {RATE_KBPS / 1000:g} Mbit/s:

        north ------- east
          |             |
       caller - busy - callee
                 |
             neighbour

busy tries to send {CROSS_KBPS / 1000:g} Mbit/s to neighbour, while caller sends callee a voice
stream (50 packets a second, marked EF) for {CALL_S} s under each routing metric.
"""


def start(mesh: Mesh) -> None:
    for node in mesh:
        node.limit_rate("m0", RATE_KBPS)
        node.start_qolsrd(
            config=f"""
            hostname = "{NAMES[node.id]}";
            interfaces = ({{ name = "m0"; probe = "procfs"; capacity_kbps = {RATE_KBPS}; }});
            routing = {{ realtime = "hops"; }};
            """
        )
    wait_until(lambda: mesh.missing_routes() == 0, 60, "the mesh to form")


def settle(mesh: Mesh, least_s: float) -> None:
    """Waits until the caller's route has stood still for that long, whichever way it goes."""
    route, since = None, time.monotonic()
    deadline = since + 4 * least_s
    while time.monotonic() < min(since + least_s, deadline):
        routes = mesh[CALLER].view("routes", mesh[CALLEE].addr())
        if (hops := [entry["next_hop"] for entry in routes]) != route:
            route, since = hops, time.monotonic()
        time.sleep(0.2)


def observed_path(mesh: Mesh) -> str:
    hops = wait_until(lambda: trace(mesh[CALLER], mesh[CALLEE].addr(), EF), 20, "a traced path")
    numbers = [CALLER, *map(mesh.owner, hops or [])]
    return " > ".join(NAMES.get(number or 0, "?") for number in numbers)


def call(mesh: Mesh, metric: str) -> None:
    for node in mesh:
        node.qolsr("set", "routing.realtime", metric)
    settle(mesh, 4)
    with Stream(mesh[CALLER], mesh[CALLEE], mesh[CALLEE].addr(), EF) as voice:
        time.sleep(CALL_S)
    delays_ms = [1000 * delay for delay in voice.delays_s.values()] or [float("nan")]
    print(
        f"{metric:8}{observed_path(mesh):32}{100 * voice.lost / voice.sent:5.1f} %"
        f"{statistics.mean(delays_ms):10.1f} ms{max(delays_ms):10.1f} ms",
        flush=True,
    )


def main() -> None:
    print(INTRODUCTION, flush=True)
    with Mesh(EDGES) as mesh:
        try:
            start(mesh)
            per_second = CROSS_KBPS * 1000 / 8 / CROSS_BYTES
            target = mesh[NEIGHBOUR]
            with Stream(mesh[BUSY], target, target.addr(), 0, per_second, CROSS_BYTES):
                print(f"{'METRIC':8}{'PATH, AS TRACED':32}{'LOSS':>7}   MEAN DELAY  WORST DELAY")
                call(mesh, "hops")
                call(mesh, "widest")
                print("\ncaller$ qolsr routes callee")
                print(mesh[CALLER].qolsr("routes", "callee"))
        except (RuntimeError, TimeoutError):
            print(mesh[CALLER].log(), file=sys.stderr)
            raise
    print("The namespaces are gone again.")


if __name__ == "__main__":
    for ending in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, signal.default_int_handler)
    try:
        main()
    except KeyboardInterrupt:
        sys.exit("Interrupted; the namespaces are gone again.")
    except (OSError, RuntimeError) as error:
        sys.exit(f"The demo failed: {error}")
