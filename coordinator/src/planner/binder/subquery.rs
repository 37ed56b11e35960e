//! Binds a subquery in an expression to an Apply, or to a value that is computed first.

use unnestdb_common::Result;
use unnestdb_common::expr::{Column, Comparison, Expr};
use unnestdb_common::types::DataType;

use super::Binder;
use super::query::Relation;
use super::row::Operand;
use super::scope::Clause;
use crate::parser::ast;
use crate::planner::plan::{
    ColumnSet, Dependence, FirstSubquery, Join, JoinKind, Plan, SubqueryHints,
};

/// An expression with more nodes than this is computed once rather than written twice, since
/// nested BETWEENs or NULLIFs would otherwise double it at each level.
const REPEATABLE_NODES: usize = 64;

/// Something that an expression reads, and that is yet to be put into the plan below it.
pub enum Pending {
    /// An Apply without its left side.
    Apply(Box<Join>),
    Column(Column, Expr),
}

impl Pending {
    pub fn exprs_mut(&mut self) -> Vec<&mut Expr> {
        match self {
            Self::Apply(join) => join.exprs_mut().collect(),
            Self::Column(_, expr) => vec![expr],
        }
    }

    /// Whether it is a scalar subquery that may find a second row.
    pub fn counts_rows(&self) -> bool {
        matches!(self, Self::Apply(join) if join.counts_rows())
    }

    pub fn uses_variable(&self) -> bool {
        match self {
            Self::Apply(join) => {
                join.right.uses_variable() || join.exprs().any(Expr::uses_variable)
            }
            Self::Column(_, expr) => expr.uses_variable(),
        }
    }

    /// The columns that it reads from the plan that it will be put on, or from further out.
    pub fn reads(&self) -> ColumnSet {
        match self {
            Self::Apply(join) => ColumnSet::read_by(join.exprs())
                .without(join.right.output())
                .with(join.right.free_columns().iter()),
            Self::Column(_, expr) => expr.columns().collect(),
        }
    }
}

impl Plan {
    pub(super) fn attach(self, pending: impl IntoIterator<Item = Pending>) -> Self {
        pending.into_iter().fold(self, |left, pending| match pending {
            Pending::Apply(join) => Join { left, ..*join }.into(),
            Pending::Column(column, expr) => left.extend([(column, expr)]),
        })
    }
}

/// A conjunct of a filter, and what it needs.
pub struct Conjunct {
    pub condition: Expr,
    pub pending: Vec<Pending>,
}

impl Conjunct {
    /// Puts the conjuncts on `plan`. Those without subqueries go first, so that a subquery runs,
    /// and can fail, only for rows that pass them.
    pub fn filter(plan: Plan, conjuncts: Vec<Self>) -> Plan {
        let (plain, rest): (Vec<_>, Vec<_>) =
            conjuncts.into_iter().partition(|each| each.pending.is_empty());
        let plan = plan.filter(plain.into_iter().map(|each| each.condition));
        rest.into_iter().fold(plan, |plan, each| each.put_on(plan))
    }

    /// A mark that is the whole conjunct needs no column: the join itself drops the rows.
    fn put_on(mut self, plan: Plan) -> Plan {
        if let Some(Pending::Apply(join)) = self.pending.last_mut()
            && let JoinKind::Mark { column, negated } = join.kind
            && self.condition.as_column() == Some(column)
        {
            join.kind = if negated { JoinKind::Anti } else { JoinKind::Semi };
            return plan.attach(self.pending);
        }
        plan.attach(self.pending).filter([self.condition])
    }
}

