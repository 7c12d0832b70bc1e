"""The qolsr command itself: help, usage errors, and the settings against their documentation."""

import json
import re
import subprocess
import tempfile
import unittest
from pathlib import Path

from programs import QOLSR, QOLSRD, ROOT, qolsr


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


class Settings(unittest.TestCase):
    def check(self, text):
        with tempfile.NamedTemporaryFile("w") as file:
            file.write(text)
            file.flush()
            done = subprocess.run([QOLSRD, "--check", "-c", file.name], capture_output=True)
        self.assertEqual(done.returncode, 0, done.stderr)

    def test_the_manual_has_each_setting_as_the_program_has_it(self):
        rows = [
            "| `{key}` | `{}` | {help} | {allowed} |".format(json.dumps(row["default"]), **row)
            for row in json.loads(qolsr("settings", "--json").stdout)["settings"]
        ]
        manual = (ROOT / "docs/configuration.md").read_text()
        table = manual.split("\n## Settings\n")[1].split("\n## ")[0]
        self.maxDiff = None
        self.assertEqual(re.findall(r"^\| `.*", table, re.M), rows)

    def test_examples_pass_the_check_with_and_without_their_commented_settings(self):
        examples = sorted(Path(ROOT / "configs").glob("*.conf"))
        self.assertGreaterEqual(len(examples), 4)
        for path in examples:
            with self.subTest(path.name):
                self.check(path.read_text())
                self.check(re.sub(r"#(?=\w+ = )", "", path.read_text()))

    def test_the_main_example_shows_the_true_defaults(self):
        defaults = {
            row["key"].split(".")[-1]: row["default"]
            for row in json.loads(qolsr("settings", "--json").stdout)["settings"]
        }
        shown = re.findall(r"#(\w+) = (.*);", (ROOT / "configs/qolsrd.conf").read_text())
        self.assertGreater(len(shown), 10)
        for key, text in shown:
            same = self.assertCountEqual if text.startswith("[") else self.assertEqual
            same(json.loads(text), defaults[key], key)
