"""Making keys, and what `qolsrd --check` says of key files and users."""

import json
import subprocess
import tempfile
import unittest
from pathlib import Path

from programs import QOLSR, QOLSRD


def run(*argv):
    return subprocess.run(argv, capture_output=True, text=True, timeout=30)


class Keygen(unittest.TestCase):
    def setUp(self):
        self.path = Path(self.enterContext(tempfile.TemporaryDirectory()), "keys")

    def check(self, setting=None):
        setting = setting or f"authentication.key_file={self.path}"
        done = run(QOLSRD, "--check", "-c", "/dev/null", "-o", setting)
        return done.returncode, done.stderr

    def test_keys_differ_and_a_file_is_private_and_never_overwritten(self):
        document = json.loads(run(QOLSR, "keygen", "--json").stdout)
        keys = {run(QOLSR, "keygen").stdout.strip(), document["key"]}
        self.assertEqual([len(bytes.fromhex(key)) for key in keys], [32, 32])
        self.assertEqual(run(QOLSR, "keygen", self.path).stdout, "")
        written = self.path.read_text()
        self.assertEqual(self.check(), (0, ""))
        self.assertEqual(run(QOLSR, "keygen", self.path).returncode, 1)
        self.assertEqual(self.path.read_text(), written)
        self.path.chmod(0o644)
        self.assertIn("every user can read", self.check()[1])

    def test_files_as_editors_save_them(self):
        key = run(QOLSR, "keygen").stdout.strip()
        self.path.touch(0o600)
        for encoding in ("utf-8-sig", "utf-16"):
            self.path.write_bytes(f"# März\r\n\r\n {key.upper()} # new\r\n{key}".encode(encoding))
            self.assertEqual(self.check(), (0, ""))

    def test_faults_are_named_but_never_quoted(self):
        key = run(QOLSR, "keygen").stdout.strip()
        self.assertIn("No such file", self.check()[1])
        for text, cause in {"": "no key", key[1:]: "line 1", f"{key}\n" * 5: "at most 4"}.items():
            self.path.write_text(text)
            status, message = self.check()
            self.assertEqual(status, 2)
            self.assertIn(cause, message)
            self.assertNotIn(key[1:9], message)
        self.assertIn("not a regular file", self.check("authentication.key_file=/dev/zero")[1])
        self.assertIn("there is no user", self.check("user=no-such-user")[1])
