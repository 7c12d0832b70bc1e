"""qolsrd's command line, as far as it goes without touching the network."""

import subprocess
import tempfile
import unittest

from programs import QOLSRD


class CommandLine(unittest.TestCase):
    def qolsrd(self, *arguments, status):
        done = subprocess.run([QOLSRD, *arguments], capture_output=True, text=True, timeout=30)
        self.assertEqual(done.returncode, status, done.stderr)
        return done.stdout if status == 0 else done.stderr

    def test_version_and_help(self):
        self.assertRegex(self.qolsrd("--version", status=0), r"^qolsrd \d+\.\d+\.\d+\n$")
        self.assertIn("-o KEY=VALUE", self.qolsrd("--check", "--help", status=0))

    def test_bad_usage_names_the_cause(self):
        for arguments, cause in {
            ("-x",): "unknown option -x",
            ("--frob",): "unknown option --frob",
            ("-i",): "-i needs a value",
            ("wlan0",): 'unexpected "wlan0"',
            ("-c", "/no/such/file"): "/no/such/file",
            ("-c", "/dev/null", "-o", "helo_interval=1"): "hello_interval",
            ("-c", "/dev/null", "-i", "a-name-that-is-too-long"): "a-name-that-is-too-long",
        }.items():
            self.assertIn(cause, self.qolsrd("--check", *arguments, status=2))

    def test_check_applies_options_on_top_of_the_file(self):
        with tempfile.NamedTemporaryFile("w") as file:
            file.write("hello_interval = 1;\n")
            file.flush()
            check = ("--check", "-c", file.name)
            self.assertIn("no interface", self.qolsrd(*check, status=0))
            self.qolsrd(*check, "-o", "interfaces.m0.capacity_kbps=5", "-i", "m0", status=0)
            self.qolsrd(*check, "-o", "hello_interval=-1", status=2)
