"""Pessimistic transfers between the accounts of a branch, each with a row in the ledger."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from random import Random
from typing import ClassVar, NamedTuple

from faults.client import Client, Mode, RollBack
from faults.history import Finding, History, Operation
from faults.workloads import Workload, check_inserts, sometimes_give_up

BRANCHES = 3
BRANCH_SIZE = 4
ACCOUNTS = BRANCHES * BRANCH_SIZE
OPENING_BALANCE = 1000


class Transfer(NamedTuple):
    id: int
    source: int
    target: int
    amount: int


def move_by_arithmetic(client: Client, transfer: Transfer) -> None:
    _, source, target, amount = transfer
    debit = f"SET balance = balance - {amount} WHERE id = {source} AND balance >= {amount}"
    if client.execute(f"UPDATE accounts {debit}").rowcount == 0:
        raise RollBack
    client.execute(f"UPDATE accounts SET balance = balance + {amount} WHERE id = {target}")


def move_under_locks(client: Client, transfer: Transfer) -> None:
    for id, change in (transfer.source, -transfer.amount), (transfer.target, transfer.amount):
        [(balance,)] = client.rows(f"SELECT balance FROM accounts WHERE id = {id} FOR UPDATE")
        if balance + change < 0:
            raise RollBack
        client.execute(f"UPDATE accounts SET balance = {balance + change} WHERE id = {id}")


def check_balances(ledger: Sequence[Transfer], balances: Mapping[int, int]) -> Iterator[Finding]:
    expected = dict.fromkeys(range(ACCOUNTS), OPENING_BALANCE)
    for transfer in ledger:
        expected[transfer.source] -= transfer.amount
        expected[transfer.target] += transfer.amount
    if balances != expected:
        yield Finding("torn transfer", f"the balances are {balances}; the ledger gives {expected}")
    if any(balance < 0 for balance in balances.values()):
        yield Finding("overdraft", str(balances))


class Bank(Workload[Transfer]):
    name = "bank"
    clients = 3
    tables: ClassVar = {
        "accounts": """id INT PRIMARY KEY, branch INT NOT NULL, balance INT NOT NULL,
            KEY by_branch (branch), KEY by_balance (balance)""",
        "ledger": """id INT PRIMARY KEY, source INT, target INT, amount INT NOT NULL,
            KEY by_source (source), KEY by_target (target)""",
    }
    first_rows = (
        "INSERT INTO accounts VALUES "
        + ", ".join(f"({id}, {id // BRANCH_SIZE}, {OPENING_BALANCE})" for id in range(ACCOUNTS)),
    )

    def __init__(self, history: History) -> None:
        super().__init__(history)
        self.ids = count()

    def operate(self, client: Client, random: Random) -> Operation[Transfer]:
        first = random.randrange(BRANCHES) * BRANCH_SIZE
        source, target = random.sample(range(first, first + BRANCH_SIZE), 2)
        transfer = Transfer(next(self.ids), source, target, random.randint(1, 200))

        def body() -> None:
            random.choice([move_by_arithmetic, move_under_locks])(client, transfer)
            client.execute(f"INSERT INTO ledger VALUES {tuple(transfer)}")
            sometimes_give_up(random)

        return client.transact(Mode.PESSIMISTIC, transfer, body)

    def check(self, client: Client) -> Iterator[Finding]:
        rows, balances = client.insist("SELECT * FROM ledger", "SELECT id, balance FROM accounts")
        ledger = [Transfer(*row) for row in rows]
        yield from check_inserts(self.operations, ledger)
        yield from check_balances(ledger, {id: balance for id, balance in balances})
