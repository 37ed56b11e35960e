"""What the comparison needs of a database."""

import os
import pwd
import shutil
import socket
import subprocess
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Self, TypeVar

from compare.workload import Workload

START_SECONDS = 300
NO_LIMIT = 24 * 3600.0

T = TypeVar("T")


class TimedOut(Exception):
    """A statement was cancelled at its time limit."""


class Refused(Exception):
    """A statement ended in an error."""


@dataclass(frozen=True)
class Result:
    columns: list[str]
    rows: list[tuple[object, ...]]
    seconds: float


class Engine(ABC):
    """A database whose files are in one folder. It runs for the length of a `with` block."""

    name: ClassVar[str]
    analyze: ClassVar[str] = "analyze table"
    caches_on_first_use: ClassVar[bool] = False

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    @abstractmethod
    def start(self) -> None: ...

    @abstractmethod
    def stop(self) -> None:
        """Also tidies up after a start that failed."""

    @abstractmethod
    def run(self, sql: str, limit: float = NO_LIMIT) -> Result:
        """Raises TimedOut after `limit` seconds, or Refused."""

    @abstractmethod
    def copy(self, table: str, file: Path) -> None: ...

    def version(self) -> str:
        return str(self.run("select version()").rows[0][0])

    def create_table(self, sql: str) -> None:
        self.run(sql)

    def create_index(self, sql: str) -> None:
        self.run(sql)

    def settle(self, tables: Sequence[str]) -> None:
        """Gets the loaded tables ready for queries. The time does not count as loading."""
        for table in tables:
            self.run(f"select count(*) from {table}")

    def load(self, workload: Workload, tables: Sequence[str]) -> float:
        """Loads, indexes and analyzes the tables, and gives the seconds that it took."""
        start = time.perf_counter()
        for table in tables:
            self.create_table(workload.tables[table])
            self.copy(table, workload.file(table))
        for table, sql in workload.indexes:
            if table in tables:
                self.create_index(sql)
        for table in tables:
            self.run(f"{self.analyze} {table}")
        return time.perf_counter() - start


class Server:
    """A peer's server process, which runs as `nobody` if we are root, with a log in its folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.log = folder / "server.log"
        self.process: subprocess.Popen[bytes] | None = None
        self.account = pwd.getpwnam("nobody") if os.geteuid() == 0 else None
        if self.account:
            shutil.chown(folder, self.account.pw_uid, self.account.pw_gid)

    def _spawn(self, command: Sequence[str | Path]) -> "subprocess.Popen[bytes]":
        with self.log.open("ab") as log:
            return subprocess.Popen(
                command,
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                user=self.account.pw_uid if self.account else None,
                group=self.account.pw_gid if self.account else None,
                extra_groups=[] if self.account else None,
            )

    def _failure(self, what: str) -> RuntimeError:
        return RuntimeError(f"{what}:\n{self.log.read_text(errors='replace')[-2000:]}")

    def prepare(self, command: Sequence[str | Path]) -> None:
        if self._spawn(command).wait() != 0:
            raise self._failure(f"{command[0]} failed")

    def start(
        self, command: Sequence[str | Path], connect: Callable[[], T], not_ready: type[Exception]
    ) -> T:
        """Starts the server, and gives the first connection that it accepts."""
        self.process = self._spawn(command)
        deadline = time.monotonic() + START_SECONDS
        while self.process.poll() is None and time.monotonic() < deadline:
            try:
                return connect()
            except not_ready:
                time.sleep(0.1)
        raise self._failure(f"{command[0]} did not start")

    def stop(self, signal: int) -> None:
        if self.process:
            self.process.send_signal(signal)
            self.process.wait()


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])
