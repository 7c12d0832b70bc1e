"""`qolsr probe`, on captures and on interfaces in a namespace of its own."""

import csv
import ctypes
import fcntl
import gzip
import json
import lzma
import os
import signal
import socket
import struct
import subprocess
import tempfile
import time
import unittest
from functools import partial
from pathlib import Path

import wifi_captures as captures
from programs import QOLSR, data, qolsr

EXCHANGE_US = 521.5  # of 1028 IP bytes at 24 Mbit/s
START_US = 1_700_000_000 * 10**6


def probe(path, *options):
    return json.loads(qolsr("probe", "--pcap", path, "--json", *options).stdout)


def exchanges(count, every_us, sender=1, start_us=START_US, header=captures.radiotap):
    for time_us in range(start_us, start_us + count * every_us, every_us):
        yield time_us, captures.data(sender, header=header)
        yield time_us + 44, captures.ack(sender, header=header)


def rows(path):
    with open(path) as file:
        return list(csv.DictReader(file, delimiter="\t"))


class Captures(unittest.TestCase):
    def write(self, content):
        file = tempfile.NamedTemporaryFile(suffix=".pcap")
        self.addCleanup(file.close)
        file.write(content)
        file.flush()
        return file.name

    def test_a_half_busy_channel(self):
        path = self.write(captures.pcap(exchanges(3000, 1043)))
        result = probe(path, "--phy", "a", "--rate", 24, "--packet", 1028)
        self.assertEqual((result["frames"], result["untimed_frames"]), (6000, 0))
        self.assertEqual(result["span_us"], 2999 * 1043 + 44)
        self.assertEqual(result["airtime_us"], 3000 * (376 + 28))
        self.assertAlmostEqual(result["busy_fraction"], 0.5, places=3)
        self.assertAlmostEqual(result["available_kbps"], 4000 * 1028 / EXCHANGE_US, delta=100)
        self.assertEqual(probe(path, "--packet", 1028), result)
        self.assertEqual(probe(path, "--rate", 866.7)["phy"], "ac")
        self.assertIn("Busy       50.0 %", qolsr("probe", "--pcap", path).stdout)

    def test_formats_and_order_do_not_matter(self):
        frames = list(exchanges(100, 2000))
        expected = probe(self.write(captures.pcap(frames)))
        self.assertEqual(probe(self.write(captures.pcapng(frames))), expected)
        self.assertEqual(probe(self.write(captures.pcap(frames, order=">"))), expected)
        piped = subprocess.check_output(
            [QOLSR, "--json", "probe", "--pcap", "-"], input=captures.pcap(frames)
        )
        self.assertEqual(json.loads(piped), expected)
        shuffled = probe(self.write(captures.pcap(frames[100:] + frames[:100])))
        for key in ("span_us", "airtime_us", "busy_fraction", "available_kbps"):
            self.assertEqual(shuffled[key], expected[key])

    def test_captures_as_people_save_them(self):
        frames = list(exchanges(100, 2000))
        plain = captures.pcap(frames)
        expected = probe(self.write(plain))
        two = [(127, 64, 6), (127, 65535, 9)]
        wired = [(time_us, frame, 1) for time_us, frame in frames] + [(0, bytes(60), 0)]
        for content in (
            gzip.compress(plain),
            gzip.compress(plain[:999]) + gzip.compress(plain[999:]) + bytes(9),
            captures.nanosecond_pcap(frames),
            gzip.compress(captures.pcapng(frames, two)),
            captures.pcapng(frames[:51], two, ">") + captures.pcapng(frames[51:]),
            captures.pcapng(wired[-1:] + wired, [(1, 0, 6), (127, 0, 6)]),
        ):
            self.assertEqual(probe(self.write(content)), expected)
            piped = subprocess.run(
                [QOLSR, "--json", "probe", "--pcap", "-"], input=content, capture_output=True
            )
            self.assertEqual(json.loads(piped.stdout), expected)
        self.assertRegex(piped.stderr.decode(), "2 records .* left out.*Ethernet")

        cut = probe(self.write(gzip.compress(plain)[:-30]))
        self.assertFalse(cut["complete"])
        self.assertGreater(cut["frames"], 100)

    def test_older_headers(self):
        def read(link_type, header):
            frames = list(exchanges(100, 2000, header=header))[1:]
            return probe(self.write(captures.pcap(frames, link_type)))

        for link_type, header in (
            (192, captures.ppi),
            (192, lambda mbps: captures.ppi(0, link_type=127) + captures.radiotap(mbps)),
            (119, captures.prism),
            (119, partial(captures.prism, order=">")),
            (119, captures.avs),
            (163, captures.avs),
        ):
            self.assertEqual(read(link_type, header), read(127, captures.radiotap))

        mcs_15_at_40_mhz = struct.pack("<HHIIBB38x", 4, 48, 0x02, 0, 0, 15)
        ht = read(192, partial(captures.ppi, more=mcs_15_at_40_mhz))
        self.assertEqual((ht["phy"], ht["rate_kbps"]), ("n", 270000))

    def test_each_frequency_has_its_own_figures(self):
        def on(mhz, count, every_us, start_us):
            header = partial(captures.radiotap, mhz=mhz)
            return list(exchanges(count, every_us, mhz, START_US + start_us, header))

        hopping = []
        for start_us in range(0, 3 * 10**6, 600_000):
            hopping += on(5200, 190, 1043, start_us) + on(5180, 38, 5215, start_us + 200_000)
            hopping += on(5220, 2, 100_000, start_us + 400_000)
        merged = sorted(on(5180, 200, 5215, 7) + on(5200, 1000, 1043, 0))
        for frames, shares in ((hopping, [0.1, 0.5, 0.006]), (merged, [0.1, 0.5])):
            path = self.write(captures.pcap(frames))
            result = probe(path)
            channels = result["channels"]
            frequencies = [channel["frequency_mhz"] for channel in channels]
            self.assertEqual(frequencies, [5180, 5200, 5220][: len(shares)])
            for channel, share in zip(channels, shares):
                self.assertAlmostEqual(channel["busy_fraction"], share, delta=share / 20)
            self.assertEqual(sum(c["frames"] for c in channels), result["frames"])
            for key in ("frequency_mhz", "busy_fraction", "available_kbps"):
                self.assertEqual(result[key], channels[1][key])
            self.assertEqual(qolsr("probe", "--pcap", path).stdout.count("Busy  "), len(shares))

    def test_series_talkers_and_frames(self):
        frames = [*exchanges(100, 10000, 1), *exchanges(1000, 1000, 2, START_US + 10**6)]
        path = self.write(captures.pcap(frames))
        result = probe(path, "--frames")
        self.assertEqual([round(s["busy_fraction"], 2) for s in result["series"]], [0.05, 0.52])
        talkers = [(t["address"][-2:], t["frames"], t["signal_dbm"]) for t in result["talkers"]]
        self.assertEqual(talkers, [("02", 1000, -55), ("01", 100, -55)])
        self.assertEqual([f["duration_us"] for f in result["frame_list"]], [376, 28] * 1100)
        self.assertEqual(len(probe(path, "--interval", 0.1)["series"]), 20)
        self.assertEqual(len(probe(path, "--top", 1)["talkers"]), 1)
        text = qolsr("probe", "--pcap", path, "--frames").stdout
        self.assertRegex(text, r"data +a +24.0 Mbit/s +1064 +376.0 +521.5")

    def test_a_long_capture_gets_longer_steps(self):
        result = probe(self.write(captures.pcap(exchanges(1000, 3600 * 10**6))))
        self.assertLessEqual(len(result["series"]), 60)
        self.assertEqual(sum(step["frames"] for step in result["series"]), 2000)

    def test_nothing_is_dropped_silently(self):
        frames = [*exchanges(5, 1000), (START_US, b"junk"), (START_US, captures.data(1, mbps=0))]
        result = probe(self.write(captures.pcap(frames)), "--frames")
        self.assertEqual((result["frames"], result["untimed_frames"]), (12, 2))
        self.assertIsNone(result["frame_list"][-1]["duration_us"])

        cut = qolsr("probe", "--json", "--pcap", self.write(captures.pcap(frames)[:-5]))
        self.assertIn("only the first 11 frames", cut.stderr)
        self.assertFalse(json.loads(cut.stdout)["complete"])

        empty = probe(self.write(captures.pcap([])), "--frames", "--rate", 6)
        self.assertEqual((empty["frames"], empty["busy_fraction"], empty["frame_list"]), (0, 0, []))

    def test_bad_input_is_explained(self):
        good = self.write(captures.pcap([]))
        for arguments, words in (
            (["--pcap", self.write(captures.pcap([], link_type=1))], "type monitor"),
            (["--pcap", self.write(captures.pcap([], link_type=105))], "needs radiotap"),
            (["--pcap", self.write(captures.pcapng([(0, b"x")], [(113, 0, 6)]))], "Linux cooked"),
            (["--pcap", self.write(captures.pcapng([], [(101, 0, 6)]))], "Raw IP"),
            (["--pcap", self.write(captures.pcap([(0, captures.ppi(0, 0, 1))], 192))], "Ethernet"),
            (["--pcap", self.write(captures.pcap([], link_type=9999))], "link type 9999"),
            (["--pcap", self.write(lzma.compress(captures.pcap([])))], "xzcat"),
            (["--pcap", self.write(b"\x1f\x8b" + b"\xff" * 99)], "damaged"),
            (["--pcap", self.write(b"")], "is empty"),
            (["--pcap", self.write(b"some words of text")], "not a pcap"),
            (["--pcap", self.write(captures.pcap([]) + b"\xff" * 99)], "only the first 0"),
            (["--pcap", good + ".missing"], "No such file"),
            (["--pcap", good, "--phy", "a", "--rate", 11], "the nearest is 12"),
            (["--pcap", good, "--phy", "a"], "needs --rate"),
            (["--pcap", good, "--phy", "z"], "b, a, g, n, ac or ax"),
            (["--pcap", good, "--rate", "nan"], "--rate takes a number"),
            (["--pcap", good, "--packet", 1.5], "whole number"),
            (["--pcap", good, "-i", "lo"], "for a live interface"),
            ([good], "--pcap FILE"),
        ):
            self.assertIn(words, qolsr("probe", *arguments, status=2).stderr)
        self.assertIn("no interface", qolsr("probe", "-i", "qolsr-missing", status=1).stderr)


