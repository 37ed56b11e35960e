"""The machines that servers run on. Each has its own address and disk, and runs one server."""

import subprocess
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from signal import Signals

Process = subprocess.Popen[str]

OPEN_FILES = 1024
"""Every server's hard limit."""


class Host(ABC):
    name: str
    address: str
    data_dir: Path
    files: Path
    """The data directory, as the tester reaches it."""

    @abstractmethod
    def spawn(self, arguments: Sequence[str], variables: Mapping[str, str]) -> Process:
        """Starts `unnest`."""

    @abstractmethod
    def signal(self, signal: Signals) -> None:
        """Signals the server, if it is running."""

    @abstractmethod
    def wipe_disk(self) -> None: ...

    @abstractmethod
    def fill_disk(self) -> None: ...

    @abstractmethod
    def free_disk(self) -> None: ...

    def drop_packets(self, senders: Sequence["Host"]) -> None:
        """Silently drops all that comes from these hosts, and no longer from any other."""
        raise NotImplementedError(f"{self.name} has no network of its own")


def piped(command: Sequence[str | Path], environment: Mapping[str, str] | None = None) -> Process:
    """Starts a program whose output a full disk cannot stop, and that Ctrl-C does not reach."""
    return subprocess.Popen(
        command,
        env=environment,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
        start_new_session=True,
        # Python ignores SIGXFSZ. So must the child, for a write past its limit to fail with EFBIG.
        restore_signals=False,
    )
