"""Builds capture files of OLSR packets."""

import ipaddress
import struct

ETHERNET, RAW_IP, RADIOTAP, COOKED, COOKED_V2 = 1, 101, 127, 113, 276


def packed(address):
    return ipaddress.ip_address(address).packed


def message(kind, originator, body):
    """Valid for 15 s, with TTL 255 and sequence number 7."""
    rest = packed(originator) + bytes([255, 0, 0, 7]) + body
    return struct.pack("!BBH", kind, 0xE7, 4 + len(rest)) + rest


def packet(*messages):
    body = b"".join(messages)
    return struct.pack("!HH", 4 + len(body), 1) + body


def datagram(source, payload, port=698):
    """An IP packet, without checksums."""
    udp = struct.pack("!HHHH", port, port, 8 + len(payload), 0) + payload
    if ":" in source:
        header = struct.pack("!IHBB", 6 << 28, len(udp), 17, 1)
        return header + packed(source) + packed("ff02::6d") + udp
    header = struct.pack("!BBHIBBH", 0x45, 0, 20 + len(udp), 0, 1, 17, 0)
    return header + packed(source) + packed("255.255.255.255") + udp


def pcap(frames, link_type=RAW_IP):
    """The frames are a quarter of a second apart."""
    return struct.pack("<IHHIIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, link_type) + b"".join(
        struct.pack("<IIII", i // 4, i % 4 * 250000, len(frame), len(frame)) + frame
        for i, frame in enumerate(frames)
    )


def pcapng(frames, link_type=RAW_IP):
    def block(kind, body):
        body += bytes(-len(body) % 4)
        return struct.pack(">II", kind, len(body) + 12) + body + struct.pack(">I", len(body) + 12)

    return (
        block(0x0A0D0D0A, struct.pack(">IHHq", 0x1A2B3C4D, 1, 0, -1))
        + block(1, struct.pack(">HHI", link_type, 0, 65535))
        + b"".join(block(6, struct.pack(">5I", 0, 0, 0, len(f), len(f)) + f) for f in frames)
    )
