"""UDP streams, TCP transfers, tunnels and path tracing between the namespaces of a meshlab.Mesh."""

import contextlib
import fcntl
import ipaddress
import os
import select
import socket
import struct
import threading
import time

from meshlab import Namespace

EF = 46

_IP_RECVERR = 11
_IPV6_RECVERR = 25
_SO_RCVBUFFORCE = 33
_SO_TIMESTAMPNS = 35
_TCP_CONGESTION = 13
_TUNSETIFF = 0x400454CA
_IFF_TUN_NO_PI = 0x1001
_EXTENDED_ERROR_BYTES = 16
_STAMP = struct.Struct("!Id")  # sequence number, time of sending
_UNUSED_PORT = 33434


def udp_socket(namespace: Namespace, address: str, dscp: int = 0) -> socket.socket:
    """A socket of the family of `address`, marked as any application would mark it."""
    ipv6 = ":" in address
    with namespace.entered():
        sock = socket.socket(socket.AF_INET6 if ipv6 else socket.AF_INET, socket.SOCK_DGRAM)
    if ipv6:
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_TCLASS, dscp << 2)
    else:
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, dscp << 2)
    return sock


def _probe_hop(source: Namespace, address: str, dscp: int, ttl: int) -> tuple[str | None, bool]:
    """Who answers a packet with this TTL, and whether that is the destination."""
    ipv6 = ":" in address
    level = socket.IPPROTO_IPV6 if ipv6 else socket.IPPROTO_IP
    with udp_socket(source, address, dscp) as sock:
        sock.setsockopt(level, socket.IPV6_UNICAST_HOPS if ipv6 else socket.IP_TTL, ttl)
        sock.setsockopt(level, _IPV6_RECVERR if ipv6 else _IP_RECVERR, 1)
        try:
            sock.sendto(b"", (address, _UNUSED_PORT))
        except OSError:
            return None, False
        if not select.select([sock], [], [], 0.4)[0]:
            return None, False
        report = sock.recvmsg(0, 256, socket.MSG_ERRQUEUE)[1][0][2]
        sender = report[_EXTENDED_ERROR_BYTES:]
        hop = socket.inet_ntop(sock.family, sender[8:24] if ipv6 else sender[4:8])
    port_unreachable = (1, 4) if ipv6 else (3, 3)
    return hop, (report[5], report[6]) == port_unreachable


def trace(source: Namespace, address: str, dscp: int = 0, max_hops: int = 16) -> list[str] | None:
    """The addresses that packets pass, the destination's last; None if they do not arrive."""
    hops = []
    for ttl in range(1, max_hops + 1):
        hop, arrived = _probe_hop(source, address, dscp, ttl)
        if hop is None:
            return None
        hops.append(hop)
        if arrived:
            return hops
    return None


