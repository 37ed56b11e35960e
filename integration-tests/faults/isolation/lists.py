"""The anomalies that show in one list, or in one transaction."""

from collections.abc import Iterator, Sequence

from faults.history import Finding, Outcome
from faults.isolation.steps import (
    Append,
    Items,
    Lists,
    Transaction,
    appends,
    reads,
    snapshot,
    writers,
)


def check_lists(transactions: Sequence[Transaction], final: Lists) -> Iterator[Finding]:
    """What a transaction read counts even if it then failed."""
    writer = {step: transactions[position] for step, position in writers(transactions).items()}

    def check_state(key: int, items: Items, reader: object) -> Iterator[Finding]:
        def finding(anomaly: str, detail: str = "") -> Finding:
            return Finding(anomaly, f"list {key} is {items} for {reader}{detail}")

        if len(set(items)) < len(items):
            yield finding("duplicated append")
        for item in items:
            if not (author := writer.get(Append(key, item))):
                yield finding("item from nowhere")
            elif author is reader:
                yield finding("internal inconsistency", f", before it appended {item}")
            elif author.outcome is Outcome.FAILED:
                yield finding("G1a, aborted read", f"; {item} is of {author}")
            elif item == items[-1] and item != appends(author)[key][-1]:
                yield finding("G1b, intermediate read", f"; {item} is of {author}")
        if items != final.get(key, ())[: len(items)]:
            yield finding("incompatible order", f", and {final.get(key)} in the end")

    for key, items in final.items():
        yield from check_state(key, items, "the final read")
    for transaction in transactions:
        yield from check_own_view(transaction)
        yield from check_durability(transaction, final)
        for key, items in snapshot(transaction).items():
            yield from check_state(key, items, transaction)


def check_own_view(transaction: Transaction) -> Iterator[Finding]:
    """Every read gives the one snapshot, and then the transaction's own appends."""
    lists = snapshot(transaction)
    if any(items != lists[key] + own for key, items, own in reads(transaction)):
        yield Finding("internal inconsistency", str(transaction))


def check_durability(transaction: Transaction, final: Lists) -> Iterator[Finding]:
    own = appends(transaction)
    kept = {key: tuple(item for item in final.get(key, ()) if item in own[key]) for key in own}
    if kept == own:
        return
    evidence = f"the lists end with {kept} of {transaction}"
    if all(set(kept[key]) == set(own[key]) for key in own):
        yield Finding("garbled appends", evidence)
    elif transaction.outcome is Outcome.COMMITTED:
        yield Finding("lost append", evidence)
    elif any(kept.values()):
        yield Finding("torn transaction", evidence)
