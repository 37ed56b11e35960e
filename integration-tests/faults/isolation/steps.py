"""What a list-append transaction does."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from faults.history import Operation

Items = tuple[int, ...]
Lists = Mapping[int, Items]


class Append(NamedTuple):
    key: int
    item: int


class Read(NamedTuple):
    key: int
    items: Items


Step = Append | Read
Transaction = Operation[list[Step]]


def appends(transaction: Transaction) -> Lists:
    lists: dict[int, Items] = defaultdict(tuple)
    for step in transaction.value:
        if isinstance(step, Append):
            lists[step.key] += (step.item,)
    return dict(lists)


def reads(transaction: Transaction) -> Iterator[tuple[int, Items, Items]]:
    """Gives each read as its key, its items, and what the transaction had appended by then."""
    own: dict[int, Items] = defaultdict(tuple)
    for step in transaction.value:
        if isinstance(step, Append):
            own[step.key] += (step.item,)
        else:
            yield step.key, step.items, own[step.key]


def snapshot(transaction: Transaction) -> Lists:
    """The lists that it read, without its own appends."""
    return {key: items[: len(items) - len(own)] for key, items, own in reads(transaction)}


def writers(transactions: Sequence[Transaction]) -> dict[Append, int]:
    """The position of each append's transaction."""
    return {
        step: position
        for position, transaction in enumerate(transactions)
        for step in transaction.value
        if isinstance(step, Append)
    }
