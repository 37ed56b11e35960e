"""A correlated aggregate's default plan, against the Apply plan and the forced scan."""

from collections.abc import Iterator
from dataclasses import replace

from compare.engine import Result
from compare.queries import Method
from compare.results import PlanTimings, Results, Timing
from compare.unnest import Unnest

OUTER = "from probes where wanted = 1"
QUERY = (
    "select count(total), sum(total) from (select (select {hint} sum(o_totalprice) from orders"
    f" where o_custkey = custkey) as total {OUTER}) totals"
)
SIZES = (1, 100, 10_000)
ROWS_PER_WRITE = 20_000
STRIDE = 7919
"""A prime, which scatters the outer rows over the customers."""


def batches(after: int, last: int) -> Iterator[str]:
    for first in range(after + 1, last + 1, ROWS_PER_WRITE):
        yield f"between {first} and {min(first + ROWS_PER_WRITE - 1, last)}"


def states(engine: Unnest) -> Iterator[tuple[str, int]]:
    """Puts the outer table in each state, and gives that of its statistics and its wanted rows."""
    customers = int(str(engine.run("select count(*) from customer").rows[0][0]))
    sizes = [size for size in SIZES if size < customers] + [customers]
    steps = list(zip([0, *sizes], sizes, strict=False))

    def mark(before: int, size: int, wanted: str) -> None:
        for keys in batches(before, size):
            engine.run(f"update probes set wanted = {wanted} where id {keys}")

    engine.run("create table probes (id int primary key, custkey int not null, wanted int)")
    values = f"c_custkey, (c_custkey * {STRIDE} + 1) % {customers} + 1, 1"
    for before, size in steps:
        for keys in batches(before, size):
            engine.run(f"insert into probes select {values} from customer where c_custkey {keys}")
        engine.run("analyze table probes")
        yield "good", size

    # The stale states change values and not the number of rows, which a planner may keep current.
    for size, before in reversed(steps[1:]):
        mark(size, before, "-id")
        yield "too high", size

    engine.run("analyze table probes")
    for before, size in steps[1:]:
        mark(before, size, "1")
        yield "too low", size


def measure(engine: Unnest, method: Method, results: Results) -> None:
    engine.run("set global tidb_enable_auto_analyze = off")
    try:
        for statistics, size in states(engine):
            estimate = float(str(engine.run(f"explain select custkey {OUTER}").rows[0][1]))
            timings, answers = zip(*three_plans(engine, method), strict=True)
            case = f"{size:,} outer rows, statistics {statistics}"
            print(f"{case} (estimate {estimate:,.0f}):", *timings, sep="  ", flush=True)
            results.plans.append(PlanTimings(statistics, size, estimate, *timings))
            if len({tuple(answer.rows) for answer in answers if answer}) > 1:
                results.fail(f"{case}: the plans gave different answers: {answers}")
            if any(timing.problem == "error" for timing in timings):
                results.fail(f"{case}: a plan ended in an error")
    finally:
        engine.run("drop table if exists probes")
        engine.run("set global tidb_enable_auto_analyze = on")


def three_plans(engine: Unnest, method: Method) -> list[tuple[Timing, Result | None]]:
    default = method.time(engine, QUERY.format(hint=""))
    engine.run("set unnest_disabled_rules = 'index_lookup'")
    try:
        scan = method.time(engine, QUERY.format(hint=""))
    finally:
        engine.run("set unnest_disabled_rules = ''")
    # An Apply over every customer takes minutes, and only matters if it is the fastest.
    brief = replace(method, limit=min(method.limit, max(1, 2 * default[0].seconds)))
    return [default, brief.time(engine, QUERY.format(hint="/*+ NO_DECORRELATE() */")), scan]
