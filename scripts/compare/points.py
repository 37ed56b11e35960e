"""Point reads and writes by sysbench, so that a client in Python is not what is measured."""

import re
import subprocess
from pathlib import Path

from compare.mariadb import DATABASE, MariaDb
from compare.results import Results
from compare.unnest import Unnest
from compare.workload import Workload

CLIENTS = 8
WARM_UP_SECONDS = 2
SECONDS = 8
OLTP_WORKLOADS = ("oltp_point_select", "oltp_read_write")
OLTP_ROWS = 100_000


def run(kind: str, engine: MariaDb | Unnest, workload: Workload, results: Results) -> None:
    """`points` and `writes` go to orders. `oltp` is sysbench's own, with prepared statements."""
    if action := {"points": "reads", "writes": "writes"}.get(kind):
        script, orders = str(Path(__file__).with_name("points.lua")), f"--orders={workload.orders}"
        return measure(engine, results, action, script, orders, f"--action={action}")
    table = [f"--table-size={OLTP_ROWS}"]
    sysbench(engine, OLTP_WORKLOADS[0], *table, "prepare")
    for name in OLTP_WORKLOADS:
        measure(engine, results, name, name, *table)
    sysbench(engine, OLTP_WORKLOADS[0], *table, "cleanup")


def measure(engine: MariaDb | Unnest, results: Results, name: str, *arguments: str) -> None:
    for seconds in WARM_UP_SECONDS, SECONDS:
        output = sysbench(engine, *arguments, f"--threads={CLIENTS}", f"--time={seconds}", "run")
    per_second = float(re.findall(r"transactions: +\d+ +\(([\d.]+) per sec", output)[0])
    results.note(f"{name} a second", {engine.name: per_second})


def sysbench(engine: MariaDb | Unnest, *arguments: str) -> str:
    server = ["--db-driver=mysql", "--mysql-host=127.0.0.1", f"--mysql-port={engine.port}"]
    command = ["sysbench", *server, "--mysql-user=root", f"--mysql-db={DATABASE}", *arguments]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode != 0:
        raise RuntimeError(f"sysbench failed:\n{done.stdout}{done.stderr}")
    return done.stdout
