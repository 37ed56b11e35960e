"""What the clients did, what was done to the cluster, and what was found wrong."""

from collections import Counter
from dataclasses import dataclass
from datetime import UTC, datetime
from enum import Enum
from threading import Lock
from typing import Generic, NamedTuple, TextIO, TypeVar

T = TypeVar("T")


class Outcome(Enum):
    COMMITTED = "committed"
    FAILED = "failed"
    """It certainly wrote nothing."""
    UNKNOWN = "unknown"
    """It was applied whole or not at all, possibly after the client gave up."""


class Error(NamedTuple):
    code: int
    message: str


@dataclass(frozen=True)
class Operation(Generic[T]):
    """One transaction. Its times are of the tester's monotonic clock."""

    value: T
    outcome: Outcome
    start: float = 0
    end: float = 0
    error: Error | None = None

    def __str__(self) -> str:
        error = f" ({self.error.code}: {self.error.message})" if self.error else ""
        return f"{self.start:.3f}..{self.end:.3f} {self.outcome.value} {self.value}{error}"


class Finding(NamedTuple):
    anomaly: str
    evidence: str

    def __str__(self) -> str:
        return f"{self.anomaly}: {self.evidence}"


class History:
    """Each line of its file starts with the time of day, as the servers' log lines do."""

    def __init__(self, file: TextIO) -> None:
        self.file = file
        self.lock = Lock()
        self.outcomes: Counter[tuple[str, Outcome]] = Counter()
        self.errors: Counter[int] = Counter()
        self.findings: list[Finding] = []

    def note(self, text: str) -> None:
        with self.lock:
            print(f"{datetime.now(UTC):%H:%M:%S.%f} {text}", file=self.file, flush=True)

    def record(self, workload: str, operation: Operation[T]) -> None:
        self.note(f"{workload} {operation}")
        with self.lock:
            self.outcomes[workload, operation.outcome] += 1
            if operation.error:
                self.errors[operation.error.code] += 1

    def report(self, *findings: Finding) -> None:
        for finding in findings:
            self.note(f"FINDING {finding}")
            self.findings.append(finding)
