"""A session that finds the active coordinator, and knows what each error says about a commit."""

import random
import socket
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from enum import Enum
from typing import Any, TypeVar

import pymysql
from pymysql.constants import CR, ER
from pymysql.cursors import Cursor

from faults.history import Error, Finding, History, Operation, Outcome
from faults.waiting import wait_for

T = TypeVar("T")
Rows = list[tuple[Any, ...]]

MYSQL_PORT = 14000
GREETING_SECONDS = 1
ANSWER_SECONDS = 15.0
LOCK_WAIT_SECONDS = 2

UNAVAILABLE, WRITE_CONFLICT, SCHEMA_CHANGED = 9002, 9007, 8028
OUTCOME_UNKNOWN, DAMAGED = 1180, 1877
DISCONNECTED = {CR.CR_CONN_HOST_ERROR, CR.CR_SERVER_GONE_ERROR, CR.CR_SERVER_LOST}
OUTAGES = {*DISCONNECTED, UNAVAILABLE, OUTCOME_UNKNOWN, DAMAGED, ER.SERVER_SHUTDOWN}
CONFLICTS = {WRITE_CONFLICT, SCHEMA_CHANGED, ER.LOCK_DEADLOCK, ER.LOCK_WAIT_TIMEOUT}


class Mode(Enum):
    AUTOCOMMIT = None
    PESSIMISTIC = "BEGIN"
    OPTIMISTIC = "BEGIN OPTIMISTIC"


class RollBack(Exception):
    """Raised by a transaction's body to end it with ROLLBACK."""


class HangUp(Exception):
    """Raised by a transaction's body to vanish with its locks held."""


def describe(error: pymysql.Error) -> Error:
    return Error(*error.args) if len(error.args) == 2 else Error(0, repr(error))


def outcome_of_commit(error: Error) -> Outcome:
    is_unknown = error.code in DISCONNECTED or error.code == OUTCOME_UNKNOWN
    return Outcome.UNKNOWN if is_unknown else Outcome.FAILED


class Client:
    def __init__(self, addresses: Sequence[str], history: History) -> None:
        self.addresses, self.history = addresses, history
        self.connection: pymysql.Connection[Cursor] | None = None
        self.answer_seconds = ANSWER_SECONDS
        self.expected_errors = OUTAGES | CONFLICTS

    def connect(self) -> bool:
        """Tries the coordinators in any order, so a deposed one keeps getting clients."""
        for address in random.sample(self.addresses, len(self.addresses)):
            if not self.connection:
                try:
                    self.connection = self.log_in(address)
                except OSError:
                    continue
                except pymysql.Error as error:
                    self.recover(error)
        return self.connection is not None

    def log_in(self, address: str) -> "pymysql.Connection[Cursor]":
        connection = pymysql.connect(
            user="root",
            database="test",
            autocommit=True,
            init_command=f"SET innodb_lock_wait_timeout = {LOCK_WAIT_SECONDS}",
            read_timeout=self.answer_seconds,
            ssl_disabled=True,
            defer_connect=True,
        )
        with socket.create_connection((address, MYSQL_PORT), GREETING_SECONDS) as stream:
            # The kernel accepts connections for a paused coordinator, but does not greet.
            stream.recv(1, socket.MSG_PEEK)
            stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
            connection.connect(stream.dup())
        return connection

    def close(self) -> None:
        if self.connection:
            with suppress(pymysql.Error):
                self.connection.close()
        self.connection = None

    def execute(self, sql: str) -> Cursor:
        if not self.connect():
            raise pymysql.OperationalError(CR.CR_CONN_HOST_ERROR, "no coordinator answers")
        assert self.connection
        cursor = self.connection.cursor()
        cursor.execute(sql)
        return cursor

    def rows(self, sql: str) -> Rows:
        return list(self.execute(sql).fetchall())

    def column(self, sql: str, name: str) -> list[Any]:
        cursor = self.execute(sql)
        position = [column[0] for column in cursor.description].index(name)
        return [row[position] for row in cursor.fetchall()]

    def transact(self, mode: Mode, value: T, body: Callable[[], object]) -> Operation[T]:
        """Runs `body` as one transaction. With autocommit, it must be one statement."""
        start, outcome, error = time.monotonic(), Outcome.FAILED, None
        may_commit = mode is Mode.AUTOCOMMIT
        try:
            if mode.value:
                self.execute(mode.value)
            body()
            may_commit = True
            if mode.value:
                self.execute("COMMIT")
            outcome = Outcome.COMMITTED
        except RollBack:
            self.roll_back()
        except HangUp:
            self.close()
        except pymysql.Error as raised:
            error = describe(raised)
            if may_commit:
                outcome = outcome_of_commit(error)
            self.recover(raised)
        return Operation(value, outcome, start, time.monotonic(), error)

    def insist(self, *statements: str) -> list[Rows]:
        """Repeats a transaction until it commits, so it must be harmless to apply twice."""
        answers: list[Rows] = []

        def body() -> None:
            answers[:] = map(self.rows, statements)

        def commits() -> bool:
            return self.transact(Mode.PESSIMISTIC, None, body).outcome is Outcome.COMMITTED

        wait_for(f"`{statements[0]}` to succeed", commits)
        return answers

    def recover(self, raised: pymysql.Error) -> None:
        """Judges an error, and leaves no transaction open."""
        error = describe(raised)
        if error.code not in self.expected_errors:
            self.history.report(Finding("unexpected error", f"{error.code}: {error.message}"))
        if error.code in OUTAGES:
            self.close()
        self.roll_back()

    def roll_back(self) -> None:
        if self.connection:
            try:
                self.execute("ROLLBACK")
            except pymysql.Error as error:
                self.close()
                self.recover(error)
