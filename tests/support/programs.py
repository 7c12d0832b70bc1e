"""Where the programs under test and the reference data are."""

import os
import subprocess
import unittest
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
BUILD = ROOT / os.environ.get("QOLSR_BUILD", "build")
QOLSR = str(BUILD / "qolsr")
QOLSRD = str(BUILD / "qolsrd")


def data(name):
    """The path of a file under QOLSR_TEST_DATA; skips the test when that is unset."""
    folder = os.environ.get("QOLSR_TEST_DATA")
    if not folder:
        raise unittest.SkipTest("QOLSR_TEST_DATA is not set")
    return str(Path(folder) / name)


def qolsr(*args, status=0, stdin=None, timeout=120):
    """Runs qolsr, checks its exit status, and returns the finished process."""
    done = subprocess.run(
        [QOLSR, *map(str, args)], input=stdin, capture_output=True, text=True, timeout=timeout
    )
    if done.returncode != status:
        raise AssertionError(f"qolsr {args} exited {done.returncode}: {done.stderr}")
    return done
