#!/usr/bin/env python3
"""qolsrd beside babeld and, with OLSRD set, olsrd, on the same meshes in namespaces.

Arguments choose daemons and parts (cold, grid, lossy, size, ring, large).
Fails when a target is missed.
"""

import lzma
import os
import random
import re
import shutil
import statistics
import struct
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
sys.path += [str(ROOT / "scripts"), str(ROOT / "tests" / "support")]

import captures  # noqa: E402
from meshlab import BUILD, Mesh, chain, grid, ring, wait_until  # noqa: E402
from traffic import EF, Stream, trace, udp_socket  # noqa: E402

CONVERGE_S = 30
SETTLE_S = 45
REST_S = 60
CUTS = 3
STARTS = 7
LOSSES_PERCENT = (2, 10)

# OpenWrt's base image has these, so they cost no flash.
BASE_LIBRARIES = re.compile(r"/(ld-[^/]*|lib(c|m|dl|rt|pthread|mnl|nftnl|jansson))\.so")


def start_qolsrd(node):
    options = [word for name in node.ifnames for word in ("-i", name)]
    node.start_qolsrd(*options, config=f'hostname = "mesh-node-{node.id:05}";')


def start_babeld(node):
    files = ["-c", os.devnull, "-I", f"{node.folder}/pid", "-S", f"{node.folder}/state"]
    node.daemon = node.spawn(["babeld", *files, "-l", "-w", *node.ifnames], "daemon.log")


def start_olsrd(node):
    names = " ".join(f'"{name}"' for name in node.ifnames)
    timers = "HelloInterval 2.0\nHelloValidityTime 6.0\nTcInterval 5.0\nTcValidityTime 15.0"
    config = node.folder / "olsrd.conf"
    config.write_text(
        f'DebugLevel 0\nLockFile "{node.folder}/lock"\nLinkQualityFishEye 0\n'
        f"Interface {names} {{\n{timers}\n}}\n"
    )
    node.daemon = node.spawn([os.environ["OLSRD"], "-f", str(config), "-nofork"], "daemon.log")


def proc_field(node, file, key):
    lines = Path(f"/proc/{node.daemon.pid}/{file}").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(key))


def counters(node):
    cpu_ns = int(Path(f"/proc/{node.daemon.pid}/schedstat").read_text().split()[0])
    return node.sent()[0], cpu_ns, proc_field(node, "status", "voluntary_ctxt_switches")


def seconds_to_converge(mesh, start):
    started = time.monotonic()
    for node in mesh:
        start(node)

    # It stops at the first node that lacks a route, and so leaves the processor to the daemons.
    others = {node: {other.addr() for other in mesh if other is not node} for node in mesh}
    wait_until(lambda: all(others[node] <= node.host_routes() for node in mesh), 120, "all routes")
    return time.monotonic() - started


def measure_cold(start):
    """The median of several starts, since babeld's differ severalfold."""
    times_s = []
    for _ in range(STARTS):
        with Mesh(grid(7, 7)) as mesh:
            times_s.append(seconds_to_converge(mesh, start))
    print(f"  {start.__name__}: {min(times_s):.1f} to {max(times_s):.1f} s")
    return {"cold start, s": statistics.median(times_s)}


def private_kb(node):
    return proc_field(node, "smaps_rollup", "Private_Dirty")


def rest_on_grid(start, loss_percent):
    with Mesh(grid(7, 7)) as mesh:
        mesh.set_all_losses(loss_percent)
        for node in mesh:
            start(node)
        time.sleep(CONVERGE_S + SETTLE_S)
        before = [counters(node) for node in mesh]
        time.sleep(REST_S)
        after = [counters(node) for node in mesh]
        sent, cpu_ns, wakeups = (sum(b[i] - a[i] for a, b in zip(before, after)) for i in range(3))
        return {
            "bytes sent per second": sent / 49 / REST_S,
            "CPU, ms per minute": cpu_ns / 49 / REST_S * 60 / 1e6,
            "wake-ups per second": wakeups / 49 / REST_S,
            "private dirty memory, kB": statistics.mean(map(private_kb, mesh)),
            "routes missing": mesh.missing_routes(),
        }


def measure_grid(start):
    return rest_on_grid(start, 0)


def measure_lossy(start):
    with ThreadPoolExecutor(len(LOSSES_PERCENT)) as pool:
        runs = pool.map(lambda loss: rest_on_grid(start, loss), LOSSES_PERCENT)
        return {
            f"{loss} % loss, {what}": figures[what]
            for loss, figures in zip(LOSSES_PERCENT, runs)
            for what in ("bytes sent per second", "CPU, ms per minute", "routes missing")
        }


def flash_kb(program):
    """It and the libraries that it needs, each stripped and packed with xz as in a squashfs."""
    listing = subprocess.run(["ldd", program], capture_output=True, text=True, check=True).stdout
    libraries = [p for p in re.findall(r"(/\S+) \(0x", listing) if not BASE_LIBRARIES.search(p)]
    size = 0
    for path in (program, *libraries):
        with tempfile.NamedTemporaryFile() as copy:
            subprocess.run(["strip", "-o", copy.name, path], check=True)
            size += len(lzma.compress(Path(copy.name).read_bytes()))
    return size / 1000


def measure_size(start):
    with Mesh(chain(3)) as mesh:
        seconds_to_converge(mesh, start)
        time.sleep(15)
        figures = {
            "two neighbours, private kB": private_kb(mesh[2]),
            "flash, kB": flash_kb(os.readlink(f"/proc/{mesh[2].daemon.pid}/exe")),
        }
    if start is start_qolsrd and (BUILD / "small/qolsrd").exists():
        figures["flash with SMALL=1, kB"] = flash_kb(BUILD / "small/qolsrd")
    return figures


