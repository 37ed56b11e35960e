"""All that a run has measured so far. `unnest bench report` reads it as JSON."""

from dataclasses import dataclass, field

OURS, DUCKDB, POSTGRES, MARIADB = "UnnestDB", "DuckDB", "PostgreSQL", "MariaDB"


@dataclass
class Timing:
    seconds: float
    """The time limit, if there is a problem."""
    problem: str | None = None

    def __str__(self) -> str:
        return self.problem or duration(self.seconds)


@dataclass
class PlanTimings:
    statistics: str
    outer_rows: int
    estimated_rows: float
    default: Timing
    apply: Timing
    scan: Timing


@dataclass
class Results:
    scale: float
    machine: str
    replicas: int = 1
    versions: dict[str, str] = field(default_factory=dict)
    figures: dict[str, dict[str, float]] = field(default_factory=dict)
    """By measure, whose name ends in its unit, and then by engine, process or state."""
    reused_loads: list[str] = field(default_factory=list)
    """The engines whose load time is that of an earlier run, whose data was kept."""
    suites: dict[str, list[str]] = field(default_factory=dict)
    """The names of each suite's queries."""
    queries: dict[str, dict[str, Timing]] = field(default_factory=dict)
    """By engine, and then by query."""
    plans: list[PlanTimings] = field(default_factory=list)
    growth: list[tuple[float, dict[str, Timing]]] = field(default_factory=list)
    """By scale, the smaller first, and then by query."""
    failures: list[str] = field(default_factory=list)

    def note(self, measure: str, values: dict[str, float]) -> None:
        self.figures.setdefault(measure, {}).update(values)
        texts = (f"{name} {value:,.{4 if value < 100 else 0}f}" for name, value in values.items())
        print(f"{measure}: {', '.join(texts)}", flush=True)

    def fail(self, failure: str) -> None:
        print(f"FAILED: {failure}", flush=True)
        self.failures.append(failure)


def duration(seconds: float) -> str:
    if seconds >= 1:
        return f"{seconds:.2f} s"
    return f"{seconds * 1000:.{1 if seconds < 0.1 else 0}f} ms"
