"""The speed targets, each with what was measured and whether that meets it."""

from collections.abc import Callable, Iterator
from functools import partial
from statistics import geometric_mean
from typing import NamedTuple

from compare.results import DUCKDB, MARIADB, OURS, POSTGRES, PlanTimings, Results, Timing, duration

Outcome = tuple[str, bool] | None
"""The figure and whether it meets the target, or None if the run did not measure it."""


class Verdict(NamedTuple):
    measure: str
    target: str
    figure: str
    status: str


def pairs(results: Results, suite: str, a: str, b: str) -> dict[str, tuple[Timing, Timing]]:
    """Two engines' timings by query; none unless both ran the whole suite.

    A peer's error says nothing about its speed, so it leaves nothing to compare with.
    """
    first, second = results.queries.get(a, {}), results.queries.get(b, {})
    names = results.suites.get(suite, [])
    if all(name in first and name in second for name in names):
        if b != OURS and any(second[name].problem == "error" for name in names):
            return {}
        return {name: (first[name], second[name]) for name in names}
    return {}


def suite_mean(suite: str, most: float, results: Results) -> Outcome:
    """A query that UnnestDB leaves unanswered is outside the mean, but misses the target."""
    timings = pairs(results, suite, OURS, DUCKDB)
    if unanswered := [name for name, (ours, _) in timings.items() if ours.problem]:
        return f"no answer: {', '.join(unanswered)}", False
    ratios = [ours.seconds / peer.seconds for ours, peer in timings.values() if not peer.problem]
    return (times(mean := geometric_mean(ratios)), mean <= most) if ratios else None


def worst(figures: dict[str, float], most: float, text: Callable[[float], str]) -> Outcome:
    """Names every figure above `most`, or else the highest."""
    ranked = sorted(figures, key=figures.__getitem__, reverse=True)
    over = [name for name in ranked if figures[name] > most]
    named = ", ".join(f"{name} {text(figures[name])}" for name in over or ranked[:1])
    return (named, not over) if figures else None


def times(ratio: float) -> str:
    return f"{ratio:.2f} times"


def answered(timing: Timing) -> float:
    """Seconds that meet no target if the query gave no answer."""
    return float("inf") if timing.problem else timing.seconds


def slowest_subquery(results: Results) -> Outcome:
    timings = pairs(results, "subqueries", OURS, OURS)
    return worst({name: answered(ours) for name, (ours, _) in timings.items()}, 2, duration)


def tpch_against_postgres(results: Results) -> Outcome:
    timings = pairs(results, "tpch", OURS, POSTGRES)
    return worst({name: answered(a) / b.seconds for name, (a, b) in timings.items()}, 2, times)


def plan_is_near_best(case: PlanTimings) -> bool:
    best = min(case.apply.seconds, case.scan.seconds)
    return answered(case.default) <= max(1.5 * best, best + 0.002)


def plans(results: Results) -> Outcome:
    missed = [case for case in results.plans if not plan_is_near_best(case)]
    count = len(results.plans)
    figure = f"in {count - len(missed)} of {count} cases"
    for case in missed:
        figure += f"; not at {case.outer_rows:,} rows with statistics {case.statistics}"
    return (figure, not missed) if count else None


def against(ours: float | None, other: float | None, most: float) -> Outcome:
    if not ours or not other:
        return None
    figure = f"{duration(ours)} against {duration(other)}: {times(ours / other)}"
    return figure, ours <= most * other


def time_of(other: str, most: float, measure: str, results: Results) -> Outcome:
    seconds = results.figures.get(f"{measure}, s", {})
    return against(seconds.get(OURS), seconds.get(other), most)


def cold(results: Results) -> Outcome:
    postgres = results.queries.get(POSTGRES, {}).get("q01")
    if not postgres or postgres.problem == "error":
        return None
    return against(results.figures.get("q01 after a restart, s", {}).get(OURS), postgres.seconds, 2)


