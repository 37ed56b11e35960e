"""Optimistic transactions read a few lists, and append numbers that are never used again."""

from collections.abc import Iterator
from itertools import count
from random import Random
from typing import ClassVar

from faults.client import Client, Mode
from faults.history import Finding, History, Operation
from faults.isolation import check_history
from faults.isolation.steps import Append, Items, Read, Step
from faults.workloads import Workload, sometimes_give_up

LIVE_LISTS = 8
APPENDS_PER_LIST = 24
"""On average. Lists retire, so that a long run's reads stay short."""


def parse(text: str) -> Items:
    return tuple(map(int, text.split()))


def append(client: Client, step: Append) -> None:
    client.execute(f"""INSERT INTO lists VALUES ({step.key}, {-step.key}, '{step.item}', 1)
        ON DUPLICATE KEY UPDATE items = CONCAT(items, ' {step.item}'), size = size + 1""")


def read(client: Client, key: int, random: Random) -> Read:
    """By the primary key, by an index, or by a scan, which the column cache serves."""
    condition = random.choice([f"id = {key}", f"alias = {-key}", f"id + alias + id = {key}"])
    rows = client.rows(f"SELECT items FROM lists WHERE {condition}")
    return Read(key, parse(" ".join(items for (items,) in rows)))


class ListAppend(Workload[list[Step]]):
    name = "list-append"
    clients = 3
    tables: ClassVar = {
        "lists": """id INT PRIMARY KEY, alias INT NOT NULL, items TEXT NOT NULL, size INT NOT NULL,
            KEY by_alias (alias), KEY by_size (size)"""
    }

    def __init__(self, history: History) -> None:
        super().__init__(history)
        self.items = count()
        self.oldest_list = 0

    def operate(self, client: Client, random: Random) -> Operation[list[Step]]:
        steps: list[Step] = []

        def body() -> None:
            for _ in range(random.randint(1, 5)):
                key = self.oldest_list + random.randrange(LIVE_LISTS)
                if random.random() < 0.6:
                    steps.append(read(client, key, random))
                else:
                    steps.append(step := Append(key, next(self.items)))
                    self.oldest_list = step.item // APPENDS_PER_LIST
                    append(client, step)
            sometimes_give_up(random)

        return client.transact(Mode.OPTIMISTIC, steps, body)

    def check(self, client: Client) -> Iterator[Finding]:
        (rows,) = client.insist("SELECT id, items FROM lists")
        return check_history(self.operations, {key: parse(items) for key, items in rows})
