"""qolsr decode, and tshark with and without our dissector."""

import itertools
import json
import random
import shutil
import subprocess
import tempfile
import unittest
from pathlib import Path

import captures
from captures import datagram, message, packed, packet, pcap
from programs import ROOT, data, qolsr

# The example in docs/protocol.md.
TC = bytes.fromhex("dde7001d0a000001ff000007 01002a 0306030a00000203 0604290407d0")


def field(kind, value):
    value = bytes.fromhex(value) if isinstance(value, str) else value
    return bytes([kind, len(value)]) + value


def every_field(a, b, c):
    """One packet with each message and field of our dialect, made from the specification."""
    both = field(3, b"\0" + packed(b) + packed(c))
    hello = (
        bytes.fromhex("01 05 06") + field(1, b"alpha") + field(2, packed(b) + packed(c)) + both
        + field(4, "1e 01") + field(5, "ff80") + field(6, "2904 0064") + field(7, "0065 0066")
        + field(8, "0007 0008") + field(10, "01f4 2710 0258 0032") + field(11, "01 0009 000a")
        + field(12, "01 03 0100 0019")
        + field(13, packed(b) + packed(c) + bytes.fromhex("000b 000c 0096"))
        + field(17, "0123") + field(18, "0005 0006") + field(19, "0019") + field(20, "0128 0200")
        + field(16, "80000001 0007") + b"\0\x63\x80\x82" + bytes(130)
    )
    topology = (
        bytes.fromhex("01 002a") + both + field(6, "07d0") + field(9, b"\0\x04beta")
        + field(14, "0000 0100")
    )
    return packet(
        message(220, a, hello), message(221, a, topology), message(222, a, b"\1\1" + both),
        message(223, a, bytes.fromhex("01 01 000d 000e 0000")), message(224, a, b"\1"),
        message(225, a, b"\1\0" + both),
        message(226, a, b"\1" + packed(b) + both + field(15, "0010 0011")),
        message(227, c, bytes.fromhex("01 002b")),
        message(228, a, bytes.fromhex("01 0012 0040 0100") + packed(c) + b"\x08"
                + packed(a)[:1].ljust(len(packed(a)), b"\0") + both + field(15, "0000 0001")),
    )


def of_links_and_paths(a, b):
    """A unicast packet with the messages that probe links, follow flows and compare settings."""
    one = field(3, b"\0" + packed(b))
    mark = bytes([229, 0, 0, 8 + len(packed(a))]) + bytes(4 + len(packed(a)))
    flow = bytes.fromhex("0012 0040 0100") + packed(b) + b"\xff"
    return packet(
        mark, message(230, a, bytes.fromhex("01 01 02 143c 28") + one + field(6, "07d0")
                      + field(35, "46 0a")),
        message(231, a, b"\1\x07" + packed(a) + bytes.fromhex("0123 01 01f4 03 05") + flow + one
                + field(33, "096c") + field(34, "00") + field(32, "00c8")),
        message(232, a, bytes.fromhex("01 01 0009 08 06 00001000 00000020")),
        message(232, a, bytes.fromhex("01 03 0009 00000040 ffffffff")),
        message(233, a, bytes.fromhex("01 0000400400000000 00000100 000009c4 00002710")),
        message(223, a, bytes.fromhex("01 01 000d 000e") + field(32, packed(b))),
        message(225, a, b"\1\3"),
    )


class Case(unittest.TestCase):
    def save(self, content=b"", name="capture"):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        path = Path(folder.name) / name
        path.write_bytes(content)
        return path

    def decode(self, path, *options):
        return json.loads(qolsr("decode", path, "--json", *options).stdout)

    def messages(self, path, *options):
        return [m for p in self.decode(path, *options)["packets"] for m in p["messages"]]

    def assertHas(self, actual, **expected):
        self.assertEqual({key: actual.get(key) for key in expected}, expected)

    def tshark(self, path, *names, dissector=False, only="udp"):
        """Each field's values over the whole capture, in order."""
        if not shutil.which("tshark"):
            self.skipTest("needs tshark")
        command = ["tshark", "-n", "-r", "-", "-Y", only, "-T", "fields"]
        command += [f"-e{name}" for name in names]
        if dissector:
            command += ["-X", f"lua_script:{ROOT}/configs/wireshark/qolsr.lua"]
        done = subprocess.run(command, input=Path(path).read_bytes(), capture_output=True)
        self.assertEqual(done.returncode, 0, done.stderr)
        text = done.stdout.decode().replace("True", "1").replace("False", "0")  # after 4.0
        rows = [line.split("\t") for line in text.splitlines()]
        return {
            name: [value for row in rows if row[i] for value in row[i].split(",")]
            for i, name in enumerate(names)
        }


