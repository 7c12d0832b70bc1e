"""A broadcast-medium mesh built from network namespaces. Needs root, iproute2 and nftables.

    with Mesh(ring(6)) as mesh:
        for node in mesh:
            node.start_qolsrd("-i", "m0")
        wait_until(lambda: mesh.missing_routes() == 0, 30)
        mesh.cut(1, 2)

Every interface is a port of one bridge, which has a namespace of its own. A frame passes only
between ports joined by an edge. Nothing is linked to the machine's own namespace. There is no
delay, collision or link-layer retry: loss hits unicast and broadcast alike.

An edge is (a, b). An end is a node number (from 1), or (node, k) for the node's k-th interface.
Interface k of node n is "m<k>", with 10.77.k.n/16 for n <= 250 and fd77::k:n/64. Nodes start with
forwarding off, as a fresh machine does.
"""

import ctypes
import ipaddress
import itertools
import json
import os
import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

BUILD = Path(__file__).resolve().parent.parent / os.environ.get("QOLSR_BUILD", "build")
MAX_INTERFACES = 8

End = int | tuple[int, int]
Edge = tuple[End, End]
Process = subprocess.Popen[bytes]
T = TypeVar("T")

_CLONE_NEWNET = 0x40000000
_SERIALS = itertools.count()

_NODE_SYSCTLS = {
    "ipv4/ip_forward": 0,
    "ipv6/conf/all/forwarding": 0,
    "ipv6/conf/default/accept_dad": 0,
    # Tracing a path draws an error from each hop.
    "ipv4/icmp_ratemask": 0,
    "ipv6/icmp/ratelimit": 0,
}

_BRIDGE_SYSCTLS = {"ipv6/conf/default/disable_ipv6": 1} | {
    f"bridge/bridge-nf-call-{kind}tables": 0 for kind in ("ip", "ip6", "arp")
}

# Not priority 0: with br_netfilter active, such a chain is silently skipped.
_RULESET = """
table bridge mesh {
    map links { type ifname . ifname : verdict; }
    chain forward {
        type filter hook forward priority -200; policy drop;
        iifname . oifname vmap @links
    }
}
"""


def chain(n: int) -> list[Edge]:
    """Edges of a line of nodes 1..n."""
    return [(i, i + 1) for i in range(1, n)]


def ring(n: int) -> list[Edge]:
    return chain(n) + [(n, 1)]


def grid(width: int, height: int) -> list[Edge]:
    """Edges of a 4-neighbour grid, numbered row by row from 1."""
    last = width * height
    across: list[Edge] = [(i, i + 1) for i in range(1, last + 1) if i % width]
    return across + [(i, i + width) for i in range(1, last - width + 1)]


