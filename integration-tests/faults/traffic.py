"""The workloads' clients, each on a thread of its own."""

import traceback
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from random import Random
from threading import Event, Thread
from typing import Any

from faults.cluster import Cluster
from faults.history import Finding, Outcome
from faults.waiting import wait_for
from faults.workloads import Workload

LONGEST_REST_SECONDS = 0.1
"""Rests leave the servers enough processor time for their heartbeats."""


@contextmanager
def traffic(cluster: Cluster, workloads: Sequence[Workload[Any]], seed: int) -> Iterator[None]:
    stopping = Event()

    def work(workload: Workload[Any], random: Random) -> None:
        with closing(cluster.client()) as client:
            client.expected_errors |= workload.expected_errors
            try:
                while not stopping.wait(random.uniform(0, LONGEST_REST_SECONDS)):
                    if client.connect():
                        workload.step(client, random)
            except Exception:
                cluster.history.report(Finding("broken client", traceback.format_exc()))

    threads = [
        Thread(target=work, args=[workload, Random(f"{seed} {workload.name} {number}")])
        for workload in workloads
        for number in range(workload.clients)
    ]
    try:
        for thread in threads:
            thread.start()
        yield
    finally:
        stopping.set()
        for thread in threads:
            thread.join()


def wait_for_progress(workloads: Sequence[Workload[Any]], commits: int) -> None:
    """Waits until each workload has committed so many more. A run that does nothing fails here."""
    goals = {workload: workload.count(Outcome.COMMITTED) + commits for workload in workloads}
    for workload in workloads:
        wait_for_commits(workload, goals[workload])


def wait_for_commits(workload: Workload[Any], goal: int) -> None:
    wait_for(f"{workload.name} to progress", lambda: workload.count(Outcome.COMMITTED) >= goal)
