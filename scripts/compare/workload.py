"""The data and the queries, as `unnest bench export` writes them."""

import re
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

SUITES = ("tpch", "subqueries")


@dataclass(frozen=True)
class Query:
    suite: str
    name: str
    sql: str


class Workload:
    """The files of one scale, which are generated unless the work folder has them."""

    def __init__(self, binary: Path, work: Path, scale: float) -> None:
        self.scale = scale
        self.folder = work / f"files-{scale:g}"
        if not self.folder.exists():
            print(f"Generating scale {scale:g} in {self.folder}", flush=True)
            partial = work / f"partial-{scale:g}"
            subprocess.run([binary, "bench", "export", f"--scale={scale:g}", partial], check=True)
            partial.rename(self.folder)
        # The statements are the binary's own, which may be newer than the files.
        with TemporaryDirectory() as fresh:
            command = [str(binary), "bench", "export", "--scale=0.01", fresh]
            subprocess.run(command, check=True, capture_output=True)
            for statements in Path(fresh).glob("*.sql"):
                shutil.copy(statements, self.folder)
        schema = (self.folder / "schema.sql").read_text()
        self.tables = {name: sql for sql, name in re.findall(r"(create table (\w+) .*);", schema)}
        """The statement that creates each table."""
        self.indexes = [
            (table, sql) for sql, table in re.findall(r"(create index \w+ on (\w+) .*);", schema)
        ]
        self.queries = {query.name: query for suite in SUITES for query in self._read(suite)}

    def _read(self, suite: str) -> list[Query]:
        sections = (self.folder / f"{suite}.sql").read_text().split("-- name: ")[1:]
        parts = (section.partition("\n") for section in sections)
        return [Query(suite, name, sql.strip().removesuffix(";")) for name, _, sql in parts]

    def file(self, table: str) -> Path:
        return self.folder / f"{table}.txt"

    @property
    def orders(self) -> int:
        return int(1_500_000 * self.scale)


def order_key(number: int) -> int:
    """The key of the n-th order, from 1. TPC-H uses the first 8 of every 32 keys."""
    return number // 8 * 32 + number % 8
