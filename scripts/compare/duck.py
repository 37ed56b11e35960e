"""DuckDB, in this process. It gets no keys and no indexes."""

import os
import re
import time
from pathlib import Path
from threading import Timer

import duckdb

from compare.engine import NO_LIMIT, Engine, Refused, Result, TimedOut


class DuckDb(Engine):
    name = "DuckDB"
    analyze = "analyze"

    def start(self) -> None:
        threads = len(os.sched_getaffinity(0))
        self.connection = duckdb.connect(self.folder / "bench.duckdb", config={"threads": threads})
        self.connection.execute("set enable_progress_bar = false")

    def stop(self) -> None:
        if hasattr(self, "connection"):
            self.connection.close()

    def run(self, sql: str, limit: float = NO_LIMIT) -> Result:
        alarm = Timer(limit, self.connection.interrupt)
        alarm.start()
        try:
            start = time.perf_counter()
            rows = self.connection.execute(sql).fetchall()
            seconds = time.perf_counter() - start
        except duckdb.InterruptException as error:
            raise TimedOut from error
        except duckdb.Error as error:
            raise Refused(str(error)) from error
        finally:
            alarm.cancel()
        return Result([column[0] for column in self.connection.description or []], rows, seconds)

    def copy(self, table: str, file: Path) -> None:
        path = str(file).replace("'", "''")
        self.run(f"copy {table} from '{path}' (format csv, delimiter '|', header false, quote '')")

    def create_table(self, sql: str) -> None:
        self.run(re.sub(r", primary key \(.*?\)", "", sql))

    def create_index(self, sql: str) -> None:
        pass
