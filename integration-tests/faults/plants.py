"""Damage done behind the clients' backs, as a faulty database would do it. A run must find it."""

from collections.abc import Callable, Iterator
from typing import TypeVar

from faults.history import Outcome
from faults.isolation.steps import appends
from faults.workloads import Workload
from faults.workloads.mix import Mix

T = TypeVar("T")


def having(outcome: Outcome, workload: Workload[T]) -> Iterator[T]:
    return (operation.value for operation in workload.operations if operation.outcome is outcome)


def undo_commit(mix: Mix) -> list[str]:
    """Leaves the books balanced, so that only the history can tell."""
    id, source, target, amount = next(having(Outcome.COMMITTED, mix.bank))
    return [
        f"UPDATE accounts SET balance = balance + {amount} WHERE id = {source}",
        f"UPDATE accounts SET balance = balance - {amount} WHERE id = {target}",
        f"DELETE FROM ledger WHERE id = {id}",
    ]


def tear_transfer(mix: Mix) -> list[str]:
    _, _, target, amount = next(having(Outcome.COMMITTED, mix.bank))
    return [f"UPDATE accounts SET balance = balance - {amount} WHERE id = {target}"]


def apply_failed_insert(mix: Mix) -> list[str]:
    return [f"REPLACE INTO claims VALUES {tuple(next(having(Outcome.FAILED, mix.unique)))}"]


def lose_appends(mix: Mix) -> list[str]:
    committed = (each for each in mix.append.operations if each.outcome is Outcome.COMMITTED)
    key = next(key for transaction in committed for key in appends(transaction))
    return [f"DELETE FROM lists WHERE id = {key}"]


PLANTS: dict[str, Callable[[Mix], list[str]]] = {
    "undo-commit": undo_commit,
    "tear-transfer": tear_transfer,
    "apply-failed-insert": apply_failed_insert,
    "lose-appends": lose_appends,
}
