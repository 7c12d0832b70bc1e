"""The manual and the examples, against what the programs do."""

import json
import re
import subprocess
import tempfile
import unittest

from programs import QOLSRD, ROOT, qolsr

MANUAL = (ROOT / "docs/configuration.md").read_text()
ROWS = re.findall(r"^\| `.*", MANUAL.split("\n## Settings\n")[1].split("\n## ")[0], re.M)


def settings():
    return json.loads(qolsr("settings", "--json").stdout)["settings"]


def simulate(*assignments):
    """All that a small mesh sends in two minutes, with a gateway and a cut."""
    with tempfile.NamedTemporaryFile("w") as script, tempfile.NamedTemporaryFile() as capture:
        script.write("gateway 2 5M\nat 40 loss 1 4 100%\n")
        script.flush()
        options = [word for assignment in assignments for word in ("-o", assignment)]
        files = ["--script", script.name, "--pcap", capture.name]
        qolsr("sim", "grid:3x2", "--duration", 120, *files, *options)
        return capture.read()


class Settings(unittest.TestCase):
    def check(self, text):
        with tempfile.NamedTemporaryFile("w") as file:
            file.write(text)
            file.flush()
            done = subprocess.run([QOLSRD, "--check", "-c", file.name], capture_output=True)
        self.assertEqual((done.returncode, done.stderr), (0, b""), text)

    def test_the_manual_has_each_setting_as_the_program_has_it(self):
        row = "| `{key}` | `{}` | {help} | {allowed} |"
        self.maxDiff = None
        self.assertEqual(ROWS, [row.format(json.dumps(s["default"]), **s) for s in settings()])

    def test_writing_a_documented_default_changes_nothing(self):
        defaults = dict(re.match(r"\| `(.*?)` \| `(.*?)`", row).groups() for row in ROWS)
        groups = {}
        for key, value in defaults.items():
            group, _, name = key.rpartition(".")
            groups[group] = groups.get(group, "") + f"{name} = {value}; "
        own = groups.pop("interfaces.NAME")
        text = groups.pop("").replace("interfaces = []", f'interfaces = ({{ name = "a"; {own}}})')
        self.check(text + "".join(f"{group} = {{ {keys}}};" for group, keys in groups.items()))

        plain = simulate()
        self.assertNotEqual(simulate("tc_validity=60"), plain)
        for key, value in defaults.items():
            if not key.startswith("interfaces"):
                self.assertTrue(simulate(f"{key}={value}") == plain, key)

    def test_a_validity_of_zero_is_the_figure_that_the_manual_gives(self):
        for wire, validities in {
            "qolsr": ["hello_validity=6", "tc_validity=1800", "tc_validity=15"],
            "olsrd": ["hello_validity=6", "tc_validity=15"],
        }.items():
            plain = simulate(f"wire={wire}")
            for validity in validities:
                self.assertTrue(simulate(f"wire={wire}", validity) == plain, (wire, validity))

    def test_every_threshold_has_advice(self):
        advice = MANUAL.split("\n## When to change a threshold\n")[1].split("\n## ")[0]
        thresholds = [s["key"] for s in settings() if s["key"].startswith("thresholds.")]
        advised = re.findall(r"^\| `(\w+)`", advice, re.M)
        self.assertEqual([f"thresholds.{name}" for name in advised], thresholds)

    def test_examples_pass_the_check_with_and_without_their_commented_settings(self):
        examples = [path.read_text() for path in (ROOT / "configs").glob("*.conf")]
        self.assertGreaterEqual(len(examples), 4)
        for text in examples + re.findall(r"```\n(\w+ = .*?)```", MANUAL, re.S):
            self.check(text)
            self.check(re.sub(r"#(?=\w+ = )", "", text))

    def test_the_main_example_shows_the_true_defaults(self):
        defaults = {row["key"].split(".")[-1]: row["default"] for row in reversed(settings())}
        shown = re.findall(r"#(\w+) = (.*);", (ROOT / "configs/qolsrd.conf").read_text())
        self.assertGreater(len(shown), 10)
        for key, text in shown:
            same = self.assertCountEqual if text.startswith("[") else self.assertEqual
            same(json.loads(text), defaults[key], key)