def rate(name: str, results: Results) -> Outcome:
    rates = results.figures.get(f"{name} a second", {})
    if not {OURS, MARIADB} <= rates.keys():
        return None
    ours, theirs = rates[OURS], rates[MARIADB]
    return f"{ours:,.0f} against {theirs:,.0f} a second: {ours / theirs:.2f}", ours >= theirs / 3


def memory(results: Results) -> Outcome:
    total = results.figures.get("memory, MB", {}).get(OURS)
    return (f"{total / 1e3:.2f} GB", total <= 4000) if total else None


def small_cache(results: Results) -> Outcome:
    if not (megabytes := results.figures.get("small cache, MB")):
        return None
    peak, size, without = (megabytes[name] for name in (OURS, "cache size", "with no cache"))
    figure = f"{peak:,.0f} MB with a cache of {size:,.1f} MB, {without:,.0f} MB with none"
    return figure, peak - without <= size


def growth(results: Results) -> Outcome:
    if len(results.growth) < 2:
        return None
    (smaller, small), (larger, large) = results.growth
    if not small or small.keys() != large.keys():
        return None
    if unanswered := [name for name in small if small[name].problem or large[name].problem]:
        return f"scale {smaller:g} to {larger:g}: no answer: {', '.join(unanswered)}", False
    ratios = {name: large[name].seconds / small[name].seconds for name in small}
    mean = geometric_mean(ratios.values())
    total = sum(t.seconds for t in large.values()) / sum(t.seconds for t in small.values())
    figure = (
        f"scale {smaller:g} to {larger:g}: {times(mean)} by geometric mean, {total:.2f} in total"
    )
    if over := [f"{name} {ratio:.1f}" for name, ratio in ratios.items() if ratio > 12]:
        figure += f"; above 12: {', '.join(over)}"
    return figure, max(mean, total) <= 12


UPDATED = partial(time_of, "just before", 3)
TARGETS: tuple[tuple[str, str, Callable[[Results], Outcome]], ...] = (
    ("subqueries, geometric mean", "1.25 times DuckDB's", partial(suite_mean, "subqueries", 1.25)),
    ("subqueries, each query", "2 s", slowest_subquery),
    ("TPC-H, geometric mean", "2.5 times DuckDB's", partial(suite_mean, "tpch", 2.5)),
    ("TPC-H, each query", "twice PostgreSQL's", tpch_against_postgres),
    ("a correlated aggregate", "within 1.5 times or 2 ms of the faster plan", plans),
    ("load, index and analyze", "twice PostgreSQL's", partial(time_of, POSTGRES, 2, "load")),
    ("Q1 after a restart", "twice PostgreSQL's warm time", cold),
    ("Q1 after 1,000 updates", "3 times its warm time", partial(UPDATED, "q01 after updates")),
    ("Q6 after 1,000 updates", "3 times its warm time", partial(UPDATED, "q06 after updates")),
    ("point reads, 8 clients", "a third of MariaDB's rate or more", partial(rate, "reads")),
    ("oltp_point_select", "a third of MariaDB's rate or more", partial(rate, "oltp_point_select")),
    ("oltp_read_write", "a third of MariaDB's rate or more", partial(rate, "oltp_read_write")),
    ("memory of the four processes", "4 GB", memory),
    ("memory of a node with a small cache", "the cache's size more than with none", small_cache),
    ("ten times the data", "12 times the time", growth),
)


def verdicts(results: Results) -> Iterator[Verdict]:
    for measure, target, judge in TARGETS:
        if outcome := judge(results):
            yield Verdict(measure, target, outcome[0], "met" if outcome[1] else "**missed**")
        else:
            yield Verdict(measure, target, "", "not measured")


def markdown(results: Results) -> str:
    rows = [Verdict._fields, ["---"] * len(Verdict._fields), *verdicts(results)]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)
