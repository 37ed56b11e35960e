"""The results as Markdown, as JSON and as a chart."""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from pathlib import Path

from compare.chart import chart
from compare.results import OURS, Results, Timing, duration
from compare.summary import Figure, figures
from compare.targets import Verdict, verdicts


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def suite_table(results: Results, suite: str, engines: list[str]) -> str:
    rows = [
        [name, *(results.queries[engine].get(name, "") for engine in engines)]
        for name in results.suites[suite]
    ]
    return table([suite, *engines], rows)


def plan_table(results: Results) -> str:
    def cell(timing: Timing) -> str:
        return f"over {duration(timing.seconds)}" if timing.problem == "time-out" else str(timing)

    header = ["statistics", "outer rows", "estimate", "default", "Apply", "scan"]
    rows = (
        [
            case.statistics,
            f"{case.outer_rows:,}",
            f"{case.estimated_rows:,.0f}",
            *map(cell, (case.default, case.apply, case.scan)),
        ]
        for case in results.plans
    )
    return table(header, rows)


def agreement(results: Results) -> str:
    names = results.queries[OURS]
    confirmed = [name for name in names if {OURS} < set(results.agreeing.get(name, []))]
    text = f"A peer confirmed {len(confirmed)} of {OURS}'s {len(names)} answers."
    if rest := [name for name in names if name not in confirmed]:
        text += f" Not confirmed: {', '.join(rest)}."
    return text


def sections(results: Results) -> Iterator[str]:
    versions = ", ".join(f"{name} {version}" for name, version in results.versions.items())
    yield f"Scale {results.scale:g}, replicas {results.replicas}, on {results.machine}: {versions}."
    yield table(Figure._fields, figures(results))
    engines = sorted(results.queries, key=lambda engine: engine != OURS)
    for suite in results.suites if engines else []:
        yield suite_table(results, suite, engines)
    if OURS in engines:
        yield agreement(results)
    if results.plans:
        yield plan_table(results)
    yield from (f"**Failed:** {failure}" for failure in results.failures)


def markdown(results: Results) -> str:
    return "\n\n".join(sections(results)) + "\n"


def targets_markdown(results: Results) -> str:
    """The project's own targets. They stay out of results.md, whose tables the manual shows."""
    return table(Verdict._fields, verdicts(results)) + "\n"


def save(results: Results, folder: Path) -> None:
    targets = [verdict._asdict() for verdict in verdicts(results)]
    document = json.dumps({**asdict(results), "targets": targets}, indent=2)
    (folder / "results.json").write_text(document + "\n")
    (folder / "results.md").write_text(markdown(results))
    (folder / "targets.md").write_text(targets_markdown(results))
    (folder / "performance.svg").write_text(chart(results))
