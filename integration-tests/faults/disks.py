"""What a bad disk or a mistaken operator does to a data directory.

With three replicas the cluster must heal by itself. With one it must give errors until the tester
has put the files right again, and the workloads then find out whether anything was lost.
"""

import os
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

from faults import probe
from faults.nemesis import Nemesis, killed, paused
from faults.server import DAMAGED, QUARANTINED, SCRUBBED, Server
from faults.waiting import wait_for

Harm = Callable[[Path, Random], None]


def flip(file: Path, random: Random) -> None:
    content = bytearray(file.read_bytes())
    content[random.randrange(len(content))] ^= 1 << random.randrange(8)
    file.write_bytes(content)


def cut(file: Path, random: Random) -> None:
    os.truncate(file, random.randrange(file.stat().st_size))


def remove(file: Path, random: Random) -> None:
    file.unlink()


HARMS: dict[str, Harm] = {"flip": flip, "cut": cut, "remove": remove}
FILES = {"wal": "*.log", "table": "*.sst", "manifest": "MANIFEST-*"}


@contextmanager
def copy_of(node: Server) -> Iterator[Path]:
    with TemporaryDirectory() as folder:
        yield Path(shutil.copytree(node.host.files, Path(folder) / "copy"))


def put_back(copy: Path, node: Server) -> None:
    shutil.rmtree(node.host.files)
    shutil.copytree(copy, node.host.files)


def files_of(node: Server, kind: str) -> list[Path]:
    found = (node.host.files / "rocksdb").glob(FILES[kind])
    return sorted(file for file in found if file.stat().st_size > 0)


def start_and_await_verdict(node: Server) -> None:
    """Waits until the node has found the damage, or has read all that it has without a fault."""
    node.may_be_damaged = True
    node.has_logged.clear()
    node.start()
    wait_for(f"{node.name} to check its data", lambda: {DAMAGED, SCRUBBED} & node.has_logged)


def heal(nemesis: Nemesis, node: Server, start: float, mend: Callable[[], object]) -> float | None:
    """Gives the seconds from `start` until the cluster served, if it has other replicas."""
    recovery = None
    if nemesis.cluster.replicas > 1:
        probe.wait_for_service(nemesis.cluster)
        recovery = time.monotonic() - start
    else:
        time.sleep(nemesis.random.uniform(1, 2))
        node.stop()
        mend()
        node.start()
    nemesis.cluster.wait_until_whole()
    node.may_be_damaged = False
    return recovery


def damage_file(nemesis: Nemesis, kind: str, harm: str) -> float | None:
    (node,) = nemesis.nodes(1)
    node.stop()
    while not files_of(node, kind):
        # A start moves the write-ahead log into table files.
        node.start()
        nemesis.cluster.wait_until_whole()
        node.stop()
    start, file = time.monotonic(), nemesis.random.choice(files_of(node, kind))
    nemesis.cluster.history.note(f"{harm} {file}")
    with copy_of(node) as sound:

        def mend() -> None:
            # A table file never changes, and the node may have taken commits in spite of it.
            if kind == "table":
                shutil.copy(sound / "rocksdb" / file.name, file)
            elif QUARANTINED in node.has_logged:
                put_back(sound, node)

        HARMS[harm](file, nemesis.random)
        start_and_await_verdict(node)
        return heal(nemesis, node, start, mend)


@contextmanager
def outdated_copy_of(nemesis: Nemesis, node: Server) -> Iterator[Path]:
    """A copy of the stopped or the running node, which has since taken part in more commits."""
    with TemporaryDirectory() as folder:
        with nemesis.random.choice([killed, paused])([node]):
            time.sleep(0.1)
            copy = Path(shutil.copytree(node.host.files, Path(folder) / "copy"))
        nemesis.cluster.wait_until_whole()
        probe.wait_for_service(nemesis.cluster)
        time.sleep(nemesis.random.uniform(0.5, 1))
        yield copy


def restore_old_copy(nemesis: Nemesis) -> float | None:
    (node,) = nemesis.nodes(1)
    with outdated_copy_of(nemesis, node) as old:
        node.stop()
        with copy_of(node) as sound:
            start = time.monotonic()
            put_back(old, node)
            start_and_await_verdict(node)
            return heal(nemesis, node, start, lambda: put_back(sound, node))


def restore_old_copy_beside_laggard(nemesis: Nemesis) -> None:
    """The two would be a majority, and neither has the commits that the third node has."""
    restored, laggard, witness = nemesis.nodes(3)
    with outdated_copy_of(nemesis, restored) as old:
        with killed([laggard]):
            probe.wait_for_service(nemesis.cluster)
            restored.stop()
            witness.stop()
            put_back(old, restored)
        start_and_await_verdict(restored)
    probe.expect_no_service(nemesis.cluster, 3)
    witness.start()
    heal(nemesis, restored, time.monotonic(), lambda: None)
