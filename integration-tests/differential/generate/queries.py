"""Whole queries: set operations, CTEs, ORDER BY and LIMIT. Their columns are c0, c1..."""

from differential.generate import blocks, expressions, sources
from differential.generate.scope import Column, Relation, Scope
from differential.tree import NOTHING, Dialect, Node, Sort, listed, node


def query(sorts: list[Sort], scope: Scope) -> Node:
    if scope.chance(0.15):
        return ordered(sorts, scope, limit(scope.pick(0, 1, 1, 1, 2, 2, 2, 3, 3), scope))
    definitions, scope = with_clause(scope)
    if scope.chance(0.1):
        return node(Sort.FIXED, "{0}{1}", definitions, set_operation(sorts, scope))
    return node(Sort.FIXED, "{0}{1}", definitions, blocks.block(sorts, scope).tree)


def single_row(sorts: list[Sort], scope: Scope) -> Node:
    """A query with at most one row."""
    if scope.chance(0.3):
        return ordered(sorts, scope, limit(1, scope))
    definitions, scope = with_clause(scope)
    shape = scope.weighted((7, blocks.aggregated), (1, blocks.one_group), (2, blocks.lookup))
    return node(Sort.FIXED, "{0}{1}", definitions, shape(sorts, scope).tree)


def as_table(sorts: list[Sort], scope: Scope) -> Node:
    """A query to select from.

    The OFFSET stops SQLite from merging it into a LEFT JOIN, which would then forget to make its
    outer columns NULL.
    """
    table = node(Sort.FIXED, "{0}", query(sorts, scope))
    return table.spelled(Dialect.SQLITE, "SELECT * FROM ({0}) LIMIT -1 OFFSET 0")


def limit(count: int, scope: Scope) -> str:
    return f" LIMIT {count}{scope.pick('', '', '', '', ' OFFSET 1', ' OFFSET 1', ' OFFSET 2')}"


def ordered(sorts: list[Sort], scope: Scope, ending: str) -> Node:
    """Every column is a sort key, so rows that tie are equal."""
    definitions, scope = with_clause(scope)
    first_key = NOTHING
    if scope.chance(0.1):
        body = set_operation(sorts, scope)
    else:
        nests_in_key = scope.chance(0.25)
        body, visible = blocks.block(sorts, scope.nested_if(not nests_in_key or scope.chance(0.3)))
        if visible and (nests_in_key or scope.chance(0.4)):
            key = expressions.key(visible._replace(depth=scope.depth if nests_in_key else 0))
            first_key = node(Sort.OPTIONAL, "{0}, ", expressions.directed(key, scope))
    positions = [node(Sort.FIXED, str(n + 1)) for n in range(len(sorts))]
    keys = listed([expressions.directed(position, scope) for position in positions])
    count, offset, skipped = ending.partition(" OFFSET")
    template = "{0}{1} ORDER BY {2}{3}" + count + "{4}"
    skip = node(Sort.OPTIONAL, offset + skipped)
    tree = node(Sort.FIXED, template, definitions, body, first_key, keys, skip)
    if not offset:
        return tree
    # SQLite 3.40 gets DISTINCT with OFFSET wrong, directly in a scalar or EXISTS subquery.
    return tree.spelled(Dialect.SQLITE, f"SELECT * FROM ({template})")


def set_operation(sorts: list[Sort], scope: Scope) -> Node:
    operator = scope.weighted(
        (5, "UNION"),
        (5, "UNION ALL"),
        (3, "INTERSECT"),
        (4, "EXCEPT"),
        (1, "INTERSECT ALL"),
        (1, "EXCEPT ALL"),
    )
    operands = [operand(sorts, scope), operand(sorts, scope.flat())]
    scope.random.shuffle(operands)
    combined = node(Sort.QUERY, f"{{0}} {operator} {{1}}", *operands)
    in_sqlite = operator not in ("INTERSECT ALL", "EXCEPT ALL")
    return combined if in_sqlite else combined.spelled(Dialect.SQLITE, None)


def operand(sorts: list[Sort], scope: Scope) -> Node:
    if scope.chance(0.8):
        return blocks.block(sorts, scope).tree
    enclosed = node(Sort.QUERY, "({0})", query(sorts, scope.without_aggregates()))
    return enclosed.spelled(Dialect.SQLITE, "SELECT * FROM ({0})")


def with_clause(scope: Scope) -> tuple[Node, Scope]:
    """Now and then a CTE, and the scope of the query that can read it."""
    if not scope.chance(0.08):
        return NOTHING, scope
    name, nests = scope.name("w"), scope.chance(0.25)
    inside = scope.without_aggregates().nested_if(nests)
    if scope.chance(0.35):
        cte = Relation(name, output([Sort.NUMBER, Sort.NUMBER]))
        clause = node(Sort.OPTIONAL, f"WITH RECURSIVE {name} AS ({{0}}) ", recursion(cte, inside))
    else:
        sorts = [Sort.NUMBER, scope.value_sort()]
        cte = Relation(name, output(sorts))
        clause = node(Sort.OPTIONAL, f"WITH {name} AS ({{0}}) ", as_table(sorts, inside))
        # SQLite would compute a shared CTE only once, even a correlated one.
        clause = clause.spelled(Dialect.SQLITE, f"WITH {name} AS NOT MATERIALIZED ({{0}}) ")
    return clause, scope._replace(ctes=(*scope.ctes, cte))


def recursion(cte: Relation, scope: Scope) -> Node:
    """c1 counts the rounds, and so ends them."""
    nests_in_step = scope.chance(0.5)
    table, columns = sources.table(scope)
    in_seed = scope.flat()._replace(local=columns)
    seed = node(
        Sort.FIXED,
        "SELECT {0} AS c0, 0 AS c1 FROM {1}{2}",
        expressions.integer(expressions.value(Sort.NUMBER, in_seed)),
        table,
        blocks.where(in_seed._replace(depth=0 if nests_in_step else scope.depth)),
    )
    source, columns = node(Sort.FIXED, cte.name), cte.columns_as(cte.name)
    if scope.chance(0.3):
        table, joined = sources.table(scope)
        on = expressions.link(columns, joined, scope._replace(local=columns + joined))
        source, columns = (
            node(Sort.FIXED, "{0} JOIN {1} ON {2}", source, table, on),
            columns + joined,
        )
    in_step = scope._replace(local=columns)
    step = node(
        Sort.FIXED,
        f"SELECT {{0}}, {cte.name}.c1 + 1 FROM {{1}} WHERE {cte.name}.c1 < 2 AND {{2}}",
        expressions.integer(expressions.value(Sort.NUMBER, in_step.flat())),
        source,
        expressions.condition(in_step.nested_if(nests_in_step)),
    )
    return node(Sort.FIXED, f"{{0}} {scope.pick('UNION', 'UNION ALL')} {{1}}", seed, step)


def output(sorts: list[Sort]) -> tuple[Column, ...]:
    return tuple(Column(f"c{n}", sort) for n, sort in enumerate(sorts))
