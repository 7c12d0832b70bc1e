"""Installs as a user would, away from the checkout, and routes traffic with the result.

Each case compiles the whole tree once, so each checks several things.
"""

import json
import os
import re
import shutil
import subprocess
import tempfile
import unittest
from pathlib import Path

from meshlab import Mesh, chain, wait_until
from programs import ROOT
from traffic import EF, trace

# What the make that runs the tests would otherwise hand down.
INHERITED = {"MAKEFLAGS", "MAKELEVEL", "BUILD", "CFLAGS", "LDFLAGS", "PREFIX", "DESTDIR"}
ENVIRONMENT = {key: value for key, value in os.environ.items() if key not in INHERITED}
ENVIRONMENT |= {"LC_ALL": "C.UTF-8", "MANWIDTH": "80"}

# The least optimisation with which the programs are still fortified halves the time to compile.
ENVIRONMENT |= {"CFLAGS": "-Og", "DEB_CFLAGS_APPEND": "-Og"}

# A private /run also keeps the package's scripts from finding this machine's systemd.
OVERLAYS = """
    set -e
    for folder in /usr /etc /var /lib; do
        [ -L $folder ] && continue
        upper=$0/upper$folder work=$0/work$folder
        mkdir -p $upper $work
        mount -t overlay -o lowerdir=$folder,upperdir=$upper,workdir=$work - $folder
    done
    mount -t tmpfs - /run
    echo ready
    exec cat
"""

COMPLETE = """
    . /usr/share/bash-completion/bash_completion
    __load_completion ${0%% *}
    COMP_LINE=$0 COMP_POINT=${#0}
    read -ra COMP_WORDS <<<"${0/=/ = }"
    [[ $0 == *' ' ]] && COMP_WORDS+=('')
    COMP_CWORD=$((${#COMP_WORDS[@]} - 1))
    _$COMP_WORDS $COMP_WORDS
    echo "${COMPREPLY[@]}"
"""


def run(*argv, status=0):
    """The command's output and errors together."""
    done = subprocess.run(
        list(map(str, argv)),
        env=ENVIRONMENT,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=900,
    )
    if done.returncode != status:
        raise AssertionError(f"{argv} exited {done.returncode}: {done.stdout[-3000:]}")
    return done.stdout


def files_under(folder):
    return {str(path.relative_to(folder)) for path in folder.rglob("*") if not path.is_dir()}


def name_the_interface(config):
    """Does what the comment in a newly installed configuration says."""
    text = config.read_text()
    block = re.search(r"^#interfaces = \(.*?^#\);", text, re.M | re.S).group()
    config.write_text(text.replace(block, re.sub(r"(?m)^#", "", block).replace("wlan0", "m0")))


