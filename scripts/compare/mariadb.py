"""MariaDB, with all of the data in its buffer pool."""

import shutil
import signal
import time
from contextlib import closing
from pathlib import Path

import pymysql

from compare.engine import NO_LIMIT, Engine, Refused, Result, Server, TimedOut, free_port
from playground import connect

DATABASE = "bench"
STATEMENT_TIMEOUT = 1969
SETTINGS = (
    "--bind-address=127.0.0.1",
    "--socket=socket",
    "--innodb-buffer-pool-size=5G",
    "--character-set-server=utf8mb4",
    "--collation-server=utf8mb4_bin",
    "--query-cache-type=OFF",
)


def load_data(port: int, table: str, file: Path) -> None:
    """Sends a file over the MySQL protocol."""
    with closing(connect(port, DATABASE, local_infile=True, answer_seconds=None)) as connection:
        sql = f"load data local infile %s into table {table} fields terminated by '|'"
        connection.cursor().execute(sql, [str(file)])


class MariaDb(Engine):
    name = "MariaDB"

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self.server = Server(folder)
        self.port = free_port()

    def start(self) -> None:
        data = self.folder / "data"
        options = ["--no-defaults", f"--datadir={data}"]
        if not data.exists():
            accounts = ["--auth-root-authentication-method=normal", "--skip-test-db"]
            self.server.prepare(["mariadb-install-db", *options, *accounts])
        mariadbd = shutil.which("mariadbd") or "/usr/sbin/mariadbd"
        self.connection = self.server.start(
            [mariadbd, *options, f"--port={self.port}", *SETTINGS],
            lambda: connect(self.port, answer_seconds=None),
            pymysql.OperationalError,
        )
        self.run(f"create database if not exists {DATABASE}")
        self.run(f"use {DATABASE}")

    def stop(self) -> None:
        self.server.stop(signal.SIGTERM)

    def run(self, sql: str, limit: float = NO_LIMIT) -> Result:
        cursor = self.connection.cursor()
        cursor.execute(f"set max_statement_time = {limit}")
        try:
            start = time.perf_counter()
            cursor.execute(sql)
            seconds = time.perf_counter() - start
        except pymysql.DatabaseError as error:
            if not self.connection.open:
                raise
            if error.args[0] == STATEMENT_TIMEOUT:
                raise TimedOut from error
            raise Refused(str(error)) from error
        columns = [column[0] for column in cursor.description or []]
        return Result(columns, list(cursor.fetchall()), seconds)

    def copy(self, table: str, file: Path) -> None:
        load_data(self.port, table, file)
