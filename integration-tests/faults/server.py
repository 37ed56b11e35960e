"""One server under a supervisor, which keeps its log and starts it again when it exits."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from signal import SIGKILL, Signals
from threading import Event, Thread

from faults.history import Finding, History
from faults.hosts import Host
from faults.waiting import wait_for

RESTART_SECONDS = 0.3
FAILURE = 1
"""The status of a server that gives up in good order."""
DAMAGED = "the node cannot rely on its data"
QUARANTINED = "in quarantine: serving nothing"
SCRUBBED = "the scrub has finished a pass"


class Server:
    def __init__(self, host: Host, arguments: Sequence[str], logs: Path, history: History) -> None:
        self.host, self.name, self.history = host, host.name, history
        self.arguments = [*arguments, "--stop-with-stdin"]
        self.log = logs / f"{host.name}.log"
        self.supervisor: Thread | None = None
        self.stopping = Event()
        self.is_listening = False
        self.exits: list[int] = []
        """The statuses, as a shell gives them, of the exits that `stop` did not ask for."""
        self.allowed_exits: set[int] = set()
        self.may_be_damaged = False
        self.has_logged: set[str] = set()
        """Which of the three phrases above, during the current fault."""

    def start(self, variables: Mapping[str, str] | None = None) -> None:
        """The variables are not given again at a restart."""
        assert not self.supervisor
        self.stopping.clear()
        self.supervisor = Thread(target=self.supervise, args=[variables or {}], daemon=True)
        self.supervisor.start()

    def stop(self, signal: Signals = SIGKILL) -> None:
        if not (supervisor := self.supervisor):
            return

        def has_stopped() -> bool:
            self.host.signal(signal)
            supervisor.join(timeout=1)
            return not supervisor.is_alive()

        self.stopping.set()
        wait_for(f"{self.name} to stop on {signal.name}", has_stopped)
        self.supervisor = None

    def supervise(self, variables: Mapping[str, str]) -> None:
        while not self.stopping.is_set():
            status = self.run_once(variables)
            self.history.note(f"{self.name} exited with {status}")
            if not self.stopping.is_set():
                if status not in self.allowed_exits:
                    self.history.report(Finding("unexpected exit", f"{self.name}, with {status}"))
                self.exits.append(status)
            variables = {}
            self.stopping.wait(RESTART_SECONDS)

    def run_once(self, variables: Mapping[str, str]) -> int:
        self.history.note(f"{self.name} starts")
        with self.log.open("a", 1) as log, self.host.spawn(self.arguments, variables) as process:
            for line in process.stdout or []:
                log.write(line)
                if line.startswith(("mysql ", "storage-node ")):
                    self.is_listening = True
                    self.history.note(f"{self.name} listens")
                self.has_logged |= {it for it in (DAMAGED, QUARANTINED, SCRUBBED) if it in line}
                if DAMAGED in line and not self.may_be_damaged:
                    self.history.report(Finding("false alarm", f"{self.name}: {line.strip()}"))
                if "panicked at" in line:
                    self.history.report(Finding("panic", f"{self.name}: {line.strip()}"))
        self.is_listening = False
        return process.returncode if process.returncode >= 0 else 128 - process.returncode
