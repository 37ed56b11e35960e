"""One run: start a cluster, inject the faults under traffic, and check what is left."""

import shutil
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from random import Random

import pymysql

from faults import probe
from faults.cluster import COORDINATORS, NODES, Cluster
from faults.history import Finding, History
from faults.hosts import Host
from faults.nemesis import Nemesis
from faults.plants import PLANTS
from faults.report import Injection, Report
from faults.schedule import Kind
from faults.server import DAMAGED
from faults.traffic import traffic, wait_for_progress
from faults.waiting import HANG_SECONDS, Hang
from faults.workloads.mix import Mix

BackEnd = Callable[[Sequence[str], Path, Path], AbstractContextManager[list[Host]]]
"""Makes hosts, given their names, the binary and a folder."""

COMMITS_AT_FIRST = 10
COMMITS_AFTER_A_FAULT = 4


@dataclass(frozen=True)
class Run:
    binary: Path
    back_end: BackEnd
    seed: int
    faults: Sequence[Kind]
    plants: Sequence[str] = ()
    replicas: int = len(NODES)

    def play(self, folder: Path) -> Report:
        """Leaves the history and the servers' logs in the folder."""
        with ExitStack() as stack:
            history = History(stack.enter_context((folder / "history.log").open("w")))
            # A build must not swap the program between two starts of a server.
            binary = Path(shutil.copy(self.binary, folder / "unnest"))
            stack.callback(binary.unlink)
            hosts = stack.enter_context(self.back_end(NODES + COORDINATORS, binary, folder))
            cluster, report = Cluster(hosts, folder, history, self.replicas), Report(history)
            stack.callback(cluster.stop)
            try:
                self.exercise(cluster, report)
            except Hang as hang:
                history.report(Finding("hang", str(hang)))
            except pymysql.Error as error:
                history.report(Finding("error without a fault", str(error)))
        return report

    def exercise(self, cluster: Cluster, report: Report) -> None:
        mix = Mix(cluster.history)
        cluster.start()
        cluster.wait_until_whole()
        with closing(cluster.client()) as client:
            for sql in "SET GLOBAL unnest_gc_interval = 1", *probe.SCHEMA, *mix.schema():
                client.execute(sql)

        with traffic(cluster, mix.workloads, self.seed):
            wait_for_progress(mix.workloads, COMMITS_AT_FIRST)
            for number, kind in enumerate(self.faults, 1):
                if cluster.history.findings:
                    break
                report.injections.append(injection := self.inject(number, kind, cluster, mix))
                print(f"{number}/{len(self.faults)} {injection}", flush=True)

        with closing(cluster.client()) as client:
            client.answer_seconds = HANG_SECONDS
            for plant in self.plants:
                client.insist(*PLANTS[plant](mix))
            for finding in mix.check(client):
                cluster.history.report(finding)

    def inject(self, number: int, kind: Kind, cluster: Cluster, mix: Mix) -> Injection:
        start = time.monotonic()
        for node in cluster.nodes:
            node.has_logged.clear()
        cluster.history.note(f"FAULT {number}: {kind.name}")
        recovery = kind.inject(Nemesis(cluster, Random(f"{self.seed} {number}")))
        cluster.wait_until_whole()
        probe.wait_for_service(cluster)
        wait_for_progress(mix.workloads, COMMITS_AFTER_A_FAULT)
        is_reported = any(DAMAGED in node.has_logged for node in cluster.nodes)
        return Injection(kind.name, recovery, time.monotonic() - start, is_reported)
