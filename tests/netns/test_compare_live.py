"""`qolsr compare` on what a running daemon knows."""

import json

from lab import MeshTest, static


class LiveComparison(MeshTest):
    def test_compare_takes_the_daemon_s_view(self):
        mesh = self.build([(1, 2), (2, 4), (1, 3), (3, 5), (5, 4)])
        for node in mesh:
            self.start(node, 'tc_redundancy = "all";'
                       + static(2000 if node.id == 2 else 20000))
        self.converge()

        def paths():
            found = json.loads(mesh[1].qolsr(
                "compare", "--json", "--from", mesh[1].addr(), "--to", mesh[4].addr()))["paths"]
            return [[mesh.owner(address) for address in found[metric]["path"]]
                    for metric in ("hops", "widest")]

        self.wait(lambda: paths() == [[1, 2, 4], [1, 3, 5, 4]], "the short and the wide path")
