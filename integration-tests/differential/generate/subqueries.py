"""The ways in which a query stands in an expression."""

from differential.generate import expressions, queries, sources
from differential.generate.scope import Scope
from differential.tree import NOTHING, Dialect, Node, Sort, listed, node

NOT_IN = "({0} NOT IN ({1}))"


def scalar(sort: Sort, scope: Scope) -> Node:
    if sort is Sort.NUMBER and scope.chance(0.12):
        return siblings(scope)
    return node(sort, "({0})", queries.single_row([sort], scope.subquery()))


def siblings(scope: Scope) -> Node:
    """Aggregates of one source under one correlation, some with a filter of their own."""
    inside = scope.subquery().flat().without_aggregates()
    source, columns = sources.source(inside)
    rows = inside._replace(local=columns)
    correlation = expressions.link(columns, rows.outer, rows)

    def sibling() -> Node:
        call = expressions.aggregate(Sort.NUMBER, rows._replace(aggregable=columns, outer=()))
        own = node(Sort.OPTIONAL, " AND {0}", expressions.condition(rows._replace(outer=())))
        parts = (call or node(Sort.NUMBER, "COUNT(*)"), source, correlation)
        template = "(SELECT {0} FROM {1} WHERE {2}{3})"
        return node(Sort.NUMBER, template, *parts, scope.pick(own, NOTHING))

    template = scope.pick("({0} - {1})", "(COALESCE({0}, 0) + COALESCE({1}, 0) - {2})")
    return node(Sort.NUMBER, template, *[sibling() for _ in range(template.count("{"))])


def unchecked_scalar(sort: Sort, scope: Scope) -> Node:
    """A scalar subquery that may have a second row, which SQLite by itself would ignore."""
    subquery = node(sort, "({0})", queries.query([sort], scope.subquery()))
    return subquery.spelled(Dialect.SQLITE, "(SELECT only_row(c0) FROM ({0}))")


def predicate(scope: Scope) -> Node:
    return scope.weighted((6, exists), (7, membership), (5, quantified), (1, row_comparison))(scope)


def exists(scope: Scope) -> Node:
    query = queries.query(scope.value_sorts(1), scope.subquery())
    return node(Sort.CONDITION, scope.pick("(EXISTS ({0}))", "(NOT EXISTS ({0}))"), query)


def membership(scope: Scope) -> Node:
    sorts = scope.value_sorts(scope.weighted((14, 1), (5, 2), (1, 3)))
    template = scope.pick("({0} IN ({1}))", NOT_IN)
    return node(Sort.CONDITION, template, row(sorts, scope), queries.query(sorts, scope.subquery()))


def quantified(scope: Scope) -> Node:
    if scope.chance(0.1):
        sorts = scope.value_sorts(2)
        operator, quantifier = scope.pick(("=", "ANY"), ("<>", "ALL"))
    else:
        sorts = scope.value_sorts(1)
        operator, quantifier = scope.pick(*expressions.ORDERINGS), scope.pick("ANY", "ALL")
    # SQLite has neither, so it gets the definition: some comparison is true, or none is false.
    # That moves the left operand into a subquery, whose rows a COUNT(*) would then count.
    left = row(sorts, scope._replace(counts_rows=False))
    members = ", ".join(f"c{n}" for n in range(len(sorts)))
    test = "1 IN" if quantifier == "ANY" else "0 NOT IN"
    definition = f"({test} (SELECT {{0}} {operator} ({members}) FROM ({{1}})))"
    template = f"({{0}} {operator} {quantifier} ({{1}}))"
    compared = node(Sort.CONDITION, template, left, queries.query(sorts, scope.subquery()))
    return compared.spelled(Dialect.SQLITE, definition)


def row_comparison(scope: Scope) -> Node:
    sorts = scope.value_sorts(2)
    template = f"({{0}} {scope.pick(*expressions.ORDERINGS)} ({{1}}))"
    query = queries.single_row(sorts, scope.subquery())
    return node(Sort.CONDITION, template, row(sorts, scope), query)


def row(sorts: list[Sort], scope: Scope) -> Node:
    values = [expressions.value(sort, scope.nested_if(scope.chance(0.04))) for sort in sorts]
    return values[0] if len(values) == 1 else node(Sort.FIXED, "({0})", listed(values))
