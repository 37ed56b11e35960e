"""Times queries, and records their answers."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal

from compare.engine import Engine, Refused, Result, TimedOut
from compare.results import Results, Timing
from compare.workload import Query

SLOW_SECONDS = 2
"""A warm run that takes longer is not repeated."""
VERY_SLOW_SECONDS = 10
"""A peer's first run that takes longer counts as warm, since its data is in memory by then."""
ROWS_PAST_LIMIT = 100


@dataclass(frozen=True)
class Method:
    runs: int
    limit: float

    def time(self, engine: Engine, sql: str) -> tuple[Timing, Result | None]:
        """As `time_runs`, with the last answer only."""
        timing, runs = self.time_runs(engine, sql)
        return timing, runs[-1] if runs else None

    def time_runs(self, engine: Engine, sql: str) -> tuple[Timing, list[Result]]:
        """Runs a query once to warm up. Gives the best time after that, and every answer."""
        try:
            first = engine.run(sql, self.limit)
            if first.seconds > VERY_SLOW_SECONDS and not engine.caches_on_first_use:
                return Timing(first.seconds), [first]
            warm = [engine.run(sql, self.limit)]
            while len(warm) < self.runs and warm[-1].seconds <= SLOW_SECONDS:
                warm.append(engine.run(sql, self.limit))
        except TimedOut:
            return Timing(self.limit, "time-out"), []
        except Refused as error:
            print(f"{engine.name} refused: {error}", flush=True)
            return Timing(self.limit, "error"), []
        return Timing(min(result.seconds for result in warm)), [first, *warm]


def literal(value: object) -> str:
    """A value as in SQL, which tells text, NULL, doubles and exact numbers apart."""
    if isinstance(value, float):
        return f"{value:.16e}"
    if isinstance(value, int | Decimal):
        return f"{Decimal(value):f}"
    return "NULL" if value is None else f"'{value}'"


class Recorder:
    """Keeps every answer. The first to each query is the reference for the rest."""

    def __init__(self, results: Results, method: Method) -> None:
        self.results = results
        self.method = method
        self.answers: dict[str, list[tuple[str, list[str], list[list[str]]]]] = {}
        """By query: the engine, columns and rows of the reference, and of each run that is new."""

    def record(self, engine: Engine, query: Query, runs: list[Result]) -> None:
        answers = self.answers.setdefault(query.name, [])
        for run in runs if answers else [self._with_ties(engine, query, runs[0]), *runs]:
            answer = engine.name, run.columns, [[*map(literal, row)] for row in run.rows]
            if answer not in answers[1:]:
                answers.append(answer)

    def _with_ties(self, engine: Engine, query: Query, result: Result) -> Result:
        """The answer, continued past its limit."""
        if query.sql.endswith(f"limit {len(result.rows)}"):
            longer = re.sub(r"\d+$", str(len(result.rows) + ROWS_PAST_LIMIT), query.sql)
            with suppress(TimedOut):
                return engine.run(longer, self.method.limit)
        return result

    def run(self, engine: Engine, queries: Iterable[Query]) -> None:
        timings = self.results.queries.setdefault(engine.name, {})
        for query in queries:
            timings[query.name], runs = self.method.time_runs(engine, query.sql)
            print(f"{engine.name} {query.name}: {timings[query.name]}", flush=True)
            if runs:
                self.record(engine, query, runs)
