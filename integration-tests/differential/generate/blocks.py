"""The shapes of one SELECT block."""

from typing import NamedTuple

from differential.generate import expressions, sources, windows
from differential.generate.scope import Column, Scope
from differential.tree import NOTHING, Dialect, Node, Sort, node

DISTINCT = node(Sort.OPTIONAL, "DISTINCT ")
BLOCK_HINTS = ("NO_DECORRELATE()", "SEMI_JOIN_REWRITE()", "HASH_AGG()", "STREAM_AGG()")
JOIN_HINTS = ("HASH_JOIN", "MERGE_JOIN", "INL_JOIN")
GROUPED_PLACES = ((3, "where"), (1, "from"), (3, "select"), (2, "argument"), (3, "having"))


class Block(NamedTuple):
    tree: Node
    visible: Scope | None
    """What its ORDER BY may read, if more than the select list."""


def block(sorts: list[Sort], scope: Scope) -> Block:
    shapes = ((24, plain), (3, aggregated), (8, grouped), (2, grouped_by_value), (4, windowed))
    return scope.weighted(*shapes, (3, grouped_join))(sorts, scope)


def plain(sorts: list[Sort], scope: Scope) -> Block:
    places = scope.places((5, "where"), (4, "select"), (2, "from"))
    source, rows = filtered(scope, places)
    items = values(sorts, rows.nested_if("select" in places))
    if scope.chance(0.12):
        return Block(select(items, source, rows, DISTINCT), None)
    return Block(select(items, source, rows), rows)


def windowed(sorts: list[Sort], scope: Scope) -> Block:
    places = scope.places((2, "where"), (1, "select"), (1, "from"), (2, "window"))
    source, rows = filtered(scope.without_aggregates(), places)
    items = values(sorts, rows.nested_if("select" in places))
    items[-1] = windows.call(sorts[-1], rows.nested_if("window" in places))
    return Block(select(items, source, rows), None)


def lookup(sorts: list[Sort], scope: Scope) -> Block:
    """At most one row, by a unique key."""
    keys = [(table, key) for table in scope.tables for key in table.keys if key.unique]
    if not keys:
        return aggregated(sorts, scope)
    (table, key), alias = scope.pick(*keys), scope.name("x")
    rows = scope._replace(local=table.columns_as(alias))
    pins = [pinned(Column(f"{alias}.{n}", s), scope) for n, s in table.columns if n in key.fields]
    source = node(Sort.FIXED, f"{table.name} {alias} WHERE {{0}}", pins[0])
    for pin in pins[1:]:
        source = node(Sort.FIXED, "{0} AND {1}", source, pin)
    nests_in_filter = scope.chance(0.4)
    if nests_in_filter:
        source = node(Sort.FIXED, "{0} AND {1}", source, expressions.condition(rows))
    return Block(select(values(sorts, rows.nested_if(not nests_in_filter)), source, rows), None)


def aggregated(sorts: list[Sort], scope: Scope) -> Block:
    """At most one row, for want of GROUP BY."""
    places = scope.places(*GROUPED_PLACES, (4, "where"))
    source, rows = filtered(scope, places)
    groups = rows._replace(local=(), aggregable=rows.local)
    items = group_values(sorts, groups, places)
    items[0] = surely_aggregated(sorts[0], groups, places)
    return Block(select(items, having(source, groups, places), rows), None)


def one_group(sorts: list[Sort], scope: Scope) -> Block:
    """At most one row, because WHERE leaves one value of the GROUP BY key."""
    places = scope.places(*GROUPED_PLACES[2:])
    table, columns = sources.table(scope)
    key = scope.pick(*columns)
    source = node(Sort.FIXED, f"{{0}} WHERE {{1}} GROUP BY {key.sql}", table, pinned(key, scope))
    groups = scope._replace(local=(key,), aggregable=columns)
    items = group_values(sorts, groups, places)
    return Block(select(items, having(source, groups, places), groups), None)


def grouped(sorts: list[Sort], scope: Scope) -> Block:
    places = scope.places(*GROUPED_PLACES)
    source, rows = filtered(scope, places)
    keys = tuple(scope.random.sample(rows.local, scope.pick(1, 1, 2)))
    source = node(Sort.FIXED, "{0} GROUP BY " + ", ".join(key.sql for key in keys), source)
    groups = rows._replace(local=keys, aggregable=rows.local)
    items = group_values(sorts, groups, places)
    return Block(select(items, having(source, groups, places), rows), groups)


