"""UnnestDB after updates, after a restart, with a small cache, and with more data."""

import re
from collections.abc import Iterable
from decimal import Decimal
from random import Random

from compare.engine import Result
from compare.queries import Method, Recorder
from compare.results import OURS, Results, Timing
from compare.unnest import Unnest
from compare.workload import Query, Workload, order_key

UPDATES = 1000
CACHE_BYTES_AT_SCALE_1 = 64 << 20
"""Well under a node's third of lineitem."""


def warm(engine: Unnest, method: Method, query: Query) -> tuple[Timing, Result]:
    timing, result = method.time(engine, query.sql)
    if result is None:
        raise RuntimeError(f"{query.name} gave no answer: {timing}")
    return timing, result


def after_updates(engine: Unnest, workload: Workload, method: Method, results: Results) -> None:
    """Raises scattered prices and runs Q1, and then puts them back and runs Q6."""
    q1, q6 = workload.queries["q01"], workload.queries["q06"]
    (q1_warm, q1_before), (q6_warm, q6_before) = warm(engine, method, q1), warm(engine, method, q6)
    numbers = Random(1).sample(range(1, workload.orders + 1), UPDATES)
    keys = [order_key(number) for number in numbers]
    listed = f"l_linenumber = 1 and l_orderkey in ({', '.join(map(str, keys))})"
    in_q1 = f"select count(*) from lineitem where {listed} and l_shipdate <= date '1998-09-02'"
    rise = engine.run(in_q1).rows[0][0]
    in_q6 = f"{q6.sql.replace('l_extendedprice * l_discount', 'l_discount')} and {listed}"
    q6_rise = engine.run(in_q6).rows[0][0] or 0

    def add_to_prices(amount: int) -> None:
        for key in keys:
            row = f"l_orderkey = {key} and l_linenumber = 1"
            price = f"l_extendedprice + {amount}"
            engine.run(f"update lineitem set l_extendedprice = {price} where {row}")

    def total(result: Result, name: str) -> Decimal:
        column = result.columns.index(name)
        return sum((Decimal(str(row[column])) for row in result.rows), Decimal(0))

    add_to_prices(1)
    try:
        q1_after = engine.run(q1.sql, method.limit)
        # Whatever serves Q6 must take in the new prices too, for the way back to be a change.
        _, q6_raised = warm(engine, method, q6)
    finally:
        add_to_prices(-1)
    q6_after = engine.run(q6.sql, method.limit)

    if total(q1_after, "sum_base_price") - total(q1_before, "sum_base_price") != rise:
        results.fail(f"Q1's prices did not rise by {rise} after the updates")
    if total(q6_raised, "revenue") - total(q6_before, "revenue") != q6_rise:
        results.fail(f"Q6's revenue did not rise by {q6_rise} after the updates")
    if q6_after.rows != q6_before.rows:
        results.fail("Q6's answer did not come back after the updates were undone")
    for query, timing, after in ((q1, q1_warm, q1_after), (q6, q6_warm, q6_after)):
        seconds = {OURS: after.seconds, "just before": timing.seconds}
        results.note(f"{query.name} after updates, s", seconds)


def cold(engine: Unnest, workload: Workload, recorder: Recorder) -> None:
    query = workload.queries["q01"]
    engine.restart()
    result = engine.run(query.sql, recorder.method.limit)
    recorder.results.note("q01 after a restart, s", {OURS: result.seconds})
    recorder.record(engine, query, [result])


def memory(engine: Unnest, results: Results) -> None:
    peaks = {name: peak / 1e6 for name, peak in engine.peak_memory().items()}
    results.note("memory, MB", {OURS: sum(peaks.values()), **peaks})


def small_cache(engine: Unnest, workload: Workload, results: Results) -> None:
    """Reads every column of lineitem, on nodes with no cache and with a small one."""
    columns = re.findall(r"(l_\w+) \w", workload.tables["lineitem"])
    sql = f"select {', '.join(f'max({column})' for column in columns)} from lineitem"
    size = int(CACHE_BYTES_AT_SCALE_1 * workload.scale)
    megabytes, answers = {"cache size": size / 1e6}, set()
    for state, cache_bytes in (OURS, size), ("with no cache", 0):
        engine.restart(f"--cache-size={cache_bytes}")
        answers |= {engine.run(sql).rows[0] for _ in range(2)}
        peaks = engine.peak_memory()
        megabytes[state] = max(peak for name, peak in peaks.items() if "node" in name) / 1e6
    results.note("small cache, MB", megabytes)
    if len(answers) > 1:
        results.fail(f"the size of the cache changed an answer: {answers}")


def growth(
    engine: Unnest, scale: float, queries: Iterable[Query], method: Method, results: Results
) -> None:
    timings: dict[str, Timing] = {}
    results.growth.append((scale, timings))
    for query in queries:
        timings[query.name], _ = method.time(engine, query.sql)
        print(f"scale {scale:g} {query.name}: {timings[query.name]}", flush=True)
