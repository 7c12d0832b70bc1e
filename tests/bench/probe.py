#!/usr/bin/env python3
"""How fast `qolsr probe --pcap` reads, beside tshark, and in how much memory."""

import json
import shutil
import struct
import subprocess
import sys
import tempfile
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1] / "support"))
import wifi_captures as captures  # noqa: E402
from programs import QOLSR  # noqa: E402

SMALL, LARGE = 200_000, 4_000_000
TSHARK = ["tshark", "-T", "fields", "-e", "wlan_radio.duration", "-r"]


def aggregate(sender, reference):
    """Eight VHT frames, with TSF, flags, channel, signal, A-MPDU status and VHT fields."""
    header = struct.pack("<HHIQBxHHbx", 0, 44, 0x30002B, 1000 * reference + 1, 0x10, 5180, 0, -55)
    header += struct.pack("<IHxxHBB4BBxxx", reference, 0, 0x44, 4, 4, 0x72, 0, 0, 0, 1)
    frame = captures.data(sender)[len(captures.radiotap(24)) :]
    return [header + b"\x88" + frame[1:24] + bytes(2) + frame[24:]] * 8


def write_capture(path, count):
    """Half 802.11a exchanges, half 802.11ac aggregates, from 50 stations."""
    frames = []
    for sender in range(1, 51):
        frames += [captures.data(sender), captures.ack(sender)] * 4 + aggregate(sender, sender)
    with open(path, "wb") as file:
        file.write(captures.pcap_header())
        for number in range(count):
            file.write(captures.pcap_record(250 * number, frames[number % len(frames)]))


def measure(*command):
    """CPU seconds, and the output."""
    script = 'TIMEFORMAT="%3U %3S"; time "$@"'
    done = subprocess.run(["bash", "-c", script, "-", *command], capture_output=True, check=True)
    return sum(map(float, done.stderr.split()[-2:])), done.stdout


def peak_kb(path):
    """Read while the program waits for the end of its input, with every frame taken in."""
    with subprocess.Popen(
        [QOLSR, "probe", "--pcap", "-"], stdin=subprocess.PIPE, stdout=subprocess.DEVNULL
    ) as probe, open(path, "rb") as file:
        shutil.copyfileobj(file, probe.stdin)
        status = Path(f"/proc/{probe.pid}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0])


def read_seconds(path, count):
    runs = [measure(QOLSR, "probe", "--json", "--pcap", path) for _ in range(3)]
    result = json.loads(runs[0][1])
    assert (result["frames"], result["untimed_frames"]) == (count, 0), result
    return min(seconds for seconds, _ in runs)


def main():
    with tempfile.TemporaryDirectory() as folder:
        small, large = f"{folder}/small.pcap", f"{folder}/large.pcap"
        write_capture(small, SMALL)
        write_capture(large, LARGE)

        speed = LARGE / read_seconds(large, LARGE)
        small_kb, large_kb = peak_kb(small), peak_kb(large)
        print(f"probe: {speed / 1e6:.1f} million frames per CPU second (target 2)")
        print(f"probe: {small_kb} kB for {SMALL} frames, {large_kb} kB for {LARGE}")
        met = speed >= 2e6 and large_kb < small_kb + 500

        if shutil.which("tshark"):
            ours, theirs = read_seconds(small, SMALL), measure(*TSHARK, small)[0]
            print(
                f"probe: {theirs / ours:.0f} times as fast as tshark (target 50): "
                f"{ours:.3f} s and {theirs:.1f} s for {SMALL} frames"
            )
            met &= theirs >= 50 * ours
        else:
            print("probe: no tshark to compare with")
    sys.exit(0 if met else "probe: a target is missed")


if __name__ == "__main__":
    main()
