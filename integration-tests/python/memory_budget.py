"""Runs crowds of heavy statements, and checks their answers and the processes' peak memory.

Each scenario gets a playground of its own, with three nodes and three replicas. It needs Linux.
"""

import re
import resource
import socket
import sys
import time
from argparse import ArgumentParser
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from tempfile import NamedTemporaryFile
from threading import Barrier, Event
from typing import NamedTuple

import pymysql

from playground import DEBUG_BINARY, connect, launch

MB = 1_000_000
ROWS = 1_000_000
SUM = ROWS * (ROWS - 1) // 2
CONNECTIONS = 1000
HEAVY_STATEMENTS = 30
STALLED_CLIENTS = 20
INSERTED_ROWS = 4_000_000
ANSWER_SECONDS = 1200
BUDGET_EXCEEDED = 8176

# `id` and `other` each hold every number below ROWS, and every label differs.
HEAVY_QUERIES = [
    ("SELECT COUNT(*), SUM(b.id) FROM t a JOIN t b ON a.label = b.label", (ROWS, SUM)),
    ("SELECT COUNT(*), SUM(n) FROM (SELECT MAX(id) n FROM t GROUP BY label) g", (ROWS, SUM)),
    (
        "SELECT COUNT(*), SUM(other) FROM"
        " (SELECT other, COUNT(*) OVER (PARTITION BY label) n FROM t) w WHERE n = 1",
        (ROWS, SUM),
    ),
    (
        "SELECT /*+ HASH_JOIN(a, b) */ COUNT(*), SUM(b.other)"
        " FROM t a JOIN t b ON a.id = b.id AND a.label = b.label",
        (ROWS, SUM),
    ),
    ("SELECT COUNT(DISTINCT label), SUM(id) FROM t", (ROWS, SUM)),
    ("SELECT COUNT(*), COUNT(n) FROM (SELECT LAG(label) OVER () n FROM t) w", (ROWS, ROWS - 1)),
]
UNREAD_QUERIES = [
    "SELECT * FROM t",
    "SELECT /*+ HASH_JOIN(a, b) */ * FROM t a JOIN t b ON a.id = b.id AND a.label = b.label",
    "SELECT * FROM t ORDER BY label",
]


def run(port: int, *statements: str) -> tuple[int, ...]:
    """Gives the first row of the last statement, if it has one."""
    with closing(connect(port, "test", local_infile=True, answer_seconds=ANSWER_SECONDS)) as client:
        cursor = client.cursor()
        for sql in statements:
            cursor.execute(sql)
        return tuple(map(int, cursor.fetchone() or ()))


def expect(port: int, sql: str, expected: tuple[int, ...]) -> None:
    if (answer := run(port, sql)) != expected:
        sys.exit(f"error: {sql} gave {answer}, and not {expected}")


def load(port: int, rows: int) -> None:
    with NamedTemporaryFile("w") as file:
        file.writelines(
            f"{id}\t{id * 7919 % rows}\ta label that is too long to be inlined, {id}\n"
            for id in range(rows)
        )
        file.flush()
        run(
            port,
            "CREATE TABLE t (id INT PRIMARY KEY, other INT, label VARCHAR(60))",
            f"LOAD DATA LOCAL INFILE '{file.name}' INTO TABLE t",
        )
    with closing(connect(port, "test")) as client:
        client.cursor().execute("ANALYZE TABLE t")


@contextmanager
def short_statements(port: int, connections: int) -> Iterator[None]:
    """Keeps connections open, and has each in turn read a row and a short range."""
    done = Event()

    def visit() -> tuple[int, float]:
        count, slowest = 0, 0.0
        while not done.is_set() or count < connections:
            cursor, id = cursors[count % connections], count * 997 % (ROWS - 100)
            start = time.monotonic()
            cursor.execute("SELECT other FROM t WHERE id = %s", (id,))
            point = cursor.fetchone()
            rows = cursor.execute("SELECT * FROM t WHERE id BETWEEN %s AND %s", (id, id + 99))
            if (point, rows) != ((id * 7919 % ROWS,), 100):
                sys.exit(f"error: wrong answer for the rows from {id}")
            count, slowest = count + 1, max(slowest, time.monotonic() - start)
            done.wait(0.005)
        return 2 * count, slowest

    with ExitStack() as stack, ThreadPoolExecutor() as pool:
        clients = [stack.enter_context(closing(connect(port, "test"))) for _ in range(connections)]
        cursors = [client.cursor() for client in clients]
        for cursor in cursors:
            cursor.execute("SELECT * FROM t WHERE id < 100")
        visits = pool.submit(visit)
        try:
            yield
        finally:
            done.set()
        count, slowest = visits.result()
    print(f"  {count} short statements, of which the slowest pair took {slowest:.2f} s")


def crowd(port: int) -> None:
    """30 heavy queries at once, beside 1,000 other connections."""
    load(port, ROWS)
    queries = [HEAVY_QUERIES[number % len(HEAVY_QUERIES)] for number in range(HEAVY_STATEMENTS)]
    with short_statements(port, CONNECTIONS), ThreadPoolExecutor(HEAVY_STATEMENTS) as pool:
        for answer in [pool.submit(expect, port, sql, expected) for sql, expected in queries]:
            answer.result()


