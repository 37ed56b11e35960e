"""Tests of the list-append checker, with one small history for each anomaly."""

import unittest
from random import Random

from faults.history import Operation, Outcome
from faults.isolation import check_history
from faults.isolation.steps import Append, Items, Lists, Read, Step, Transaction

X, Y = 100, 200


def committed(*steps: Step, at: float = 0) -> Transaction:
    """Those that begin at the same time overlap."""
    return Operation(list(steps), Outcome.COMMITTED, at, at + 1)


def failed(*steps: Step, at: float = 0) -> Transaction:
    return Operation(list(steps), Outcome.FAILED, at, at + 1)


def unknown(*steps: Step) -> Transaction:
    return Operation(list(steps), Outcome.UNKNOWN, 0, 1)


def anomalies(final: Lists, *history: Transaction) -> set[str]:
    return {finding.anomaly.split(",")[0] for finding in check_history(history, final)}


class LegalHistories(unittest.TestCase):
    def test_write_skew(self) -> None:
        history = committed(Read(X, ()), Append(Y, 1)), committed(Read(Y, ()), Append(X, 2))
        self.assertEqual(anomalies({X: (2,), Y: (1,)}, *history), set())

    def test_a_transaction_reads_its_own_appends(self) -> None:
        steps = Read(X, (1,)), Append(X, 2), Read(X, (1, 2))
        self.assertEqual(anomalies({X: (1,)}, committed(Append(X, 1)), failed(*steps)), set())

    def test_an_unknown_commit_never_happens(self) -> None:
        self.assertEqual(anomalies({}, unknown(Append(X, 1), Append(Y, 2))), set())

    def test_an_unknown_commit_happens_late(self) -> None:
        readers = committed(Read(X, ()), at=2), committed(Read(X, (1,)), at=4)
        self.assertEqual(anomalies({X: (1,)}, unknown(Append(X, 1)), *readers), set())

    def test_a_long_history_with_one_stale_read_at_its_end(self) -> None:
        random, history = Random(1), []
        lists: dict[int, Items] = {}
        for item in range(10_000):
            read, written = (item // 20 + random.randrange(8) for _ in range(2))
            steps = Read(read, lists.get(read, ())), Append(written, item)
            history.append(committed(*steps, at=item / 3))
            lists[written] = (*lists.get(written, ()), item)
        self.assertEqual(anomalies(lists, *history), set())
        history.append(committed(Read(5, ()), at=10_000))
        self.assertEqual(anomalies(lists, *history), {"stale snapshot"})


class Anomalies(unittest.TestCase):
    def check(self, anomaly: str, final: Lists, *history: Transaction) -> None:
        self.assertIn(anomaly, anomalies(final, *history))

    def test_write_cycle(self) -> None:
        history = committed(Append(X, 1), Append(Y, 2)), committed(Append(X, 3), Append(Y, 4))
        self.check("G0", {X: (1, 3), Y: (4, 2)}, *history)

    def test_aborted_read(self) -> None:
        self.check("G1a", {}, failed(Append(X, 1)), committed(Read(X, (1,))))

    def test_failed_commit_applied(self) -> None:
        self.check("G1a", {X: (1,)}, failed(Append(X, 1)))

    def test_intermediate_read(self) -> None:
        writer = committed(Append(X, 1), Append(X, 2))
        self.check("G1b", {X: (1, 2)}, writer, committed(Read(X, (1,))))

    def test_circular_information_flow(self) -> None:
        history = committed(Append(X, 1), Read(Y, (2,))), committed(Append(Y, 2), Read(X, (1,)))
        self.check("G1c", {X: (1,), Y: (2,)}, *history)

    def test_read_skew_even_in_a_reader_that_fails(self) -> None:
        writer = committed(Append(X, 1), Append(Y, 2))
        for reader in committed, failed:
            self.check("G-single", {X: (1,), Y: (2,)}, writer, reader(Read(X, ()), Read(Y, (2,))))

    def test_lost_update(self) -> None:
        history = committed(Read(X, ()), Append(X, 1)), committed(Read(X, ()), Append(X, 2))
        self.check("G-single", {X: (1, 2)}, *history)

    def test_long_fork(self) -> None:
        writers = committed(Append(X, 1)), committed(Append(Y, 2))
        readers = committed(Read(X, (1,)), Read(Y, ())), committed(Read(X, ()), Read(Y, (2,)))
        self.check("G-nonadjacent", {X: (1,), Y: (2,)}, *writers, *readers)

    def test_stale_snapshot(self) -> None:
        history = committed(Append(X, 1)), committed(Read(X, ()), at=2)
        self.check("stale snapshot", {X: (1,)}, *history)

    def test_an_unknown_commit_is_seen_and_then_missed(self) -> None:
        readers = committed(Read(X, (1,)), at=2), committed(Read(X, ()), at=4)
        self.check("stale snapshot", {X: (1,)}, unknown(Append(X, 1)), *readers)

    def test_lost_append(self) -> None:
        self.check("lost append", {X: (2,)}, committed(Append(X, 1)), committed(Append(X, 2)))

    def test_torn_transaction(self) -> None:
        self.check("torn transaction", {X: (1,)}, unknown(Append(X, 1), Append(Y, 2)))

    def test_duplicated_append(self) -> None:
        self.check("duplicated append", {X: (1, 1)}, committed(Append(X, 1)))

    def test_appends_out_of_order(self) -> None:
        self.check("garbled appends", {X: (2, 1)}, committed(Append(X, 1), Append(X, 2)))

    def test_item_from_nowhere(self) -> None:
        self.check("item from nowhere", {X: (1,), Y: (1,)}, committed(Append(X, 1)))

    def test_incompatible_order(self) -> None:
        writers = committed(Append(X, 1)), committed(Append(X, 2))
        self.check("incompatible order", {X: (1, 2)}, *writers, committed(Read(X, (2, 1))))

    def test_own_append_is_missed(self) -> None:
        self.check("internal inconsistency", {X: (1,)}, committed(Append(X, 1), Read(X, ())))

    def test_own_append_is_read_before_it_is_made(self) -> None:
        self.check("internal inconsistency", {X: (1,)}, committed(Read(X, (1,)), Append(X, 1)))

    def test_unrepeatable_read(self) -> None:
        reader = committed(Read(X, ()), Read(X, (1,)))
        self.check("internal inconsistency", {X: (1,)}, committed(Append(X, 1)), reader)
