//! GROUP BY, and the check that ONLY_FULL_GROUP_BY makes.
//!
//! Whether a block is grouped is known only once all of it is bound, since an aggregate in any
//! subquery may belong to it. So its expressions are bound against the columns of FROM, and
//! [`Grouped`] then makes them fit what the aggregation gives.

use unnestdb_common::expr::{Column, Comparison, Expr};
use unnestdb_common::operators::SortKey;
use unnestdb_common::operators::aggregate::{Aggregate, AggregateFunction, Aggregation};
use unnestdb_common::types::{DataType, Value};
use unnestdb_common::{Code, Error, Result};

use super::scope::Clause;
use super::subquery::Pending;
use crate::parser::ast::AggregateMethod;
use crate::planner::plan::{ColumnSet, Columns, Hinted, JoinKind, Plan};

/// What a block has asked of its aggregation so far.
#[derive(Default)]
pub struct Grouping {
    pub rollup: bool,
    keys: Vec<(Column, Expr)>,
    /// Each column that tells whether a key is rolled up, with the key that GROUPING named.
    tests: Vec<(Column, Expr)>,
    aggregates: Vec<(Column, Aggregate)>,
    /// What the keys and the aggregates' arguments need.
    pub pending: Vec<Pending>,
    /// Columns of which any row's value will do, as inside ANY_VALUE.
    pub exempt: ColumnSet,
    /// The calls of aggregates so far, repeats included.
    pub calls: usize,
}

impl Grouping {
    pub fn is_needed(&self) -> bool {
        !self.keys.is_empty() || !self.aggregates.is_empty()
    }

    pub fn groups_by(&self, column: Column) -> bool {
        self.keys.iter().any(|(_, key)| key.as_column() == Some(column))
    }

    pub fn add_key(&mut self, key: (Column, Expr)) {
        if self.keys.iter().all(|(column, _)| *column != key.0) {
            self.keys.push(key);
        }
    }

    pub fn add_test(&mut self, flag: Column, key: Expr) {
        self.calls += 1;
        self.tests.push((flag, key));
    }

    pub fn add(&mut self, aggregate: Aggregate, columns: &mut Columns) -> Column {
        self.calls += 1;
        let repeatable = !aggregate.args.iter().any(Expr::is_volatile);
        if let Some((column, _)) =
            self.aggregates.iter().find(|(_, known)| repeatable && *known == aggregate)
        {
            return *column;
        }
        let column = columns.add(aggregate.ty);
        self.aggregates.push((column, aggregate));
        column
    }

    pub fn over(self, input: Plan) -> Grouped {
        let input = input.attach(self.pending);
        let key = self.keys.iter().filter_map(|(_, expr)| expr.as_column()).collect();
        Grouped {
            allowed: if self.rollup {
                self.exempt
            } else {
                input.determined_by(key).with(self.exempt.iter())
            },
            rollup: self.rollup.then_some(self.tests),
            ungrouped: input.output_set().without(self.keys.iter().map(|(column, _)| *column)),
            carried: ColumnSet::default(),
            aggregation: Aggregation { groups: self.keys, aggregates: self.aggregates },
            input,
        }
    }
}

/// An aggregation that is still taking the columns that are read above it.
pub struct Grouped {
    input: Plan,
    aggregation: Aggregation,
    /// The tests of GROUPING, under a ROLLUP.
    rollup: Option<Vec<(Column, Expr)>>,
    /// The input's columns that are not keys.
    ungrouped: ColumnSet,
    /// The columns that have one value in a group.
    allowed: ColumnSet,
    /// The ungrouped columns that are read above.
    carried: ColumnSet,
}

/// Where an expression stands, for an error message.
#[derive(Clone, Copy)]
pub struct ClausePosition {
    pub clause: Clause,
    pub position: usize,
}