def stalled(port: int) -> None:
    """20 clients that do not read their results, and a heavy query beside them."""
    load(port, ROWS)
    with ExitStack() as stack, short_statements(port, 1):
        sockets = []
        for number in range(STALLED_CLIENTS):
            raw = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
            client = pymysql.connect(
                user="root", database="test", ssl_disabled=True, defer_connect=True
            )
            client.connect(raw)
            command = b"\x03" + UNREAD_QUERIES[number % len(UNREAD_QUERIES)].encode()
            raw.sendall(len(command).to_bytes(4, "little") + command)
            sockets.append((client, raw))
        for _, raw in sockets:
            raw.settimeout(ANSWER_SECONDS)
            if raw.recv(5, socket.MSG_PEEK | socket.MSG_WAITALL)[4:] in (b"", b"\xff"):
                sys.exit("error: a client that does not read got no result")
        expect(port, *HEAVY_QUERIES[0])


def insert(port: int) -> None:
    """INSERT ... SELECT of 4 million integers, under a quota of 64 MiB."""
    load(port, 2000)
    run(
        port,
        "CREATE TABLE numbers (n INT PRIMARY KEY)",
        "SET tidb_mem_quota_query = 64 << 20",
        "INSERT INTO numbers SELECT a.id * 2000 + b.id FROM t a, t b",
    )
    total = INSERTED_ROWS * (INSERTED_ROWS - 1) // 2
    expect(port, "SELECT COUNT(*), SUM(n) FROM numbers", (INSERTED_ROWS, total))


def writers(port: int) -> None:
    """10 statements at once that each copy a quarter of a million rows."""
    load(port, ROWS)
    rows = ROWS // 4

    def copy(name: str) -> None:
        run(port, f"CREATE TABLE {name} LIKE t")
        run(port, f"INSERT INTO {name} SELECT * FROM t WHERE id < {rows}")
        expect(port, f"SELECT COUNT(*), SUM(id) FROM {name}", (rows, rows * (rows - 1) // 2))

    with ThreadPoolExecutor(10) as pool:
        list(pool.map(copy, [f"copy_{number}" for number in range(10)]))


def all_at_once(port: int, clients: int, *statements: str) -> None:
    """Has each client run the statements. Some must succeed, and the others get error 8176."""
    ready = Barrier(clients)

    def succeeds(_: int) -> bool:
        with closing(connect(port, "test", answer_seconds=ANSWER_SECONDS)) as client:
            ready.wait()
            try:
                for sql in statements:
                    client.cursor().execute(sql)
            except pymysql.MySQLError as error:
                if error.args[0] != BUDGET_EXCEEDED:
                    raise
                return False
            finally:
                # A session keeps its variables and prepared statements until all have finished.
                ready.wait()
            return True

    with ThreadPoolExecutor(clients) as pool:
        answered = sum(pool.map(succeeds, range(clients)))
    print(f"  {answered} of {clients} answered: {statements[0][:50]}", flush=True)
    if not answered:
        sys.exit("error: all were refused")


def long_values(port: int) -> None:
    """Crowds that make, parse, send, read and keep values of 10 to 40 MB."""
    run(port, "CREATE TABLE wide (id INT PRIMARY KEY, body LONGBLOB)")
    for id in range(6):
        run(port, f"INSERT INTO wide VALUES ({id}, REPEAT('x', {10 * MB}))")
    all_at_once(port, 40, f"SELECT REPEAT('x', {40 * MB})")
    all_at_once(port, 20, f"SELECT JSON_LENGTH(CONCAT('[', REPEAT('1,', {MB}), '1]'))")
    all_at_once(port, 60, f"SELECT LENGTH('{'x' * 20 * MB}')")
    all_at_once(port, 200, "SELECT body FROM wide WHERE id = 3")
    all_at_once(port, 60, "SELECT SUM(LENGTH(body)) FROM wide")
    all_at_once(port, 100, f"SET @long = REPEAT('x', {20 * MB})")
    all_at_once(port, 300, f"PREPARE many FROM 'SELECT 0 IN (1{',1' * 30_000})'")


class Scenario(NamedTuple):
    run: Callable[[int], None]
    budget: int = 1000 * MB
    """Of each process."""
    coordinator_peak: int = 1000 * MB


SCENARIOS = {
    "crowd": Scenario(crowd),
    "stalled": Scenario(stalled),
    "insert": Scenario(insert, coordinator_peak=300 * MB),
    "writers": Scenario(writers),
    "values": Scenario(long_values),
}


def peak_bytes(pid: int) -> int:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(re.findall(r"VmHWM:\s*(\d+) kB", status)[0]) * 1024


def is_within_budget(binary: Path, scenario: Scenario) -> bool:
    print(scenario.run.__doc__, flush=True)
    budget = f"--memory-budget={4 * scenario.budget}"
    with launch(binary, "--nodes=3", "--replicas=3", budget) as cluster:
        start = time.monotonic()
        scenario.run(cluster.mysql_port)
        peaks = {name: peak_bytes(pid) for name, pid in cluster.pids.items()}
        listed = ", ".join(f"{name} {peak // MB} MB" for name, peak in peaks.items())
        print(f"  {time.monotonic() - start:.0f} s; peaks: {listed}", flush=True)
    is_small = peaks["coordinator"] <= scenario.coordinator_peak
    return is_small and max(peaks.values()) <= scenario.budget


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, default=DEBUG_BINARY, help="the unnest to start")
    parser.add_argument("--only", action="append", choices=SCENARIOS, help="run this scenario")
    options = parser.parse_args()
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    names = options.only or SCENARIOS
    if failed := [name for name in names if not is_within_budget(options.binary, SCENARIOS[name])]:
        sys.exit(f"error: a process passed its budget in: {', '.join(failed)}")


if __name__ == "__main__":
    main()
