"""What we read from the kernel's real nl80211, against what iw reads. survey.sh is the scenario."""

import json
import re
import unittest
from pathlib import Path

import machine


class Survey(unittest.TestCase):
    def compare(self, saved, case, mhz, least_channels):
        sample = json.loads(saved[f"{case}.probe"].splitlines()[-1])
        self.assertEqual(sample["frequency_mhz"], mhz)

        # One message for each channel. None is marked as in use, and none has RX or TX time.
        pattern = r"(\d+) MHz\n.*?active time:\s+(\d+) ms\n\s+channel busy time:\s+(\d+)"
        entries = re.findall(pattern, saved[f"{case}.survey"], re.S)
        channels = {int(frequency): times for frequency, *times in entries}
        self.assertGreaterEqual(len(channels), least_channels)
        time_ms, busy_ms = map(int, channels[mhz])
        self.assertEqual(
            sample["survey"], {"time_ms": time_ms, "busy_ms": busy_ms, "rx_ms": None, "tx_ms": None}
        )
        self.assertEqual(sample["distrusted"], ["survey_frozen"])
        self.assertNotEqual(sample["source"], "nl80211")

        pattern = r"Station (\S+).*?tx bitrate:\s+([\d.]+)"
        rates = dict(re.findall(pattern, saved[f"{case}.stations"], re.S))
        self.assertEqual(len(rates), 2)
        return (
            {station["address"]: station["rate_kbps"] for station in sample["stations"]},
            {address: round(float(mbps) * 1000) for address, mbps in rates.items()},
        )

    def test_counters_and_rates_are_those_of_iw(self):
        saved, console = machine.run(Path(__file__).with_name("survey.sh"), "", timeout=600)
        self.assertIn("end", saved, console)
        self.assertEqual(*self.compare(saved, "scanned", 2437, least_channels=11))
        self.assertEqual(*self.compare(saved, "mesh", 2412, least_channels=3))

        # A 10 MHz channel halves the lowest rate, whether or not the kernel says so.
        ours, _ = self.compare(saved, "narrow", 2437, least_channels=3)
        self.assertEqual(list(ours.values()), [500, 500])
