"""Runs each libFuzzer target for FUZZ_SECONDS, from seeds made here and its corpus in build/."""

import gzip
import json
import os
import re
import struct
import subprocess
import unittest

import captures
import wifi_captures
from programs import BUILD, ROOT, qolsr

SECONDS = int(os.environ.get("FUZZ_SECONDS", "3"))
DIALECTS = ["qolsr", "olsrd", "olsrd-ffeth", "rfc3626"]

OLSRD_CONF = b"""IpVersion 6
LinkQualityAlgorithm "etx_ffeth"  # a comment
Hna4 { 10.1.0.0 255.255.0.0  0.0.0.0/0 }
Hna6 { fd00:: 64 }
LoadPlugin "olsrd_nameservice.so.0.4" { PlParam "name" "roof" PlParam "suffix" ".mesh" }
InterfaceDefaults { HelloInterval 2.0 TcValidityTime 300.0 }
Interface "wlan0" "eth0" { Mode "ether" LinkQualityMult default 0.5 IPv6Src fd00::/8 }
"""

OLSRD_UCI = b"""config olsrd
    option RtTable '111'; option RtTableDefault "112"
config Hna4
    option netaddr 10.1.0.0
    option netmask 255.255.0.0
config LoadPlugin
    option library 'olsrd_dyn_gw'
    list HNA '10.2.0.0 255.255.0.0'
    list Ping '10.2.0.1'
config Interface 'a'
    list interface 'wlan lan'
    option speed '4'
    option Ip4Broadcast '255.255.255.255'
"""


def record(data):
    return struct.pack("!H", len(data)) + data


def attribute(kind, value):
    return struct.pack("=HH", 4 + len(value), kind) + value + bytes(-len(value) % 4)


def netlink(*attributes):
    return record(bytes(20) + b"".join(attributes))


def simulated_frames(folder, dialect, version):
    """The IP packets of a small mesh with a gateway, a prefix and a cut."""
    script, pcap = folder / "script", folder / "pcap"
    script.write_text("gateway 2 5M\ninternet 1 on\nat 2 loss 1 4 100%\n")
    options = [f"wire={dialect}", f"ip_version={version}", "gateway.mode=hybrid"]
    options = [word for option in options for word in ("-o", option)]
    qolsr("sim", "grid:3x2", "--duration", 9, "--script", script, "--pcap", pcap, *options)
    data, frames = pcap.read_bytes(), []
    start = 14 if struct.unpack_from("=I", data, 20)[0] == captures.ETHERNET else 0
    offset = 24
    while offset < len(data):
        (length,) = struct.unpack_from("=I", data, offset + 8)
        frames.append(data[offset + 16 + start : offset + 16 + length])
        offset += 16 + length
    return frames


def engine_seeds(folder, dialect):
    for version, source, payload in ((4, 15, 28), (6, 23, 48)):
        records = [
            bytes([7, frame[source]]) + record(frame[payload:])
            for frame in simulated_frames(folder, dialect, version)
            if frame[source] in (2, 4)
        ]
        choice = bytes([DIALECTS.index(dialect) | (4 if version == 6 else 0)])
        yield choice + b"".join(records[:12])
        yield choice + b"".join(records[:4] + records[-10:])
        if dialect == "qolsr" and version == 4:
            path = bytes([3, 6, 3, 10, 0, 0, 1, 4, 15, 4, 0, 0, 0, 1])
            flow = bytes([1, 0, 1, 0, 99, 0, 99, 10, 0, 0, 4, 255]) + path
            packet = captures.packet(captures.message(228, "10.0.0.2", flow))
            yield choice + b"".join(records[:8]) + bytes([0x87, 2]) + record(packet)