def wait_until(condition: Callable[[], T], timeout_s: float, what: str = "a condition") -> T:
    """Returns the condition's first true value, or raises TimeoutError."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout_s} s for {what}")
        time.sleep(0.05)
    return value


def _run(*argv: str, stdin: str | None = None) -> str:
    done = subprocess.run(argv, input=stdin, text=True, capture_output=True, timeout=60)
    if done.returncode:
        raise RuntimeError(f"{' '.join(argv)} exited {done.returncode}: {done.stderr.strip()}")
    return done.stdout


def _set_namespace(fd: int) -> None:
    if ctypes.CDLL(None, use_errno=True).setns(fd, _CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), "setns")


class Namespace:
    """A network namespace with a scratch folder. Mesh.add_namespace() makes one."""

    def __init__(self, ns: str, folder: Path):
        self.ns = ns
        self.folder = folder
        self.processes: list[Process] = []
        self.wrapper = ["ip", "netns", "exec", ns]

    @contextmanager
    def entered(self) -> Iterator[None]:
        """Moves the calling thread in. Sockets made meanwhile stay in the namespace."""
        with open("/proc/thread-self/ns/net") as home, open(f"/run/netns/{self.ns}") as there:
            _set_namespace(there.fileno())
            try:
                yield
            finally:
                _set_namespace(home.fileno())

    def run(self, *argv: str, stdin: str | None = None) -> str:
        """Runs a command to completion and returns its output; RuntimeError if it fails."""
        return _run(*self.wrapper, *argv, stdin=stdin)

    def ip(self, *commands: str) -> str:
        return _run("ip", "-n", self.ns, "-batch", "-", stdin="\n".join(commands))

    def spawn(self, argv: Iterable[str], log: str) -> Process:
        """Starts a foreground command, whose output goes to that file in the scratch folder."""
        with open(self.folder / log, "a") as out:
            process = subprocess.Popen(
                [*self.wrapper, *argv], stdin=subprocess.DEVNULL, stdout=out, stderr=out
            )
        self.processes.append(process)
        return process

    def set_sysctls(self, settings: dict[str, int]) -> None:
        """Names are paths under /proc/sys/net; those that the kernel lacks are passed over."""
        with self.entered():
            for name, value in settings.items():
                if (path := Path("/proc/sys/net", name)).exists():
                    path.write_text(str(value))

    def routes(self, table: str = "main", version: int = 4) -> list[dict[str, Any]]:
        """As `ip -json route` lists them."""
        listing = _run("ip", "-n", self.ns, f"-{version}", "-json", "route", "show", "table", "all")
        return [route for route in json.loads(listing) if route.get("table", "main") == table]

    def use_private_hosts(self, text: str) -> Path:
        """Gives commands started from now on an /etc/hosts of their own, and returns its path."""
        path = self.folder / "etc-hosts"
        path.write_text(text)
        # `ip netns exec` has already made a mount namespace for the command.
        self.wrapper += ["sh", "-c", 'mount --bind "$0" /etc/hosts && exec "$@"', str(path)]
        return path

    def limit_rate(self, ifname: str, kbps: int, queue_packets: int = 50) -> None:
        """Shapes what an interface sends, with the kernel's default priority queue behind it."""
        self.ip(f"link set {ifname} txqueuelen {queue_packets}")
        script = (
            f"qdisc add dev {ifname} root handle 1: tbf rate {kbps}kbit burst 8k limit 1m\n"
            f"qdisc add dev {ifname} parent 1:1 pfifo_fast\n"
        )
        self.run("tc", "-batch", "-", stdin=script)


class Node(Namespace):
    def __init__(self, number: int, ns: str, folder: Path):
        super().__init__(ns, folder)
        self.id = number
        self.interfaces: list[int] = []
        self.daemon: Process | None = None
        self.run_dir = folder / "run"

    @property
    def ifnames(self) -> list[str]:
        return [f"m{k}" for k in self.interfaces]

    def addr(self, k: int = 0, version: int = 4) -> str:
        if version == 6:
            return str(ipaddress.IPv6Address("fd77::") + (k << 16) + self.id)
        block, host = divmod(self.id - 1, 250)
        return f"10.77.{block * MAX_INTERFACES + k}.{host + 1}"

    def mac(self, k: int = 0) -> str:
        return f"02:77:00:{k:02x}:{self.id >> 8:02x}:{self.id & 255:02x}"

    def write_config(self, text: str) -> None:
        (self.folder / "qolsrd.conf").write_text(text + "\n")

    def start_qolsrd(self, *arguments: str, config: str = "", build: Path = BUILD) -> Process:
        self.write_config(config)
        files = ["-c", str(self.folder / "qolsrd.conf"), "-r", str(self.run_dir)]
        self.daemon = self.spawn([str(build / "qolsrd"), *files, *arguments], "daemon.log")
        return self.daemon

    def qolsr(self, *arguments: str) -> str:
        return _run(str(BUILD / "qolsr"), "-r", str(self.run_dir), *arguments)

    def view(self, name: str, *arguments: str) -> Any:
        """What `qolsr --json NAME` gives under that key."""
        return json.loads(self.qolsr("--json", name, *arguments))[name]

    def flows(self) -> list[dict[str, Any]]:
        return list(json.loads(self.qolsr("--json", "flow", "list"))["flows"])

    def log(self) -> str:
        path = self.folder / "daemon.log"
        return path.read_text(errors="replace") if path.exists() else ""

    def host_routes(self, version: int = 4) -> set[str]:
        """The hosts that the main table has a route to; cheap enough to poll."""
        with self.entered():
            table = Path("/proc/thread-self/net", "route" if version == 4 else "ipv6_route")
            rows = [line.split() for line in table.read_text().splitlines()]
        if version == 6:
            # This file lists all tables, the local one among them.
            keys = [bytes.fromhex(row[0]) for row in rows if row[1] == "80" and row[9] != "lo"]
        else:
            hosts = [int(row[1], 16) for row in rows if row[7] == "FFFFFFFF"]
            keys = [socket.ntohl(host).to_bytes(4, "big") for host in hosts]
        return {str(ipaddress.ip_address(key)) for key in keys}

    def sent(self) -> tuple[int, int]:
        """Bytes and frames sent so far, Ethernet headers included."""
        with self.entered():
            lines = Path("/proc/thread-self/net/dev").read_text().splitlines()[2:]
        rows = [line.replace(":", " ").split() for line in lines]
        rows = [row for row in rows if row[0] in self.ifnames]
        return sum(int(row[9]) for row in rows), sum(int(row[10]) for row in rows)


