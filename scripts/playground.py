"""Starts a playground for a script, and connects to it."""

import re
import subprocess
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple
from uuid import uuid4

import pymysql
from pymysql.cursors import Cursor

ROOT = Path(__file__).resolve().parent.parent
DEBUG_BINARY = ROOT / "target/debug/unnest"
RELEASE_BINARY = ROOT / "target/release/unnest"
ANSWER_SECONDS = 300


class Playground(NamedTuple):
    mysql_port: int
    grpc_port: int
    pids: dict[str, int]
    """Of the storage nodes and the coordinator, by name."""


@contextmanager
def launch(binary: Path, *options: str) -> Iterator[Playground]:
    """Runs `unnest playground` on free ports."""
    if not binary.exists():
        sys.exit(f"error: {binary} is missing")
    options += ("--mysql-port=0", "--grpc-port=0", "--stop-with-stdin")
    # Leaving the block closes the playground's standard input, and waits for it to stop.
    with subprocess.Popen(
        [binary, "playground", *options], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as process:
        text = "".join(takewhile(lambda line: not line.startswith("data "), process.stdout or []))
        ports = dict(re.findall(r"^(mysql|grpc) .*:(\d+)$", text, re.MULTILINE))
        if not ports:
            sys.exit("error: the playground did not start")
        pids = {name: int(pid) for name, pid in re.findall(r"^(.+) pid (\d+)", text, re.MULTILINE)}
        yield Playground(int(ports["mysql"]), int(ports["grpc"]), pids)


@contextmanager
def playground(binary: Path = DEBUG_BINARY, nodes: int = 3, replicas: int = 1) -> Iterator[int]:
    """Gives the MySQL port of a new cluster."""
    with launch(binary, f"--nodes={nodes}", f"--replicas={replicas}") as started:
        yield started.mysql_port


def add_cluster_options(parser: ArgumentParser, binary: Path) -> None:
    parser.add_argument("--binary", type=Path, default=binary, help="the unnest to start")
    parser.add_argument("--nodes", type=int, default=3, help="its number of storage nodes")
    parser.add_argument("--port", type=int, help="use the local cluster with this MySQL port")


def cluster(options: Namespace) -> AbstractContextManager[int]:
    """Gives the MySQL port of the cluster that the options of `add_cluster_options` ask for."""
    return nullcontext(options.port) if options.port else playground(options.binary, options.nodes)


def connect(
    port: int,
    database: str | None = None,
    *,
    local_infile: bool = False,
    answer_seconds: int | None = ANSWER_SECONDS,
) -> "pymysql.Connection[Cursor]":
    return pymysql.connect(
        host="127.0.0.1",
        port=port,
        user="root",
        database=database,
        autocommit=True,
        local_infile=local_infile,
        read_timeout=answer_seconds,
        ssl_disabled=True,
    )


@contextmanager
def scratch_database(port: int) -> Iterator[str]:
    """Gives the name of an empty database, and drops it afterwards."""
    name = f"scratch_{uuid4().hex}"
    with closing(connect(port)) as connection:
        connection.cursor().execute(f"CREATE DATABASE {name}")
        try:
            yield name
        finally:
            connection.cursor().execute(f"DROP DATABASE {name}")
