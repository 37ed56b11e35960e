"""The speed targets, each with what was measured and whether that meets it."""

from collections.abc import Callable, Iterator
from functools import partial
from statistics import geometric_mean
from typing import NamedTuple

from compare.results import (
    DUCKDB,
    MARIADB,
    OLTP_WORKLOADS,
    OURS,
    POSTGRES,
    PlanTimings,
    Results,
    Timing,
    duration,
)
from compare.summary import mean_of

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
    mean = mean_of(list(timings.values()))
    return (times(mean.ratio), mean.ratio <= most) if mean else None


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


def against(ours: float, other: float, most: float) -> Outcome:
    return (
        f"{duration(ours)} against {duration(other)}: {times(ours / other)}",
        ours <= most * other,
    )


def load(results: Results) -> Outcome:
    if not {OURS, POSTGRES} <= results.loads.keys():
        return None
    return against(results.loads[OURS].seconds, results.loads[POSTGRES].seconds, 2)


def cold(results: Results) -> Outcome:
    postgres = results.queries.get(POSTGRES, {}).get("q01")
    if not results.cold or not postgres or postgres.problem == "error":
        return None
    return against(results.cold.seconds, postgres.seconds, 2)


def after_updates(query: str, results: Results) -> Outcome:
    repeat = results.after_updates.get(query)
    return against(repeat.after.seconds, repeat.warm.seconds, 3) if repeat else None


def point_reads(results: Results) -> Outcome:
    return third_of_mariadb(results.reads_per_second)


def oltp(workload: str, results: Results) -> Outcome:
    return third_of_mariadb(results.oltp_per_second.get(workload, {}))


def third_of_mariadb(rates: dict[str, float]) -> Outcome:
    if not {OURS, MARIADB} <= rates.keys():
        return None
    ours, theirs = rates[OURS], rates[MARIADB]
    return f"{ours:,.0f} against {theirs:,.0f} a second: {ours / theirs:.2f}", ours >= theirs / 3


def memory(results: Results) -> Outcome:
    total = sum(results.peak_bytes.values())
    return (f"{total / 1e9:.2f} GB", total <= 4e9) if total else None


def small_cache(results: Results) -> Outcome:
    if not (small := results.small_cache):
        return None
    figure = (
        f"{small.node_bytes / 1e6:,.0f} MB with a cache of {small.cache_bytes / 1e6:,.1f} MB,"
        f" {small.node_bytes_without_cache / 1e6:,.0f} MB with none"
    )
    return figure, small.node_bytes - small.node_bytes_without_cache <= small.cache_bytes


def growth(results: Results) -> Outcome:
    if len(results.growth) < 2:
        return None
    (smaller, small), (larger, large) = results.growth.items()
    if not small or small.keys() != large.keys():
        return None
    if unanswered := [name for name in small if small[name].problem or large[name].problem]:
        return f"scale {smaller} to {larger}: no answer: {', '.join(unanswered)}", False
    ratios = {name: large[name].seconds / small[name].seconds for name in small}
    mean = geometric_mean(ratios.values())
    total = sum(t.seconds for t in large.values()) / sum(t.seconds for t in small.values())
    figure = f"scale {smaller} to {larger}: {times(mean)} by geometric mean, {total:.2f} in total"
    if over := [f"{name} {ratio:.1f}" for name, ratio in ratios.items() if ratio > 12]:
        figure += f"; above 12: {', '.join(over)}"
    return figure, max(mean, total) <= 12


TARGETS: tuple[tuple[str, str, Callable[[Results], Outcome]], ...] = (
    ("subqueries, geometric mean", "1.25 times DuckDB's", partial(suite_mean, "subqueries", 1.25)),
    ("subqueries, each query", "2 s", slowest_subquery),
    ("TPC-H, geometric mean", "2.5 times DuckDB's", partial(suite_mean, "tpch", 2.5)),
    ("TPC-H, each query", "twice PostgreSQL's", tpch_against_postgres),
    ("a correlated aggregate", "within 1.5 times or 2 ms of the faster plan", plans),
    ("load, index and analyze", "twice PostgreSQL's", load),
    ("Q1 after a restart", "twice PostgreSQL's warm time", cold),
    ("Q1 after 1,000 updates", "3 times its warm time", partial(after_updates, "q01")),
    ("Q6 after 1,000 updates", "3 times its warm time", partial(after_updates, "q06")),
    ("point reads, 8 clients", "a third of MariaDB's rate or more", point_reads),
    *((name, "a third of MariaDB's rate or more", partial(oltp, name)) for name in OLTP_WORKLOADS),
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
