"""Values and conditions. Each has a subquery exactly if its scope has depth."""

from differential.generate import subqueries
from differential.generate.scope import Column, Scope
from differential.schema import DECIMALS, INTEGERS, STRINGS
from differential.tree import Dialect, Node, Sort, node

NULLS = {
    Sort.NUMBER: node(Sort.NUMBER, "NULL").spelled(Dialect.POSTGRES, "CAST(NULL AS INT)"),
    Sort.TEXT: node(Sort.TEXT, "NULL").spelled(Dialect.POSTGRES, "CAST(NULL AS TEXT)"),
}
ORDERINGS = ("=", "<>", "<", "<=", ">", ">=")


def value(sort: Sort, scope: Scope) -> Node:
    if scope.chance(0.55 if scope.depth else 0.8):
        return subqueries.scalar(sort, scope) if scope.depth else atom(sort, scope)
    flat = scope.flat()
    match scope.pick("case", "coalesce", "nullif", "arithmetic", "truth", "truth"):
        case "arithmetic" if sort is Sort.NUMBER:
            return node(sort, f"({{0}} {scope.pick('+', '-')} {{1}})", *pair(sort, scope))
        case "truth" if sort is Sort.NUMBER:
            return node(sort, "{0}", condition(scope)).spelled(Dialect.POSTGRES, "CAST({0} AS INT)")
        case "coalesce":
            return node(sort, "COALESCE({0}, {1})", *pair(sort, scope))
        case "nullif":
            return node(sort, "NULLIF({0}, {1})", *pair(sort, scope))
        case _:
            test, branches = scope.pick((scope, flat), (flat, scope))
            template = "CASE WHEN {0} THEN {1} ELSE {2} END"
            return node(sort, template, condition(test), *pair(sort, branches))


def pair(sort: Sort, scope: Scope) -> tuple[Node, Node]:
    first, second = value(sort, scope), atom(sort, scope.flat())
    return (first, second) if scope.chance(0.6) else (second, first)


def atom(sort: Sort, scope: Scope) -> Node:
    if scope.aggregable and (not scope.local or scope.chance(0.6)):
        return aggregate(sort, scope) or literal(sort, scope)
    if scope.outer_aggregable and scope.chance(0.25):
        return plain_aggregate(sort, scope.outer_aggregable, scope) or literal(sort, scope)
    columns = scope.outer if scope.outer and scope.chance(0.2) else scope.local or scope.outer
    column = scope.column(columns, sort) if scope.chance(0.85) else None
    return node(sort, column) if column else literal(sort, scope)


def literal(sort: Sort, scope: Scope) -> Node:
    if scope.chance(0.1):
        return NULLS[sort]
    numbers = DECIMALS if scope.chance(0.1) else INTEGERS
    return node(sort, scope.pick(*(STRINGS if sort is Sort.TEXT else numbers)))


def aggregate(sort: Sort, scope: Scope) -> Node | None:
    """An aggregate of this block. Its argument names a column of it, lest an outer block own it."""
    if not scope.depth and scope.chance(0.8):
        if sort is Sort.NUMBER and scope.counts_rows and scope.chance(0.3):
            return node(sort, "COUNT(*)")
        return plain_aggregate(sort, scope.aggregable, scope)
    column = scope.column(scope.aggregable, sort)
    if column is None:
        return None
    inside, call = (
        scope.without_aggregates()._replace(local=scope.aggregable),
        function(sort, scope),
    )
    if scope.chance(0.5):
        return node(sort, call % f"CASE WHEN {{0}} THEN {column} END", condition(inside))
    return node(sort, call % f"COALESCE({{0}}, {column})", value(sort, inside))


def plain_aggregate(sort: Sort, columns: tuple[Column, ...], scope: Scope) -> Node | None:
    column = scope.column(columns, sort)
    return node(sort, function(sort, scope) % column) if column else None


