//! Binds UNION, INTERSECT and EXCEPT.

use itertools::Itertools;
use unnestdb_common::expr::{Column, Expr};
use unnestdb_common::operators::window::{Frame, Window, WindowCall, WindowFunction};
use unnestdb_common::types::DataType;
use unnestdb_common::{Code, Result};

use super::Binder;
use super::query::Relation;
use super::scope::Named;
use crate::parser::ast::{self, SetOperator};
use crate::planner::plan::{Branch, JoinKind, Plan};

/// The operands of a run of UNIONs, each with whether the UNION before it is ALL.
pub fn union_chain(mut body: &ast::QueryBody) -> Vec<(bool, &ast::QueryBody)> {
    let mut chain = Vec::new();
    while let ast::QueryBody::SetOperation { op: SetOperator::Union, all, left, right } = body {
        chain.push((*all, &**right));
        body = left;
    }
    chain.push((true, body));
    chain.reverse();
    chain
}

pub fn check_widths<'a>(operands: impl IntoIterator<Item = &'a Relation>) -> Result<()> {
    if operands.into_iter().map(|operand| operand.columns.len()).all_equal() {
        return Ok(());
    }
    Err(Code::ColumnCountMismatch
        .error("The used SELECT statements have a different number of columns"))
}

impl Binder<'_> {
    pub(super) fn common_types(&self, operands: &[&Relation]) -> Result<Vec<DataType>> {
        check_widths(operands.iter().copied())?;
        let sources =
            |at: usize| operands.iter().map(|operand| operand.columns[at].column).collect_vec();
        (0..operands[0].columns.len()).map(|at| self.common_type(&sources(at))).collect()
    }

    pub(super) fn set_operation(&mut self, body: &ast::QueryBody) -> Result<Relation> {
        match body {
            ast::QueryBody::SetOperation {
                op: op @ (SetOperator::Intersect | SetOperator::Except),
                all,
                left,
                right,
            } => {
                let (left, right) = (self.body(left, &[])?, self.body(right, &[])?);
                self.filter_by_membership(
                    if *op == SetOperator::Intersect { JoinKind::Semi } else { JoinKind::Anti },
                    *all,
                    left,
                    right,
                )
            }
            _ => {
                let operands = union_chain(body)
                    .into_iter()
                    .map(|(all, body)| Ok((all, self.body(body, &[])?)));
                let operands = operands.collect::<Result<_>>()?;
                self.union_of(operands)
            }
        }
    }

    /// A UNION DISTINCT also removes the duplicates of every UNION ALL to its left, so a chain
    /// is at most one distinct part and the operands after it.
    pub(super) fn union_of(&mut self, chain: Vec<(bool, Relation)>) -> Result<Relation> {
        let last_distinct = chain.iter().rposition(|(all, _)| !all);
        let mut operands = chain.into_iter().map(|(_, operand)| operand).collect_vec();
        let types = self.common_types(&operands.iter().collect_vec())?;
        if let Some(last_distinct) = last_distinct {
            let mut distinct = self.union_all(operands.drain(..=last_distinct).collect(), &types);
            distinct.plan =
                distinct.plan.distinct(distinct.columns.iter().map(|named| named.column));
            if operands.is_empty() {
                return Ok(distinct);
            }
            operands.insert(0, distinct);
        }
        Ok(self.union_all(operands, &types))
    }

    pub(super) fn union_all(&mut self, operands: Vec<Relation>, types: &[DataType]) -> Relation {
        let named = self.columns_like(&operands[0], types);
        for (at, output) in named.iter().enumerate() {
            if let Some(source) = self.firmest(operands.iter().map(|it| it.columns[at].column)) {
                self.note_firmness(output.column, &source);
            }
        }
        let branches = operands.into_iter().map(|operand| self.converted(operand, types)).collect();
        Relation::new(
            Plan::Union { branches, columns: named.iter().map(|named| named.column).collect() },
            named,
        )
    }

    /// INTERSECT is a semi join and EXCEPT an anti join, in which NULL equals NULL. With ALL, the
    /// copies of each row are numbered, so that the n-th copy matches only an n-th copy.
    fn filter_by_membership(
        &mut self,
        kind: JoinKind,
        all: bool,
        left: Relation,
        right: Relation,
    ) -> Result<Relation> {
        let types = self.common_types(&[&left, &right])?;
        let names = left.columns.iter().map(|named| named.name.clone()).collect_vec();
        let (mut left, mut right) = (self.converted(left, &types), self.converted(right, &types));
        let columns = names
            .into_iter()
            .zip(&left.columns)
            .map(|(name, column)| Named::computed(name, *column))
            .collect();
        if all {
            self.number_copies(&mut left);
            self.number_copies(&mut right);
        } else {
            left.plan = left.plan.distinct(left.columns.clone());
        }
        let same = left
            .columns
            .iter()
            .zip(&right.columns)
            .map(|(left, right)| Expr::null_safe_eq((*left).into(), (*right).into()));
        Ok(Relation::new(left.plan.join(kind, right.plan, same.collect()), columns))
    }

    fn number_copies(&mut self, branch: &mut Branch) {
        let call =
            WindowCall { function: WindowFunction::RowNumber, frame: Frame::WHOLE_PARTITION };
        let number = self.symbols.columns.add(call.function.ty());
        let window = Window {
            partition: branch.columns.iter().copied().unique().collect(),
            order: Vec::new(),
            calls: vec![(number, call)],
        };
        branch.plan = Plan::Window { input: Box::new(branch.plan.take()), window };
        branch.columns.push(number);
    }

    /// New columns of `types`, named as those of `model`.
    pub(super) fn columns_like(&mut self, model: &Relation, types: &[DataType]) -> Vec<Named> {
        model
            .columns
            .iter()
            .zip(types)
            .map(|(named, ty)| Named::computed(named.name.clone(), self.symbols.columns.add(*ty)))
            .collect()
    }

    fn converted(&mut self, operand: Relation, types: &[DataType]) -> Branch {
        let values =
            operand.columns.iter().zip(types).map(|(named, ty)| Expr::from(named.column).cast(*ty));
        self.branch(operand.plan, values.collect())
    }

    /// A branch that gives `values` for each row of `plan`.
    pub(super) fn branch(&mut self, plan: Plan, values: Vec<Expr>) -> Branch {
        let available = plan.output_set();
        let defined: Vec<(Column, Expr)> = values
            .into_iter()
            .map(|value| self.symbols.columns.reuse_or_define(value, &available))
            .collect();
        Branch {
            columns: defined.iter().map(|(column, _)| *column).collect(),
            plan: plan.extend(defined),
        }
    }
}
