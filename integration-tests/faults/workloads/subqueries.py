"""Readers ask correlated subqueries whose answers follow from the other workloads' invariants."""

import time
from collections.abc import Iterator
from random import Random
from typing import NamedTuple

from faults.client import Client, Mode
from faults.history import Finding, History, Operation, Outcome
from faults.workloads import Workload
from faults.workloads.bank import ACCOUNTS, BRANCH_SIZE, BRANCHES, OPENING_BALANCE, Bank


class Question(NamedTuple):
    name: str
    answer: int
    sql: str
    """Has `{hint}` in the subqueries that are cheap enough to run for each outer row."""


QUESTIONS = [
    Question(
        "a branch keeps its money",
        ACCOUNTS,
        f"""SELECT COUNT(*) FROM accounts a WHERE {BRANCH_SIZE * OPENING_BALANCE} =
            (SELECT {{hint}} SUM(balance) FROM accounts b WHERE b.branch = a.branch)""",
    ),
    Question(
        "the ledger explains each balance",
        ACCOUNTS,
        f"""SELECT COUNT(*) FROM accounts a WHERE balance = {OPENING_BALANCE}
            + (SELECT COALESCE(SUM(amount), 0) FROM ledger WHERE target = a.id)
            - (SELECT COALESCE(SUM(amount), 0) FROM ledger WHERE source = a.id)""",
    ),
    Question(
        "a gain is a neighbour's loss",
        ACCOUNTS,
        f"""SELECT COUNT(*) FROM accounts a WHERE balance <= {OPENING_BALANCE} OR EXISTS (
            SELECT {{hint}} 1 FROM accounts b
            WHERE b.branch = a.branch AND b.balance < {OPENING_BALANCE})""",
    ),
    Question(
        "each branch has a richest account",
        BRANCHES,
        """SELECT COUNT(*) FROM accounts a WHERE NOT EXISTS (SELECT {hint} 1 FROM accounts b
            WHERE b.branch = a.branch AND (b.balance, b.id) > (a.balance, a.id))""",
    ),
    Question(
        "the index has each balance",
        0,
        """SELECT COUNT(*) FROM accounts a IGNORE INDEX (by_balance) WHERE balance NOT IN (
            SELECT {hint} balance FROM accounts b USE INDEX (by_balance) WHERE b.id = a.id)""",
    ),
    Question(
        "no transfer leaves its branch",
        0,
        f"""SELECT COUNT(*) FROM ledger l WHERE target NOT IN (
            SELECT id FROM accounts WHERE branch = l.source DIV {BRANCH_SIZE})""",
    ),
    Question(
        "no name has two owners",
        0,
        """SELECT COUNT(*) FROM claims c
            WHERE EXISTS (SELECT 1 FROM claims d WHERE d.name = c.name AND d.id <> c.id)""",
    ),
]
TRANSFERS = """SELECT COUNT(*) FROM ledger l
    WHERE EXISTS (SELECT 1 FROM accounts a WHERE a.id = l.source)"""
LONG_SNAPSHOT_SECONDS = 1.5
"""Longer than the interval at which old versions are collected."""


class Subqueries(Workload[str]):
    name = "subqueries"
    clients = 2

    def __init__(self, history: History, bank: Bank) -> None:
        super().__init__(history)
        self.bank = bank

    def operate(self, client: Client, random: Random) -> Operation[str]:
        question, hint = random.choice(QUESTIONS), random.choice(["", "/*+ NO_DECORRELATE() */"])
        acknowledged = self.bank.count(Outcome.COMMITTED)

        def ask() -> None:
            self.history.report(*check_answer(client, question, hint))

        def ask_within_a_snapshot() -> None:
            [(first,)] = client.rows(TRANSFERS)
            if first < acknowledged:
                self.history.report(Finding("stale read", f"{first} of {acknowledged} transfers"))
            if random.random() < 0.05:
                time.sleep(LONG_SNAPSHOT_SECONDS)
            ask()
            [(second,)] = client.rows(TRANSFERS)
            if second != first:
                self.history.report(Finding("moving snapshot", f"{first} transfers, then {second}"))

        if random.random() < 0.3:
            return client.transact(Mode.PESSIMISTIC, question.name, ask_within_a_snapshot)
        return client.transact(Mode.AUTOCOMMIT, question.name, ask)

    def check(self, client: Client) -> Iterator[Finding]:
        for question in QUESTIONS:
            yield from check_answer(client, question, "")


def check_answer(client: Client, question: Question, hint: str) -> Iterator[Finding]:
    sql = question.sql.format(hint=hint)
    if (rows := client.rows(sql)) != [(question.answer,)]:
        yield Finding("wrong answer", f"{rows}, not {question.answer}, from {sql}")
