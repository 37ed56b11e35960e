"""Point reads and writes by sysbench, so that a client in Python is not what is measured."""

import re
import subprocess
from pathlib import Path

from compare.mariadb import DATABASE, MariaDb
from compare.results import OLTP_WORKLOADS, Results
from compare.unnest import Unnest
from compare.workload import Workload

CLIENTS = 8
WARM_UP_SECONDS = 2
SECONDS = 8
OLTP_ROWS = 100_000


def reads(engine: MariaDb | Unnest, workload: Workload, results: Results) -> None:
    results.reads_per_second[engine.name] = measure("reads", engine, workload)


def writes(engine: MariaDb | Unnest, workload: Workload, results: Results) -> None:
    results.writes_per_second[engine.name] = measure("writes", engine, workload)


def oltp(engine: MariaDb | Unnest, _: Workload, results: Results) -> None:
    """Two of sysbench's own workloads, which use prepared statements."""
    table = [f"--table-size={OLTP_ROWS}"]
    sysbench(engine, OLTP_WORKLOADS[0], *table, "prepare")
    for workload in OLTP_WORKLOADS:
        rates = results.oltp_per_second.setdefault(workload, {})
        rates[engine.name] = rate(engine, workload, workload, *table)
    sysbench(engine, OLTP_WORKLOADS[0], *table, "cleanup")


def measure(action: str, engine: MariaDb | Unnest, workload: Workload) -> float:
    script = str(Path(__file__).with_name("points.lua"))
    return rate(engine, action, script, f"--orders={workload.orders}", f"--action={action}")


def rate(engine: MariaDb | Unnest, name: str, *arguments: str) -> float:
    for seconds in WARM_UP_SECONDS, SECONDS:
        output = sysbench(engine, *arguments, f"--threads={CLIENTS}", f"--time={seconds}", "run")
    per_second = float(re.findall(r"transactions: +\d+ +\(([\d.]+) per sec", output)[0])
    print(f"{engine.name}: {per_second:,.0f} {name} a second", flush=True)
    return per_second


def sysbench(engine: MariaDb | Unnest, *arguments: str) -> str:
    server = ["--db-driver=mysql", "--mysql-host=127.0.0.1", f"--mysql-port={engine.port}"]
    command = ["sysbench", *server, "--mysql-user=root", f"--mysql-db={DATABASE}", *arguments]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode != 0:
        raise RuntimeError(f"sysbench failed:\n{done.stdout}{done.stderr}")
    return done.stdout
