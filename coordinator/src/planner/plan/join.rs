//! Logical joins. An Apply is a join whose right side depends on the left row.

use unnestdb_common::expr::{Column, Comparison, Expr, Function};
use unnestdb_common::operators::join::JoinKey;

use unnestdb_common::operators::aggregate::Aggregation;

use super::{ColumnSet, Columns, EstimateId, HintId, Hinted, JoinKind, Plan};
use crate::parser::ast::AggregateMethod;

#[derive(Clone, Debug, PartialEq)]
pub struct Join {
    pub kind: JoinKind,
    pub left: Plan,
    pub right: Plan,
    /// A pair of rows matches only if these are true.
    pub conditions: Vec<Expr>,
    /// The comparison of an IN, ANY or ALL, as conjuncts. Unlike a condition, one that is NULL
    /// makes the mark NULL rather than FALSE. Only semi, anti and mark joins have any.
    pub null_aware: Vec<Expr>,
    pub dependence: Dependence,
    pub hints: SubqueryHints,
    /// Set once no rule will change the plan any more.
    pub estimate: Option<EstimateId>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dependence {
    /// A plain join: the right side does not read the left row.
    None,
    /// An Apply that is yet to be decorrelated.
    Pending,
    /// An Apply that stays, and why.
    Kept(&'static str),
}

/// What a subquery asks of the join that it becomes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SubqueryHints {
    /// `tidb_opt_insubq_to_join_and_agg` governs the semi join of such a one.
    pub is_uncorrelated: bool,
    pub semi_join_rewrite: Option<HintId>,
    /// For an aggregate that a rewrite adds.
    pub aggregate: Option<Hinted<AggregateMethod>>,
}

impl Join {
    pub fn new(kind: JoinKind, left: Plan, right: Plan, conditions: Vec<Expr>) -> Self {
        let (dependence, hints) = (Dependence::None, SubqueryHints::default());
        Self {
            kind,
            left,
            right,
            conditions,
            null_aware: Vec::new(),
            dependence,
            hints,
            estimate: None,
        }
    }

    pub fn is_apply(&self) -> bool {
        self.dependence != Dependence::None
    }

    /// Whether the join gives the right side's columns, rather than only testing for a match.
    pub fn gives_right(&self) -> bool {
        matches!(self.kind, JoinKind::Inner | JoinKind::LeftOuter | JoinKind::Single)
    }

    /// Whether a left row without a match is dropped.
    pub fn needs_match(&self) -> bool {
        self.kind.needs_match()
    }

    pub fn output(&self) -> Vec<Column> {
        let mut columns = self.left.output();
        match self.kind {
            JoinKind::Mark { column, .. } => columns.push(column),
            _ if self.gives_right() => columns.extend(self.right.output()),
            _ => {}
        }
        columns
    }

    pub fn exprs(&self) -> impl Iterator<Item = &Expr> {
        self.conditions.iter().chain(&self.null_aware)
    }

    pub fn exprs_mut(&mut self) -> impl Iterator<Item = &mut Expr> {
        self.conditions.iter_mut().chain(&mut self.null_aware)
    }

    /// The left side's columns that the right side reads.
    pub fn correlated(&self) -> ColumnSet {
        self.right.free_columns().among(self.left.output()).into_iter().collect()
    }

    pub fn sides(&self) -> Sides {
        Sides { left: self.left.output_set(), right: self.right.output_set() }
    }

    pub fn gives_each_left_row_once(&self) -> bool {
        match self.kind {
            JoinKind::Single | JoinKind::Mark { .. } => true,
            JoinKind::LeftOuter => self.matches_at_most_once(),
            JoinKind::Inner | JoinKind::Semi | JoinKind::Anti => false,
        }
    }

    /// Whether it is an inner join whose sides may change places. A right side that can fail stays
    /// there, where it does not run unless the left side has a row.
    pub fn is_commutative(&self) -> bool {
        self.kind == JoinKind::Inner && !self.is_apply() && !self.right.has_failing_subquery()
    }

