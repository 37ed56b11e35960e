"""All that a run has measured so far. results.json holds the same fields."""

from dataclasses import dataclass, field

OURS, DUCKDB, POSTGRES, MARIADB = "UnnestDB", "DuckDB", "PostgreSQL", "MariaDB"
OLTP_WORKLOADS = ("oltp_point_select", "oltp_read_write")


@dataclass
class Timing:
    seconds: float
    """The time limit, if there is a problem."""
    problem: str | None = None

    def __str__(self) -> str:
        return self.problem or duration(self.seconds)


@dataclass
class Load:
    seconds: float
    reused: bool = False
    """Whether the time is that of an earlier run, whose data was kept."""


@dataclass
class PlanTimings:
    statistics: str
    outer_rows: int
    estimated_rows: float
    default: Timing
    apply: Timing
    scan: Timing


@dataclass
class Repeat:
    """A query's time in some special state, and its warm time just before."""

    after: Timing
    warm: Timing


@dataclass
class SmallCache:
    cache_bytes: int
    node_bytes: int
    """The largest peak of a node's resident memory."""
    node_bytes_without_cache: int


@dataclass
class Results:
    scale: float
    machine: str
    replicas: int = 1
    versions: dict[str, str] = field(default_factory=dict)
    loads: dict[str, Load] = field(default_factory=dict)
    suites: dict[str, list[str]] = field(default_factory=dict)
    """The names of each suite's queries."""
    queries: dict[str, dict[str, Timing]] = field(default_factory=dict)
    """By engine, and then by query."""
    agreeing: dict[str, list[str]] = field(default_factory=dict)
    """For each query, the engines that gave the same answer as the first."""
    plans: list[PlanTimings] = field(default_factory=list)
    cold: Timing | None = None
    after_updates: dict[str, Repeat] = field(default_factory=dict)
    reads_per_second: dict[str, float] = field(default_factory=dict)
    writes_per_second: dict[str, float] = field(default_factory=dict)
    oltp_per_second: dict[str, dict[str, float]] = field(default_factory=dict)
    """By workload, and then by engine."""
    peak_bytes: dict[str, int] = field(default_factory=dict)
    small_cache: SmallCache | None = None
    growth: dict[str, dict[str, Timing]] = field(default_factory=dict)
    """By scale, the smaller first, and then by query."""
    failures: list[str] = field(default_factory=list)

    def fail(self, failure: str) -> None:
        print(f"FAILED: {failure}", flush=True)
        self.failures.append(failure)


def duration(seconds: float) -> str:
    if seconds >= 1:
        return f"{seconds:.2f} s"
    return f"{seconds * 1000:.{1 if seconds < 0.1 else 0}f} ms"
