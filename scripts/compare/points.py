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


def reads(engine: MariaDb | Unnest, workload: Workload, results: Results) -> None:
    results.reads_per_second[engine.name] = measure("reads", engine, workload)


def writes(engine: MariaDb | Unnest, workload: Workload, results: Results) -> None:
    results.writes_per_second[engine.name] = measure("writes", engine, workload)


def measure(action: str, engine: MariaDb | Unnest, workload: Workload) -> float:
    def rate(seconds: int) -> float:
        command = [
            "sysbench",
            str(Path(__file__).with_name("points.lua")),
            "--db-driver=mysql",
            "--mysql-host=127.0.0.1",
            f"--mysql-port={engine.port}",
            "--mysql-user=root",
            f"--mysql-db={DATABASE}",
            f"--orders={workload.orders}",
            f"--action={action}",
            f"--threads={CLIENTS}",
            f"--time={seconds}",
            "run",
        ]
        done = subprocess.run(command, capture_output=True, text=True)
        found = re.search(r"queries: +\d+ +\(([\d.]+) per sec", done.stdout)
        if done.returncode != 0 or not found:
            raise RuntimeError(f"sysbench failed:\n{done.stdout}{done.stderr}")
        return float(found[1])

    rate(WARM_UP_SECONDS)
    per_second = rate(SECONDS)
    print(f"{engine.name}: {per_second:,.0f} {action} a second", flush=True)
    return per_second
