"""qolsr import-olsrd"""

import ipaddress
import json
import os
import random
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
OLSRDS_OWN = 'wire = "olsrd"; hello_validity = 20; tc_validity = 300; mpr_coverage = 7; '

UCI = """\
# As LuCI and people write it
package olsrd
config olsrd
    option LinkQualityAlgorithm "etx_ffeth"  # a comment
    option RtTable 111; option RtTableDefault '112'
    option Pollrate '0.025'
config InterfaceDefaults
    option Ip4Broadcast '255.255.255.255'
config 'Interface' 'roof'
    option interface 'wlan tunnel'
    option speed '4'
    option LinkQualityMult '10.0.0.7 0.5 default 0.9'
config Interface
    list interface 'lan'
    option ignore '1'
config Hna4
    option netaddr '192.168.5.0'
    option netmask '255.255.255.0'
config LoadPlugin
    option library 'olsrd_dyn_gw.so.0.5'
    option ignore 'yes'
config LoadPlugin
    option library 'olsrd_nameservice'
    list name 'o'\\''hare'
    option hosts_file '/tmp/hosts/olsr'
    option lat '52.5'
"""


def dyn_gw(*lines):
    parameters = "".join('PlParam "{}" "{}"\n'.format(*line.split(" ", 1)) for line in lines)
    return f'LoadPlugin "olsrd_dyn_gw.so.0.5" {{\n{parameters}}}\n'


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
            'interfaces = ( { name = "wlan0"; lq_multipliers = ["10.0.0.7=0.5"]; }, '
            '{ name = "wlan1"; lq_multipliers = ["10.0.0.7=0.5"]; }, '
            '{ name = "eth0.5"; medium = "dedicated"; hello_interval = 5; hello_validity = 125; '
            'mode = "ether"; } ); routing = { protocol = 111; }; '
            'names = { domain = "olsr"; }; '
            'gateway = { probe_targets = ["192.0.2.1", "192.0.2.2"]; };',
        )
        self.assertEqual(left_out, [2, 11, 26, 31, 32, 34])
        self.assertIn("line 2: DebugLevel", qolsr("import-olsrd", "-", stdin=ROUTER).stderr)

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

    def test_each_spelling_of_the_broadcast_address(self):
        for key in ("Ip4Broadcast", "IPv4Broadcast", "IPv4Multicast"):
            for text in (f'Interface "m0" {{ {key} 255.255.255.255 }}',
                         f'InterfaceDefaults {{ {key} 255.255.255.255 }} Interface "m0" {{}}'):
                wanted = 'interfaces = ( { name = "m0"; broadcast = "255.255.255.255"; } );'
                self.assertEqual(self.convert(text), (OLSRDS_OWN + wanted, []))

    def test_settings_of_single_interfaces(self):
        settings, left_out = self.convert("""\
            Interface "wlan0" { LinkQualityMult 10.9.0.7 0.3 IPv4Src 10.9.0.1 }
            Interface "vpn0" { LinkQualityMult default 0.2 HelloInterval 30.0
                HelloValidityTime 200.0
                TcInterval 9.0 }
            Interface "eth0" { Mode "silent" }
            Interface "wg*" {}
        """)
        self.assertEqual(
            settings,
            OLSRDS_OWN + 'interfaces = ( { name = "wlan0"; address = ["10.9.0.1"]; '
            'lq_multipliers = ["10.9.0.7=0.3"]; }, { name = "vpn0"; hello_interval = 30; '
            'hello_validity = 200; lq_multipliers = ["default=0.2"]; }, '
            '{ name = "eth0"; mode = "silent"; } );',
        )
        self.assertEqual(left_out, [4, 6])

    def test_routes_stay_in_their_tables(self):
        for text, wanted in {
            "RtTable 111 RtTableDefault 112": "{ best_effort_table = 111; default_table = 112; }",
            "RtTable 111": "{ best_effort_table = 111; default_table = 254; }",
            "RtTable auto RtTableDefault 112": "{ default_table = 112; }",
            "SmartGateway yes": "metric = 32768",
            "RtTableDefault 255": 'deny = ["0.0.0.0/0"]',
        }.items():
            self.assertIn(wanted, self.convert(WLAN0 + text)[0])

    def test_dyn_gw_offers_what_it_did_on_the_same_condition(self):
        site, ping = "HNA 198.51.100.0 255.255.255.0", "Ping 192.0.2.9"
        guarded = (
            'announce = ["198.51.100.0/24"]; gateway = { probe_targets = ["192.0.2.9"]; '
            'probed_networks = ["198.51.100.0/24"]; };'
        )
        for lines, wanted, listed in [
            ((site, ping), guarded, []),
            ((ping, site), guarded, []),
            ((), 'announce = ["0.0.0.0/0"];', []),
            ((site,), "", [2]),
            (("HNA 0.0.0.0 128.0.0.0",), "", [2]),
            (("Ping example.org",), "", [1, 2]),
            ((ping, "PingCmd ping -c 1 -I vpn %s"), "", [1, 2, 3]),
        ]:
            settings, left_out = self.convert(dyn_gw(*lines) + WLAN0)
            rest = re.sub(r" ?interfaces = \(.*\);", "", settings)[len(OLSRDS_OWN):]
            self.assertEqual((rest, left_out), (wanted, listed), lines)

    def test_a_template_needs_no_interface(self):
        self.assertEqual(
            self.convert('InterfaceDefaults { HelloInterval 4.0 HelloValidityTime 80.0\n'
                         'Mode "ether" }'),
            ('wire = "olsrd"; hello_interval = 4; hello_validity = 80; tc_validity = 300; '
             "mpr_coverage = 7;", [2]),
        )

    def test_openwrts_form(self):
        iface = 'broadcast = "255.255.255.255"; lq_multipliers = ["default=0.9", "10.0.0.7=0.5"];'
        wanted = (
            'hostname = "o-hare"; wire = "olsrd-ffeth"; hello_interval = 3; hello_validity = 100; '
            "tc_interval = 2; tc_validity = 400; mpr_coverage = 7; "
            f'announce = ["192.168.5.0/24"]; interfaces = ( {{ name = "wlan"; {iface} }}, '
            f'{{ name = "tunnel"; {iface} }} ); '
            "routing = { best_effort_table = 111; default_table = 112; }; "
            'names = { domain = "olsr"; hosts_file = "/tmp/hosts/olsr"; };'
        )
        self.assertEqual(self.convert(UCI), (wanted, [6, 26]))
        self.assertEqual(self.convert("\ufeff" + UCI.replace("\n", "\r\n")), (wanted, [6, 26]))

    def test_uci_gets_logical_names_from_uci_alone(self):
        written = qolsr("import-olsrd", "--uci", "-", stdin=UCI).stdout
        self.assertIn("config interface\n\tlist interface 'tunnel'\n\toption broadcast", written)
        self.assertIn("config routing 'routing'\n\toption best_effort_table '111'\n", written)
        written = qolsr("import-olsrd", "--uci", "-", stdin=WLAN0).stdout
        self.assertIn("\tlist device 'wlan0'\n", written)

    def test_a_broken_file_is_refused_with_its_line(self):
        for text, message in [
            ("", "no usable Interface"),
            ('\nInterface "wlan0" {\n', "-:2: this section's '{' is never closed"),
            ('Interface "wlan0\n', "-:1: the closing"),
            (WLAN0 + "}", "-:2: this '}' closes nothing"),
            ("Hna4 {\n" + WLAN0, "-:2: this '{' belongs to no section"),
            ("config olsrd\n\toption config_file '/etc/x'\n", "-:2: olsrd reads /etc/x instead"),
            ("config olsrd\n\toption IpVersion '4\n\n", "-:2: the closing quote"),
            ("config olsrd\n\nIpVersion 4\n", "-:3: expected `config TYPE`"),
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


class RandomFile:
    """An olsrd.conf with one statement a line, and what olsrd would make of it."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.lines = []
        self.traces = {}  # for each line, a pattern that the result has if it is carried over
        self.offers = {}  # for each network: None, or the hosts of which one must answer
        self.tables = {"RtTable": 254, "RtTableDefault": 254}
        self.ifaces = set()
        parts = [self.tables_part, self.networks, self.dyn_gw, self.others, self.iface, self.iface]
        self.add('Interface "m0" {}', '"m0"')
        self.ifaces.add("m0")
        for part in self.random.sample(parts, self.random.randint(1, len(parts))):
            part()

    def add(self, text, trace=r"(?!)"):
        self.lines.append(text)
        self.traces[len(self.lines)] = trace

    def some(self, choices):
        return self.random.sample(choices, self.random.randint(0, len(choices)))

    def network(self):
        """Each has its own line's number, unless it is the default route."""
        own = f"10.{len(self.lines)}.0.0/{self.random.choice([16, 24])}"
        return ipaddress.ip_network(self.random.choice([own, own, own, "0.0.0.0/0"]))

    def tables_part(self):
        for key in self.some(list(self.tables)):
            self.tables[key] = self.random.choice([111, 112, 255, 699])
            self.add(f"{key} {self.tables[key]}", f"_table = {self.tables[key]};")

    def networks(self):
        self.add("Hna4 {", "")
        for _ in range(self.random.randint(0, 3)):
            network = self.network()
            self.offers[str(network)] = None
            self.add(f"{network.network_address} {network.netmask}", f'"{network}"')
        self.add("}", "")

    def dyn_gw(self):
        """Groups as the plugin's manual writes them, the first perhaps for the Internet."""
        self.add('LoadPlugin "olsrd_dyn_gw.so.0.5" {', "")
        for group in range(self.random.randint(1, 3)):
            networks, hosts = [], set()
            for _ in range(self.random.randint(min(group, 1), 2)):
                networks.append(self.network())
                text = f"{networks[-1].network_address} {networks[-1].netmask}"
                self.add(f'PlParam "HNA" "{text}"', f'"{networks[-1]}"')
            for _ in range(self.random.choice([1, 1, 2, 9])):
                hosts.add(host := self.random.choice([f"192.0.2.{len(self.lines)}"] * 4 + ["bad"]))
                self.add(f'PlParam "Ping" "{host}"', f'"{host}"')
            for network in map(str, networks or ["0.0.0.0/0"]):
                if self.offers.setdefault(network, set()) is not None:
                    self.offers[network] |= hosts
        self.add("}", "")

    def iface(self):
        name = self.random.choice([f"w{len(self.lines)}"] * 4 + ["w*", "eth0:1", "m0"])
        self.ifaces |= {name} - {"w*"}
        entry = rf'name = "{re.escape(name)}";[^}}]*'
        self.add(f'Interface "{name}" {{', entry)
        number = len(self.lines)
        for text, trace in self.some([
            (f"Ip4Broadcast 10.{number}.255.255", f'broadcast = "10.{number}.255.255"'),
            (f"HelloInterval {number + 1}.0", f"hello_interval = {number + 1};"),
            (f"HelloValidityTime {number + 21}.0", f"hello_validity = {number + 21};"),
            (f"LinkQualityMult 10.0.0.{number} 0.5", f'"10.0.0.{number}=0.5"'),
            (f"LinkQualityMult default {number / 20}", f'"default={number / 20:g}"'),
            ('Mode "silent"', 'mode = "silent"'),
            ("TcInterval 7.0", "(?!)"),
            ("Weight 3", "(?!)"),
        ]):
            self.add(text, entry + trace)
        self.add("}", "")

    def others(self):
        for text, trace in self.some([
            ("Willingness 0", "willingness = 0"),
            ("MprCoverage 9", "(?!)"),
            ("RtTablePriority 100", "(?!)"),
            ("SmartGateway yes", "(?!)"),
            ("Novelty 1", "(?!)"),
        ]):
            self.add(text, trace)
        self.add('LoadPlugin "olsrd_bmf.so" {')
        self.add('PlParam "a" "b"')
        self.add("}", "")


class Rules(unittest.TestCase):
    def test_no_line_is_lost_and_nothing_more_is_offered_or_routed(self):
        for seed in range(150):
            file = RandomFile(seed)
            text = "\n".join(file.lines)
            result = json.loads(qolsr("import-olsrd", "-", "--json", stdin=text).stdout)
            with self.subTest(seed=seed, text=text, config=result["config"]):
                listed = {item["line"] for item in result["not_carried_over"]}
                for line, trace in file.traces.items():
                    self.assertTrue(line in listed or re.search(trace, result["config"]), line)
                self.check_no_more(file, result["config"])

    def check_no_more(self, file, config):
        def value(key, default):
            found = re.search(rf"(?m)^ *{key} = (.*);$", config)
            return json.loads(found[1]) if found else default

        targets = set(value("probe_targets", []))
        for network in value("announce", []):
            hosts = file.offers[network]
            if hosts is not None:
                self.assertTrue(targets and targets <= hosts, network)
                is_default = network == "0.0.0.0/0"
                self.assertTrue(is_default or network in value("probed_networks", []), network)
                self.assertTrue(not is_default or value("check_uplink", True))

        self.assertLessEqual(set(re.findall(r'name = "(.*?)"', config)), file.ifaces)
        table, denied = value("best_effort_table", 254), set(value("deny", []))
        self.assertTrue(table == file.tables["RtTable"] or {"0.0.0.0/1", "128.0.0.0/1"} <= denied)
        table = value("default_table", table)
        self.assertTrue(table == file.tables["RtTableDefault"] or "0.0.0.0/0" in denied)
