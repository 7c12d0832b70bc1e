"""Three daemons on the kernel's real wireless stack. chain.sh is the scenario."""

import base64
import json
import struct
import unittest
from pathlib import Path

import machine

PING_IP_BYTES = 1028

# Its user priority is 4 in every kernel, and so differs from both queues that qolsrd may choose.
AF41 = 34
QUEUE_TIDS = {"best_effort": 3, "video": 5}


def exchange_us(ip_bytes, overhead_bytes):
    """802.11g at 12 Mbit/s: DIFS, mean backoff, data, SIFS and ACK."""

    def on_air(size):
        return 20 + 4 * -(-(22 + 8 * size) // 48) + 6

    return 28 + 67.5 + on_air(ip_bytes + overhead_bytes) + 10 + on_air(14)


def echo_requests(text):
    """The set of (sending node, TID, DSCP) in a radiotap pcap, which is written in base64."""
    capture, at, found = base64.b64decode(text), 24, set()
    while at < len(capture):
        (size,) = struct.unpack_from("<I", capture, at + 8)
        record, at = capture[at + 16 : at + 16 + size], at + 16 + size
        frame = record[struct.unpack_from("<H", record, 2)[0] :]
        _, is_ipv4, packet = frame.partition(b"\xaa\xaa\x03\0\0\0\x08\0")
        if is_ipv4 and packet[9] == 1 and packet[20] == 8:
            assert frame[0] == 0x88, "a QoS data frame"
            qos_control = frame[30 if frame[1] & 3 == 3 else 24]
            found.add((frame[14], qos_control & 15, packet[1] >> 2))
    return found


class Chain(unittest.TestCase):
    def view(self, name):
        (rows,) = json.loads(self.saved[name]).values()
        return rows

    def check_routing(self):
        self.assertIn(" 5 received", self.saved["ping"])
        routes = [r for r in self.view("routes") if r["destination"] == "10.0.0.3/32"]
        self.assertEqual({(r["next_hop"], r["hops"]) for r in routes}, {("10.0.0.2", 2)})

    def check_sources(self):
        for node, fault in ((0, "frozen"), (1, "frozen"), (2, "empty")):
            (interface,) = self.view(f"idle.interfaces{node}")
            self.assertEqual(interface["source"], "radiotap")
            self.assertIn(f"not nl80211: the driver's survey is {fault}", interface["reason"])
        self.assertEqual(self.view("fallen")[0]["source"], "procfs")
        self.assertEqual(self.view("recovered")[0]["source"], "radiotap")

    def check_bandwidth(self, overhead_bytes):
        (idle,), (loaded,) = self.view("idle.links0"), self.view("load.links0")
        goodput_kbps = 1500 * 8000 / exchange_us(1500, 36)
        self.assertEqual((idle["rate_kbps"], idle["source"]), (12000, "radiotap"))
        self.assertLess(idle["signal_dbm"], 0)
        self.assertAlmostEqual(idle["available_kbps"], goodput_kbps, delta=0.05 * goodput_kbps)
        self.assertAlmostEqual(loaded["mean_frame_bytes"], PING_IP_BYTES, delta=30)

        # The relay receives a frame for each that it sends. Node 0 does not hear node 2.
        (began, before), (ended, after) = (
            map(float, self.saved[name].split()) for name in ("load.start", "load.end")
        )
        frames_per_us = 2 * (after - before) / (ended - began) / 1e6
        implied = frames_per_us * exchange_us(PING_IP_BYTES, overhead_bytes)
        self.assertGreater(implied, 0.1)
        lost = (idle["available_kbps"] - loaded["available_kbps"]) / goodput_kbps
        self.assertAlmostEqual(lost, implied, delta=0.15 * implied)
        for node, heard in ((0, 0.75), (1, 1)):
            quiet, busy = (self.view(f"{t}.interfaces{node}")[0]["busy"] for t in ("idle", "load"))
            self.assertAlmostEqual(busy - quiet, heard * implied, delta=0.15 * implied)
        print(f"  the load's frames imply {implied:.1%}; the link lost {lost:.1%}")

        (relay,) = self.view("realtime.interfaces1")
        self.assertGreater(relay["busy"], implied / 2)
        self.assertGreater(relay["routing_idle"], 1 - relay["busy"] / 4)

        meter = json.loads(self.saved["meter"].splitlines()[-1])
        self.assertAlmostEqual(meter["busy_fraction"], implied, delta=0.4 * implied)
        self.assertEqual([s["rate_kbps"] for s in meter["stations"]], [12000, 12000])

    def check_queues(self):
        (flow,) = (f for f in self.view("call.flows") if f["destination"] == "10.0.0.3")
        frames = echo_requests(self.saved["chosen.pcap"])
        self.assertIn((0, QUEUE_TIDS[flow["queue"]], AF41), frames)
        self.assertEqual({(node, dscp) for node, _, dscp in frames}, {(0, AF41), (1, AF41)})
        self.assertLessEqual({tid for _, tid, _ in frames}, set(QUEUE_TIDS.values()))
        self.assertEqual(echo_requests(self.saved["by_dscp.pcap"]), {(0, 4, AF41), (1, 4, AF41)})
        print(f"  node, TID and DSCP with the queue chosen: {sorted(frames)}")

    def check_processes(self):
        # Each daemon has one for its samples and, after data traffic, one for its failed frames.
        self.assertEqual(len(self.saved["agents"].split()), 6)
        self.assertIn(" 5 received", self.saved["stalled.ping"])
        self.assertTrue(self.view("stalled.links0")[0]["symmetric"])
        self.assertIn("type monitor", self.saved["running.devices"])
        for name in ("ended.devices", "killed.devices"):
            self.assertIn("Interface wlan", self.saved[name])
            self.assertNotIn("type monitor", self.saved[name])
        self.assertEqual(self.saved["ended.agents"].split(), [])

    def check_empty_datagrams(self):
        """They reach the socket, and the engine does not count them."""
        arrived = int(self.saved["datagrams"].splitlines()[1].split()[1])
        counters = self.view("status")["counters"]
        self.assertGreaterEqual(arrived - counters["packets_received"], 3)
        self.assertEqual(counters["malformed"], 0)

    def check(self, mode, overhead_bytes):
        self.saved, console = machine.run(Path(__file__).with_name("chain.sh"), mode, timeout=300)
        try:
            self.assertIn("end", self.saved)
            self.check_routing()
            self.check_sources()
            self.check_bandwidth(overhead_bytes)
            self.check_empty_datagrams()
            self.check_queues()
            self.check_processes()
        except Exception as error:
            saved = "".join(f"=== {name}\n{text}" for name, text in self.saved.items())
            raise AssertionError(f"The guest said:\n{console}\n{saved}\n{error!r}") from error

    def test_ibss(self):
        self.check("ibss", overhead_bytes=36)

    def test_802_11s(self):
        self.check("mesh", overhead_bytes=50)