def measure_outage(start, dscp, carrier):
    """Of a stream from node 1 to node 3, when the link from 2 to 3 fails."""
    edges = [((a, 1), (b, 0)) for a, b in ring(6)] if carrier else ring(6)
    with Mesh(edges) as mesh:
        for node in mesh:
            start(node)
        address = mesh[3].addr()
        time.sleep(SETTLE_S + random.uniform(0, 4))
        wait_until(lambda: len(trace(mesh[1], address, dscp) or ()) == 2, 60, "the short path")
        with Stream(mesh[1], mesh[3], address, dscp) as stream:
            time.sleep(3)
            if carrier:
                mesh.set_carrier((2, 1), False)
            else:
                mesh.cut(2, 3)
            received = len(stream.delays_s)
            wait_until(lambda: len(stream.delays_s) > received + 150, 90, "the stream")
        return stream.longest_outage_s


def measure_ring(start):
    """The worst of several cuts, each on a ring of its own."""
    kinds = {
        "silent cut, real-time outage, s": (EF, False),
        "silent cut, unmarked outage, s": (0, False),
        "carrier loss, unmarked outage, s": (0, True),
    }
    with ThreadPoolExecutor(len(kinds) * CUTS) as pool:
        runs = {
            name: [pool.submit(measure_outage, start, *kind) for _ in range(CUTS)]
            for name, kind in kinds.items()
        }
        return {name: max(run.result() for run in each) for name, each in runs.items()}


def links_field(addresses, codes):
    packed = b"".join(map(captures.packed, addresses))
    bandwidths = struct.pack(f"!{len(codes)}H", *codes)
    return bytes([3, 1 + len(packed), 0]) + packed + bytes([6, len(bandwidths)]) + bandwidths


def large_mesh_messages(ours, neighbor):
    """A HELLO, and the TCs of 1,000 nodes with 5,000 links, all valid for an hour."""
    nodes = [neighbor] + [f"10.1.{i >> 8}.{i & 255}" for i in range(1, 1000)]
    rng = random.Random(1)
    yield 220, neighbor, bytes([1, 5, 3]) + links_field([ours], [19000]) + bytes([4, 1, 6])
    for i, node in enumerate(nodes):
        others = [nodes[(i + way * step) % 1000] for step in (1, 2, 31, 32, 33) for way in (1, -1)]
        yield 221, node, bytes([1, 0, 1]) + links_field(others, rng.sample(range(999, 19000), 10))


def measure_large(start):
    if start is not start_qolsrd:
        return {}
    with Mesh(chain(2)) as mesh, udp_socket(mesh[2], mesh[1].addr()) as sock:
        start(mesh[1])
        sock.bind((mesh[2].addr(), 698))
        wait_until(lambda: mesh[1].sent()[1] > 2 and "main address" in mesh[1].log(), 10)
        for number, message in enumerate(large_mesh_messages(mesh[1].addr(), mesh[2].addr())):
            packet = bytearray(captures.packet(captures.message(*message)))
            packet[2:4] = packet[14:16] = struct.pack("!H", number)
            packet[5] = 0xDF
            sock.sendto(packet, (mesh[1].addr(), 698))
            time.sleep(0.002)
        wait_until(lambda: len(mesh[1].host_routes()) == 1000, 30, "1,000 routes")
        return {"1,000 nodes, private kB": private_kb(mesh[1])}


# A limit, or a share of babeld's figure. Other figures are only shown.
TARGETS = {
    "cold start, s": ("babeld", 0.5),
    "bytes sent per second": ("babeld", 1),
    "CPU, ms per minute": ("babeld", 1),
    "wake-ups per second": ("babeld", 1),
    "routes missing": (None, 0),
    "private dirty memory, kB": (None, 600),
    "two neighbours, private kB": (None, 300),
    "flash with SMALL=1, kB": (None, 300),
    "silent cut, real-time outage, s": (None, 0.25),
    "silent cut, unmarked outage, s": (None, 7),
    "carrier loss, unmarked outage, s": (None, 0.3),
    "1,000 nodes, private kB": (None, 4000),
}


def chosen(options):
    return {name: it for name, it in options.items() if name in sys.argv} or options


def main():
    if os.geteuid() != 0:
        print("SKIP bench: peers (needs root)")
        return
    daemons = {"qolsrd": start_qolsrd}
    if shutil.which("babeld"):
        daemons["babeld"] = start_babeld
    if os.environ.get("OLSRD"):
        daemons["olsrd"] = start_olsrd
    parts = chosen(
        {
            "cold": measure_cold,
            "grid": measure_grid,
            "lossy": measure_lossy,
            "size": measure_size,
            "ring": measure_ring,
            "large": measure_large,
        }
    )
    daemons = chosen(daemons)
    figures = {name: {} for name in daemons}
    for part in parts.values():
        # Cold starts need the processor. The other parts mostly wait, and run side by side.
        with ThreadPoolExecutor(1 if part is measure_cold else len(daemons)) as pool:
            for name, measured in zip(daemons, pool.map(part, daemons.values())):
                figures[name] |= measured

    missed = False
    for what, ours in figures.get("qolsrd", {}).items():
        shown = ", ".join(f"{name} {it[what]:.2f}" for name, it in figures.items() if what in it)
        if what not in TARGETS:
            print(f"  {what}: {shown}")
            continue
        peer, limit = TARGETS[what]
        if peer and peer not in figures:
            print(f"SKIP bench: {what}: {shown} (no {peer} to compare with)")
            continue
        passed = ours <= limit * (figures[peer][what] if peer else 1)
        missed |= not passed
        print(f"{'PASS' if passed else 'FAIL'} bench: {what}: {shown}")
    sys.exit(missed)


if __name__ == "__main__":
    main()
