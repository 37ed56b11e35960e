//! Rewrites a logical plan into a better one with the same rows.
//!
//! Each rule is a function from plan to plan, in a file of its own, that is right whichever rules
//! ran before it. [`RULES`] gives the order that works best.

mod aggregate_elimination;
mod aggregate_pushdown;
mod averages;
mod column_pruning;
mod counts;
mod decorrelate;
mod disjunctions;
mod group_keys;
mod join_order;
mod limit_pushdown;
mod max_one_row;
mod null_awareness;
mod predicates;
mod projection_elimination;
mod quantifier_to_aggregate;
mod semi_to_inner;
mod shared_inlining;
mod siblings;
mod simplify;
mod summaries;
#[cfg(test)]
pub(crate) mod testing;

use unnestdb_common::expr::Column;
use unnestdb_common::{Context, Result};

use crate::planner::plan::{
    COLUMN_CACHE, DECORRELATE, GENERAL_UNNESTING, INDEX_LOOKUP, NODE_JOIN, NODE_PUSH_DOWN, Options,
    RUN_FIRST, RUNTIME_FILTER,
};
use crate::planner::plan::{Checker, Plan, Symbols};
pub use summaries::take_summaries;

const PHYSICAL: [&str; 5] = [NODE_PUSH_DOWN, NODE_JOIN, RUNTIME_FILTER, INDEX_LOOKUP, COLUMN_CACHE];

type Rule = fn(Plan, &mut Optimizer) -> Result<Plan>;

/// Switches off [`take_summaries`].
const QUANTIFIER_FIRST: &str = "quantifier_run_first";

/// Where TiDB has a rule for the same job, the name is TiDB's.
const RULES: &[(&str, Rule)] = &[
    ("cte_inline", shared_inlining::apply),
    ("simplify", simplify::apply),
    ("or_factor", disjunctions::factor),
    ("sibling_merge", siblings::apply),
    ("column_prune", column_pruning::apply),
    ("projection_eliminate", projection_elimination::apply),
    ("max_one_row_eliminate", max_one_row::apply),
    ("topn_push_down", limit_pushdown::apply),
    (DECORRELATE, decorrelate::apply_simple),
    ("max_one_row_eliminate", max_one_row::apply),
    ("quantifier_to_aggregate", quantifier_to_aggregate::apply),
    ("null_aware_eliminate", null_awareness::apply),
    ("predicate_push_down", predicates::apply),
    (GENERAL_UNNESTING, decorrelate::apply_general),
    ("max_one_row_eliminate", max_one_row::apply),
    ("quantifier_to_aggregate", quantifier_to_aggregate::apply),
    ("or_derive", disjunctions::derive),
    ("predicate_push_down", predicates::apply),
    ("semi_join_rewrite", semi_to_inner::apply),
    ("aggregation_eliminate", aggregate_elimination::apply),
    ("simplify", simplify::apply),
    ("column_prune", column_pruning::apply),
    ("cte_inline", shared_inlining::apply),
    ("projection_eliminate", projection_elimination::apply),
    ("join_reorder", join_order::apply),
    ("predicate_push_down", predicates::apply),
    ("null_aware_eliminate", null_awareness::apply),
    ("group_key_prune", group_keys::apply),
    ("semi_join_distinct", aggregate_pushdown::distinct_right_sides),
    ("aggregation_push_down", aggregate_pushdown::apply),
    ("running_totals", aggregate_pushdown::running_totals),
    ("aggregation_eliminate", aggregate_elimination::apply),
    ("average_push_down", averages::apply),
    ("count_merge", counts::apply),
    ("column_prune", column_pruning::apply),
    ("projection_eliminate", projection_elimination::apply),
];

/// All that a plan without joins, groups or set operations needs. It has to be planned quickly.
const PLAIN_RULES: &[(&str, Rule)] = &[
    ("simplify", simplify::apply),
    ("or_factor", disjunctions::factor),
    ("column_prune", column_pruning::apply),
    ("projection_eliminate", projection_elimination::apply),
    ("topn_push_down", limit_pushdown::apply),
    ("predicate_push_down", predicates::apply),
    ("simplify", simplify::apply),
];

/// Every name that can be switched off. Some come more than once.
pub fn rule_names() -> impl Iterator<Item = &'static str> {
    use decorrelate::{PULL_UP, RESCAN, SUBSTITUTE};
    let parts = [RUN_FIRST, QUANTIFIER_FIRST, PULL_UP, SUBSTITUTE, RESCAN];
    RULES.iter().map(|(name, _)| *name).chain(parts).chain(PHYSICAL)
}

/// What a rule has besides the plan.
pub struct Optimizer<'a> {
    pub symbols: &'a mut Symbols,
    /// For folding constants.
    pub context: &'a Context,
    pub options: &'a Options,
    /// The columns that the plan must give. It may give others too.
    pub required: &'a [Column],
}

impl Optimizer<'_> {
    /// Shows `observe` the plan after each rule.
    pub fn optimize(
        &mut self,
        mut plan: Plan,
        mut observe: impl FnMut(&'static str, &Plan),
    ) -> Result<Plan> {
        let mut checker =
            cfg!(debug_assertions).then(|| Checker::new(&plan, self.required)).transpose()?;
        let is_plain = plan.nodes().all(|node| {
            use Plan::{Filter, Limit, Project, Scan, Sort, Values};
            matches!(
                node,
                Scan(_)
                    | Values { .. }
                    | Filter { .. }
                    | Project { .. }
                    | Sort { .. }
                    | Limit { .. }
            )
        });
        let rules = if is_plain { PLAIN_RULES } else { RULES };
        for (name, rule) in rules.iter().filter(|(name, _)| self.options.rules.allows(name)) {
            self.context.check_cancelled()?;
            plan = rule(plan, self)?;
            checker.iter_mut().try_for_each(|checker| checker.after(name, &plan))?;
            observe(name, &plan);
        }
        self.symbols.columns.settle(&mut plan);
        Ok(plan)
    }
}