class Decode(Case):
    def test_text(self):
        dns = datagram("10.0.0.1", b"", port=53)
        path = self.save(pcap([dns, datagram("10.0.0.1", packet(TC))]))
        self.assertEqual(
            qolsr("decode", path).stdout,
            "frame 2  time 0.25 s  source 10.0.0.1  destination 255.255.255.255  bytes 33  "
            "sequence 1\n"
            "  TC  dialect qolsr  type 221  originator 10.0.0.1  sequence 7  validity 15 s  "
            "ttl 255  hops 0\n"
            "        bytes 29  ansn 42\n"
            "    10.0.0.2  lq 1  nlq 1  bandwidth 15.0 Mbit/s\n"
            "    10.0.0.3  lq 1  nlq 1  bandwidth 2.0 Mbit/s\n"
            "2 frames, 1 OLSR packets, 1 messages, 0 malformed\n",
        )

    def test_every_link_type_in_both_formats_and_families(self):
        llc = "aaaa03000000"
        for source, ethertype in ("10.0.0.1", "0800"), ("fd00::1", "86dd"):
            ip = datagram(source, packet(message(2, source, bytes(4) + packed(source))))
            for link_type, header in [
                (captures.RAW_IP, ""),
                (captures.ETHERNET, "ff" * 12 + ethertype),
                (captures.ETHERNET, "ff" * 12 + "88a80001 81000002" + ethertype),
                (captures.COOKED, "00" * 14 + ethertype),
                (captures.COOKED_V2, ethertype + "00" * 18),
                (captures.RADIOTAP, "0000080000000000 88" + "00" * 25 + llc + ethertype),
            ]:
                for make in captures.pcap, captures.pcapng:
                    path = self.save(make([bytes.fromhex(header) + ip + b"FCS!"], link_type))
                    self.assertHas(self.messages(path)[0], kind="TC", entries=[{"address": source}])

    def test_every_field_of_our_dialect(self):
        a, b, c = "10.0.0.1", "10.0.0.2", "10.0.0.3"
        hello, tc, names, gateway, request, check, summary, copy, flow = self.messages(
            self.save(pcap([datagram(a, every_field(a, b, c))]))
        )
        self.assertHas(
            hello, name="alpha", interval_s=2, willingness=6, range_low=b, range_high=c, idle=0.5,
            routing_idle=0.6, realtime_share=0.05, capacity_kbps=10000, estimating=True,
            use_kbps=9, realtime_metric="capacity", best_effort_metric="hops", max_etx=2.5,
            min_bandwidth_kbps=256, digest=0x80000001, tc_count=7,
        )
        self.assertHas(
            hello["entries"][0], address=b, link="symmetric", mpr=True, qmpr=True, lq=1, nlq=0.502,
            bandwidth_kbps=15000, reverse_kbps=101, use_kbps=7, realtime_use_kbps=8,
        )
        self.assertHas(hello["offers"][0], next_hop=b, gateway=c, uplink_kbps=12, validity_s=15)
        self.assertHas(tc["entries"][0], name="beta", bandwidth_kbps=2000)
        self.assertEqual(tc["entries"][1], {"address": c, "alias": True})
        self.assertHas(names, kind="NAMES", query=True)
        self.assertHas(gateway["offers"][0], gateway=a, serial=13, uplink_kbps=14, mesh_wide=True)
        self.assertHas(request, kind="GATEWAY_REQUEST")
        self.assertHas(check, kind="CHECK", query=False)
        self.assertHas(summary["entries"][1], address=c, ansn=17)
        self.assertHas(copy, kind="COPY", originator=c, ansn=43)
        self.assertHas(hello, stamp=0x123)
        self.assertHas(hello["entries"][0], echo=5, delay_ms=2.5, sharing="radio",
                       realtime_share=0.4)
        self.assertHas(flow, kind="FLOW", serial=18, rate_kbps=64, radio_kbps=256, destination=c,
                       entries=[{"address": b, "hop": 1}, {"address": c, "hop": 2}],
                       **{"from": "10.0.0.0/8"})

    def test_the_messages_of_links_and_paths(self):
        a, b = "10.0.0.1", "10.0.0.2"
        decoded = self.decode(self.save(pcap([datagram(a, of_links_and_paths(a, b))])))
        self.assertEqual(decoded["summary"]["malformed"], 0)
        self.assertHas(decoded["packets"][0], unicast=True)
        channels, path, report, filler, settings, gateway, check = decoded["packets"][0]["messages"]
        self.assertHas(channels, interface=2, frequency_mhz=5180, listens=True, busy=0.4)
        self.assertHas(channels["entries"][0], address=b, bandwidth_kbps=2000, signal_dbm=-70,
                       retries=0.1)
        self.assertHas(path, owner=a, reply=True, setup=True, broken=False, stamp=0x123, serial=18,
                       packet_bytes=200, reports=[{"packets": 500, "age_ms": 12, "loss": 0.05}],
                       entries=[{"address": b, "hop": 1, "channel_mhz": 2412}])
        self.assertHas(report, role="report", train=9, received=8, queued=6, span_us=4096,
                       wait_us=32)
        self.assertHas(filler, role="filler", sent_us=64)
        self.assertHas(settings, realtime_dscp="34,46", min_bandwidth_kbps=256, max_etx=2.5,
                       default_bandwidth_kbps=10000)
        self.assertHas(gateway["offers"][0], onward=b)
        self.assertHas(check, query=True, sent_by="unicast")

    def test_a_copy_and_the_kinds_of_its_entries(self):
        body = (bytes.fromhex("01 002b") + field(3, "03 0a0000 02 03") + field(14, "0300 0900")
                + field(21, "000d 01"))
        path = self.save(pcap([datagram("10.0.0.1", packet(message(227, "10.0.0.9", body)))]))
        self.assertHas(
            self.messages(path)[0], validity_s=15, validity_left_s=13, abridged=True,
            entries=[{"address": "10.0.0.2", "broken": True},
                     {"address": "10.0.0.3", "unknown_kind": 9}],
        )

    def test_signatures(self):
        index, nonce = "0123456789abcdef", "f0" * 15 + "01"
        for source, target in ("10.0.0.1", "10.0.0.2"), ("fd00::1", "fd00::2"):
            bodies = [
                bytes.fromhex(f"01 00 02 00 {index} 80000001") + bytes(32),
                bytes.fromhex(f"01 01 01 00 {index} 00000002") + packed(target)
                + bytes.fromhex(nonce) + bytes(16),
                bytes.fromhex(f"01 00 02 00 {index} 00000003") + bytes(31),
                b"\2",
            ]
            path = self.save(
                pcap([datagram(source, packet(message(229, source, body))) for body in bodies])
            )
            plain, challenge, short, later = self.messages(path)
            self.assertHas(plain, kind="SIGNATURE", purpose="signature", index=index,
                           counter=0x80000001, macs=2, target=None)
            self.assertHas(challenge, purpose="challenge", target=target, nonce=nonce, macs=1)
            self.assertIn("too short", short["problem"])
            self.assertHas(later, kind="unknown", problem=None)
            self.assertIn("  SIGNATURE  type 229", qolsr("decode", path).stdout)

    def test_malformed_packets_are_explained_and_the_rest_is_read(self):
        whole = datagram("10.0.0.1", packet(TC))
        frames = [
            datagram("10.0.0.1", b"\0"),
            datagram("10.0.0.1", packet(TC, TC[:-1])),
            datagram("10.0.0.1", packet(message(221, "10.0.0.1", b"\1\0"), TC)),
            whole[:-1],
            whole[:6] + b"\x20" + whole[7:],
            datagram("10.0.0.1", packet(message(99, "10.0.0.1", b"abcd"))),
        ]
        path = self.save(pcap(frames))
        self.assertHas(self.decode(path)["summary"], packets=6, messages=4, malformed=5)
        self.assertEqual([m["kind"] for m in self.messages(path)], ["TC", "TC", "TC", "unknown"])
        text = qolsr("decode", path).stdout
        for part in "shorter than its header", "runs past the end", "middle of a field", "-s 0":
            self.assertIn(part, text)

    def test_damaged_frames_never_break_the_output(self):
        rng = random.Random(1)
        frames = []
        for nodes in [("10.0.0.1", "10.0.0.2", "10.0.0.3"), ("fd::1", "fd::2", "fd::3")] * 300:
            frame = bytearray(datagram(nodes[0], every_field(*nodes)))
            for _ in range(4):
                frame[rng.randrange(len(frame))] = rng.randrange(256)
            frames.append(bytes(frame[: rng.choice([None, None, rng.randrange(60)])]))
        summary = self.decode(self.save(pcap(frames)))["summary"]
        self.assertEqual(summary["frames"], 600)
        self.assertGreater(summary["malformed"], 50)

    def test_bad_files(self):
        self.assertIn("not a pcap", qolsr("decode", self.save(b"text\n" * 9), status=2).stderr)
        self.assertIn("No such file", qolsr("decode", self.save().parent / "x", status=2).stderr)
        self.assertIn("tcpdump -i", qolsr("decode", self.save(pcap([], 9)), status=2).stderr)
        cut = self.save(pcap([datagram("10.0.0.1", packet(TC))] * 2)[:-5])
        done = qolsr("decode", cut, "--json", status=1)
        self.assertIn("after frame 1", done.stderr)
        self.assertEqual(len(json.loads(done.stdout)["packets"]), 1)

    def test_real_olsrd_traffic_reads_as_in_tshark(self):
        for name, dialect in [("a-rfc-ipv4", "rfc3626"), ("b-lq-ipv4-loss-names", "olsrd"),
                              ("c-lq-ipv6", "olsrd"), ("d-rfc-ipv6", "rfc3626")]:
            path = data(f"olsrd/{name}.pcap")
            decoded = self.decode(path)
            self.assertEqual(decoded["summary"]["malformed"], 0)

            # tshark 4.0 gives up on a packet at an IPv6 HNA.
            skipped = 4 if "ipv6" in name else 0
            packets = [p["messages"] for p in decoded["packets"]]
            ours = [m for p in packets if all(m["type"] != skipped for m in p) for m in p]
            theirs = self.tshark(path, "olsr.message_type", "olsr.message_seq_num", "olsr.lq",
                                 only=f"!(olsr.message_type == {skipped})")
            self.assertEqual({m["dialect"] for m in ours}, {dialect, None})
            self.assertEqual([str(m["type"]) for m in ours], theirs["olsr.message_type"])
            self.assertEqual([str(m["sequence"]) for m in ours], theirs["olsr.message_seq_num"])
            self.assertCountEqual(qualities(ours, "lq"), theirs["olsr.lq"])


