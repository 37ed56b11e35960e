"""The optimizer's switches. A test keeps the list in step with the optimizer's source."""

from random import Random

RULES = (
    "aggregation_eliminate",
    "aggregation_push_down",
    "average_push_down",
    "column_cache",
    "column_prune",
    "count_merge",
    "cte_inline",
    "decorrelate",
    "domain_rescan",
    "domain_substitute",
    "general_unnesting",
    "group_key_prune",
    "index_lookup",
    "join_reorder",
    "max_one_row_eliminate",
    "node_join",
    "node_push_down",
    "null_aware_eliminate",
    "or_derive",
    "or_factor",
    "predicate_push_down",
    "projection_eliminate",
    "pull_up",
    "quantifier_run_first",
    "quantifier_to_aggregate",
    "run_first",
    "running_totals",
    "runtime_filter",
    "semi_join_distinct",
    "semi_join_rewrite",
    "sibling_merge",
    "simplify",
    "topn_push_down",
)

THRESHOLDS = "thresholds"
"""Not a rule: with this off, tables of six rows get the plans that are meant for large ones."""

# The plain plan covers Apply already, and few queries reach the general method unless sent there.
CHANCES = {
    "decorrelate": 0.1,
    "general_unnesting": 0.1,
    "node_push_down": 0.05,
    "runtime_filter": 0.1,
    "pull_up": 0.5,
    THRESHOLDS: 0.6,
}


def random_rules(random: Random) -> tuple[str, ...]:
    switches = (*RULES, THRESHOLDS)
    return tuple(rule for rule in switches if random.random() < CHANCES.get(rule, 0.25))


def switch_off(rules: tuple[str, ...]) -> str:
    names = ",".join(rule for rule in rules if rule != THRESHOLDS)
    large_rows = "0" if THRESHOLDS in rules else "DEFAULT"
    return f"SET unnest_disabled_rules = '{names}', unnest_large_rows = {large_rows}"