impl Binder<'_> {
    pub(super) fn take_pending(&mut self) -> Vec<Pending> {
        std::mem::take(&mut self.block().pending)
    }

    /// Binds the operands of a clause's top-level AND.
    pub(super) fn conjuncts(
        &mut self,
        clause: Clause,
        condition: Option<&ast::Expr>,
    ) -> Result<Vec<Conjunct>> {
        self.block().clause = clause;
        match condition {
            None => Ok(Vec::new()),
            Some(ast::Expr::And(operands)) => {
                let each = operands.iter().map(|operand| self.conjuncts(clause, Some(operand)));
                Ok(each.collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
            }
            Some(condition) => {
                let condition = self.condition(condition)?.cast(DataType::Bool);
                Ok(vec![Conjunct { condition, pending: self.take_pending() }])
            }
        }
    }

    /// Gives an expression with the value of `expr` that is safe to write more than once.
    pub(super) fn computed_once(&mut self, expr: Expr) -> Expr {
        // A user variable must be read where it stands, between the assignments around it.
        let only_reads_variables = expr.uses_variable() && !expr.assigns_variable();
        if (!expr.is_volatile() || only_reads_variables)
            && expr.nodes().nth(REPEATABLE_NODES).is_none()
        {
            return expr;
        }
        let guarded = match self.guard() {
            Some(guard) => Expr::case(vec![(guard, expr.clone())], Expr::null(expr.ty())),
            None => expr,
        };
        let (column, expr) = self.symbols.columns.define(guarded);
        self.block().pending.push(Pending::Column(column, expr));
        column.into()
    }

    pub(super) fn scalar_subquery(&mut self, query: &ast::Query) -> Result<Vec<Expr>> {
        let relation = self.subquery(query)?;
        let columns: Vec<Column> = relation.columns.iter().map(|named| named.column).collect();
        let values = if self.can_run_first(&relation.plan) {
            self.run_first(relation.plan, columns.clone())
        } else {
            self.apply(JoinKind::Single, relation, Vec::new());
            columns.iter().copied().map(Expr::from).collect()
        };
        for (value, source) in values.iter().zip(columns) {
            value.as_column().inspect(|&own| self.note_firmness(own, &source.into()));
        }
        Ok(values)
    }

    pub(super) fn exists(&mut self, query: &ast::Query, negated: bool) -> Result<Expr> {
        let mut relation = self.subquery(query)?;
        relation.plan = without_select_list(relation.plan);
        if !self.can_run_first(&relation.plan) {
            return Ok(self.mark(relation, Vec::new(), negated));
        }
        let found = self.symbols.columns.define(Expr::boolean(true));
        let column = found.0;
        let value =
            Expr::and(self.run_first(relation.plan.limit(0, 1).project(vec![found]), vec![column]))
                .is_true();
        Ok(if negated { value.negate() } else { value })
    }

    /// `x op ALL (q)` is `NOT (x !op ANY (q))`, in three-valued logic too.
    pub(super) fn quantified(
        &mut self,
        op: Comparison,
        all: bool,
        value: &ast::Expr,
        query: &ast::Query,
    ) -> Result<Expr> {
        let value = self.operand(value)?;
        let value = self.operand_computed_once(value);
        let relation = self.subquery(query)?;
        let members =
            Operand::of(relation.columns.iter().map(|named| self.firm(named.column.into())));
        let comparison = value.compare(if all { op.negated() } else { op }, members)?;
        Ok(self.mark(relation, comparison.into_conjuncts(), all))
    }

    fn subquery(&mut self, query: &ast::Query) -> Result<Relation> {
        let mut relation = self.query(query)?;
        (relation.plan, _) = relation.plan.unsorted();
        Ok(relation)
    }

    fn is_correlated(&self, plan: &Plan) -> bool {
        !plan.free_columns().is_subset(&self.first_values)
    }

    fn can_run_first(&self, plan: &Plan) -> bool {
        self.runs_first
            && !self.is_correlated(plan)
            && !plan.has_free_scan()
            && !plan.uses_variable()
    }

    fn run_first(&mut self, plan: Plan, columns: Vec<Column>) -> Vec<Expr> {
        let values: Vec<_> = columns
            .into_iter()
            .map(|column| (column, self.symbols.columns.add(column.ty)))
            .collect();
        self.first_values.extend(values.iter().map(|(_, value)| *value));
        let exprs = values.iter().map(|(_, value)| Expr::from(*value)).collect();
        self.first.push(FirstSubquery { plan, values });
        exprs
    }

    fn mark(&mut self, relation: Relation, null_aware: Vec<Expr>, negated: bool) -> Expr {
        let column = self.symbols.columns.add(DataType::Bool);
        self.apply(JoinKind::Mark { column, negated }, relation, null_aware);
        column.into()
    }

    fn apply(&mut self, kind: JoinKind, relation: Relation, null_aware: Vec<Expr>) {
        let correlated = self.is_correlated(&relation.plan);
        let dependence = match relation.hints.no_decorrelate {
            Some(hint) if correlated => {
                self.symbols.hints.follow(hint);
                Dependence::Kept("NO_DECORRELATE hint")
            }
            _ => Dependence::Pending,
        };
        let hints = SubqueryHints {
            is_uncorrelated: !correlated,
            semi_join_rewrite: relation.hints.semi_join_rewrite,
            aggregate: relation.hints.aggregate,
        };
        let mut join = Join {
            null_aware,
            dependence,
            hints,
            ..Join::new(kind, Plan::unit(), relation.plan, Vec::new())
        };
        if join.counts_rows() || join.right.can_fail() || join.null_aware.iter().any(Expr::can_fail)
        {
            join.conditions.extend(self.guard());
        }
        self.block().pending.push(Pending::Apply(Box::new(join)));
    }

    /// The condition that a row meets if it reaches the expression being bound. Volatile parts are
    /// left out, because a second evaluation could disagree with the first.
    fn guard(&mut self) -> Option<Expr> {
        let guards: Vec<Expr> =
            self.block().guards.iter().filter(|guard| !guard.is_volatile()).cloned().collect();
        (!guards.is_empty()).then(|| Expr::and(guards))
    }
}

/// Drops the operators at the top of a plan that cannot change whether it has a row.
fn without_select_list(plan: Plan) -> Plan {
    match plan {
        Plan::Project { input, .. }
        | Plan::Sort { input, .. }
        | Plan::Window { input, .. }
        | Plan::Limit { input, offset: 0, count: 1.. } => without_select_list(*input),
        Plan::Aggregate { input, aggregation, .. } if !aggregation.groups.is_empty() => {
            without_select_list(*input)
        }
        Plan::Join(join)
            if matches!(
                join.kind,
                JoinKind::LeftOuter | JoinKind::Single | JoinKind::Mark { .. }
            ) =>
        {
            without_select_list(join.left)
        }
        other => other,
    }
}
