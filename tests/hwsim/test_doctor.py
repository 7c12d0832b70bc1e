"""qolsr doctor on the kernel's real wireless stack. doctor.sh is the scenario."""

import json
import unittest
from pathlib import Path

import machine


class Doctor(unittest.TestCase):
    def test_mesh_fwding_its_remedy_and_a_driver_without_a_survey(self):
        saved, console = machine.run(Path(__file__).with_name("doctor.sh"), "", timeout=300)
        self.assertEqual(set(saved), {"on", "off"}, console)
        on, off = ({f["check"] for f in json.loads(saved[k])["findings"]} for k in ("on", "off"))
        self.assertEqual(on - off, {"mesh_fwding"})
        self.assertIn("survey", off)
