"""What the tests in namespaces share."""

import os
import signal
import sys
import time
import unittest
from pathlib import Path

from meshlab import BUILD, Mesh, wait_until
from traffic import trace

REALTIME_TABLE = "698"
PROTOCOL = "98"
PATIENCE_S = 30  # for whatever has no stated time limit


def static(*capacities_kbps):
    """The setting for interfaces m0, m1 and so on, of fixed bandwidths."""
    entries = [
        f'{{ name = "m{k}"; probe = "static"; capacity_kbps = {kbps}; }}'
        for k, kbps in enumerate(capacities_kbps)
    ]
    return f"interfaces = ({', '.join(entries)});"


def wire(a, a_name, a_addresses, b, b_name, b_addresses):
    """Joins two namespaces by a cable."""
    a.ip(f"link add {a_name} type veth peer name {b_name} netns {b.ns}")
    for namespace, name, addresses in ((a, a_name, a_addresses), (b, b_name, b_addresses)):
        adding = [f"addr add {address} dev {name}" for address in addresses]
        namespace.ip(*adding, f"link set {name} up")


def released():
    """The folder with a build of the last release; skips the test without one."""
    if not os.environ.get("QOLSR_RELEASED"):
        raise unittest.SkipTest("QOLSR_RELEASED is not set")
    return Path(os.environ["QOLSR_RELEASED"])


def pins(node, version=4):
    """The policy rules that hold flows to their paths."""
    rules = node.run("ip", f"-{version}", "rule").splitlines()
    return [rule for rule in rules if rule.startswith("32764:") and " to " in rule]


def add_lan(mesh, node):
    """A host behind the node, in 192.168.1.0/24 and fd01::/64."""
    lan = mesh.add_namespace("lan")
    near, far = ["192.168.1.1/24", "fd01::1/64"], ["192.168.1.2/24", "fd01::2/64"]
    wire(node, "lan", near, lan, "eth0", far)
    lan.ip("route add default via 192.168.1.1", "route add default via fd01::1")
    return lan


def routing_state(node):
    return {
        "routes": sorted(node.ip("route show table all").splitlines()),
        "rules": node.run("ip", "-4", "rule") + node.run("ip", "-6", "rule"),
        "nftables": node.run("nft", "--stateless", "list", "ruleset"),
    }


def our_routes(node, table="main", version=4):
    """The daemon's routes, by destination."""
    routes = node.routes(table, version)
    return {route["dst"]: route for route in routes if route.get("protocol") == PROTOCOL}


@unittest.skipUnless(os.geteuid() == 0, "needs root")
class MeshTest(unittest.TestCase):
    def build(self, edges, versions=(4,)):
        self.mesh = self.enterContext(Mesh(edges, versions))
        self.addCleanup(self.check_daemons, self.mesh)
        return self.mesh

    def check_daemons(self, mesh):
        """Every test ends with a clean exit of each qolsrd; a sanitised build adds its verdict."""
        nodes = [node for node in mesh if node.daemon and node.daemon.returncode is None]
        for node in nodes:
            node.daemon.terminate()
        for node in nodes:
            self.assertEqual(node.daemon.wait(PATIENCE_S), 0, node.log())

    def start(self, node, config="", *arguments, build=BUILD):
        """Starts qolsrd, on all the node's interfaces unless the configuration lists some."""
        if "interfaces" not in config:
            config += static(*[10000] * len(node.interfaces))
        if "hostname" not in config:
            config += f'hostname = "node-{node.id}";'
        starts = node.log().count("is starting")
        node.start_qolsrd(*arguments, config=config, build=build)
        self.wait(lambda: node.log().count("is starting") > starts, "the control socket")

    def start_all(self, config=""):
        for node in self.mesh:
            self.start(node, config)
        self.converge()

    def stop(self, node, number=signal.SIGTERM):
        node.daemon.send_signal(number)
        return node.daemon.wait(PATIENCE_S)

    def wait(self, condition, what, within_s=PATIENCE_S):
        try:
            return wait_until(condition, within_s, what)
        except TimeoutError as error:
            logs = "".join(f"\n-- node {node.id}\n{node.log()[-1500:]}" for node in self.mesh)
            raise self.failureException(f"{error}{logs}") from None

    def hold(self, condition, what, for_s):
        """The condition must be true throughout."""
        started = time.monotonic()
        while (elapsed_s := time.monotonic() - started) < for_s:
            self.assertTrue(condition(), f"{what}, after {elapsed_s:.1f} s")
            time.sleep(0.1)

    def converge(self):
        for version in self.mesh.versions:
            self.wait(lambda: self.mesh.missing_routes(version) == 0, "all routes")

    def path(self, source, address, dscp=0):
        """The nodes that real packets pass; an address stands for a hop outside the mesh."""
        hops = trace(self.mesh[source], address, dscp)
        return hops and [self.mesh.owner(hop) or hop for hop in hops]

    def wait_path(self, source, address, dscp, expected, within_s=PATIENCE_S):
        what = f"DSCP {dscp} from {source} to {address} to pass {expected}"
        self.wait(lambda: self.path(source, address, dscp) == expected, what, within_s)

    def figure(self, text):
        """Shows a measurement when QOLSR_FIGURES is set."""
        if os.environ.get("QOLSR_FIGURES"):
            print(f"  {self.id()}: {text}", file=sys.stderr)