def entries(messages, *kinds):
    return [entry for m in messages if not kinds or m["kind"] in kinds for entry in m["entries"]]


def qualities(messages, key):
    return [str(round(entry[key] * 255)) for entry in entries(messages) if key in entry]


class Dissector(Case):
    def test_every_field_of_our_dialect(self):
        for six, (a, b, c) in [("", ("10.0.0.1", "10.0.0.2", "10.0.0.3")),
                               ("6", ("fd00::1", "fd00::2", "fd00::3"))]:
            expected = {
                "type": "220 221 222 223 224 225 226 227 228", "name": "alpha", "interval": "2",
                "willingness": "6", f"originator{six}": f"{a} " * 7 + f"{c} {a}",
                f"range_low{six}": b, f"range_high{six}": c, f"address{six}": f"{b} {c} " * 6,
                "link": "2 1", "neighbor": "1 0", "mpr": "1 0", "qmpr": "1 0", "lq": "255 255",
                "nlq": "128 128", "bandwidth": "15000 100 2000 2000", "reverse": "101 102",
                "neighbor_use": "7 7", "neighbor_realtime_use": "8 8", "idle": "0.5",
                "capacity": "10000", "routing_idle": "0.6", "realtime_share": "0.05",
                "estimating": "1", "use": "9", "realtime_use": "10", "realtime_metric": "1",
                "best_effort_metric": "3", "min_bandwidth": "256", "max_etx": "2.5",
                f"next_hop{six}": b, f"gateway{six}": c, "serial": "11 13 18",
                "offer_validity": "15", "digest": "2147483649", "unknown_field": "99",
                "ansn": "42 43", "address_name": "beta", "kind": "0 1", "query": "1 0",
                "mesh_wide": "1", f"target{six}": b, "held_ansn": "16 17", "malformed": "",
                "validity": "15 " * 9, "uplink": "12 14", "stamp": "291", "echo": "5 6",
                "delay": "2.5 2.5", "sharing": "1 2", "taken": "40 0", "rate": "64",
                "radio_rate": "256", f"destination{six}": c, "source_length": "8", "place": "0 1",
                f"source{six}": "fd00::" if six else "10.0.0.0",
            }
            path = self.save(pcap([datagram(a, every_field(a, b, c))]))
            seen = self.tshark(path, *(f"qolsr.{name}" for name in expected), dissector=True)
            for name, values in expected.items():
                self.assertEqual(seen[f"qolsr.{name}"], values.split(), name)

    def test_the_messages_of_links_and_paths(self):
        for six, a, b in ("", "10.0.0.1", "10.0.0.2"), ("6", "fd00::1", "fd00::2"):
            expected = {
                "type": "230 231 232 232 233 223 225", "malformed": "", "unknown_field": "",
                "channel": "5180 2412", "interface": "2", "busy": "40", f"owner{six}": a,
                "setup": "1", "broken": "0", "packets": "500", "age": "12", "loss": "5",
                "packet_size": "200", "place": "0", "role": "1 3", "span": "4096", "wait": "32",
                "sent": "64", "max_etx": "2.5", "default_bandwidth": "10000", f"onward{six}": b,
                "by_unicast": "1", "signal": "-70", "retries": "10",
            }
            path = self.save(pcap([datagram(a, of_links_and_paths(a, b))]))
            seen = self.tshark(path, *(f"qolsr.{name}" for name in expected), dissector=True,
                               only="qolsr.unicast")
            for name, values in expected.items():
                self.assertEqual(seen[f"qolsr.{name}"], values.split(), name)

    def test_a_malformed_message_is_marked_and_the_next_is_read(self):
        cut = message(221, "10.0.0.1", b"\1\0")
        path = self.save(pcap([datagram("10.0.0.1", packet(cut, TC))]))
        seen = self.tshark(path, "_ws.expert.message", "qolsr.bandwidth", dissector=True)
        self.assertIn("the message ends in the middle of a field", seen["_ws.expert.message"])
        self.assertEqual(seen["qolsr.bandwidth"], ["15000", "2000"])


