//! Attaches a block's optimizer hints to the parts of the plan that they speak of.

use super::Binder;
use crate::parser::ast::{AggregateMethod, Hint, JoinMethod};
use crate::planner::plan::{HintId, Hinted, Plan};

/// The hints that speak of a block as a whole. Of two that conflict, the first counts.
#[derive(Clone, Copy, Default)]
pub struct BlockHints {
    pub no_decorrelate: Option<HintId>,
    pub semi_join_rewrite: Option<HintId>,
    pub aggregate: Option<Hinted<AggregateMethod>>,
}

impl Binder<'_> {
    /// `from` is the plan of the block's FROM clause.
    pub(super) fn hints(&mut self, hints: &[Hint], from: &mut Plan) -> BlockHints {
        let ledger = &mut self.symbols.hints;
        let mut block = BlockHints::default();
        for hint in hints {
            match hint {
                Hint::NoDecorrelate => {
                    block.no_decorrelate.get_or_insert(
                        ledger.add("NO_DECORRELATE()".into(), "a correlated subquery"),
                    );
                }
                Hint::SemiJoinRewrite => {
                    let requirement =
                        "an EXISTS or IN filter that is correlated by equalities alone";
                    block
                        .semi_join_rewrite
                        .get_or_insert(ledger.add("SEMI_JOIN_REWRITE()".into(), requirement));
                }
                Hint::Aggregate(method) => {
                    let text = match method {
                        AggregateMethod::Hash => "HASH_AGG()",
                        AggregateMethod::Stream => "STREAM_AGG()",
                    };
                    let id =
                        ledger.add(text.into(), "an aggregation that no earlier hint has claimed");
                    block.aggregate.get_or_insert(Hinted { method: *method, id });
                }
                Hint::TimeLimit(_) if self.expects_time_limit => self.expects_time_limit = false,
                Hint::TimeLimit(milliseconds) => {
                    let text = format!("MAX_EXECUTION_TIME({milliseconds})");
                    ledger.add(text, "a query's first SELECT, with no other such hint");
                }
                Hint::Join { method, tables } => {
                    let (name, requirement) = match method {
                        JoinMethod::Hash => {
                            ("HASH_JOIN", "a join of that table that no other hint has claimed")
                        }
                        JoinMethod::Merge => (
                            "MERGE_JOIN",
                            "a join of that table on an equality that is not null-aware",
                        ),
                        JoinMethod::Index => (
                            "INL_JOIN",
                            "that table as the inner side of a join, with an index on its join columns",
                        ),
                    };
                    for table in tables {
                        let id = ledger.add(format!("{name}({table})"), requirement);
                        hint_table(from, table, Hinted { method: *method, id });
                    }
                }
            }
        }
        block
    }
}

fn hint_table(plan: &mut Plan, alias: &str, hint: Hinted<JoinMethod>) {
    match plan {
        Plan::Scan(scan) if scan.alias.eq_ignore_ascii_case(alias) => {
            _ = scan.join_hint.get_or_insert(hint)
        }
        Plan::Join(join) if join.is_apply() => hint_table(&mut join.left, alias, hint),
        _ => plan.inputs_mut().into_iter().for_each(|input| hint_table(input, alias, hint)),
    }
}
