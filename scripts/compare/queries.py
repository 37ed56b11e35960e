"""Times queries, and checks that the engines agree on their answers."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

from compare.answers import Row, difference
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


class Referee:
    """Takes the first answer to each query as the reference for the rest."""

    def __init__(self, results: Results, method: Method) -> None:
        self.results = results
        self.method = method
        self.references: dict[str, tuple[str, list[Row]]] = {}

    def check(self, engine: Engine, query: Query, runs: list[Result]) -> None:
        if query.name not in self.references:
            self.references[query.name] = engine.name, self._with_ties(engine, query, runs[0])
        source, reference = self.references[query.name]
        order = [runs[0].columns.index(name) for name in query.order]
        agreeing = self.results.agreeing.setdefault(query.name, [])
        reasons = (difference(run.rows, reference, order, query.limit) for run in runs)
        if reason := next(filter(None, reasons), None):
            self.results.fail(f"{query.name}: {engine.name} differs from {source}: {reason}")
        elif engine.name not in agreeing:
            agreeing.append(engine.name)

    def _with_ties(self, engine: Engine, query: Query, result: Result) -> list[Row]:
        """The answer, continued past its limit."""
        if query.limit == len(result.rows):
            longer = re.sub(r"\d+$", str(len(result.rows) + ROWS_PAST_LIMIT), query.sql)
            with suppress(TimedOut):
                return engine.run(longer, self.method.limit).rows
        return result.rows

    def run(self, engine: Engine, queries: Iterable[Query]) -> None:
        timings = self.results.queries.setdefault(engine.name, {})
        for query in queries:
            timings[query.name], runs = self.method.time_runs(engine, query.sql)
            print(f"{engine.name} {query.name}: {timings[query.name]}", flush=True)
            if runs:
                self.check(engine, query, runs)
