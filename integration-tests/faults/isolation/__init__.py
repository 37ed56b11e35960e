"""Checks a list-append history for snapshot isolation with fresh snapshots, in Elle's manner.

Every item is appended once, so a list names the transactions that wrote it, in their order. `lists`
checks that each read is a past state of its list. `dependencies` then orders the transactions by
what they saw and overwrote, and looks for a cycle. Both take time linear in the history, but for a
sort. The anomalies have Adya's names.
"""

from collections.abc import Iterator, Sequence

from faults.history import Finding
from faults.isolation.dependencies import check_dependencies
from faults.isolation.lists import check_lists
from faults.isolation.steps import Lists, Transaction


def check_history(transactions: Sequence[Transaction], final: Lists) -> Iterator[Finding]:
    """`final` is a read of every list, made after all the transactions."""
    # Dependencies mean nothing unless the lists are sound.
    findings = list(check_lists(transactions, final))
    yield from findings or check_dependencies(transactions, final)
