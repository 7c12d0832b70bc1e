#!/usr/bin/env python3
"""What the largest view costs qolsrd itself, in a namespace, when it knows a grid of 784 nodes."""

import os
import socket
import struct
import sys
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
sys.path.append(str(ROOT / "scripts"))

from meshlab import Mesh, grid, wait_until  # noqa: E402

SIDE = 28
REQUESTS = 30


def message(kind, originator, body):
    """Of RFC 3626, valid for an hour."""
    return struct.pack("!BBH4sBBH", kind, 0xff, 12 + len(body), originator, 255, 0, 1) + body


def teach(mesh):
    """Node 2 claims to be a corner of the grid."""
    ours, theirs = (socket.inet_aton(node.addr()) for node in mesh)
    addresses = {n: struct.pack("!BBH", 10, 1, n) for n in range(2, SIDE * SIDE + 1)} | {1: theirs}
    neighbors = dict.fromkeys(addresses, b"")
    for a, b in grid(SIDE, SIDE):
        neighbors[a] += addresses[b]
        neighbors[b] += addresses[a]
    messages = [message(1, theirs, struct.pack("!HBBBBH", 0, 0xff, 3, 6, 0, 8) + ours)]
    messages += [message(2, addresses[n], b"\0\1\0\0" + neighbors[n]) for n in addresses]
    with mesh[2].entered(), socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.bind(("", 698))
        sender.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        for number, body in enumerate(messages):
            sender.sendto(struct.pack("!HH", 4 + len(body), number) + body, ("10.77.255.255", 698))
            time.sleep(0.002)


def usage(pid):
    """Milliseconds on the processor, those of the children, and anonymous kB."""
    folder = Path(f"/proc/{pid}")
    children = sum(map(int, (folder / "stat").read_text().split()[15:17]))
    return (int((folder / "schedstat").read_text().split()[0]) / 1e6,
            children * 1000 / os.sysconf("SC_CLK_TCK"),
            int((folder / "status").read_text().split("RssAnon:")[1].split()[0]))


def main():
    if os.geteuid():
        return print("control: skipped, as it needs root")
    with Mesh([(1, 2)]) as mesh:
        node = mesh[1]
        pid = node.start_qolsrd("-i", "m0", "-o", "wire=rfc3626").pid
        wait_until(lambda: "running with" in node.log(), 30)
        teach(mesh)
        wait_until(lambda: len(node.host_routes()) == SIDE * SIDE, 30)
        time.sleep(2)
        before = usage(pid)
        for _ in range(REQUESTS):
            node.qolsr("routes")
        own, children, growth = (now - then for now, then in zip(usage(pid), before))
    print(f"control: one `routes` of {SIDE * SIDE} nodes takes {own / REQUESTS:.1f} ms of CPU in "
          f"the daemon and {children / REQUESTS:.0f} ms in its child; after {REQUESTS} of them the "
          f"daemon has grown by {growth} kB")


if __name__ == "__main__":
    main()