@unittest.skipUnless(os.geteuid() == 0, "needs root")
class Install(unittest.TestCase):
    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory(dir="/tmp")))

    def need(self, *programs):
        for program in programs:
            if not shutil.which(program):
                self.skipTest(f"{program} is not in PATH")

    def check_hardening(self, program):
        headers = run("readelf", "--wide", "--segments", "--dynamic", "--dyn-syms", program)
        for mark in ("NOW PIE", "GNU_RELRO", "__stack_chk_fail", "printf_chk"):
            self.assertIn(mark, headers, program)
        self.assertRegex(headers, r"GNU_STACK.* RW ")

    def check_routing(self, qolsrd, qolsr, config, mounts=None):
        """`config` is the file that qolsrd is to find by itself, in the mount namespace given."""
        with Mesh(chain(3)) as mesh:
            for node in mesh if mounts else ():
                node.wrapper = ["nsenter", f"--mount={mounts}", f"--net=/run/netns/{node.ns}"]
            refusal = run(*mesh[1].wrapper, qolsrd, "-r", mesh[1].run_dir, status=2)
            self.assertIn("no interface to run on", refusal)

            name_the_interface(config)
            for node in mesh:
                arguments = ["-r", str(node.run_dir), "-o", f"hostname=node-{node.id}"]
                node.spawn([str(qolsrd), *arguments], "daemon.log")
            path = [mesh[2].addr(), mesh[3].addr()]
            for dscp in (0, EF):
                wait_until(lambda: trace(mesh[1], path[-1], dscp) == path, 60, f"DSCP {dscp}")
            self.assertIn(path[-1], [route["dst"] for route in mesh[1].routes("698")])
            answer = mesh[1].run(str(qolsr), "-r", str(mesh[1].run_dir), "routes", path[-1])
            self.assertIn("realtime", answer)

    def test_from_a_clone(self):
        self.need("git")
        if not (ROOT / ".git").exists():
            self.skipTest("this is not a git checkout")
        clone, stage, prefix = (self.folder / name for name in ("clone", "a stage", "prefix"))
        make = ["make", "-s", "-C", clone]
        run("git", "clone", "-q", ROOT.as_uri(), clone)
        run(*make, f"-j{os.cpu_count()}")

        # As after a cross build, the programs cannot run here.
        for name in ("qolsrd", "qolsr"):
            (clone / "build" / name).chmod(0o644)
        run(*make, "install", "PREFIX=/usr", f"DESTDIR={stage}")
        wanted = {"usr/sbin/qolsrd", "etc/qolsr/qolsrd.conf", "usr/share/man/man5/qolsrd.conf.5"}
        self.assertLessEqual(wanted, files_under(stage))
        run(*make, "uninstall", "PREFIX=/usr", f"DESTDIR={stage}")
        self.assertEqual(files_under(stage), set())

        run(*make, "install", f"PREFIX={prefix}")
        qolsrd, qolsr = prefix / "sbin/qolsrd", prefix / "bin/qolsr"
        config = prefix / "etc/qolsr/qolsrd.conf"
        unit = prefix / "lib/systemd/system/qolsrd.service"
        page = prefix / "share/man/man8/qolsrd.8"
        self.assertIn(f"ExecStart={qolsrd}\n", unit.read_text())
        self.assertIn(str(config), page.read_text().replace("\\", ""))
        self.check_hardening(qolsrd)
        self.check_hardening(qolsr)

        hidden = clone.rename(self.folder / "hidden")
        self.check_routing(qolsrd, qolsr, config)
        hidden.rename(clone)

        edited = config.read_text()
        run(*make, "install", f"PREFIX={prefix}")
        run(*make, "uninstall", f"PREFIX={prefix}")
        self.assertEqual(files_under(prefix), {"etc/qolsr/qolsrd.conf"})
        self.assertEqual(config.read_text(), edited)

    def start_overlays(self):
        """Returns the /proc folder of a process that sees a system of its own."""
        holder = subprocess.Popen(
            ["unshare", "--mount", "--propagation", "private", "sh", "-c", OVERLAYS, self.folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        self.enterContext(holder)
        self.assertEqual(holder.stdout.readline(), b"ready\n")
        return Path("/proc", str(holder.pid))

    def check_manuals(self, inside, commands, keys):
        options = set(re.findall(r"(?<![\w-])--?[a-z]+", inside("qolsrd", "--help")))
        for page, tags in (("qolsr", commands), ("qolsrd.conf", keys), ("qolsrd", options)):
            text = inside("man", "--warnings", page)
            self.assertNotRegex(text, r"troff:|`|\]\(|\|---")
            for tag in tags:
                self.assertRegex(text, rf"(?m)^ +(\S+, )?{re.escape(tag)}\b", page)

    def check_completion(self, inside, commands):
        for line, expected in {
            "qolsr ": [*commands, "help"],
            "qolsr --json -r /run/x neigh": ["neighbors"],
            "qolsr flow ": ["add", "list", "del"],
            "qolsr sim --du": ["--duration"],
            "qolsr set thresholds.max": ["thresholds.max_etx"],
            "qolsr set routing.realtime ": ["widest", "capacity", "etx", "hops"],
            "qolsr set interfaces.lo.probe r": ["radiotap"],
            "qolsr import-olsrd /etc/qolsr/": ["/etc/qolsr/qolsrd.conf"],
            "qolsrd --ch": ["--check"],
            "qolsrd -o wir": ["wire="],
            "qolsrd -o wire=ol": ["olsrd", "olsrd-ffeth"],
        }.items():
            self.assertCountEqual(inside("bash", "-c", COMPLETE, line).split(), expected, line)

    def test_from_the_package(self):
        self.need("dh", "lintian", "man", "systemd-analyze")
        run("make", "-C", ROOT, "deb", f"BUILD={self.folder}")
        (package,) = self.folder.glob("qolsr_*.deb")
        run("lintian", "--allow-root", "--fail-on", "error,warning", package)

        holder = self.start_overlays()
        root = holder / "root"

        def inside(*argv):
            return run("nsenter", f"--mount={holder}/ns/mnt", *argv)

        # Container images tell dpkg to leave out manuals.
        install = ["dpkg", "--no-triggers", "--path-include=*", "--force-confold", "-i", package]
        inside(*install)
        self.assertEqual(list(root.glob("etc/systemd/system/*/qolsr*")), [])
        self.check_hardening(root / "usr/sbin/qolsrd")
        for unit in ("qolsrd.service", "qolsr-web.service"):
            self.assertNotIn("qolsr", inside("systemd-analyze", "verify", unit))
            inside("systemd-analyze", "security", "--offline=true", "--threshold=40", unit)

        commands = re.findall(r"(?m)^  (?!help)([a-z]\S*)", inside("qolsr", "--help"))
        keys = [row["key"] for row in json.loads(inside("qolsr", "--json", "settings"))["settings"]]
        self.check_manuals(inside, commands, keys)
        self.check_completion(inside, commands)

        config = root / "etc/qolsr/qolsrd.conf"
        self.check_routing("/usr/sbin/qolsrd", "/usr/bin/qolsr", config, holder / "ns/mnt")
        edited = config.read_text()
        inside(*install)
        self.assertEqual(config.read_text(), edited)
        inside("dpkg", "--no-triggers", "--purge", "qolsr")
        self.assertFalse(config.parent.exists() or (root / "usr/sbin/qolsrd").exists())
