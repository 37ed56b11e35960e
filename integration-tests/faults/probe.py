"""Tells whether the cluster serves, by writing and reading every data shard."""

from collections.abc import Sequence
from contextlib import closing

from faults.client import Mode
from faults.cluster import SHARDS, Cluster
from faults.history import Finding, Outcome
from faults.server import Server

ROWS = 12 * SHARDS
"""Enough for the hash to put some in each shard."""
SCHEMA = [
    "CREATE TABLE probe (id INT PRIMARY KEY, n INT NOT NULL)",
    "INSERT INTO probe VALUES " + ", ".join(f"({id}, 0)" for id in range(ROWS)),
]
WRITE = "UPDATE probe SET n = n + 1"
READ = "SELECT COUNT(*), COUNT(DISTINCT n) FROM probe"


def wait_for_service(cluster: Cluster, avoiding: Sequence[Server] = ()) -> None:
    with closing(cluster.client(avoiding)) as client:
        _, answer = client.insist(WRITE, READ)
    if answer != [(ROWS, 1)]:
        cluster.history.report(Finding("wrong answer", f"{READ} gave {answer}"))


def expect_no_service(cluster: Cluster, seconds: float) -> None:
    with closing(cluster.client()) as client:
        client.answer_seconds = seconds
        write = client.transact(Mode.AUTOCOMMIT, WRITE, lambda: client.execute(WRITE))
    if write.outcome is Outcome.COMMITTED:
        cluster.history.report(Finding("commit without a quorum", str(write)))