class Stream:
    """A context manager that sends at a constant rate, and records what arrives."""

    def __init__(
        self,
        source: Namespace,
        target: Namespace,
        address: str,
        dscp: int = 0,
        per_second: float = 50,
        ip_bytes: int = 200,
        port: int = 0,
    ):
        self.sent = 0
        self.delays_s: dict[int, float] = {}  # by sequence number
        self.last_source: str | None = None
        self.last_dscp: int | None = None
        self._period_s = 1 / per_second
        self._payload_bytes = ip_bytes - (48 if ":" in address else 28)
        self._sender = udp_socket(source, address, dscp)
        self._receiver = udp_socket(target, address)
        self._receiver.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 8 << 20)
        self._receiver.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        if ":" in address:
            self._receiver.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVTCLASS, 1)
        else:
            self._receiver.setsockopt(socket.IPPROTO_IP, socket.IP_RECVTOS, 1)
        self._receiver.bind((address, port))
        self._sender.setblocking(False)
        self._receiver.setblocking(False)
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self) -> "Stream":
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stopping.set()
        self._thread.join()
        self._sender.close()
        self._receiver.close()

    def _send(self) -> None:
        payload = _STAMP.pack(self.sent, time.time()).ljust(self._payload_bytes, b"\0")
        self.sent += 1
        try:
            self._sender.sendto(payload, self._receiver.getsockname())
        except OSError:
            pass  # no route, or no room: it counts as lost

    def _receive(self) -> None:
        while True:
            try:
                payload, control, _, source = self._receiver.recvmsg(_STAMP.size, 128)
            except BlockingIOError:
                return
            sequence, sent_at = _STAMP.unpack(payload)
            seconds, nanoseconds = struct.unpack("ll", control[0][2])
            self.delays_s[sequence] = seconds + nanoseconds / 1e9 - sent_at
            self.last_source = source[0]
            self.last_dscp = max(control[1][2]) >> 2  # a byte in IPv4, an int in IPv6

    def _run(self) -> None:
        started = time.monotonic()
        while not self._stopping.wait(max(self._period_s, 0.004)):
            while self.sent * self._period_s < time.monotonic() - started:
                self._send()
            self._receive()
        deadline = time.monotonic() + 0.5
        while self.lost and time.monotonic() < deadline:
            time.sleep(0.01)
            self._receive()

    @property
    def lost(self) -> int:
        """Final once the stream has ended."""
        return self.sent - len(self.delays_s)

    def lost_among(self, first: int, end: int) -> int:
        """Of the packets with sequence numbers in that range."""
        return sum(sequence not in self.delays_s for sequence in range(first, end))

    @property
    def longest_outage_s(self) -> float:
        marks = [-1, *sorted(self.delays_s), self.sent]
        return max(after - before - 1 for before, after in zip(marks, marks[1:])) * self._period_s


class Transfer:
    """A context manager that keeps TCP connections sending as fast as they can."""

    def __init__(self, source: Namespace, target: Namespace, address: str, connections: int = 4):
        self.received_bytes = 0
        family = socket.AF_INET6 if ":" in address else socket.AF_INET
        with target.entered():
            server = socket.create_server((address, 0), family=family)
        with server, source.entered():
            self._senders = [socket.socket(family) for _ in range(connections)]
            for sender in self._senders:
                # Unlike BBR, it fills any queue, and every kernel has it.
                sender.setsockopt(socket.IPPROTO_TCP, _TCP_CONGESTION, b"reno")
                sender.connect(server.getsockname())
                sender.setblocking(False)
            self._receivers = [server.accept()[0] for _ in self._senders]
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self) -> "Transfer":
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stopping.set()
        self._thread.join()
        for sock in self._senders + self._receivers:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            sock.close()

    def _run(self) -> None:
        while not self._stopping.is_set():
            readable, writable, _ = select.select(self._receivers, self._senders, [], 0.1)
            for receiver in readable:
                self.received_bytes += len(receiver.recv(1 << 20))
            for sender in writable:
                with contextlib.suppress(BlockingIOError):
                    sender.send(bytes(65536))


class Tunnel:
    """A context manager that joins two namespaces by TUN devices of one name, as a VPN would.

    With `allowed`, only IPv4 packets for that network pass, as with WireGuard's AllowedIPs.
    """

    def __init__(self, a: Namespace, b: Namespace, name: str, allowed: str = "0.0.0.0/0"):
        self._allowed = ipaddress.IPv4Network(allowed)
        self._ends = []
        for namespace in (a, b):
            with namespace.entered():
                self._ends.append(os.open("/dev/net/tun", os.O_RDWR))
            request = struct.pack("16sH22x", name.encode(), _IFF_TUN_NO_PI)
            fcntl.ioctl(self._ends[-1], _TUNSETIFF, request)
            namespace.ip(f"link set {name} up")
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self) -> "Tunnel":
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        """The devices go with it."""
        self._stopping.set()
        self._thread.join()
        for end in self._ends:
            os.close(end)

    def _run(self) -> None:
        while not self._stopping.is_set():
            for end in select.select(self._ends, [], [], 0.1)[0]:
                packet = os.read(end, 65536)
                if packet[0] >> 4 == 6 or ipaddress.IPv4Address(packet[16:20]) in self._allowed:
                    with contextlib.suppress(OSError):
                        os.write(self._ends[end == self._ends[0]], packet)
