"""qolsr import-olsrd"""

import json
import os
import re
import subprocess
import tempfile
import unittest
from pathlib import Path

from programs import QOLSRD, qolsr

ROUTER = """\
# A community router
DebugLevel 2
IpVersion 4
LinkQualityAlgorithm "etx_ffeth"
LinkQualityFishEye 0
Willingness 6 MprCoverage 5
RtProto 0x6f
Hna4 {
    192.168.5.0 255.255.255.0   # the LAN
    10.9.0.0/16 10.10.0.0 / 17
    10.11.0.0 255.0.255.0
}
Interface "wlan0" "wlan1"
{
    HelloInterval 3.0
    LinkQualityMult 10.0.0.7 0.5
}
Interface "eth0.5" { Mode "ether" }
InterfaceDefaults {
    HelloInterval 5.0
    HelloValidityTime 125.0
}
LoadPlugin "olsrd_nameservice.so.0.4" {
    PlParam "name" "Town_Hall"
    PlParam "suffix" ".olsr"
    PlParam "lat" "52.5"
}
LoadPlugin "/usr/lib/olsrd_dyn_gw.so.0.5" {
    PlParam "Ping" "192.0.2.1"
    PlParam "Ping" "192.0.2.2"
    PlParam "HNA" "172.16.0.0 255.255.0.0"
    PlParam "Ping" "172.16.0.1"
}
LoadPlugin "olsrd_secure.so.0.6" { PlParam "Keyfile" "/etc/key#1" }
"""

WLAN0 = 'Interface "wlan0" {}\n'


class Import(unittest.TestCase):
    def convert(self, text):
        """The settings, with white space squeezed, and the lines that were left out."""
        result = json.loads(qolsr("import-olsrd", "-", "--json", stdin=text).stdout)
        with tempfile.NamedTemporaryFile("w") as file:
            file.write(qolsr("import-olsrd", "-", stdin=text).stdout)
            file.flush()
            done = subprocess.run([QOLSRD, "--check", "-c", file.name], capture_output=True)
        self.assertEqual(done.returncode, 0, done.stderr)
        settings = " ".join(re.sub("#.*", "", result["config"]).split())
        return settings, [item["line"] for item in result["not_carried_over"]]

    def test_a_router(self):
        settings, left_out = self.convert(ROUTER)
        self.assertEqual(
            settings,
            'hostname = "town-hall"; wire = "olsrd-ffeth"; hello_interval = 3; '
            "hello_validity = 125; tc_validity = 300; willingness = 6; mpr_coverage = 5; "
            'announce = ["192.168.5.0/24", "10.9.0.0/16", "10.10.0.0/17", "0.0.0.0/0"]; '
            'interfaces = ( { name = "wlan0"; }, { name = "wlan1"; }, '
            '{ name = "eth0.5"; medium = "dedicated"; } ); routing = { protocol = 111; }; '
            'names = { domain = "olsr"; }; '
            'gateway = { probe_targets = ["192.0.2.1", "192.0.2.2"]; };',
        )
        self.assertEqual(left_out, [2, 11, 16, 18, 26, 31, 32, 34])
        self.assertIn("line 16: LinkQualityMult", qolsr("import-olsrd", "-", stdin=ROUTER).stderr)

    def test_windows_spelling_gives_the_same(self):
        windows = "\ufeff" + ROUTER.rstrip().replace("\n", "\r\n")
        self.assertEqual(self.convert(windows), self.convert(ROUTER))

    def test_defaults_are_olsrds(self):
        self.assertEqual(
            self.convert(WLAN0),
            ('wire = "olsrd"; hello_validity = 20; tc_validity = 300; mpr_coverage = 7; '
             'interfaces = ( { name = "wlan0"; } );', []),
        )

    def test_rfc_mode_over_ipv6(self):
        settings, left_out = self.convert(
            "IpVersion 6 LinkQualityLevel 0 UseHysteresis yes TcRedundancy 1\n"
            "Hna6 { fd00:1:: 48\n ::/0 }\n" + WLAN0
        )
        for part in ('wire = "rfc3626"', 'ip_version = "6"', "link_hysteresis = true",
                     'tc_redundancy = "mprs"', '["fd00:1::/48", "::/0"]', "check_uplink = false"):
            self.assertIn(part, settings)
        self.assertEqual(left_out, [])

    def test_a_value_that_cannot_be_ours_is_listed_and_the_rest_stays_valid(self):
        for line in (
            "Willingness 9", "Willingness 3 4", "RtProto 3", "LinkQualityLevel 1", "OlsrPort 699",
            "Frobnicate yes", "Hna4 { 10.0.0.1 255.0.0.0 }", "Hna4 { 10.0.0.0 }",
            'Interface "eth0:1" {}', "InterfaceDefaults { HelloInterval 30.0 }",
            'LoadPlugin "olsrd_nameservice.so" { PlParam "suffix" ".com" }',
            'LoadPlugin "a\x1b\\" {}',
        ):
            with self.subTest(line):
                self.assertEqual(self.convert(WLAN0.strip() + " " + line)[1], [1])

    def test_a_broken_file_is_refused_with_its_line(self):
        for text, message in [
            ("", "no usable Interface"),
            ('\nInterface "wlan0" {\n', "-:2: this section's '{' is never closed"),
            ('Interface "wlan0\n', "-:1: the closing"),
            (WLAN0 + "}", "-:2: this '}' closes nothing"),
            ("Hna4 {\n" + WLAN0, "-:2: this '{' belongs to no section"),
            ("config olsrd\n\toption IpVersion '4'\n", "/var/etc/olsrd.conf"),
        ]:
            done = qolsr("import-olsrd", "-", stdin=text, status=2)
            self.assertIn(message, done.stderr)
            self.assertEqual(done.stdout, "")

    def test_olsrds_own_samples(self):
        samples = list(Path(os.environ.get("OLSRD", "/none/x")).parent.glob("files/olsrd.conf.*"))
        samples = [path for path in samples if path.suffix not in (".gz", ".txt")]
        if not samples:
            self.skipTest("OLSRD does not name a binary in its source tree")
        for path in samples:
            with self.subTest(path.name):
                self.assertIn('name = "wlan0"', self.convert(path.read_text())[0])
                self.assertNotIn("not a setting of olsrd", qolsr("import-olsrd", path).stdout)
