"""Tests of the tester's other judgements, without a cluster."""

import unittest
from collections.abc import Iterable
from io import StringIO
from random import Random
from unittest.mock import patch

from faults.client import outcome_of_commit
from faults.history import Error, Finding, History, Operation, Outcome
from faults.schedule import ANYWHERE, schedule
from faults.traffic import wait_for_progress
from faults.waiting import Hang
from faults.workloads import check_inserts
from faults.workloads.bank import ACCOUNTS, OPENING_BALANCE, Bank, Transfer, check_balances
from faults.workloads.unique import Claim, check_names

ANN, RIVAL = Claim(1, "ann"), Claim(2, "ann")


def anomalies(findings: Iterable[Finding]) -> list[str]:
    return [finding.anomaly for finding in findings]


class Checks(unittest.TestCase):
    def test_a_row_must_agree_with_its_outcome(self) -> None:
        for outcome, rows, expected in [
            (Outcome.COMMITTED, [ANN], []),
            (Outcome.COMMITTED, [], ["lost commit"]),
            (Outcome.COMMITTED, [ANN, ANN], ["doubled row"]),
            (Outcome.FAILED, [], []),
            (Outcome.FAILED, [ANN], ["failed commit applied"]),
            (Outcome.UNKNOWN, [], []),
            (Outcome.UNKNOWN, [ANN], []),
            (Outcome.UNKNOWN, [RIVAL], ["row from nowhere"]),
        ]:
            self.assertEqual(anomalies(check_inserts([Operation(ANN, outcome)], rows)), expected)

    def test_a_name_has_one_owner_if_anyone_was_refused_it(self) -> None:
        refused = [Operation(RIVAL, Outcome.FAILED, error=Error(1062, "Duplicate entry"))]
        self.assertEqual(anomalies(check_names(refused, [ANN])), [])
        self.assertEqual(anomalies(check_names(refused, [])), ["duplicate of nothing"])
        self.assertEqual(anomalies(check_names([], [ANN, RIVAL])), ["duplicate key"])

    def test_the_ledger_must_explain_the_balances(self) -> None:
        def check(amount: int, debit: int, credit: int) -> list[str]:
            balances = dict.fromkeys(range(ACCOUNTS), OPENING_BALANCE)
            balances[0] -= debit
            balances[1] += credit
            return anomalies(check_balances([Transfer(1, 0, 1, amount)], balances))

        self.assertEqual(check(5, 5, 5), [])
        self.assertEqual(check(5, 5, 0), ["torn transfer"])
        self.assertEqual(check(5, 0, 0), ["torn transfer"])
        self.assertEqual(check(5000, 5000, 5000), ["overdraft"])

    def test_a_commit_is_in_doubt_only_if_it_says_so_or_says_nothing(self) -> None:
        for error, outcome in [
            (Error(1180, "The outcome of the commit is unknown"), Outcome.UNKNOWN),
            (Error(2013, "Lost connection"), Outcome.UNKNOWN),
            (Error(9002, "Shard 3 is unavailable"), Outcome.FAILED),
        ]:
            self.assertIs(outcome_of_commit(error), outcome)

    def test_a_workload_that_commits_nothing_fails_the_run(self) -> None:
        with patch("faults.waiting.HANG_SECONDS", 0), self.assertRaisesRegex(Hang, "bank"):
            wait_for_progress([Bank(History(StringIO()))], 1)

    def test_a_seed_fixes_a_schedule_that_has_as_many_kinds_as_fit(self) -> None:
        for count in 0, 6, len(ANYWHERE), 100:
            faults = schedule(ANYWHERE, count, Random(1))
            self.assertEqual(faults, schedule(ANYWHERE, count, Random(1)))
            self.assertEqual((len(faults), len(set(faults))), (count, min(count, len(ANYWHERE))))