class Reference(unittest.TestCase):
    def test_bandwidth_is_within_8_percent_of_ns3(self):
        truths = rows(data("airtime/truth.tsv"))
        self.assertTrue(truths)
        for truth in truths:
            options = ["--phy", "a", "--rate", truth["rate_mbps"], "--packet", 1028]
            result = probe(data("airtime/" + truth["pcap"]), *options)
            ip_kbps = float(truth["available_mbps"]) * 1028
            self.assertAlmostEqual(result["available_kbps"], ip_kbps, delta=0.08 * ip_kbps)
            on_air = result["airtime_us"] / result["span_us"]
            self.assertAlmostEqual(on_air, float(truth["frame_airtime"]), delta=0.002)

    def test_durations_are_tsharks_but_for_its_known_departures(self):
        # Signal extension, 4 bytes of FCS and the long preamble, as each file calls for them.
        excess_us = {
            "packetnet_airpcap": {"b": {0}, "g": {6}},
            "packetnet_no_fcs": {"b": {32}},
            "tcpdump_exthdr": {"b": {0, 96 + 32}, "n": {6}},
            "tcpdump_meshid": {"a": {0}},
            "tcpdump_rx-stbc": {"n": {6, 8}},
            "wlanpi_assoc": {"a": {4}},
        }
        for name, expected in excess_us.items():
            ours = probe(data(f"radiotap/{name}.pcap"), "--frames")["frame_list"]
            found = {}
            for frame, theirs in zip(ours, rows(data(f"radiotap/{name}.tsv")), strict=True):
                self.assertEqual(frame["rate_kbps"], 1000 * float(theirs["wlan_radio.data_rate"]))
                excess = frame["duration_us"] - float(theirs["wlan_radio.duration"])
                found.setdefault(frame["phy"], set()).add(excess)
            self.assertEqual(found, expected, name)
        (he,) = probe(data("radiotap/tcpdump_htc.pcap"), "--frames")["frame_list"]
        self.assertEqual((he["phy"], round(he["rate_kbps"], -2)), ("ax", 229400))

    def test_own_frames_without_a_rate(self):
        result = probe(data("radiotap/ibss-ht.pcap"))
        self.assertEqual((result["untimed_frames"], result["estimated_frames"]), (50, 50))


