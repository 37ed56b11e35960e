"""A three-node playground. Statements go over gRPC, where a deadline cancels them."""

import re
import sys
import time
from contextlib import ExitStack
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING

import grpc

from compare.engine import NO_LIMIT, Engine, Refused, Result, TimedOut
from compare.mariadb import DATABASE, load_data
from playground import ROOT, launch

if TYPE_CHECKING:
    import sql_pb2
    import sql_pb2_grpc
else:
    sys.path.append(str(ROOT / "proto/unnestdb/sql/v1"))
    sql_pb2, sql_pb2_grpc = grpc.protos_and_services("sql.proto")

IDLE_SECONDS = 28_800


def decode(value: sql_pb2.Value) -> object:
    kind = value.WhichOneof("kind")
    if kind == "decimal_value":
        return Decimal(value.decimal_value)
    return getattr(value, kind) if kind else None


class Unnest(Engine):
    name = "UnnestDB"
    caches_on_first_use = True

    def __init__(self, folder: Path, binary: Path, replicas: int) -> None:
        super().__init__(folder)
        self.binary, self.replicas = binary, replicas
        self.running = ExitStack()

    def start(self, *options: str) -> None:
        options += "--nodes=3", f"--replicas={self.replicas}", f"--data-dir={self.folder}"
        self.playground = self.running.enter_context(launch(self.binary, *options))
        self.port = self.playground.mysql_port
        address = f"127.0.0.1:{self.playground.grpc_port}"
        channel = grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)])
        self.service = sql_pb2_grpc.SqlStub(self.running.enter_context(channel))
        request = sql_pb2.OpenSessionRequest(idle_timeout_seconds=IDLE_SECONDS)
        self.session = self.service.OpenSession(request).session_id
        self.run(f"create database if not exists {DATABASE}")
        self.run(f"use {DATABASE}")

    def stop(self) -> None:
        self.running.close()

    def restart(self, *options: str) -> None:
        self.stop()
        self.start(*options)

    def run(self, sql: str, limit: float = NO_LIMIT) -> Result:
        request = sql_pb2.ExecuteRequest(sql=sql, session_id=self.session)
        start = time.perf_counter()
        try:
            parts = list(self.service.Execute(request, timeout=limit))
        except grpc.RpcError as error:
            # The server's own watch on the deadline may come first, with another status.
            if time.perf_counter() - start >= limit * 0.99:
                # The session's next statement waits for the cancelled one to stop.
                self.run("select 1")
                raise TimedOut from error
            if not str(error.details()).startswith("ERROR "):
                raise
            raise Refused(error.details()) from error
        seconds = time.perf_counter() - start
        columns = [column.name for part in parts for column in part.header.columns]
        rows = [tuple(map(decode, row.values)) for part in parts for row in part.rows.rows]
        return Result(columns, rows, seconds)

    def version(self) -> str:
        return super().version().rpartition("UnnestDB-")[2]

    def copy(self, table: str, file: Path) -> None:
        load_data(self.port, table, file)

    def peak_memory(self) -> dict[str, int]:
        """The most bytes that each process has had resident since it started."""
        peaks = {}
        for name, pid in self.playground.pids.items():
            status = Path(f"/proc/{pid}/status").read_text()
            peaks[name] = int(re.findall(r"VmHWM:\s*(\d+) kB", status)[0]) * 1024
        return peaks