    /// Whether it is a scalar subquery that may find a second row.
    pub fn counts_rows(&self) -> bool {
        self.kind == JoinKind::Single && !self.matches_at_most_once()
    }

    /// Whether no left row can match two right rows.
    pub fn matches_at_most_once(&self) -> bool {
        self.right.is_unique_on(&self.right.output_set().pinned_by(&self.conditions))
    }
}

impl From<Join> for Plan {
    fn from(join: Join) -> Self {
        Self::Join(Box::new(join))
    }
}

impl Columns {
    /// Groups a join's right side by its half of `keys`, so that a left row matches one group at
    /// most. Gives the grouping, and the conditions that join to it. A key that is one of the
    /// `reusable` columns keeps its id.
    pub fn group_by_keys(
        &mut self,
        keys: Vec<JoinKey>,
        reusable: &ColumnSet,
    ) -> (Aggregation, Vec<Expr>) {
        let (mut groups, mut conditions) = (Vec::new(), Vec::new());
        for JoinKey { left, right, null_safe } in keys {
            let group = self.reuse_or_define(right, reusable);
            conditions.push(equality(left, group.0.into(), null_safe));
            if !groups.contains(&group) {
                groups.push(group);
            }
        }
        (Aggregation { groups, aggregates: Vec::new() }, conditions)
    }
}

/// `left = right`, or `left <=> right`.
pub fn equality(left: Expr, right: Expr, null_safe: bool) -> Expr {
    if null_safe {
        Expr::null_safe_eq(left, right)
    } else {
        Expr::compare(Comparison::Eq, left, right)
    }
}

/// The columns of a join's two inputs.
pub struct Sides {
    pub left: ColumnSet,
    pub right: ColumnSet,
}

impl Sides {
    /// Turns a comparison of one side with the other into `(op, left, right)`.
    pub fn comparison<'a>(&self, condition: &'a Expr) -> Option<(Comparison, &'a Expr, &'a Expr)> {
        let (Function::Compare(op), [first, second]) = condition.as_call()? else { return None };
        let (left, right) = self.oriented(first, second)?;
        Some((if std::ptr::eq(left, first) { *op } else { op.mirrored() }, left, right))
    }

    /// The condition as a key, if it equates one side with the other.
    pub fn key(&self, condition: &Expr) -> Option<JoinKey> {
        let (null_safe, first, second) = match condition.as_call()? {
            (Function::Compare(Comparison::Eq), [first, second]) => (false, first, second),
            (Function::NullSafeEq, [first, second]) => (true, first, second),
            _ => return None,
        };
        let (left, right) = self.oriented(first, second)?;
        Some(JoinKey { left: left.clone(), right: right.clone(), null_safe })
    }

    /// Splits conditions into keys and the rest.
    pub fn keys(&self, conditions: &[Expr]) -> (Vec<JoinKey>, Vec<Expr>) {
        let (mut keys, mut others) = (Vec::new(), Vec::new());
        for condition in conditions {
            match self.key(condition) {
                Some(key) => keys.push(key),
                None => others.push(condition.clone()),
            }
        }
        (keys, others)
    }

    fn oriented<'a>(&self, first: &'a Expr, second: &'a Expr) -> Option<(&'a Expr, &'a Expr)> {
        let (left, right) =
            if self.right.feeds(second) { (first, second) } else { (second, first) };
        let apart = self.right.feeds(right) && !self.left.feeds(right) && !self.right.feeds(left);
        (apart && !left.is_volatile() && !right.is_volatile()).then_some((left, right))
    }
}

/// The operands of each `=` among `conditions`, in both orders.
pub(super) fn equated_both_ways(conditions: &[Expr]) -> impl Iterator<Item = (&Expr, &Expr)> {
    let pairs = conditions.iter().filter_map(|condition| match condition.as_call()? {
        (Function::Compare(Comparison::Eq), [first, second]) => {
            Some([(first, second), (second, first)])
        }
        _ => None,
    });
    pairs.flatten()
}