impl Grouped {
    /// Makes expressions, and the subqueries that they need, read the aggregation's output.
    pub fn lift(
        &mut self,
        mut exprs: Vec<&mut Expr>,
        pending: &mut [Pending],
        place: ClausePosition,
        columns: &Columns,
    ) -> Result<()> {
        exprs.iter_mut().for_each(|expr| self.use_keys(expr));
        let mut read = ColumnSet::read_by(exprs.into_iter().map(|expr| &*expr));
        for pending in pending {
            pending.exprs_mut().into_iter().for_each(|expr| self.use_keys(expr));
            if let Pending::Apply(join) = pending {
                let keys = self
                    .aggregation
                    .groups
                    .iter()
                    .filter_map(|(key, expr)| Some((expr.as_column()?, Expr::from(*key))));
                join.right.substitute(&keys.collect());
            }
            read.extend(pending.reads().iter());
        }
        for column in self.ungrouped.among(read.iter()) {
            if !self.allowed.contains(column) {
                return Err(self.not_grouped(&columns.name(column), place));
            }
            self.carried.insert(column);
        }
        Ok(())
    }

    /// With `own_order`, a ROLLUP puts each total after the rows that it sums.
    pub fn finish(
        mut self,
        hint: Option<Hinted<AggregateMethod>>,
        own_order: bool,
        columns: &mut Columns,
    ) -> Result<Plan> {
        for column in self.carried.iter() {
            let first = Aggregate::new(AggregateFunction::FirstRow, vec![column.into()], false)?;
            self.aggregation.aggregates.push((column, first));
        }
        let Some(tests) = self.rollup.take() else {
            return Ok(self.input.aggregate(self.aggregation, hint));
        };
        let (levels, order) = self.roll_up(tests, columns)?;
        let plan =
            self.input.join(JoinKind::Inner, levels, Vec::new()).aggregate(self.aggregation, hint);
        Ok(if own_order { plan.sort(order) } else { plan })
    }

    /// Each input row is to be grouped once for each *level*: the number of leading keys that it
    /// keeps. Gives the levels, and the order that puts totals last.
    fn roll_up(
        &mut self,
        tests: Vec<(Column, Expr)>,
        columns: &mut Columns,
    ) -> Result<(Plan, Vec<SortKey>)> {
        let level = columns.add(DataType::Int);
        let number = |count: usize| Expr::from(Value::Int(count as i64));
        let rolled_up =
            |position: usize| Expr::compare(Comparison::Le, level.into(), number(position));
        let groups = &mut self.aggregation.groups;
        let mut flags = Vec::new();
        for (flag, key) in tests {
            let position = groups.iter().position(|(column, expr)| {
                *expr == key
                    || key.as_column() == Some(*column)
                    || key.as_stored_time() == Some(expr)
            });
            let position = position.ok_or_else(|| {
                Code::GroupingNotGrouped
                    .error("An argument of GROUPING function is not in GROUP BY")
            })?;
            flags.push((flag, rolled_up(position)));
        }
        let mut order = Vec::new();
        for (position, (key, expr)) in groups.iter_mut().enumerate() {
            *expr = Expr::case(vec![(rolled_up(position), Expr::null(key.ty))], expr.clone());
            let flag = columns.define(rolled_up(position));
            order.extend([flag.0, *key].map(|column| SortKey { column, descending: false }));
            flags.push(flag);
        }
        let levels = Plan::Values {
            columns: vec![level],
            rows: (0..=groups.len()).map(|count| vec![number(count)]).collect(),
        };
        groups.extend(flags);
        Ok((levels, order))
    }

    fn use_keys(&self, expr: &mut Expr) {
        let is_key = |(_, key): &&(Column, Expr)| key == expr && key.as_literal().is_none();
        if let Some((column, _)) = self.aggregation.groups.iter().find(is_key) {
            *expr = (*column).into();
        } else if let Expr::Call(call) = expr {
            call.args.iter_mut().for_each(|arg| self.use_keys(arg));
        }
    }

    fn not_grouped(&self, column: &str, place: ClausePosition) -> Error {
        const MODE: &str = "this is incompatible with sql_mode=only_full_group_by";
        let number = place.position + 1;
        let clause = match place.clause {
            Clause::Having => return place.clause.unknown_column(column),
            Clause::OrderBy => "ORDER BY clause",
            _ => "SELECT list",
        };
        if self.aggregation.groups.is_empty() {
            return Code::MixOfGroupFunctionAndColumns.error(format!(
                "In aggregated query without GROUP BY, expression #{number} of {clause} contains \
                 nonaggregated column '{column}'; {MODE}"
            ));
        }
        Code::NotInGroupBy.error(format!(
            "Expression #{number} of {clause} is not in GROUP BY clause and contains nonaggregated column \
             '{column}' which is not functionally dependent on columns in GROUP BY clause; {MODE}"
        ))
    }
}
