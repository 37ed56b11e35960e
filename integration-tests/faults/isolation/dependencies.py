"""The anomalies that are cycles of transactions.

A transaction is two events: its snapshot, and then its commit. Each dependency puts one event
before another, and a history has snapshot isolation just if some order of the events obeys all.

    ww         B appended right after A         A's commit, then B's snapshot
    wr         B read A's append                A's commit, then B's snapshot
    rw         A missed B's append              A's snapshot, then B's commit
    real time  A was answered before B began    A's commit, then B's snapshot

No rw edge can follow another, so write skew, which takes two in a row, makes no cycle.
"""

from collections.abc import Iterator, Sequence
from enum import Enum
from itertools import pairwise
from typing import NamedTuple

from faults.history import Finding, Outcome
from faults.isolation.graph import Graph
from faults.isolation.steps import Append, Lists, Transaction, snapshot, writers


class Moment(Enum):
    CALL = "call"
    SNAPSHOT = "snapshot"
    COMMIT = "commit"
    ANSWER = "answer"


class Event(NamedTuple):
    transaction: int
    moment: Moment


Edges = Iterator[tuple[Event, Event]]


class Dependencies:
    def __init__(self, transactions: Sequence[Transaction], final: Lists) -> None:
        self.transactions = transactions
        writer = writers(transactions)
        self.authors = {key: [writer[Append(key, item)] for item in final[key]] for key in final}

    def within(self) -> Edges:
        for each in range(len(self.transactions)):
            yield Event(each, Moment.SNAPSHOT), Event(each, Moment.COMMIT)

    def write_write(self) -> Edges:
        for authors in self.authors.values():
            for first, second in pairwise(authors):
                if first != second:
                    yield Event(first, Moment.COMMIT), Event(second, Moment.SNAPSHOT)

    def views(self) -> Iterator[tuple[int, list[int], list[int]]]:
        """Gives each reader of a list, with the authors that it saw and those that it missed."""
        for reader, transaction in enumerate(self.transactions):
            for key, items in snapshot(transaction).items():
                authors = self.authors.get(key, [])
                yield reader, authors[: len(items)], authors[len(items) :]

    def write_read(self) -> Edges:
        for reader, seen, _ in self.views():
            if seen:
                yield Event(seen[-1], Moment.COMMIT), Event(reader, Moment.SNAPSHOT)

    def read_write(self) -> Edges:
        for reader, _, missed in self.views():
            if missed and missed[0] != reader:
                yield Event(reader, Moment.SNAPSHOT), Event(missed[0], Moment.COMMIT)

    def real_time(self) -> Edges:
        """Goes through a chain of calls and answers, which spares an edge for every pair."""
        clock: list[tuple[float, Event]] = []
        for each, transaction in enumerate(self.transactions):
            call, answer = Event(each, Moment.CALL), Event(each, Moment.ANSWER)
            clock += (transaction.start, call), (transaction.end, answer)
            yield call, Event(each, Moment.SNAPSHOT)
            # A commit of unknown outcome may happen after its answer.
            is_committed = transaction.outcome is Outcome.COMMITTED
            yield Event(each, Moment.COMMIT if is_committed else Moment.SNAPSHOT), answer
        clock.sort(key=lambda tick: (tick[0], tick[1].moment is Moment.ANSWER))
        yield from pairwise(event for _, event in clock)


def check_dependencies(transactions: Sequence[Transaction], final: Lists) -> Iterator[Finding]:
    """Adds one kind of edge at a time, so that a cycle is named for the worst that it shows."""
    dependencies, graph = Dependencies(transactions, final), Graph[Event]()
    graph.add("then", dependencies.within())
    for label, edges, anomaly in [
        ("ww", dependencies.write_write(), "G0, write cycle"),
        ("wr", dependencies.write_read(), "G1c, circular information flow"),
        ("rw", dependencies.read_write(), "G-nonadjacent"),
        ("real time", dependencies.real_time(), "stale snapshot"),
    ]:
        graph.add(label, edges)
        if cycle := graph.cycle():
            if label == "rw" and [edge for _, edge in cycle].count("rw") == 1:
                anomaly = "G-single"
            lines = [
                f"\n  the {event.moment.value} of {transactions[event.transaction]} -{edge}->"
                for event, edge in cycle
                if event.moment in (Moment.SNAPSHOT, Moment.COMMIT)
            ]
            yield Finding(anomaly, "a cycle of" + "".join(lines))
            return
