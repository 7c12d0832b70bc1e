"""Writes radiotap captures of 802.11a exchanges, for tests and benchmarks."""

import struct

RADIOTAP = 127
SNAP_BYTES = 192


def mac(number):
    return b"\x02\x00" + number.to_bytes(4, "big")


def radiotap(mbps, mhz=5180):
    """Flags (with FCS), rate, channel and signal."""
    return struct.pack("<HHIBBHHb", 0, 15, 0x2E, 0x10, int(2 * mbps), mhz, 0x140, -55)


def ppi(mbps, mhz=5180, link_type=105, more=b""):
    fields = struct.pack("<HHQHHHHHbb", 2, 20, 0, 1, int(2 * mbps), mhz, 0x140, 0, -55, -95) + more
    return struct.pack("<BBHI", 0, 0, 8 + len(fields), link_type) + fields


def prism(mbps, order="<"):
    values = (0, 0, 36, 0, 0, -55, -95, int(2 * mbps), 0, 0)
    items = (struct.pack(order + "IHHi", i << 16 | 0x44, 0, 4, v) for i, v in enumerate(values, 1))
    return struct.pack(order + "II16s", 0x44, 144, b"wlan0") + b"".join(items)


def avs(mbps):
    return struct.pack(">IIQQ10i", 0x80211001, 64, 0, 0, 8, 36, 10 * mbps, 0, 0, 2, -55, -95, 0, 0)


def data(sender, mbps=24, ip_bytes=1028, header=radiotap):
    fields = b"\x08\x00\x2c\x00" + mac(0) + mac(sender) + mac(0) + b"\x00\x00"
    return header(mbps) + fields + bytes(8 + ip_bytes + 4)


def ack(receiver, mbps=24, header=radiotap):
    return header(min(mbps, 24)) + b"\xd4\x00\x00\x00" + mac(receiver) + bytes(4)


def pcap_header(link_type=RADIOTAP, order="<"):
    return struct.pack(order + "IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, SNAP_BYTES, link_type)


def pcap_record(time_us, frame, order="<"):
    kept = frame[:SNAP_BYTES]
    return struct.pack(order + "IIII", *divmod(time_us, 10**6), len(kept), len(frame)) + kept


def pcap(frames, link_type=RADIOTAP, order="<"):
    """`frames` holds pairs of a time in microseconds and a frame."""
    return pcap_header(link_type, order) + b"".join(pcap_record(*f, order) for f in frames)


def nanosecond_pcap(frames):
    records = (
        struct.pack("<IIII", *divmod(time_us * 1000, 10**9), len(frame), len(frame)) + frame
        for time_us, frame in frames
    )
    return struct.pack("<I", 0xA1B23C4D) + pcap_header()[4:] + b"".join(records)


def pcapng(frames, interfaces=((RADIOTAP, 0, 6),), order="<"):
    """An interface is a link type, a snap length and a power of ten of ticks in a second. A frame
    may name its own as a third item; by default they take turns."""

    def block(kind, body):
        size = struct.pack(order + "I", len(body) + -len(body) % 4 + 12)
        return struct.pack(order + "I", kind) + size + body + bytes(-len(body) % 4) + size

    blocks = [block(0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1))]
    for link_type, snap, digits in interfaces:
        resolution = struct.pack(order + "HHB3xI", 9, 1, digits, 0)
        blocks.append(block(1, struct.pack(order + "HHI", link_type, 0, snap) + resolution))
    blocks.append(block(0xBAD, bytes(300000)))
    for number, (time_us, frame, *named) in enumerate(frames):
        index = named[0] if named else number % len(interfaces)
        _, snap, digits = interfaces[index]
        kept, ticks = frame[: snap or None], time_us * 10 ** (digits - 6)
        head = struct.pack(order + "IIIII", index, *divmod(ticks, 2**32), len(kept), len(frame))
        blocks.append(block(6, head + kept))
    return b"".join(blocks)
