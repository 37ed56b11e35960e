"""Clients race to claim the same names, under a unique key, in every kind of transaction."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import count
from random import Random
from typing import ClassVar, NamedTuple

from pymysql.constants import ER

from faults.client import Client, Mode
from faults.history import Finding, History, Operation
from faults.workloads import Workload, check_inserts, sometimes_give_up

RIVALS = 3


class Claim(NamedTuple):
    id: int
    name: str


def check_names(attempts: Sequence[Operation[Claim]], rows: Sequence[Claim]) -> Iterator[Finding]:
    owners = Counter(row.name for row in rows)
    for name, number in owners.items():
        if number > 1:
            yield Finding("duplicate key", f"{number} rows have {name}")
    for attempt in attempts:
        if attempt.error and attempt.error.code == ER.DUP_ENTRY and not owners[attempt.value.name]:
            yield Finding("duplicate of nothing", str(attempt))


class Unique(Workload[Claim]):
    name = "unique"
    clients = RIVALS
    tables: ClassVar = {"claims": "id INT PRIMARY KEY, name VARCHAR(20), UNIQUE KEY by_name (name)"}
    expected_errors = frozenset([ER.DUP_ENTRY])

    def __init__(self, history: History) -> None:
        super().__init__(history)
        self.ids = count()

    def operate(self, client: Client, random: Random) -> Operation[Claim]:
        id, mode = next(self.ids), random.choice(list(Mode))
        claim = Claim(id, f"name {id // RIVALS}")

        def body() -> None:
            client.execute(f"INSERT INTO claims VALUES {tuple(claim)}")
            if mode is not Mode.AUTOCOMMIT:
                sometimes_give_up(random)

        return client.transact(mode, claim, body)

    def check(self, client: Client) -> Iterator[Finding]:
        (rows,) = client.insist("SELECT * FROM claims IGNORE INDEX (by_name)")
        claims = [Claim(*row) for row in rows]
        yield from check_inserts(self.operations, claims)
        yield from check_names(self.operations, claims)
