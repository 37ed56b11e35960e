"""Run the examples of docs/guides/subqueries.md, and check the answers and plans that it shows.

An `sql` block is run. An `answer` block holds the rows of the last statement before it, and a
`plan` block holds that statement's plan.
"""

import difflib
import re
import sys
from argparse import ArgumentParser
from collections.abc import Sequence
from contextlib import closing

from pymysql.cursors import Cursor

from playground import DEBUG_BINARY, ROOT, add_cluster_options, cluster, connect, scratch_database

PAGE = ROOT / "docs/guides/subqueries.md"
BLOCK = re.compile(r"^```(sql|answer|plan)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def aligned(rows: Sequence[Sequence[object]]) -> str:
    cells = [["NULL" if value is None else str(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "".join("  ".join(map(str.ljust, row, widths)).rstrip() + "\n" for row in cells)


class Examples:
    """Gives what each block of the page should hold, when called on them in order."""

    def __init__(self, cursor: Cursor, database: str) -> None:
        self.cursor, self.database = cursor, database
        self.statement = self.answer = ""

    def block(self, written: re.Match[str]) -> str:
        language, text = written.groups()
        if language == "sql":
            self.run(text)
        else:
            text = self.answer if language == "answer" else self.plan()
        return f"```{language}\n{text}```"

    def run(self, script: str) -> None:
        for statement in filter(str.strip, script.split(";\n")):
            self.cursor.execute(statement)
            self.statement = statement
        names = [column[0] for column in self.cursor.description or ()]
        self.answer = aligned([names, *self.cursor.fetchall()])

    def plan(self) -> str:
        self.cursor.execute(f"EXPLAIN FORMAT='brief' {self.statement}")
        rows = []
        for operator, _rows, _task, table, info in self.cursor.fetchall():
            if "TableFullScan" in operator:
                info = ""
            details = ", ".join(filter(None, (table, info)))
            rows.append((operator, details.replace(f"{self.database}.", "")))
        return aligned(rows)


def with_plans_of(actual: str, page: str) -> str:
    """Answers are never rewritten: they are what the product is checked against."""
    plans = (block[0] for block in BLOCK.finditer(actual) if block[1] == "plan")
    return BLOCK.sub(lambda block: next(plans) if block[1] == "plan" else block[0], page)


def main() -> int:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument(
        "--rewrite-plans", action="store_true", help="put today's plans in the page"
    )
    add_cluster_options(parser, DEBUG_BINARY)
    options, page = parser.parse_args(), PAGE.read_text("utf-8")
    with (
        cluster(options) as port,
        scratch_database(port) as database,
        closing(connect(port, database)) as connection,
    ):
        actual = BLOCK.sub(Examples(connection.cursor(), database).block, page)
    if options.rewrite_plans:
        page = with_plans_of(actual, page)
        PAGE.write_text(page, "utf-8")
    if actual != page:
        lines = (page.splitlines(keepends=True), actual.splitlines(keepends=True))
        sys.stdout.writelines(difflib.unified_diff(*lines, PAGE.name, "actual"))
        print("If only plans differ, and for the better, run this again with --rewrite-plans.")
        return 1
    print(f"{PAGE.name}: {len(BLOCK.findall(page))} blocks agree")
    return 0


if __name__ == "__main__":
    sys.exit(main())
