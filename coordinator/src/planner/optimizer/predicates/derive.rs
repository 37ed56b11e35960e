//! Derives conditions on one side of a join from its equalities.
//!
//! Under `t.id = s.id`, a row of `t` can match only if `t.id` is not NULL, and what is known of
//! `s.id` must hold for `t.id`: `s.id != t.n` gives `t.id != t.n`.

use unnestdb_common::expr::{Column, Expr, Function};

use crate::planner::plan::{ColumnSet, Definitions, JoinKind, Plan, Sides};

pub struct Derivation<'a> {
    conditions: &'a [Expr],
    sides: &'a Sides,
    /// Left and right columns that are equal in every match.
    equal: Vec<(Column, Column)>,
    /// The columns of keys, which no match has a NULL in.
    not_null: ColumnSet,
}

impl<'a> Derivation<'a> {
    pub fn new(conditions: &'a [Expr], sides: &'a Sides) -> Self {
        let (mut equal, mut not_null) = (Vec::new(), ColumnSet::default());
        for condition in conditions {
            if let Some(key) = sides.key(condition) {
                equal.extend(
                    key.left
                        .as_column()
                        .filter(|left| sides.left.contains(*left))
                        .zip(key.right.as_column()),
                );
                not_null.extend(ColumnSet::not_null_under(std::slice::from_ref(condition)).iter());
            }
        }
        Self { conditions, sides, equal, not_null }
    }

    /// What a left row must meet to have a match, given `facts` about right rows.
    pub fn for_left<'f>(
        &self,
        left: &Plan,
        facts: impl IntoIterator<Item = &'f Expr>,
    ) -> Vec<Expr> {
        let renamed = self.equal.iter().map(|(left, right)| (*right, Expr::from(*left))).collect();
        self.derive(
            left,
            (&self.sides.left, &self.sides.right),
            &renamed,
            facts.into_iter().collect(),
        )
    }

    /// What a right row must meet to have a match, given `facts` about left rows.
    pub fn for_right<'f>(
        &self,
        right: &Plan,
        facts: impl IntoIterator<Item = &'f Expr>,
    ) -> Vec<Expr> {
        let renamed = self.equal.iter().map(|(left, right)| (*left, Expr::from(*right))).collect();
        self.derive(
            right,
            (&self.sides.right, &self.sides.left),
            &renamed,
            facts.into_iter().collect(),
        )
    }

    fn derive(
        &self,
        side: &Plan,
        (own, other): (&ColumnSet, &ColumnSet),
        renamed: &Definitions,
        facts: Vec<&Expr>,
    ) -> Vec<Expr> {
        let candidates = facts.into_iter().chain(self.conditions).filter(|fact| {
            let renamable = |column| !other.contains(column) || renamed.get(column).is_some();
            other.feeds(fact) && is_comparison(fact) && fact.columns().all(renamable)
        });
        let compares_with_itself = |derived: &Expr| matches!(derived.as_call(), Some((_, [first, second])) if first == second);
        let mut derived: Vec<Expr> = candidates
            .map(|fact| renamed.substituted(fact))
            .filter(|each| !compares_with_itself(each))
            .collect();
        let keys = own.among(self.not_null.iter());
        if !keys.is_empty() {
            let known = side.not_null();
            derived.extend(
                keys.into_iter()
                    .filter(|key| !known.contains(*key))
                    .map(|key| Expr::from(key).is_not_null()),
            );
        }
        derived
    }
}

/// Whether the predicate only compares columns and literals, so that it cannot fail, and cannot
/// tell apart values that are equal.
pub fn is_comparison(predicate: &Expr) -> bool {
    predicate.nodes().filter_map(Expr::as_call).all(|(function, _)| {
        use Function::{And, Compare, InList, IsNull, Not, NullSafeEq, Or};
        matches!(function, And | Or | Not | Compare(_) | NullSafeEq | InList | IsNull)
    })
}

/// Filters that every row of `plan` has passed.
pub fn known(plan: &Plan) -> Vec<&Expr> {
    match plan {
        Plan::Filter { input, conditions } => known(input).into_iter().chain(conditions).collect(),
        Plan::Project { input, .. } | Plan::Sort { input, .. } | Plan::Limit { input, .. } => {
            visible(known(input), input, plan)
        }
        Plan::Aggregate { input, aggregation, .. } if !aggregation.groups.is_empty() => {
            visible(known(input), input, plan)
        }
        Plan::Join(join) if join.kind == JoinKind::Inner => {
            [known(&join.left), known(&join.right)].concat()
        }
        Plan::Join(join) => known(&join.left),
        _ => Vec::new(),
    }
}

/// Those of `facts` about `input` whose columns `plan` still gives.
fn visible<'a>(mut facts: Vec<&'a Expr>, input: &Plan, plan: &Plan) -> Vec<&'a Expr> {
    if !facts.is_empty() {
        let hidden = input.output_set().without(plan.output());
        facts.retain(|fact| !hidden.feeds(fact));
    }
    facts
}
