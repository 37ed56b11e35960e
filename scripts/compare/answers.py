"""Whether two databases gave the same answer."""

from collections.abc import Sequence
from decimal import Decimal

Row = tuple[object, ...]

DOUBLE_ERROR = Decimal("1e-12")


def values_agree(a: object, b: object) -> bool:
    """Numbers agree if they differ by no more than the rounding of each."""
    if isinstance(a, int | float | Decimal) and isinstance(b, int | float | Decimal):
        return abs(Decimal(a) - Decimal(b)) <= _slack(a, b)
    return a is b if a is None or b is None else str(a) == str(b)


def _slack(*numbers: int | float | Decimal) -> Decimal:
    places = [-int(Decimal(n).as_tuple().exponent) for n in numbers if not isinstance(n, float)]
    fewest = min(places, default=0)
    rounding = Decimal(1).scaleb(-fewest) / 2 if fewest > 0 else Decimal(0)
    return rounding + sum(abs(Decimal(n)) * DOUBLE_ERROR for n in numbers if isinstance(n, float))


def rows_agree(a: Row, b: Row) -> bool:
    return len(a) == len(b) and all(map(values_agree, a, b))


def difference(
    actual: Sequence[Row], reference: Sequence[Row], order: Sequence[int], limit: int | None
) -> str | None:
    """Says how the answers differ, if they do.

    Rows that are equal in the columns at the positions `order` may come in any order. The
    reference may go on past the limit, and then any of the rows that tie at the limit will do.
    """
    count = len(reference[:limit])
    if len(actual) != count:
        return f"{len(actual)} rows against {count}"
    rest = list(reversed(reference))
    for number, row in enumerate(actual, 1):
        due = rest[-1]
        for position in reversed(range(len(rest))):
            if any(rest[position][column] != due[column] for column in order):
                return f"row {number} is {row} against {due}"
            if rows_agree(row, rest[position]):
                del rest[position]
                break
        else:
            return f"row {number} is {row} against {due}"
    return None
