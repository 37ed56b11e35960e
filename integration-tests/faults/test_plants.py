"""A test of the whole tester: it must find the damage that is planted in a real cluster."""

import unittest
from pathlib import Path
from tempfile import TemporaryDirectory

from faults.hosts.processes import processes
from faults.plants import PLANTS
from faults.run import Run
from playground import DEBUG_BINARY


class PlantedDamage(unittest.TestCase):
    def test_each_plant_is_found(self) -> None:
        with TemporaryDirectory() as folder:
            report = Run(DEBUG_BINARY, processes, 1, [], list(PLANTS)).play(Path(folder))
        findings = "\n".join(map(str, report.history.findings))
        for expected in [
            "lost commit: .* Transfer",
            "torn transfer",
            "wrong answer",
            "failed commit applied: .* Claim",
            "lost append",
        ]:
            self.assertRegex(findings, expected)
