"""Check that a server's memory and processor time do not grow with its rounds of collection."""

import os
import re
import shutil
import sys
import time
from argparse import ArgumentDefaultsHelpFormatter, ArgumentParser
from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from statistics import mean
from tempfile import TemporaryDirectory
from typing import NamedTuple
from urllib.request import ProxyHandler, build_opener

from faults import probe
from faults.cluster import COORDINATORS, METRICS_PORT, NODES, Cluster
from faults.history import History
from faults.hosts.processes import LocalHost, processes
from faults.server import Server
from playground import RELEASE_BINARY

MOST_GROWTH = 1.2
UPDATES_PER_SECOND = 2
WINDOWS = 10
"""The first is compared with the last."""


class Usage(NamedTuple):
    resident_bytes: int
    processor_seconds: float


class Sample(NamedTuple):
    seconds: float
    usage: dict[str, Usage]


def usage_of(server: Server) -> Usage:
    assert isinstance(server.host, LocalHost) and server.host.process
    stat = Path(f"/proc/{server.host.process.pid}/stat").read_text().rpartition(")")[2].split()
    ticks, pages = int(stat[11]) + int(stat[12]), int(stat[21])
    return Usage(pages * os.sysconf("SC_PAGE_SIZE"), ticks / os.sysconf("SC_CLK_TCK"))


def rounds_of(coordinator: Server) -> int:
    address = f"http://{coordinator.host.address}:{METRICS_PORT}/metrics"
    with build_opener(ProxyHandler({})).open(address) as answer:
        found = re.search(r"^unnest_gc_rounds_total (\d+)", answer.read().decode(), re.MULTILINE)
    return int(found[1]) if found else 0


def means(window: Sequence[Sample], name: str) -> tuple[float, float]:
    """Megabytes, and the share of one core in per cent."""
    first, last = window[0], window[-1]
    busy = last.usage[name].processor_seconds - first.usage[name].processor_seconds
    megabytes = mean(sample.usage[name].resident_bytes for sample in window) / 1e6
    return megabytes, 100 * busy / (last.seconds - first.seconds)


def soak(cluster: Cluster, rounds: int) -> list[list[Sample]]:
    coordinator, windows = cluster.active(), list[list[Sample]]()
    servers = [*cluster.nodes, coordinator]
    with closing(cluster.client()) as client:
        for sql in "SET GLOBAL unnest_gc_interval = 1", *probe.SCHEMA:
            client.execute(sql)
        updates = 0
        for number in range(1, WINDOWS + 1):
            window = list[Sample]()
            while rounds_of(coordinator) < rounds * number // WINDOWS:
                if updates > 10 * UPDATES_PER_SECOND * rounds:
                    sys.exit("error: the collection has stopped")
                client.execute(f"UPDATE probe SET n = n + 1 WHERE id = {updates % probe.ROWS}")
                updates += 1
                window.append(Sample(time.monotonic(), {it.name: usage_of(it) for it in servers}))
                time.sleep(1 / UPDATES_PER_SECOND)
            figures = (
                "{} {:.0f} MB {:.1f}%".format(it, *means(window, it)) for it in window[0].usage
            )
            print(f"round {rounds * number // WINDOWS}:", ", ".join(figures), flush=True)
            windows.append(window)
        if client.rows("SELECT SUM(n) FROM probe") != [(updates,)]:
            sys.exit("error: an update was lost")
    return windows


def main() -> int:
    parser = ArgumentParser(
        "faults.soak", description=__doc__, formatter_class=ArgumentDefaultsHelpFormatter
    )
    parser.add_argument("--binary", type=Path, default=RELEASE_BINARY, help="the unnest to start")
    parser.add_argument("--rounds", type=int, default=2000, help="each takes a second or so")
    options = parser.parse_args()
    if options.rounds < 2 * WINDOWS:
        parser.error(f"--rounds must be at least {2 * WINDOWS}")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="unnestdb-soak-")))
        history = History(stack.enter_context((folder / "history.log").open("w")))
        binary = Path(shutil.copy(options.binary, folder / "unnest"))
        hosts = stack.enter_context(processes(NODES + COORDINATORS[:1], binary, folder))
        cluster = Cluster(hosts, folder, history, replicas=len(NODES))
        stack.callback(cluster.stop)
        cluster.start()
        cluster.wait_until_whole()
        first, *_, last = soak(cluster, options.rounds)
    failures = [str(finding) for finding in history.findings]
    for name in first[0].usage:
        for what, before, after in zip(
            ("memory", "processor"), means(first, name), means(last, name), strict=True
        ):
            print(f"{name}: {what} ends at {after / before:.2f} times its start")
            if after > MOST_GROWTH * before:
                failures.append(f"{name}: {what} has grown")
    print("\n".join(failures) or "nothing has grown")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