class Engines(Case):
    """What real engines send in a chain 1 - 2 - 3, where 30 % of 2's packets to 3 are lost."""

    def capture(self, wire, ip_version, gateway=True):
        last = {"id": "c", "gateway": gateway, "uplink_kbps": 3000}
        mesh = {
            "nodes": [{"id": "a"}, {"id": "b"}, last],
            "links": [
                {"source": "a", "target": "b", "bandwidth_kbps": 15000},
                {"source": "b", "target": "c", "bandwidth_kbps": 2000, "source_tq": 0.7},
            ],
        }
        path = self.save()
        qolsr("sim", "-", "--pcap", path, "-o", f"wire={wire}", "-o", f"ip_version={ip_version}",
              "-o", "thresholds.bandwidth_change_percent=0", stdin=json.dumps(mesh))
        return path

    def check_links(self, addresses, lq, nlq, best):
        """Node 2's last HELLO, against the mesh."""
        self.assertEqual([address[-1] for address in addresses], ["1", "3"])
        self.assertEqual([int(value) for value in (lq[0], lq[1], nlq[0])], [best] * 3)
        self.assertAlmostEqual(int(nlq[1]) / 255, 0.7, delta=0.2)

    def last_hello_of_the_relay(self, path):
        """A display filter for a packet that holds nothing else."""
        frames = [
            p["frame"] for p in self.decode(path)["packets"]
            if p["source"][-1] == "2" and [m["kind"] for m in p["messages"]] == ["HELLO"]
        ]
        return f"frame.number == {frames[-1]}"

    def test_tshark_alone_reads_the_rfc_and_olsrd_dialects(self):
        for wire, version in itertools.product(("rfc3626", "olsrd", "olsrd-ffeth"), "46"):
            with self.subTest(wire=wire, ip_version=version):
                # tshark 4.0 fails on any IPv6 HNA, olsrd's too.
                path = self.capture(wire, version, gateway=version == "4")
                ours = self.messages(path, "--wire", wire)
                six = "6" if version == "6" else ""
                seen = self.tshark(
                    path, "_ws.malformed", "olsr.message_type", "olsr.message_seq_num", "olsr.ansn",
                    f"olsr.origin{six}_addr", f"olsr.neighbor{six}_addr", "olsr.vtime",
                    "olsr.htime", "olsr.willingness", "olsr.network_addr", "olsr.ns.content",
                    "olsr.lq", "olsr.nlq",
                )
                self.assertEqual(seen["_ws.malformed"], [])
                for theirs, key in [
                    ("message_type", "type"), ("message_seq_num", "sequence"), ("ansn", "ansn"),
                    (f"origin{six}_addr", "originator"),
                ]:
                    values = [str(m[key]) for m in ours if key in m]
                    self.assertEqual(seen[f"olsr.{theirs}"], values)
                self.assertCountEqual(seen[f"olsr.neighbor{six}_addr"],
                                      [e["address"] for e in entries(ours, "HELLO", "TC")])
                self.assertLessEqual({"1", "2"} if wire == "rfc3626" else {"201", "202"},
                                     set(seen["olsr.message_type"]))
                self.assertLessEqual({"6", "15"}, set(seen["olsr.vtime"]))
                self.assertEqual(set(seen["olsr.htime"]), {"2"})
                self.assertEqual(set(seen["olsr.willingness"]), {"3"})
                self.assertEqual(set(seen["olsr.network_addr"]), set() if six else {"0.0.0.0"})
                self.assertEqual(set(seen["olsr.ns.content"]), {"a", "b", "c"})
                if wire == "olsrd":
                    self.assertCountEqual(seen["olsr.lq"], qualities(ours, "lq"))
                    self.assertCountEqual(seen["olsr.nlq"], qualities(ours, "nlq"))

    def test_the_dissector_reads_qualities_and_bandwidths_in_each_dialect(self):
        for wire, version in ("qolsr", "4"), ("qolsr", "6"), ("olsrd", "6"), ("olsrd-ffeth", "4"):
            with self.subTest(wire=wire, ip_version=version):
                path = self.capture(wire, version)
                ours = self.messages(path, "--wire", wire)
                address = "qolsr.address6" if version == "6" else "qolsr.address"
                seen = self.tshark(path, "qolsr.malformed", "qolsr.bandwidth", "qolsr.uplink",
                                   dissector=True)
                self.assertEqual(seen["qolsr.malformed"], [])
                self.assertEqual(set(seen["qolsr.uplink"]), {"3000"})
                self.assertCountEqual(
                    [value for value in seen["qolsr.bandwidth"] if value != "0"],
                    [str(e["bandwidth_kbps"]) for e in entries(ours) if e.get("bandwidth_kbps")],
                )
                *links, bandwidths = self.tshark(
                    path, address, "qolsr.lq", "qolsr.nlq", "qolsr.bandwidth", dissector=True,
                    only=self.last_hello_of_the_relay(path),
                ).values()
                self.check_links(*links, best=254 if wire == "olsrd-ffeth" else 255)
                self.assertEqual(bandwidths, ["15000", "2000"])