def _end(end: End) -> tuple[int, int]:
    return (end, 0) if isinstance(end, int) else end


def _port(end: End) -> str:
    return "p{}i{}".format(*_end(end))


class Mesh:
    """A context manager that owns its namespaces, the processes in them and a scratch folder."""

    bridge: Namespace
    folder: Path

    def __init__(self, edges: Iterable[Edge], versions: Iterable[int] = (4,)):
        """`versions` are the IP versions that interfaces get an address of."""
        self.edges = list(edges)
        self.versions = list(versions)
        self.nodes: dict[int, Node] = {}
        self._prefix = f"qolsr-{os.getpid()}-{next(_SERIALS)}"
        self._namespaces: list[Namespace] = []
        self._loss: dict[tuple[str, str], int] = {}  # percent, from port to port
        self._cut: set[tuple[str, str]] = set()

    def __enter__(self) -> "Mesh":
        self.folder = Path(tempfile.mkdtemp(prefix="qolsr-"))
        try:
            self._build()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __getitem__(self, number: int) -> Node:
        return self.nodes[number]

    def __iter__(self) -> Iterator[Node]:
        return iter(self.nodes.values())

    def _create(self, namespace: Namespace, sysctls: dict[str, int]) -> None:
        _run("ip", "netns", "add", namespace.ns)  # fails if it exists: never adopt one
        self._namespaces.append(namespace)
        namespace.folder.mkdir()
        namespace.set_sysctls(sysctls)
        namespace.ip("link set lo up")

    def add_namespace(self, name: str) -> Namespace:
        """One outside the mesh, such as a LAN or "the Internet"."""
        namespace = Namespace(f"{self._prefix}-{name}", self.folder / name)
        self._create(namespace, _NODE_SYSCTLS)
        return namespace

    def _build(self) -> None:
        self.bridge = Namespace(f"{self._prefix}-air", self.folder / "air")
        self._create(self.bridge, _BRIDGE_SYSCTLS)
        self.bridge.run("nft", "-f", "-", stdin=_RULESET)
        self.bridge.ip("link add br0 up type bridge mcast_snooping 0")
        for number, k in sorted({_end(end) for edge in self.edges for end in edge}):
            if number < 1 or not 0 <= k < MAX_INTERFACES:
                raise ValueError(f"bad edge end {(number, k)}")
            if number not in self.nodes:
                node = Node(number, f"{self._prefix}-{number}", self.folder / str(number))
                self._create(node, _NODE_SYSCTLS)
                self.nodes[number] = node
            self[number].interfaces.append(k)
            self.plug(number, k)
        for a, b in self.edges:
            self._loss |= dict.fromkeys(self._pairs(a, b), 0)
        self._apply()

    def plug(self, number: int, k: int = 0) -> None:
        """Creates a node's interface; again, after it has been deleted."""
        node, port = self[number], _port((number, k))
        self.bridge.ip(
            f"link add {port} type veth peer name m{k} address {node.mac(k)} netns {node.ns}",
            f"link set {port} master br0 up",
        )
        suffixes = {4: "/16 broadcast +", 6: "/64"}
        addresses = [f"addr add {node.addr(k, v)}{suffixes[v]} dev m{k}" for v in self.versions]
        node.ip(*addresses, f"link set m{k} up")

    def set_carrier(self, end: End, present: bool) -> None:
        self.bridge.ip(f"link set {_port(end)} {'up' if present else 'down'}")

    @staticmethod
    def _pairs(a: End, b: End) -> list[tuple[str, str]]:
        return [(_port(a), _port(b)), (_port(b), _port(a))]

    def _known_pairs(self, a: End, b: End) -> list[tuple[str, str]]:
        pairs = self._pairs(a, b)
        if pairs[0] not in self._loss:
            raise ValueError(f"no edge between {a} and {b}")
        return pairs

    def _apply(self) -> None:
        """Replaces the whole link map in one transaction."""
        live = {
            pair: loss for pair, loss in self._loss.items() if pair not in self._cut and loss < 100
        }
        lines = ["flush map bridge mesh links"]
        for loss in set(live.values()) - {0}:
            name = f"bridge mesh loss{loss}"
            rule = f"add rule {name} numgen random mod 100 >= {loss} accept"
            lines += [f"add chain {name}", f"flush chain {name}", rule]
        for (source, target), loss in live.items():
            verdict = f"goto loss{loss}" if loss else "accept"
            lines.append(f'add element bridge mesh links {{ "{source}" . "{target}" : {verdict} }}')
        self.bridge.run("nft", "-f", "-", stdin="\n".join(lines) + "\n")

    def cut(self, a: End, b: End) -> None:
        """Silently drops everything between a and b; carrier stays up."""
        self._cut.update(self._known_pairs(a, b))
        self._apply()

    def restore(self, a: End, b: End) -> None:
        """Undoes cut(); the link gets its former loss back."""
        self._cut.difference_update(self._known_pairs(a, b))
        self._apply()

    def set_loss(self, a: End, b: End, percent: int, reverse: int | None = None) -> None:
        """Loses a whole percent from a to b, and `reverse` (default: the same) back."""
        there, back = self._known_pairs(a, b)
        self._loss[there] = percent
        self._loss[back] = percent if reverse is None else reverse
        self._apply()

    def set_all_losses(self, percent: int) -> None:
        self._loss = dict.fromkeys(self._loss, percent)
        self._apply()

    def count_loops(self) -> Callable[[], int]:
        """Gives a function that tells how many packets have since made more hops than any path has.

        They must set out with a TTL of 64. Path tracing, which does not, must use port 33434.
        """
        ttl = 64 - len(self.nodes)
        rules = f"""table bridge loops {{
            counter looped {{}}
            chain forward {{
                type filter hook forward priority -100;
                udp dport {{ 698, 33434 }} return
                meta l4proto udp ip ttl {ttl} counter name looped
                meta l4proto udp ip6 hoplimit {ttl} counter name looped
            }}
        }}"""
        self.bridge.run("nft", "-f", "-", stdin=rules)

        def looped() -> int:
            listing = self.bridge.run("nft", "-j", "list", "counter", "bridge", "loops", "looped")
            return int(json.loads(listing)["nftables"][-1]["counter"]["packets"])

        return looped

    def missing_routes(self, version: int = 4) -> int:
        """How many pairs of nodes lack a host route."""
        everyone = {node.addr(0, version) for node in self}
        return sum(
            len(everyone - {node.addr(0, version)} - node.host_routes(version)) for node in self
        )

    def owner(self, address: str | None) -> int | None:
        """The number of the node that was built with this address."""
        for node in self:
            if any(address == node.addr(k, v) for k in node.interfaces for v in self.versions):
                return node.id
        return None

    def close(self) -> None:
        """Ends the processes, and deletes what this mesh created."""
        processes = [process for namespace in self._namespaces for process in namespace.processes]
        for process in processes:
            process.terminate()
        deadline = time.monotonic() + 5
        for process in processes:
            try:
                process.wait(max(0, deadline - time.monotonic()))
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
        while self._namespaces:
            subprocess.run(["ip", "netns", "delete", self._namespaces.pop().ns])
        shutil.rmtree(self.folder, ignore_errors=True)
