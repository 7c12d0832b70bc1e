#!/usr/bin/env python3
"""Runs the unittest cases in test_*.py files side by side, and prints PASS, FAIL or SKIP for each.

    tests/run.py [--jobs N] FOLDER [PART_OF_A_NAME ...]

Each case has a process of its own. Cases can import from scripts/ and tests/support/.
"""

import argparse
import multiprocessing
import sys
import time
import unittest
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
CASES = []


def flatten(suite):
    for item in suite:
        yield from flatten(item) if isinstance(item, unittest.TestSuite) else [item]


def run_case(index):
    case = CASES[index]
    result = unittest.TestResult()
    started = time.monotonic()
    unittest.TestSuite([case]).run(result)
    name = f"{case.id()} ({time.monotonic() - started:.0f} s)"
    if not result.wasSuccessful():
        details = "".join(text for _, text in result.errors + result.failures)
        return False, "".join(f"  {line}\n" for line in details.splitlines()) + f"FAIL {name}"
    if result.skipped:
        return True, f"SKIP {case.id()} ({result.skipped[0][1]})"
    return True, f"PASS {name}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("folder")
    parser.add_argument("names", nargs="*")
    args = parser.parse_args()

    sys.path += [str(ROOT / "scripts"), str(ROOT / "tests" / "support")]
    for case in flatten(unittest.defaultTestLoader.discover(args.folder)):
        if not args.names or any(name in case.id() for name in args.names):
            CASES.append(case)
    if not CASES:
        sys.exit(f"no matching test in {args.folder}")

    all_passed = True
    with multiprocessing.get_context("fork").Pool(args.jobs, maxtasksperchild=1) as pool:
        for passed, report in pool.imap_unordered(run_case, range(len(CASES))):
            print(report, flush=True)
            all_passed &= passed
    sys.exit(0 if all_passed else 1)


if __name__ == "__main__":
    main()
