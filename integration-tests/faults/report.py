"""What a run prints at its end."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple

from faults.history import History, Outcome

EXAMPLES = 3


class Injection(NamedTuple):
    kind: str
    recovery: float | None
    """Seconds from its taking effect until every shard was written and read, while it lasted."""
    seconds: float
    """Until the cluster was whole again."""
    is_damage_reported: bool

    def __str__(self) -> str:
        served = "" if self.recovery is None else f"served after {self.recovery:.1f} s, "
        return f"{self.kind}: {served}whole after {self.seconds:.1f} s"


def row(name: str, *cells: object) -> str:
    return f"{name:30}" + "".join(f"{cell:>17}" for cell in cells)


@dataclass
class Report:
    history: History
    injections: list[Injection] = field(default_factory=list)

    def __str__(self) -> str:
        sections = self.faults(), self.operations(), self.findings()
        return "\n\n".join(filter(None, map("\n".join, sections)))

    def faults(self) -> Iterator[str]:
        yield row("fault", "count", "damage reported", "median recovery", "worst recovery")
        for kind in sorted({injection.kind for injection in self.injections}):
            recoveries = [each.recovery for each in self.injections if each.kind == kind]
            times = [seconds for seconds in recoveries if seconds is not None]
            figures = [f"{median(times):.1f} s", f"{max(times):.1f} s"] if times else []
            reported = sum(it.is_damage_reported for it in self.injections if it.kind == kind)
            yield row(kind, len(recoveries), reported, *figures)

    def operations(self) -> Iterator[str]:
        outcomes, errors = self.history.outcomes, sorted(self.history.errors.items())
        yield row("workload", *(outcome.value for outcome in Outcome))
        for workload in sorted({workload for workload, _ in outcomes}):
            yield row(workload, *(outcomes[workload, outcome] for outcome in Outcome))
        yield "errors: " + (", ".join(f"{count} of {code}" for code, count in errors) or "none")

    def findings(self) -> Iterator[str]:
        seen: Counter[str] = Counter()
        for finding in self.history.findings:
            seen[finding.anomaly] += 1
            if seen[finding.anomaly] <= EXAMPLES:
                yield str(finding)
        for anomaly, count in seen.items():
            if count > EXAMPLES:
                yield f"{anomaly}: {count - EXAMPLES} more"
