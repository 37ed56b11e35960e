"""Record the weight of every character in a server's case-insensitive utf8mb4 collations.

Usage: collation_weights.py PORT, for a server on 127.0.0.1 whose root has no password.
MariaDB gives its own default collation, and MySQL 8 the others.

Stored keys are made of these weights, so a table must never change once it is released. Use this
to check the tables, or to add one. common/src/types/collation/weights.rs describes their format.
"""

import struct
import sys
from collections.abc import Iterator

import pymysql
from pymysql.cursors import Cursor

from playground import ROOT

FOLDER = ROOT / "common/src/types/collation/tables"
OF_MYSQL = ["general_ci", "unicode_ci", "unicode_520_ci", "0900_ai_ci"]
OF_MARIADB = ["uca1400_ai_ci"]
CHUNK = 0x800
SURROGATES = 0xD800

Weights = tuple[int, ...]


def weights_of(cursor: Cursor, collation: str) -> Iterator[tuple[int, Weights]]:
    for first in range(0, sys.maxunicode + 1, CHUNK):
        if first == SURROGATES:
            continue
        cursor.execute(
            f"""WITH RECURSIVE points (n) AS (
                    SELECT {first} UNION ALL SELECT n + 1 FROM points WHERE n < {first + CHUNK - 1})
                SELECT n, WEIGHT_STRING(
                    CONVERT(CHAR(n USING utf32) USING utf8mb4) COLLATE utf8mb4_{collation})
                FROM points ORDER BY n"""
        )
        for point, weights in cursor.fetchall():
            yield point, struct.unpack(f">{len(weights) // 2}H", weights)


def moved(weights: Weights, distance: int) -> Weights:
    return (*weights[:-1], weights[-1] + distance) if weights else ()


def table(characters: Iterator[tuple[int, Weights]]) -> bytes:
    runs: list[tuple[int, int, Weights]] = []
    for point, weights in characters:
        if runs:
            first, step, start = runs[-1]
            if point == first + 1 and start and weights == moved(start, 1):
                runs[-1] = (first, 1, start)
                continue
            if weights == moved(start, step * (point - first)):
                continue
        runs.append((point, 0, weights))
    return b"".join(
        struct.pack(f">IBB{len(weights)}H", first, step, len(weights), *weights)
        for first, step, weights in runs
    )


def main() -> None:
    connection = pymysql.connect(host="127.0.0.1", port=int(sys.argv[1]), user="root")
    with connection, connection.cursor() as cursor:
        cursor.execute("SELECT VERSION()")
        is_mariadb = "MariaDB" in str(cursor.fetchone())
        depth = "max_recursive_iterations" if is_mariadb else "cte_max_recursion_depth"
        cursor.execute(f"SET {depth} = {CHUNK}")
        for collation in OF_MARIADB if is_mariadb else OF_MYSQL:
            (FOLDER / f"{collation}.bin").write_bytes(table(weights_of(cursor, collation)))


if __name__ == "__main__":
    main()