def grouped_join(sorts: list[Sort], scope: Scope) -> Block:
    """Its aggregates read one table of a join, so that they can start below it."""
    source, columns = sources.join(scope.without_aggregates().flat())
    rows = scope._replace(local=columns)
    keys = tuple(scope.random.sample(columns, scope.pick(1, 2, 3)))
    alias = scope.pick(*columns).sql.partition(".")[0]
    aggregable = tuple(column for column in columns if column.sql.startswith(f"{alias}."))
    template = "{0}{1} GROUP BY " + ", ".join(key.sql for key in keys)
    source = node(Sort.FIXED, template, source, where(rows))
    groups = rows._replace(local=keys, aggregable=aggregable)
    return Block(select(group_values(sorts, groups, set()), source, rows), groups)


def grouped_by_value(sorts: list[Sort], scope: Scope) -> Block:
    source, rows = filtered(scope.without_aggregates(), set())
    groups = rows._replace(local=(), aggregable=rows.local)
    items, key = group_values(sorts, groups, set()), expressions.key(rows)
    if sorts[0] is Sort.NUMBER and scope.chance(0.5):
        items[0], key = key, node(Sort.FIXED, "1")
    source = node(Sort.FIXED, "{0} GROUP BY {1}", source, key)
    return Block(select(items, having(source, groups, set()), rows), None)


def filtered(scope: Scope, places: set[str]) -> tuple[Node, Scope]:
    """FROM and WHERE, and the scope of their rows."""
    source, columns = sources.source(scope.without_aggregates().nested_if("from" in places))
    rows = scope._replace(local=columns)
    return node(Sort.FIXED, "{0}{1}", source, where(rows.nested_if("where" in places))), rows


def where(scope: Scope) -> Node:
    condition = expressions.condition(scope) if scope.depth or scope.chance(0.2) else None
    if scope.outer and scope.chance(0.75):
        correlation = expressions.link(scope.local, scope.outer, scope)
        condition = expressions.both(correlation, condition) if condition else correlation
    return node(Sort.OPTIONAL, " WHERE {0}", condition) if condition else NOTHING


def having(source: Node, groups: Scope, places: set[str]) -> Node:
    if "having" not in places and groups.chance(0.85):
        return source
    condition = expressions.condition(groups.nested_if("having" in places))
    return node(Sort.FIXED, "{0}{1}", source, node(Sort.OPTIONAL, " HAVING {0}", condition))


def pinned(column: Column, scope: Scope) -> Node:
    """Equates the column with something that is the same for all of its block's rows."""
    return node(Sort.FIXED, f"{column.sql} = {{0}}", expressions.value(column.sort, scope.flat()))


def values(sorts: list[Sort], scope: Scope) -> list[Node]:
    nested = scope.random.randrange(len(sorts))
    return [expressions.value(sort, scope.nested_if(n == nested)) for n, sort in enumerate(sorts)]


def group_values(sorts: list[Sort], groups: Scope, places: set[str]) -> list[Node]:
    items = values(sorts, groups.nested_if("select" in places))
    if "argument" in places:
        items[-1] = expressions.aggregate(sorts[-1], groups) or items[-1]
    return items


def surely_aggregated(sort: Sort, groups: Scope, places: set[str]) -> Node:
    """A value with an aggregate in it, which is what makes the block an aggregation."""
    call = expressions.aggregate(sort, groups.nested_if("argument" in places))
    if call is None:
        call = node(sort, "CASE WHEN {0} > 1 THEN 'a' END", node(Sort.NUMBER, "COUNT(*)"))
    if "select" not in places and groups.chance(0.8):
        return call
    templates = ["COALESCE({0}, {1})", "NULLIF({0}, {1})"]
    template = groups.pick(*templates, *["({0} + {1})"] * 2 * (sort is Sort.NUMBER))
    return node(sort, template, call, expressions.value(sort, groups.nested_if("select" in places)))


def select(items: list[Node], source: Node, scope: Scope, distinct: Node = NOTHING) -> Node:
    named = ", ".join(f"{{{n + 3}}} AS c{n}" for n in range(len(items)))
    template = f"SELECT {{0}}{{1}}{named} FROM {{2}}"
    return node(Sort.QUERY, template, hint(scope), distinct, source, *items)


def hint(scope: Scope) -> Node:
    if scope.chance(0.65):
        return NOTHING
    alias = scope.pick(*scope.local).sql.partition(".")[0]
    text = scope.pick(*BLOCK_HINTS, *[f"{method}({alias})" for method in JOIN_HINTS])
    return NOTHING.spelled(Dialect.HINTED, f"/*+ {text} */ ")