class Live(unittest.TestCase):
    def setUp(self):
        libc = ctypes.CDLL(None)
        new_network = 0x40000000
        outside = os.open("/proc/self/ns/net", os.O_RDONLY)
        self.addCleanup(os.close, outside)
        if not Path("/dev/net/tun").exists() or libc.unshare(new_network):
            self.skipTest("needs root and TUN")
        self.addCleanup(libc.setns, outside, new_network)
        subprocess.run("ip link add near type veth peer name far".split(), check=True)
        for name in ("near", "far"):
            subprocess.run(["ip", "link", "set", name, "addrgenmode", "none", "up"], check=True)

    def meter(self, *options):
        command = [QOLSR, "probe", "--json", "--interval", "0.2", *map(str, options)]
        meter = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        self.addCleanup(meter.communicate)
        self.addCleanup(meter.kill)
        return meter

    def busy_us(self, meter, send):
        """All the busy time that the meter shows of a burst, and its last line."""
        last = json.loads(meter.stdout.readline())
        meter.send_signal(signal.SIGSTOP)
        send()
        time.sleep(0.5)  # so that the burst is less than the sample's time
        meter.send_signal(signal.SIGCONT)
        total_us = 0
        for _ in range(50):
            line = json.loads(meter.stdout.readline())
            total_us += line["busy_fraction"] * 1000 * (line["time_ms"] - last["time_ms"])
            last = line
            if total_us and not line["busy_fraction"]:
                break
        return total_us, last

    def monitor(self, name):
        """A TUN device that says it is a monitor interface; frames written to it are heard."""
        fd = os.open("/dev/net/tun", os.O_RDWR)
        self.addCleanup(os.close, fd)
        fcntl.ioctl(fd, 0x400454CA, struct.pack("16sH22x", name.encode(), 1))  # TUNSETIFF, TUN
        fcntl.ioctl(fd, 0x400454CD, 803)  # TUNSETLINK, ARPHRD_IEEE80211_RADIOTAP
        subprocess.run(["ip", "link", "set", name, "addrgenmode", "none", "up"], check=True)
        return lambda frame: os.write(fd, b"\0\0\0\x19" + frame)

    def test_procfs_counts_ip_bytes_against_the_capacity(self):
        def send():
            with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as wire:
                for name in ("near", "far") * 500:
                    wire.sendto(b"\xff" * 12 + b"\x88\xb5" + bytes(100), (name, 0))

        meter = self.meter("-i", "near", "--capacity", 4000, "--window", 0.001)
        total_us, last = self.busy_us(meter, send)
        self.assertAlmostEqual(total_us, 1000 * 100 * 8 / 4, delta=4000)
        self.assertEqual((last["source"], last["available_kbps"]), ("procfs", 4000))

    def test_capacity_by_kind_of_link(self):
        subprocess.run("ip tuntap add tunnel mode tap".split(), check=True)
        for name, kbps in (("near", 10_000_000), ("tunnel", 20_000)):
            line = json.loads(self.meter("-i", name).stdout.readline())
            self.assertEqual(line["capacity_kbps"], kbps)

    def test_frames_that_the_kernel_drops_still_count(self):
        hear = self.monitor("mon0")
        meter = self.meter("-i", "near", "--monitor", "mon0", "--window", 0.001)
        frame = captures.data(1, mbps=54, ip_bytes=100)  # 44 us on the air

        def send():
            for _ in range(2500):
                hear(frame)

        total_us, last = self.busy_us(meter, send)
        self.assertEqual(last["source"], "radiotap")
        self.assertRegex(last["reason"], r"on mon0 \(0 untimed, \d{3,} dropped\)")
        self.assertAlmostEqual(total_us, 2500 * (101.5 + 44 + 16 + 28), delta=25000)
        self.assertEqual(last["stations"][0]["rate_kbps"], 54000)

    def test_a_source_that_cannot_work_says_why(self):
        options = ["-i", "near", "--interval", 0.1, "--source", "radiotap", "--monitor", "far"]
        self.assertIn("not a monitor interface", qolsr("probe", *options, status=1).stderr)
