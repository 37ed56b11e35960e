"""Hosts that are only an address on loopback and a folder."""

import os
import random
import resource
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from signal import Signals

from faults.hosts import OPEN_FILES, Host, Process, piped

LAST_FREE_BYTES = 1000


class LocalHost(Host):
    """A limit on the size of files stands in for a full disk."""

    def __init__(self, name: str, address: str, binary: Path, folder: Path) -> None:
        self.name, self.address, self.binary = name, address, binary
        self.data_dir = self.files = folder / name
        self.process: Process | None = None
        self.is_full = False

    def spawn(self, arguments: Sequence[str], variables: Mapping[str, str]) -> Process:
        inherited = {name: text for name, text in os.environ.items() if "UNNEST_" not in name}
        limit = ["prlimit", f"--nofile={OPEN_FILES}", *(["--fsize=0:"] if self.is_full else [])]
        self.process = piped([*limit, self.binary, *arguments], {**inherited, **variables})
        return self.process

    def signal(self, signal: Signals) -> None:
        if self.process:
            self.process.send_signal(signal)

    def wipe_disk(self) -> None:
        shutil.rmtree(self.data_dir)

    def fill_disk(self) -> None:
        """Leaves a little room in the write-ahead log, so that the last write is torn."""
        assert self.process
        self.is_full = True
        limit = max(self.data_dir.rglob("*.log")).stat().st_size + LAST_FREE_BYTES
        resource.prlimit(self.process.pid, resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))

    def free_disk(self) -> None:
        """Takes effect at the server's next start."""
        self.is_full = False


@contextmanager
def processes(names: Sequence[str], binary: Path, folder: Path) -> Iterator[list[Host]]:
    # Away from 127.0.0.1, nothing takes the port of a server while it is down.
    subnet = f"127.{random.randint(1, 254)}.{random.randint(1, 254)}"
    yield [LocalHost(name, f"{subnet}.{n}", binary, folder) for n, name in enumerate(names, 1)]
