"""The OpenWrt packages, on OpenWrt's own procd, ubus, uci and shell helpers.

OPENWRT_ROOT names a folder with those, built for this machine and laid out as on a router with a
merged /usr; docs/openwrt.md lists them. Only netifd is played by the test.
"""

import json
import os
import re
import shutil
import socket
import struct
import subprocess
import tempfile
import unittest
from pathlib import Path

from meshlab import Mesh, chain, wait_until
from programs import BUILD, ROOT
from traffic import udp_socket

RECIPE = ROOT / "configs/openwrt/qolsr"

# As much of OpenWrt's build system as the recipe's install steps use.
RULES = """
INCLUDE_DIR = $(TOPDIR)
INSTALL_DIR = install -d -m0755
INSTALL_BIN = install -m0755
INSTALL_DATA = install -m0644
INSTALL_CONF = install -m0600
define BuildPackage
install::
\t$$(call Package/$(1)/install,$$(ROOT))
endef
"""

# The last process is the first of a PID namespace, whose end is that of all the others.
BOOT = """
    set -e
    for folder in usr etc var; do
        mkdir -p $0/upper/$folder $0/work/$folder
        mount -t overlay -o lowerdir=/$folder,upperdir=$0/upper/$folder,workdir=$0/work/$folder \
            - /$folder
    done
    mount -t tmpfs - /run
    mount -t tmpfs - /tmp
    mkdir -p /run/lock /run/ubus /run/dnsmasq /tmp/hosts /var/state
    echo qolsr:x:698:698::/:/bin/false >>/etc/passwd
    ubusd &
    procd -S &
    wait
"""

NETIFD = """#!/bin/sh
[ "$*" = "call network.interface dump" ] && exec cat /run/interfaces.json
exec /usr/bin/real-ubus "$@"
"""

OLSRD = """
config olsrd
    option LinkQualityAlgorithm 'etx_ff'
config LoadPlugin
    option library 'olsrd_nameservice'
    option name 'roof'
config Hna4
    option netaddr '192.168.5.0'
    option netmask '255.255.255.0'
config Interface
    list interface 'mesh'
    option HelloInterval '0.5'
    option TcInterval '0.5'
    option HnaInterval '0.5'
    option Ip4Broadcast '255.255.255.255'
"""


def install_packages(folder, root):
    """Runs the recipe's own install steps on this build."""
    (folder / "rules.mk").write_text(RULES)
    (folder / "package.mk").touch()
    staged = folder / "staged"
    make = ["make", "-s", "install"]
    project = ["-C", ROOT, f"BUILD={os.path.relpath(BUILD, ROOT)}", "PREFIX=/usr"]
    subprocess.run([*make, *project, f"DESTDIR={staged}"], check=True)
    recipe = ["-C", RECIPE, f"TOPDIR={folder}", f"PKG_INSTALL_DIR={staged}", f"ROOT={root}"]
    subprocess.run([*make, *recipe], check=True)


