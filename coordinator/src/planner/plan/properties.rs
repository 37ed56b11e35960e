//! Facts that hold for every row of a plan. Each errs on the side that keeps a rewrite right.

use unnestdb_common::expr::{Column, Expr, Function};
use unnestdb_common::interrupt::poll;
use unnestdb_common::operators::aggregate::{Aggregate, AggregateFunction};

use super::join::equated_both_ways;
use super::{ColumnSet, Join, JoinKind, Plan};

impl ColumnSet {
    /// Those of these columns that `conditions` equate with a value that reads none of them.
    pub fn pinned_by(&self, conditions: &[Expr]) -> Self {
        let pins = |(target, value): (&Expr, &Expr)| {
            target.as_column().filter(|column| {
                self.contains(*column) && !self.feeds(value) && !value.is_volatile()
            })
        };
        equated_both_ways(conditions).filter_map(pins).collect()
    }

    /// The columns that cannot be NULL in a row that meets `conditions`.
    pub fn not_null_under(conditions: &[Expr]) -> Self {
        let rejected = conditions.iter().flat_map(|condition| {
            let columns = Self::read_by([condition]);
            let rejects = |column: &Column| condition.rejects_null(&|other| other == *column);
            columns.iter().filter(rejects).collect::<Vec<_>>()
        });
        rejected.collect()
    }

    /// Whether a condition of a join whose right side gives these columns is a *guard*: one that a
    /// left row passes or fails by itself. The right side does not run for a row that fails.
    pub fn is_guarded_by(&self, condition: &Expr) -> bool {
        !self.feeds(condition) && !condition.is_volatile()
    }

    /// Whether `expr` is never NULL, given that these columns are not.
    pub fn proves_not_null(&self, expr: &Expr) -> bool {
        !expr.can_be_null(&|column| !self.contains(column))
    }
}

/// Whether the expression holds an error that waits for a row to reach it.
pub fn raises(expr: &Expr) -> bool {
    expr.nodes().any(|node| matches!(node.as_call(), Some((Function::Raise(_), _))))
}

impl Plan {
    /// The columns that the plan reads from the outer rows of the Applies above it.
    pub fn free_columns(&self) -> ColumnSet {
        let inputs = self.inputs();
        let mut read = ColumnSet::read_by(self.exprs());
        inputs.iter().for_each(|input| read.extend(input.free_columns().iter()));
        if read.is_empty() {
            read
        } else {
            read.without(inputs.iter().flat_map(|input| input.output()))
        }
    }

    /// Whether an expression in it, at any depth, reads one of `columns`.
    pub fn reads(&self, columns: &ColumnSet) -> bool {
        self.nodes().flat_map(Self::exprs).any(|expr| columns.feeds(expr))
    }

    pub fn is_volatile(&self) -> bool {
        self.nodes().flat_map(Self::exprs).any(Expr::is_volatile)
    }

    /// Whether it has a scalar subquery that may find a second row, or that has already failed.
    pub fn has_failing_subquery(&self) -> bool {
        let counts_rows = |node: &Self| matches!(node, Self::Join(join) if join.counts_rows());
        self.nodes().any(|node| counts_rows(node) || node.exprs().into_iter().any(raises))
    }

    /// Whether some data could make it raise an error.
    pub fn can_fail(&self) -> bool {
        self.has_failing_subquery() || self.nodes().flat_map(Self::exprs).any(Expr::can_fail)
    }

    /// The output columns that are never NULL.
    pub fn not_null(&self) -> ColumnSet {
        poll();
        let kept = |definitions: &[(Column, Expr)], input: &ColumnSet| -> ColumnSet {
            definitions
                .iter()
                .filter(|(_, expr)| input.proves_not_null(expr))
                .map(|(column, _)| *column)
                .collect()
        };
        match self {
            Self::Scan(scan) => {
                let fields = scan.fields.iter().zip(&scan.table.fields);
                fields.filter(|(_, field)| !field.nullable).map(|(column, _)| *column).collect()
            }
            Self::Values { columns, rows } => {
                let always =
                    |position: usize| rows.iter().all(|row| !row[position].can_be_null(&|_| true));
                (0..columns.len())
                    .filter(|position| always(*position))
                    .map(|position| columns[position])
                    .collect()
            }
            Self::Filter { input, conditions } => {
                input.not_null().with(ColumnSet::not_null_under(conditions).iter())
            }
            Self::Project { input, columns } => kept(columns, &input.not_null()),
            Self::Aggregate { input, aggregation, .. } => {
                let input = input.not_null();
                let grouped = !aggregation.groups.is_empty();
                let valued = |aggregate: &Aggregate| match aggregate.function {
                    AggregateFunction::Min
                    | AggregateFunction::Max
                    | AggregateFunction::Sum
                    | AggregateFunction::FirstRow => {
                        grouped && aggregate.args.iter().all(|arg| input.proves_not_null(arg))
                    }
                    _ => !aggregate.empty_value().is_null(),
                };
                let aggregates =
                    aggregation.aggregates.iter().filter(|(_, aggregate)| valued(aggregate));
                kept(&aggregation.groups, &input).with(aggregates.map(|(column, _)| *column))
            }
            Self::Join(join) => join.not_null(),
            Self::Sort { input, .. }
            | Self::Limit { input, .. }
            | Self::GroupLimit { input, .. }
            | Self::Window { input, .. }
            | Self::With { body: input, .. } => input.not_null(),
            Self::SharedScan(scan) => scan.not_null.clone(),
            Self::Recursion(_) => ColumnSet::default(),
            Self::Union { columns, branches } => {
                let branches: Vec<_> = branches
                    .iter()
                    .map(|branch| (branch.plan.not_null(), &branch.columns))
                    .collect();
                let always = |position: usize| {
                    branches.iter().all(|(set, columns)| set.contains(columns[position]))
                };
                (0..columns.len())
                    .filter(|position| always(*position))
                    .map(|position| columns[position])
                    .collect()
            }
        }
    }
}

impl Join {
    fn not_null(&self) -> ColumnSet {
        let mut columns = self.left.not_null();
        if self.needs_match() {
            columns.extend(ColumnSet::not_null_under(&self.conditions).iter());
        }
        match self.kind {
            JoinKind::Inner => columns.with(self.right.not_null().iter()),
            JoinKind::Mark { column, .. } if self.null_aware.is_empty() => columns.with([column]),
            _ => columns,
        }
    }
}
