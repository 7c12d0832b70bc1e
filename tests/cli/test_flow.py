"""qolsr flow and qolsr watch, against a simulated node."""

import fcntl
import os
import pty
import select
import struct
import subprocess
import termios

from meshlab import wait_until
from programs import QOLSR
from served import ServedTest


class Flow(ServedTest):
    def test_admit_list_refuse_and_delete(self):
        self.serve()
        flow = self.json("flow", "add", "D.mesh", "--rate", "1000", "--max-delay", "50.5")
        self.assertEqual((flow["id"], flow["admitted"], flow["max_delay_ms"]), (1, True, 50.5))
        self.assertEqual(flow["path_names"], ["a", "c", "e", "d"])
        self.assertRegex(self.ask("flow", "list").stdout, r"1 .*pinned.*a -> c -> e -> d")

        refusal = self.json("flow", "add", "d", "--rate=50000", status=3)
        self.assertEqual((refusal["id"], refusal["admitted"], refusal["path"]), (None, False, []))
        self.assertIn(f"{refusal['fits_kbps']} kbit/s would fit", refusal["reason"])
        self.assertEqual(set(refusal["bottleneck"]), {"from", "to"})
        self.assertIn("Flow 2 is admitted: a -> ",
                      self.ask("flow", "add", "d", "--rate", refusal["fits_kbps"]).stdout)
        self.assertIn("too slow", self.ask("flow", "add", "b", "--rate", 8, "--max-delay", 0.001,
                                           status=3).stdout)

        self.ask("flow", "del", 1)
        self.assertEqual([flow["id"] for flow in self.json("flow", "list")["flows"]], [2])
        self.assertIn("no flow 1", self.ask("flow", "del", 1, status=1).stderr)

    def test_an_automatic_flow_is_shown_with_the_reason_for_its_move(self):
        self.serve(warm_up_s=32, callee="d")
        (flow,) = self.json("flow", "list")["flows"]
        self.assertEqual(
            [flow[key] for key in ("automatic", "id", "state", "source", "destination", "loss")],
            [True, None, "pinned", "10.0.0.1", "10.0.0.5", 0])
        self.assertAlmostEqual(flow["rate_kbps"], 1000, delta=50)
        self.assertEqual(flow["path_names"], ["a", "b", "d"])
        reason, queue = flow["moved_because"], flow["queue"]
        self.assertRegex(reason, r"\bc\b")
        self.assertRegex(self.ask("flow", "list").stdout,
                         rf"auto +10.0.0.1 +10.0.0.5 .* {queue} +0.0 % .* a -> b -> d\n")
        for command in ["flow", "list"], ["watch", "--count", 1]:
            for part in "a -> b -> d", queue, f"moved because {reason}":
                self.assertIn(part, self.ask(*command).stdout)
        metrics, ends = self.ask("metrics").stdout, 'source="10.0.0.1",destination="10.0.0.5"'
        self.assertIn(f"qolsr_automatic_flow_loss_ratio{{{ends}}} 0\n", metrics)
        self.assertIn(f'qolsr_automatic_flow_info{{{ends},path="10.0.0.1 10.0.0.2 10.0.0.5",'
                      f'queue="{queue}",moved_because="{reason}"}} 1\n', metrics)

    def test_senders_behind_the_node(self):
        self.serve()
        flow = self.json("flow", "add", "--from", "192.168.1.0/24", "--packet", 100, "10.0.0.2",
                         "--rate", 64)
        self.assertEqual((flow["source"], flow["packet_bytes"]), ("192.168.1.0/24", 100))

    def test_bad_requests(self):
        self.serve()
        for arguments, status, message in [
            ("add d", 2, "needs --rate"),
            ("add --rate 1", 2, "Usage"),
            ("add d --rate 0", 2, "from 1 to"),
            ("add d --rate nan", 2, "from 1 to"),
            ("add d --rate 5M", 2, "kbit/s"),
            ("add d --rate 1 --max-delay -1", 2, "milliseconds"),
            ("add d --rate 1 --from 10.0.0.1/8", 2, "10.0.0.1/8"),
            ("add 10.0.0.0/24 --rate 1", 2, "not to a network"),
            ("add nobody --rate 1", 1, "no node in reach is named"),
            ("add fd00::1 --rate 1", 1, "no route"),
            ("del x", 2, "not a flow's id"),
            ("list --rate 1", 2, "Usage"),
        ]:
            self.assertIn(message, self.ask("flow", *arguments.split(), status=status).stderr)
        self.assertIn("this node", self.ask("flow", "add", "a", "--rate", 1, status=3).stdout)
        self.assertEqual(self.json("flow", "list"), {"flows": []})


class Watch(ServedTest):
    def test_screens_follow_each_other_in_a_pipe(self):
        self.ask("watch", status=1)
        self.serve({"nodes": [{"id": "a", "busy": 0.5}, {"id": "b"}],
                    "links": [{"source": "a", "target": "b", "bandwidth_kbps": 8000}]})
        text = subprocess.check_output(
            [QOLSR, "-r", self.folder, "watch", "--count", "3", "--interval", "0.1"],
            env={"LANG": "C"}).decode("ascii")
        self.assertNotIn("\x1b", text)
        self.assertEqual(text.count("#" * 12 + "." * 12 + "  50 % busy"), 3)
        self.assertRegex(text, r"\nb +sim0 +1.00 .* 4.0 Mbit/s  ###\n")

    def test_a_terminal_is_filled_to_its_size_and_restored(self):
        star = [{"source": "a", "target": f"n{i}"} for i in range(20)]
        self.serve({"nodes": [{"id": "a"}], "links": star})
        ours, theirs = pty.openpty()
        self.addCleanup(lambda: (os.close(ours), os.close(theirs)))
        fcntl.ioctl(ours, termios.TIOCSWINSZ, struct.pack("4H", 12, 80, 0, 0))
        before, seen = termios.tcgetattr(theirs), bytearray()

        def shows(text):
            while select.select([ours], [], [], 0)[0]:
                seen.extend(os.read(ours, 65536))
            return text in seen

        watch = subprocess.Popen([QOLSR, "-r", self.folder, "watch", "--interval", "0.1"],
                                 stdin=theirs, stdout=theirs, env={"TERM": "xterm"})
        self.addCleanup(watch.kill)
        wait_until(lambda: shows(b"\x1b[J"), 30)
        screen = seen.split(b"\x1b[J")[0]
        self.assertEqual(screen.count(b"\n"), 11)
        self.assertIn(b"and 16 more", screen)
        self.stop_node()
        wait_until(lambda: shows(b"no qolsrd is running"), 30)
        os.write(ours, b"q")
        wait_until(lambda: shows(b"\x1b[?25h\x1b[?1049l"), 30)
        self.assertEqual(watch.wait(30), 0)
        self.assertEqual(termios.tcgetattr(theirs), before)