class Fuzz(unittest.TestCase):
    def setUp(self):
        self.folder = BUILD / "fuzz" / "runs" / self.id().rsplit("test_", 1)[1]
        (self.folder / "corpus").mkdir(parents=True, exist_ok=True)

    def fuzz(self, target, seeds):
        for number, seed in enumerate(seeds):
            (self.folder / "corpus" / f"seed{number}").write_bytes(seed)
        program = BUILD / "fuzz" / "tests" / "fuzz" / target
        options = [f"-max_total_time={SECONDS}", "-max_len=4096", "-timeout=120"]
        with open(self.folder / "log", "w+", errors="replace") as log:
            done = subprocess.run([program, *options, "corpus"], cwd=self.folder, stderr=log)
            log.seek(0)
            text = log.read()
        self.assertEqual(done.returncode, 0, f"the input is in {self.folder}\n{text[-3000:]}")
        self.assertGreater(int(re.findall(r"cov: (\d+)", text)[-1]), 100)

    def test_qolsr(self):
        self.fuzz("engine", engine_seeds(self.folder, "qolsr"))

    def test_other_dialects(self):
        self.fuzz("engine", [s for each in DIALECTS[1:] for s in engine_seeds(self.folder, each)])

    def test_packet(self):
        frames = [f for each in DIALECTS for f in simulated_frames(self.folder, each, 4)[:60:3]]
        signature = captures.message(229, "0.0.0.0", bytes([1, 0, 1]) + bytes(29))
        frames.append(captures.datagram("10.0.0.2", captures.packet(signature)))
        self.fuzz("packet", [b"\0" + frame for frame in frames])

    def test_radiotap(self):
        frames = [wifi_captures.data(1, ip_bytes=40), wifi_captures.ack(1)]
        self.fuzz("radiotap", [b"".join(bytes([30, 0]) + record(frame) for frame in frames)])

    def test_savefile(self):
        headers = {127: "radiotap", 192: "ppi", 119: "prism", 163: "avs"}
        frames = {
            kind: [(0, wifi_captures.data(1, ip_bytes=40, header=getattr(wifi_captures, name)))]
            for kind, name in headers.items()
        }
        seeds = [wifi_captures.pcap(some, kind) for kind, some in frames.items()]
        self.fuzz("savefile", [*seeds, gzip.compress(seeds[0]), wifi_captures.pcapng(frames[127])])

    def test_nl80211(self):
        def survey(ms):
            counters = [attribute(kind, struct.pack("=Q", ms // kind)) for kind in (4, 5, 7, 8)]
            in_use = attribute(1, struct.pack("=I", 2412)) + attribute(3, b"")
            return netlink(attribute(84, in_use + b"".join(counters)))

        rate = attribute(8, attribute(1, struct.pack("=H", 540)) + attribute(2, b"\3"))
        packets = b"".join(attribute(kind, struct.pack("=I", 100)) for kind in (3, 10, 11, 12))
        station = netlink(attribute(6, bytes(range(6))), attribute(21, rate + packets))
        iface = netlink(attribute(5, struct.pack("=I", 1)), attribute(38, struct.pack("=I", 2412)))
        self.fuzz("nl80211", [iface + station + survey(4000) + survey(8000) + station])

    def test_config(self):
        files = [path.read_bytes() for path in (ROOT / "configs").glob("*.conf")]
        files = [re.sub(rb"#.*", b"", text) for text in files]
        self.fuzz("config", files + [b"thresholds.max_etx=4", b"announce=10.0.0.0/8", b"ab" * 32])

    def test_import(self):
        self.fuzz("import", [OLSRD_CONF, OLSRD_UCI])

    def test_control(self):
        commands = ["status", "routes 10.0.0.0/8", "set hello_interval 1", "get wire", "reload"]
        commands += ["flow-add 10.0.0.2 rate=100", "flows", "flow-del 1", "events", "metrics"]
        self.fuzz("control", [json.dumps({"command": c.split()}).encode() for c in commands])

    def test_topology_and_movement(self):
        samples = (ROOT / "configs" / "topologies").glob("*.[jn]s*")
        self.fuzz("topology", [path.read_bytes() for path in samples])