def function(sort: Sort, scope: Scope) -> str:
    if sort is Sort.TEXT:
        return scope.pick("MIN(%s)", "MAX(%s)")
    # The engines keep different numbers of an average's digits.
    if scope.chance(0.2):
        return scope.pick("COUNT(DISTINCT %s)", "SUM(DISTINCT %s)", "ROUND(AVG(%s))")
    return scope.pick("COUNT(%s)", "SUM(%s)", "MIN(%s)", "MAX(%s)")


def condition(scope: Scope) -> Node:
    if scope.chance(0.25):
        if scope.chance(0.35):
            test = scope.pick("(NOT {0})", "(NOT {0})", "({0} IS NULL)", "({0} IS NOT TRUE)")
            return node(Sort.CONDITION, test, condition(scope))
        operands = [condition(scope), condition(scope.nested_if(scope.chance(0.2)))]
        scope.random.shuffle(operands)
        return node(Sort.CONDITION, f"({{0}} {scope.pick('OR', 'OR', 'AND')} {{1}})", *operands)
    if scope.depth and scope.chance(0.75):
        return subqueries.predicate(scope)
    sort = scope.value_sort()
    if scope.chance(0.15):
        return node(Sort.CONDITION, f"({{0}} IS {scope.pick('', 'NOT ')}NULL)", value(sort, scope))
    return comparison(*pair(sort, scope), scope, equality=0.1)


def comparison(left: Node, right: Node, scope: Scope, equality: float) -> Node:
    operator = "=" if scope.chance(equality) else scope.pick(*ORDERINGS, "<=>")
    compared = node(Sort.CONDITION, f"({{0}} {operator} {{1}})", left, right)
    if operator != "<=>":
        return compared
    compared = compared.spelled(Dialect.SQLITE, "({0} IS {1})")
    return compared.spelled(Dialect.POSTGRES, "({0} IS NOT DISTINCT FROM {1})")


def link(left: tuple[Column, ...], right: tuple[Column, ...], scope: Scope) -> Node:
    """A condition between two sets of columns, as in a join or a correlation."""
    sort = scope.value_sort()
    first, second = scope.column(left, sort), scope.column(right, sort)
    if first is None or second is None:
        return condition(scope.flat())
    linked = comparison(node(sort, first), node(sort, second), scope, equality=0.55)
    if scope.chance(0.08):
        branches = [both(with_literal(left, scope), with_literal(right, scope)) for _ in range(2)]
        if scope.chance(0.6):
            branches = [both(linked, branch) for branch in branches]
        return node(Sort.CONDITION, "({0} OR {1})", *branches)
    if scope.chance(0.1):
        return node(Sort.CONDITION, "({0} OR {1})", linked, condition(scope.flat()))
    return both(linked, link(left, right, scope)) if scope.chance(0.1) else linked


def with_literal(columns: tuple[Column, ...], scope: Scope) -> Node:
    sql, sort = scope.pick(*columns)
    return comparison(node(sort, sql), literal(sort, scope), scope, equality=0)


def both(first: Node, second: Node) -> Node:
    return node(Sort.CONDITION, "({0} AND {1})", first, second)


def key(scope: Scope) -> Node:
    """A key of GROUP BY or ORDER BY, where a bare number would be a position."""
    if scope.chance(0.8):
        # SQLite refuses outer columns in these clauses.
        scope = scope._replace(outer=(), outer_aggregable=(), ctes=())
    return node(Sort.FIXED, "{0} + 0", value(Sort.NUMBER, scope))


def directed(sort_key: Node, scope: Scope) -> Node:
    ours, postgres = scope.pick(("{0}", "{0} NULLS FIRST"), ("{0} DESC", "{0} DESC NULLS LAST"))
    return node(Sort.FIXED, ours, sort_key).spelled(Dialect.POSTGRES, postgres)


def integer(number: Node) -> Node:
    """For a place whose type is an integer, where the engines would round differently."""
    cast = node(Sort.FIXED, "CAST({0} AS SIGNED)", number)
    cast = cast.spelled(Dialect.SQLITE, "CAST(ROUND({0}) AS INTEGER)")
    return cast.spelled(Dialect.POSTGRES, "CAST({0} AS BIGINT)")
