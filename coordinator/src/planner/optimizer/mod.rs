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
use When::{Always, UnlessPlain};
pub use summaries::take_summaries;

const PHYSICAL: [&str; 5] = [NODE_PUSH_DOWN, NODE_JOIN, RUNTIME_FILTER, INDEX_LOOKUP, COLUMN_CACHE];

type Rule = fn(Plan, &mut Optimizer) -> Result<Plan>;

/// A *plain* plan has no joins, groups, windows or set operations. It is the plan of a point read,
/// so it gets only the few rules that it needs.
#[derive(PartialEq)]
enum When {
    Always,
    UnlessPlain,
}

/// Switches off [`take_summaries`].
const QUANTIFIER_FIRST: &str = "quantifier_run_first";

/// Where TiDB has a rule for the same job, the name is TiDB's.
const RULES: &[(&str, Rule, When)] = &[
    ("cte_inline", shared_inlining::apply, UnlessPlain),
    ("simplify", simplify::apply, Always),
    ("or_factor", disjunctions::factor, Always),
    ("sibling_merge", siblings::apply, UnlessPlain),
    ("column_prune", column_pruning::apply, Always),
    ("projection_eliminate", projection_elimination::apply, Always),
    ("max_one_row_eliminate", max_one_row::apply, UnlessPlain),
    ("topn_push_down", limit_pushdown::apply, Always),
    (DECORRELATE, decorrelate::apply_simple, UnlessPlain),
    ("max_one_row_eliminate", max_one_row::apply, UnlessPlain),
    ("quantifier_to_aggregate", quantifier_to_aggregate::apply, UnlessPlain),
    ("null_aware_eliminate", null_awareness::apply, UnlessPlain),
    ("predicate_push_down", predicates::apply, Always),
    (GENERAL_UNNESTING, decorrelate::apply_general, UnlessPlain),
    ("max_one_row_eliminate", max_one_row::apply, UnlessPlain),
    ("quantifier_to_aggregate", quantifier_to_aggregate::apply, UnlessPlain),
    ("or_derive", disjunctions::derive, UnlessPlain),
    ("predicate_push_down", predicates::apply, UnlessPlain),
    ("semi_join_rewrite", semi_to_inner::apply, UnlessPlain),
    ("aggregation_eliminate", aggregate_elimination::apply, UnlessPlain),
    ("simplify", simplify::apply, Always),
    ("column_prune", column_pruning::apply, UnlessPlain),
    ("cte_inline", shared_inlining::apply, UnlessPlain),
    ("projection_eliminate", projection_elimination::apply, UnlessPlain),
    ("join_reorder", join_order::apply, UnlessPlain),
    ("predicate_push_down", predicates::apply, UnlessPlain),
    ("null_aware_eliminate", null_awareness::apply, UnlessPlain),
    ("group_key_prune", group_keys::apply, UnlessPlain),
    ("semi_join_distinct", aggregate_pushdown::distinct_right_sides, UnlessPlain),
    ("aggregation_push_down", aggregate_pushdown::apply, UnlessPlain),
    ("running_totals", aggregate_pushdown::running_totals, UnlessPlain),
    ("aggregation_eliminate", aggregate_elimination::apply, UnlessPlain),
    ("average_push_down", averages::apply, UnlessPlain),
    ("count_merge", counts::apply, UnlessPlain),
    ("column_prune", column_pruning::apply, UnlessPlain),
    ("projection_eliminate", projection_elimination::apply, UnlessPlain),
];

/// Every name that can be switched off. Some come more than once.
pub fn rule_names() -> impl Iterator<Item = &'static str> {
    use decorrelate::{PULL_UP, RESCAN, SUBSTITUTE};
    let parts = [RUN_FIRST, QUANTIFIER_FIRST, PULL_UP, SUBSTITUTE, RESCAN];
    RULES.iter().map(|(name, ..)| *name).chain(parts).chain(PHYSICAL)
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
        let rules = RULES.iter().filter(|(.., when)| !is_plain || *when == Always);
        for (name, rule, _) in rules.filter(|(name, ..)| self.options.rules.allows(name)) {
            self.context.check_cancelled()?;
            plan = rule(plan, self)?;
            checker.iter_mut().try_for_each(|checker| checker.after(name, &plan))?;
            observe(name, &plan);
        }
        self.symbols.columns.settle(&mut plan);
        Ok(plan)
    }
}
