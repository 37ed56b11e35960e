"""The table that opens the report: one figure for each measure, and which direction is better."""

from collections.abc import Iterator
from statistics import geometric_mean
from typing import NamedTuple

from compare.results import DUCKDB, MARIADB, OURS, POSTGRES, Load, Results, Timing, duration

SUITE_TITLES = {"tpch": "TPC-H", "subqueries": "subqueries"}


class Figure(NamedTuple):
    measure: str
    better: str
    figure: str


class Mean(NamedTuple):
    """The geometric mean of the ratios of two series of times."""

    ratio: float
    counted: int
    queries: int

    def __str__(self) -> str:
        ratio = f"{self.ratio:.{2 if self.ratio >= 0.1 else 3}f}"
        left_out = self.counted < self.queries
        return f"{ratio} ({self.counted} of {self.queries} queries)" if left_out else ratio


def mean_of(pairs: list[tuple[Timing, Timing]]) -> Mean | None:
    """Leaves out a pair with a time-out or an error, since its true ratio is unknown."""
    ratios = [a.seconds / b.seconds for a, b in pairs if not a.problem and not b.problem]
    return Mean(geometric_mean(ratios), len(ratios), len(pairs)) if ratios else None


def suite_mean(results: Results, suite: str, peer: str) -> Mean | None:
    """UnnestDB's times over the peer's; None unless both ran the whole suite."""
    ours, theirs = results.queries.get(OURS, {}), results.queries.get(peer, {})
    names = results.suites.get(suite, [])
    if not all(name in ours and name in theirs for name in names):
        return None
    return mean_of([(ours[name], theirs[name]) for name in names])


def query_times(results: Results) -> Iterator[Figure]:
    for suite in results.suites:
        for peer in DUCKDB, POSTGRES, MARIADB:
            if mean := suite_mean(results, suite, peer):
                yield Figure(f"{SUITE_TITLES[suite]}, time over {peer}'s", "lower", str(mean))


def rates(results: Results) -> Iterator[Figure]:
    measures = {
        **{f"`{workload}`": rates for workload, rates in results.oltp_per_second.items()},
        "point reads": results.reads_per_second,
        "updates": results.writes_per_second,
    }
    for name, by_engine in measures.items():
        if OURS in by_engine:
            figure = f"{by_engine[OURS]:,.0f}"
            if MARIADB in by_engine:
                figure += f" ({by_engine[OURS] / by_engine[MARIADB]:.2f} of {MARIADB}'s)"
            yield Figure(f"{name} a second", "higher", figure)


def load_time(results: Results) -> Iterator[Figure]:
    def time(load: Load) -> str:
        return duration(load.seconds) + (" in an earlier run" if load.reused else "")

    if OURS in results.loads:
        peers = [f"{name} {time(load)}" for name, load in results.loads.items() if name != OURS]
        beside = f" ({', '.join(peers)})" if peers else ""
        yield Figure("load, index and analyze", "lower", time(results.loads[OURS]) + beside)


def times_in_other_states(results: Results) -> Iterator[Figure]:
    if results.cold:
        yield Figure("q01 after a restart", "lower", str(results.cold))
    for query, repeat in results.after_updates.items():
        figure = f"{repeat.after} ({repeat.warm} just before)"
        yield Figure(f"{query} after 1,000 updates", "lower", figure)


def memory(results: Results) -> Iterator[Figure]:
    if total := sum(results.peak_bytes.values()):
        yield Figure("peak memory of the four processes", "lower", f"{total / 1e9:.2f} GB")
    if small := results.small_cache:
        yield Figure(
            f"peak memory of a node with a cache of {small.cache_bytes / 1e6:,.1f} MB",
            "lower",
            f"{small.node_bytes / 1e6:,.0f} MB"
            f" ({small.node_bytes_without_cache / 1e6:,.0f} MB with no cache)",
        )


def growth(results: Results) -> Iterator[Figure]:
    if len(results.growth) < 2:
        return
    (smaller, small), (larger, large) = results.growth.items()
    if small.keys() != large.keys():
        return
    if mean := mean_of([(large[name], small[name]) for name in small]):
        yield Figure(f"time at scale {larger} over that at {smaller}", "lower", str(mean))


def figures(results: Results) -> Iterator[Figure]:
    for part in query_times, rates, load_time, times_in_other_states, memory, growth:
        yield from part(results)
