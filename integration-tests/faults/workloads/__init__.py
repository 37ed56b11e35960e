"""What the clients do, and what must hold afterwards."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from random import Random
from typing import ClassVar, Generic, TypeVar

from faults.client import Client, HangUp, RollBack
from faults.history import Finding, History, Operation, Outcome

Row = TypeVar("Row", bound=tuple[object, ...])
T = TypeVar("T")


class Workload(ABC, Generic[T]):
    name: ClassVar[str]
    clients: ClassVar[int]
    tables: ClassVar[Mapping[str, str]] = {}
    """Their definitions, by name."""
    first_rows: ClassVar[Sequence[str]] = ()
    expected_errors: ClassVar[frozenset[int]] = frozenset()
    """Besides outages and conflicts."""

    def __init__(self, history: History) -> None:
        self.history = history
        self.operations: list[Operation[T]] = []

    @abstractmethod
    def operate(self, client: Client, random: Random) -> Operation[T]:
        """Runs one transaction. All the workload's clients call this at once."""

    @abstractmethod
    def check(self, client: Client) -> Iterator[Finding]:
        """Compares the tables with the operations, once the clients have stopped."""

    def step(self, client: Client, random: Random) -> None:
        operation = self.operate(client, random)
        self.operations.append(operation)
        self.history.record(self.name, operation)

    def count(self, outcome: Outcome) -> int:
        return self.history.outcomes[self.name, outcome]


def sometimes_give_up(random: Random) -> None:
    """Ends a few transactions without a commit, after they have written."""
    if random.random() < 0.05:
        raise random.choice([RollBack, HangUp])


def check_inserts(inserts: Sequence[Operation[Row]], rows: Sequence[Row]) -> Iterator[Finding]:
    """Each operation inserts a row of its own, and nothing deletes one."""
    present = set(rows)
    if len(present) < len(rows):
        yield Finding("doubled row", f"{len(rows)} rows, of which {len(present)} differ")
    for insert in inserts:
        if insert.outcome is Outcome.COMMITTED and insert.value not in present:
            yield Finding("lost commit", str(insert))
        if insert.outcome is Outcome.FAILED and insert.value in present:
            yield Finding("failed commit applied", str(insert))
    for row in present - {insert.value for insert in inserts}:
        yield Finding("row from nowhere", str(row))
