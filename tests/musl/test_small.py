"""The small build, as `make musl` has made it."""

import os
import subprocess
import unittest

from meshlab import Mesh, chain, wait_until
from programs import BUILD
from traffic import EF, trace

QOLSRD = str(BUILD / "musl/qolsrd")


class Small(unittest.TestCase):
    def test_refuses_by_name_what_it_lacks(self):
        for setting, name in {
            "authentication.key_file=/etc/qolsr/keys": "signing",
            "interfaces.m0.probe=radiotap": "radiotap",
            "interfaces.m0.monitor=mon0": "radiotap",
        }.items():
            command = [QOLSRD, "--check", "-c", "/dev/null", "-i", "m0", "-o", setting]
            done = subprocess.run(command, capture_output=True, text=True)
            self.assertEqual(done.returncode, 2)
            self.assertRegex(done.stderr, f"{setting.split('=')[0]}: .*{name}.*SMALL=1")

    @unittest.skipUnless(os.geteuid() == 0, "needs root")
    def test_routes_both_classes_and_tidies_up(self):
        with Mesh(chain(3)) as mesh:
            mesh.folder.chmod(0o755)
            arguments = [QOLSRD, "-c", "/dev/null", "-i", "m0", "-o", "user=nobody", "-r"]
            daemons = [node.spawn([*arguments, str(node.run_dir)], "daemon.log") for node in mesh]
            path = [mesh[2].addr(), mesh[3].addr()]
            for dscp in (0, EF):
                wait_until(lambda: trace(mesh[1], path[-1], dscp) == path, 60, f"DSCP {dscp}")
            self.assertIn(path[-1], [route["dst"] for route in mesh[1].routes("698")])
            self.assertIn("table", mesh[1].run("nft", "list", "tables"))
            daemons[0].terminate()
            self.assertEqual(daemons[0].wait(10), 0, mesh[1].log())
            self.assertEqual(mesh[1].host_routes(), set())
