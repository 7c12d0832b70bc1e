"""The qolsr command itself: help and usage errors."""

import re
import subprocess
import tempfile
import unittest

from programs import QOLSR, ROOT, qolsr


def commands():
    listing = qolsr("--help").stdout.split("Commands:")[1].split("Options:")[0]
    return [name for name in re.findall(r"^  (\S+)", listing, re.M) if name != "help"]


class Command(unittest.TestCase):
    def test_every_command_has_help_and_is_documented(self):
        manual = (ROOT / "docs/commands.md").read_text()
        self.assertIn("routes", commands())
        for name in commands():
            self.assertIn(name, qolsr("help", name).stdout.splitlines()[0])
            self.assertEqual(qolsr(name, "--help").stdout, qolsr("help", name).stdout)
            self.assertIn(f"| `{name}", manual)

    def test_version(self):
        self.assertRegex(qolsr("--version").stdout, r"^qolsr \d+\.\d+\.\d+\n$")

    def test_bad_usage_exits_2(self):
        for args, message in [
            ([], "Usage"),
            (["rotues"], 'did you mean "routes"'),
            (["\x1b[2J"], "\\x1b[2J"),
            (["--frob", "links"], "--frob"),
            (["-r"], "requires an argument"),
            (["links", "extra"], "usage: qolsr links"),
            (["set", "wire"], "usage: qolsr set KEY VALUE"),
            (["set", "a", "b", "c", "d"], "usage: qolsr set KEY VALUE"),
        ]:
            self.assertIn(message, qolsr(*args, status=2).stderr)

    def test_without_a_daemon_it_says_where_it_looked(self):
        with tempfile.TemporaryDirectory() as folder:
            for args in (
                ["-r", folder, "neighbours"],
                ["links", "--json", "-r", folder],
                ["-r", folder, "set", "willingness", "-1"],
            ):
                done = qolsr(*args, status=1)
                self.assertIn(f"no qolsrd is running in {folder}", done.stderr)
                self.assertEqual(done.stdout, "")

    def test_a_full_disk_is_a_failure(self):
        with open("/dev/full", "w") as full:
            done = subprocess.run([QOLSR, "settings"], stdout=full, stderr=subprocess.PIPE)
        self.assertEqual(done.returncode, 1)
