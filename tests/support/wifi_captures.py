"""Writes radiotap captures of 802.11a exchanges, for tests and benchmarks."""

import struct

RADIOTAP = 127
SNAP_BYTES = 128


def mac(number):
    return b"\x02\x00" + number.to_bytes(4, "big")


def radiotap(mbps):
    """Flags (with FCS), rate, channel 36 and signal."""
    return struct.pack("<HHIBBHHb", 0, 15, 0x2E, 0x10, int(2 * mbps), 5180, 0x140, -55)


def data(sender, mbps=24, ip_bytes=1028):
    header = b"\x08\x00\x2c\x00" + mac(0) + mac(sender) + mac(0) + b"\x00\x00"
    return radiotap(mbps) + header + bytes(8 + ip_bytes + 4)


def ack(receiver, mbps=24):
    return radiotap(min(mbps, 24)) + b"\xd4\x00\x00\x00" + mac(receiver) + bytes(4)


def pcap_header(link_type=RADIOTAP, order="<"):
    return struct.pack(order + "IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, SNAP_BYTES, link_type)


def pcap_record(time_us, frame, order="<"):
    kept = frame[:SNAP_BYTES]
    return struct.pack(order + "IIII", *divmod(time_us, 10**6), len(kept), len(frame)) + kept


def pcap(frames, link_type=RADIOTAP, order="<"):
    """`frames` holds pairs of a time in microseconds and a frame."""
    return pcap_header(link_type, order) + b"".join(pcap_record(*f, order) for f in frames)


def pcapng(frames):
    def block(kind, body):
        body += bytes(-len(body) % 4)
        return struct.pack("<II", kind, len(body) + 12) + body + struct.pack("<I", len(body) + 12)

    blocks = [block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))]
    blocks.append(block(1, struct.pack("<HHI", RADIOTAP, 0, 0)))
    for time_us, frame in frames:
        head = struct.pack("<IIIII", 0, *divmod(time_us, 2**32), len(frame), len(frame))
        blocks.append(block(6, head + frame))
    return b"".join(blocks)
