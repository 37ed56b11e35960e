"""PostgreSQL, with all of the data in its buffers."""

import shutil
import signal
import time
from collections.abc import Sequence
from pathlib import Path

import psycopg

from compare.engine import NO_LIMIT, Engine, Refused, Result, Server, TimedOut, free_port

SETTINGS = (
    "listen_addresses=127.0.0.1",
    "unix_socket_directories=",
    "shared_buffers=4GB",
    "work_mem=256MB",
    "jit=off",
)


def program(name: str) -> str:
    """Debian keeps the server's programs off the PATH."""
    installed = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"))
    return str(installed[-1]) if installed else shutil.which(name) or name


class Postgres(Engine):
    name = "PostgreSQL"
    analyze = "analyze"

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self.server = Server(folder)

    def start(self) -> None:
        data, port = self.folder / "data", free_port()
        if not data.exists():
            options = ["--username=bench", "--auth=trust", "--locale=C", "--encoding=UTF8"]
            self.server.prepare([program("initdb"), *options, "--no-sync", data])
        dsn = f"host=127.0.0.1 port={port} user=bench dbname=postgres"
        self.connection = self.server.start(
            [program("postgres"), "-D", data, f"--port={port}", *(f"--{s}" for s in SETTINGS)],
            lambda: psycopg.connect(dsn, autocommit=True, prepare_threshold=None),
            psycopg.OperationalError,
        )

    def stop(self) -> None:
        self.server.stop(signal.SIGINT)

    def run(self, sql: str, limit: float = NO_LIMIT) -> Result:
        self.connection.execute(f"set statement_timeout = {round(limit * 1000)}")
        try:
            start = time.perf_counter()
            cursor = self.connection.execute(sql)
            seconds = time.perf_counter() - start
        except psycopg.errors.QueryCanceled as error:
            raise TimedOut from error
        except psycopg.Error as error:
            if self.connection.closed:
                raise
            raise Refused(str(error)) from error
        columns = [column.name for column in cursor.description or []]
        return Result(columns, cursor.fetchall() if columns else [], seconds)

    def copy(self, table: str, file: Path) -> None:
        sql = f"copy {table} from stdin (delimiter '|')"
        with file.open("rb") as source, self.connection.cursor().copy(sql) as target:
            while block := source.read(1 << 17):
                target.write(block)

    def settle(self, tables: Sequence[str]) -> None:
        # It would otherwise do both in the background, in the middle of the queries.
        self.run("vacuum")
        self.run("checkpoint")
        super().settle(tables)
