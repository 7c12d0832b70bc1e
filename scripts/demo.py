"""The experiment behind scripts/demo: an unmarked call is found, and moved off a filling path."""

import signal
import statistics
import sys
import time

from meshlab import Mesh, wait_until
from traffic import Stream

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
FULL_S = 15

CALL_PORTS = "16384-16483"
CALL_PORT = 16400
OTHER_PORT = 20000

INTRODUCTION = f"""
Six routers in network namespaces, each of which can send {RATE_KBPS / 1000:g} Mbit/s:

        north ------- east
          |             |
       caller - busy - callee
                 |
             neighbour

caller sends callee two voice streams of 50 packets a second, and marks neither.
Its qolsrd.conf says  routing = {{ realtime_ports = ["{CALL_PORTS}"]; }};
The call goes to UDP port {CALL_PORT}, and the other stream, for comparison, to port {OTHER_PORT}.
"""


def start(mesh: Mesh) -> None:
    for node in mesh:
        node.limit_rate("m0", RATE_KBPS)
        config = f"""
            hostname = "{NAMES[node.id]}";
            interfaces = ({{ name = "m0"; probe = "procfs"; capacity_kbps = {RATE_KBPS}; }});
            """
        if node.id == CALLER:
            config += f'routing = {{ realtime_ports = ["{CALL_PORTS}"]; }};'
        node.start_qolsrd(config=config)
    wait_until(lambda: mesh.missing_routes() == 0, 60, "the mesh to form")
    wait_until(lambda: int(mesh[CALLER].view("status")["unchanged_s"]) >= 2, 60, "a quiet mesh")


def path_of_call(mesh: Mesh) -> list[str]:
    """Empty while it has none."""
    return next((flow["path"] for flow in mesh[CALLER].flows() if flow["state"] == "pinned"), [])


def show_flows(mesh: Mesh, event: str, since: float) -> None:
    print(f"{event} after {time.monotonic() - since:.1f} s.\n\ncaller$ qolsr flow list")
    print(mesh[CALLER].qolsr("flow", "list"), flush=True)


def show_quality(name: str, stream: Stream, first: int) -> None:
    """Of the packets from that sequence number on."""
    delays_ms = [1000 * delay for number, delay in stream.delays_s.items() if number >= first]
    lost = stream.lost_among(first, stream.sent) / (stream.sent - first)
    print(f"{name:14}{100 * lost:6.1f} %{statistics.median(delays_ms or [float('nan')]):12.1f} ms")


def experiment(mesh: Mesh) -> None:
    ends = mesh[CALLER], mesh[CALLEE], mesh[CALLEE].addr()
    cross_ends = mesh[BUSY], mesh[NEIGHBOUR], mesh[NEIGHBOUR].addr()
    with Stream(*ends, port=CALL_PORT) as call, Stream(*ends, port=OTHER_PORT) as other:
        began = time.monotonic()
        first_path = wait_until(lambda: path_of_call(mesh), 30, "the call to be found")
        show_flows(mesh, "The call is found", began)
        time.sleep(3)

        print(f"Now busy tries to send {CROSS_KBPS / 1000:g} Mbit/s to neighbour for {FULL_S} s.")
        with Stream(*cross_ends, 0, CROSS_KBPS * 1000 / 8 / CROSS_BYTES, CROSS_BYTES):
            began, first = time.monotonic(), call.sent
            wait_until(lambda: path_of_call(mesh) != first_path, FULL_S, "the call to move")
            show_flows(mesh, "The call has moved", began)
            time.sleep(max(0, began + FULL_S - time.monotonic()))
    print(f"{f'IN THOSE {FULL_S} S':14}{'LOST':>8}{'MEDIAN DELAY':>15}")
    show_quality("the call", call, first)
    show_quality("the other", other, first)


def main() -> None:
    print(INTRODUCTION, flush=True)
    with Mesh(EDGES) as mesh:
        try:
            start(mesh)
            experiment(mesh)
        except (RuntimeError, TimeoutError):
            print(mesh[CALLER].log(), file=sys.stderr)
            raise
    print("\nThe namespaces are gone again.")


if __name__ == "__main__":
    for ending in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, signal.default_int_handler)
    try:
        main()
    except KeyboardInterrupt:
        sys.exit("Interrupted; the namespaces are gone again.")
    except (OSError, RuntimeError) as error:
        sys.exit(f"The demo failed: {error}")