class Router:
    """A node whose /usr, /etc, /var, /run and /tmp are its own, and which runs procd."""

    def __init__(self, test, node):
        self.node = node
        upper = node.folder / "upper"
        shutil.copytree(os.environ["OPENWRT_ROOT"], upper, symlinks=True)
        install_packages(node.folder, upper)
        (upper / "usr/bin/sh").symlink_to(shutil.which("busybox"))
        (upper / "usr/bin/ubus").rename(upper / "usr/bin/real-ubus")
        (upper / "usr/bin/ubus").write_text(NETIFD)
        (upper / "usr/bin/ubus").chmod(0o755)
        (upper / "etc/rc.d").mkdir()

        alone = ["unshare", "--mount", "--pid", "--mount-proc", "--kill-child"]
        self.holder = node.spawn([*alone, "sh", "-c", BOOT, str(node.folder)], "daemon.log")
        test.addCleanup(self.holder.kill)
        self.root = Path(f"/proc/{self.holder.pid}/root")
        wait_until(lambda: (self.root / "usr/bin/real-ubus").exists(), 30, "the mounts")
        wait_until(lambda: "service" in self.sh("ubus list", status=None), 30, "procd")
        self.interfaces = {}
        self.set_interfaces()

    def sh(self, script, status=0):
        spaces = {"mount": "mnt", "pid": "pid_for_children", "net": "net"}
        enter = [f"--{kind}=/proc/{self.holder.pid}/ns/{name}" for kind, name in spaces.items()]
        done = subprocess.run(
            ["nsenter", *enter, "sh", "-ec", script],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=60,
        )
        if status not in (None, done.returncode):
            raise AssertionError(f"{script} exited {done.returncode}: {done.stdout}")
        return done.stdout

    def write(self, path, text):
        (self.root / path).write_text(text)

    def set_interfaces(self, **devices):
        """Brings up logical interfaces, each as (device, address), and tells procd."""
        self.interfaces |= devices
        dump = [
            {"interface": name, "up": True, "l3_device": device, "device": device}
            | {"ipv4-address": [{"address": address, "mask": 16}]}
            for name, (device, address) in self.interfaces.items()
        ]
        self.write("run/interfaces.json", json.dumps({"interface": dump}))
        for name in devices:
            event = {"type": "interface.update", "data": {"interface": name}}
            self.sh(f"ubus call service event '{json.dumps(event)}'")

    def pid(self, service):
        services = json.loads(self.sh("ubus call service list"))
        instances = services.get(service, {}).get("instances", {}).values()
        return "".join(str(instance.get("pid", "")) for instance in instances)

    def setting(self, key):
        answer = self.sh(f"qolsr --json get {key}", status=None)
        return re.search(rf'"{key}":\s*(\[[^]]*\]|[^,}}\s]*)', answer + f'"{key}":')[1]

    def resolve(self, name):
        labels = b"".join(bytes([len(label)]) + label.encode() for label in name.split("."))
        with udp_socket(self.node, "127.0.0.1") as sock:
            sock.settimeout(0.3)
            query = struct.pack("!6H", 1, 0x100, 1, 0, 0, 0) + labels + b"\0\0\1\0\1"
            sock.sendto(query, ("127.0.0.1", 53))
            try:
                reply = sock.recv(512)
            except TimeoutError:
                return None
        return socket.inet_ntoa(reply[-4:]) if reply[7] else None

    def answers(self, port, request):
        try:
            with self.node.entered(), socket.create_connection(("127.0.0.1", port), 5) as sock:
                sock.sendall(request)
                return sock.makefile().read()
        except OSError:
            return ""


class Recipe(unittest.TestCase):
    def test_a_daemon_that_is_not_root_can_read_its_configuration(self):
        folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        install_packages(folder, folder / "root")
        modes = {
            str(path.relative_to(folder / "root")): path.stat().st_mode & 0o777
            for path in (folder / "root").rglob("*")
            if path.is_file()
        }
        programs = ["usr/sbin/qolsrd", "usr/bin/qolsr", "etc/init.d/qolsrd", "etc/init.d/qolsr-web"]
        files = {"etc/qolsr/qolsrd.conf": 0o644, "etc/config/qolsr": 0o600}
        self.assertEqual(modes, dict.fromkeys(programs, 0o755) | files)


@unittest.skipUnless(os.geteuid() == 0, "needs root")
@unittest.skipUnless(os.environ.get("OPENWRT_ROOT"), "OPENWRT_ROOT is not set")
class OnProcd(unittest.TestCase):
    def setUp(self):
        self.mesh = self.enterContext(Mesh([*chain(2), ((1, 1), 3)]))
        self.router = Router(self, self.mesh[1])

    def wait(self, condition, what):
        try:
            return wait_until(condition, 60, what)
        except TimeoutError as error:
            self.fail(f"{error}\n{self.mesh[1].log()}")

    def test_follows_uci_and_interfaces_without_a_restart(self):
        router, mesh = self.router, self.mesh
        mesh[2].start_qolsrd("-i", "m0", "-o", "hostname=hall")
        mesh[3].start_qolsrd("-i", "m0")
        router.write("etc/config/dhcp", "config dnsmasq\n")
        router.sh("""
            instance=$(uci -X show dhcp | sed 's/dhcp.//; s/=.*//')
            /usr/bin/unshare --pid --fork dnsmasq -k -C /dev/null --no-resolv --user=root \
                --log-facility=- --addn-hosts=/tmp/hosts \
                -x /var/run/dnsmasq/dnsmasq.$instance.pid >/dev/null 2>&1 &
            until grep -qsx 1 /var/run/dnsmasq/*.pid; do sleep 0.1; done
        """)

        # As installed, and then with an interface that is not up yet, nothing runs.
        router.sh("service qolsrd start; service qolsr-web start")
        self.assertEqual(router.pid("qolsrd") + router.pid("qolsr-web"), "")
        router.sh("""
            uci delete qolsr.mesh.disabled
            uci add_list qolsr.mesh.interface=backbone
            uci add_list qolsr.mesh.device='e*'
            uci commit
            cd /; service qolsrd reload; reload_config
        """)
        self.wait(lambda: "e*" in router.setting("interfaces"), "the pattern")
        pid = router.pid("qolsrd")

        mesh[1].ip("addr flush dev m0", "addr add 192.168.1.1/24 brd + dev m0")
        mesh[1].ip(f"addr add {mesh[1].addr()}/16 brd + dev m0")
        router.set_interfaces(mesh=("m0", mesh[1].addr()))
        self.wait(lambda: mesh[1].addr() in mesh[2].host_routes(), "the first interface")
        self.wait(lambda: router.resolve("hall.mesh") == mesh[2].addr(), "the name")
        router.set_interfaces(backbone=("m1", mesh[1].addr(1)))
        self.wait(lambda: mesh[3].addr() in mesh[2].host_routes(), "the second interface")

        router.sh("""
            uci set qolsr.limits=thresholds
            uci set qolsr.limits.max_etx=4.5
            uci add_list qolsr.routing.realtime_ports=5060
            uci add_list qolsr.routing.realtime_ports=10000-20000
            uci set qolsr.main.hostname='a"b\\c $(id)'
            uci commit; reload_config
        """)
        self.wait(lambda: router.setting("thresholds.max_etx") == "4.5", "the reload")
        self.assertIn("10000-20000", router.setting("routing.realtime_ports"))
        self.assertEqual(router.setting("hostname"), '"a-b-c-id"')
        self.assertRegex(router.sh(f"cat /proc/{pid}/status"), r"Uid:\t698\t")

        for mistake, complaint in {
            "uci set qolsr.limits.max_ext=3; uci commit": 'did you mean "thresholds.max_etx"',
            "echo \"option 'x\" >>/etc/config/qolsr": "Parse error",
        }.items():
            self.assertIn(complaint, router.sh(f"{mistake}; service qolsrd reload", status=1))
        self.assertEqual(router.pid("qolsrd"), pid)
        self.assertEqual(router.setting("thresholds.max_etx"), "4.5")

        router.sh("service qolsrd stop")
        self.wait(lambda: not mesh[1].host_routes(), "the routes to go")
        self.wait(lambda: router.resolve("hall.mesh") is None, "the name to go")

    def test_without_an_interface_in_uci_it_reads_its_own_file(self):
        settings = 'user = "qolsr"; interfaces = ( "m0" ); willingness = {};'
        for willingness in "56":
            self.router.write("etc/qolsr/qolsrd.conf", settings.format(willingness))
            self.router.sh("service qolsrd reload")
            self.wait(lambda: self.router.setting("willingness") == willingness, "the setting")

    def test_the_manual_leads_from_olsrd_to_qolsr_and_back(self):
        router, mesh = self.router, self.mesh
        if not (router.root / "etc/init.d/olsrd").exists():
            self.skipTest("OPENWRT_ROOT lacks OpenWrt's olsrd package")
        page = (ROOT / "docs/migrating.md").read_text()
        convert, ports, swap, look, back = re.findall(r"```sh\n(.*?)```", page, re.S)

        def offered():
            return "192.168.5.0/24" in [route["dst"] for route in mesh[2].routes()]

        mesh[2].start_qolsrd("-i", "m0", "-o", "wire=olsrd", "-o", "hello_interval=0.5")
        router.write("etc/config/olsrd", OLSRD)
        router.write("etc/config/system", "config system\n")
        router.set_interfaces(mesh=("m0", mesh[1].addr()))
        router.sh("service olsrd enable; service olsrd start")
        self.wait(offered, "olsrd's network")

        router.sh(convert + ports + swap)
        self.wait(lambda: mesh[2].addr() in router.answers(2006, b"/links\n"), "the status port")
        self.wait(lambda: mesh[2].addr() + "/32" in router.sh("qolsr --json routes"), "a route")
        self.assertIn(mesh[2].addr(), router.sh(look))
        self.assertIn("roof", router.setting("hostname"))
        self.assertEqual(router.pid("olsrd"), "")
        self.assertEqual(router.sh("ls /etc/rc.d").split(), ["S65qolsrd", "S66qolsr-web"])
        self.wait(offered, "qolsrd's network")

        router.sh(back)
        self.wait(lambda: "qolsr" not in mesh[1].run("nft", "list", "tables"), "qolsrd to leave")
        self.wait(lambda: mesh[2].addr() in mesh[1].host_routes() and offered(), "olsrd's routes")
        self.assertEqual(router.sh("ls /etc/rc.d").split(), ["S65olsrd"])
