//! Unnests any deterministic subquery, after Neumann and Kemper (2015) and Neumann (2025).
//!
//! The *domain* is the set of distinct outer values that the subquery reads. The outer side is
//! read twice: for the domain, and to join the subquery's rows back to it.
//!
//! ```text
//! SELECT (SELECT SUM(s.a) FROM s WHERE s.b < t.b) FROM t
//!
//! t LEFT JOIN (SELECT d, SUM(s.a) FROM (SELECT DISTINCT b d FROM t), s WHERE s.b < d GROUP BY d) ON t.b <=> d
//! ```
//!
//! [`Domain::push`] keeps one invariant: for each row of the domain, the plan that it gives has
//! exactly the rows that its argument gives for those outer values, each extended by the values.

use unnestdb_common::expr::{Column, Expr};
use unnestdb_common::operators::GroupLimit;
use unnestdb_common::operators::aggregate::Aggregation;
use unnestdb_common::types::DataType;

use super::outer::SecondRead;
use super::simple::default_for_no_rows;
use crate::parser::ast::AggregateMethod;
use crate::planner::optimizer::Optimizer;
use crate::planner::plan::{
    Branch, ColumnSet, Definitions, Dependence, Estimator, Hinted, Join, JoinKind, Plan, Recursion,
    SharedId, SharedScan, Symbols, passed_through,
};

/// Replaces a correlated Apply by a join. Applies inside its right side then read only their own
/// left side, which carries the domain, so no product of domains is ever taken.
pub fn unnest(mut join: Join, optimizer: &mut Optimizer) -> Plan {
    let outer = join.correlated();
    let SecondRead { plan: source, renamed, shared } = SecondRead::of(&mut join.left, optimizer);
    let symbols = &mut *optimizer.symbols;
    let domain_id = symbols.shared_id();

    // A row that fails a guard must not run the subquery, so it adds nothing to the domain.
    let right = join.right.output_set();
    let guards = join.conditions.iter().filter(|condition| right.is_guarded_by(condition));
    let source = source.filter(guards.map(|guard| renamed.substituted(guard)));
    let groups: Vec<_> =
        outer.iter().map(|column| symbols.columns.define(exact(renamed.resolve(column)))).collect();
    let distinct = source.aggregate(Aggregation { groups, aggregates: Vec::new() }, None);
    let rows =
        SharedScan::of(domain_id, &distinct, &distinct.output(), Estimator(&symbols.columns));

    let mut domain = Domain { outer, rows, symbols };
    let pushed = domain.push(join.right.take());
    join.conditions.extend(domain.is_current(&pushed.values));
    let right = pushed.plan.with(domain_id, distinct);
    let plan = Plan::from(Join { right, dependence: Dependence::None, ..join });
    match shared {
        Some((id, definition)) => plan.with(id, definition),
        None => plan,
    }
}

/// Strings that differ in trailing spaces or case may be equal, but a subquery can tell them apart, so the
/// domain holds their bytes.
fn exact(value: Expr) -> Expr {
    if value.ty().has_spellings() { value.cast(DataType::Binary) } else { value }
}

fn all_same(left: impl IntoIterator<Item = Expr>, right: &[Column]) -> Vec<Expr> {
    left.into_iter()
        .zip(right)
        .map(|(left, right)| Expr::null_safe_eq(left, (*right).into()))
        .collect()
}

struct Domain<'a> {
    outer: ColumnSet,
    /// Has a column for each of `outer`, in order.
    rows: SharedScan,
    symbols: &'a mut Symbols,
}

/// A plan that no longer reads the outer row, and its column for each of the domain's.
struct Pushed {
    plan: Plan,
    values: Vec<Column>,
}

impl Pushed {
    fn same_as(&self, other: &[Column]) -> Vec<Expr> {
        all_same(self.values.iter().map(|value| Expr::from(*value)), other)
    }
}

impl Domain<'_> {
    fn push(&mut self, plan: Plan) -> Pushed {
        if !plan.reads(&self.outer) {
            return self.product(plan);
        }
        match plan {
            Plan::Aggregate { input, aggregation, hint } if aggregation.groups.is_empty() => {
                self.single_row(*input, aggregation, hint)
            }
            Plan::Limit { input, offset, count } => self.limit(*input, offset, count),
            Plan::Join(join) => self.join(*join),
            Plan::Union { columns, branches } => self.union(columns, branches),
            Plan::With { id, definition, body } => self.with(id, *definition, *body),
            Plan::Recursion(recursion) => self.recursion(*recursion),
            Plan::Values { columns, rows } => {
                let branch = |row: Vec<Expr>| {
                    let defined: Vec<_> =
                        row.into_iter().map(|value| self.symbols.columns.define(value)).collect();
                    Branch {
                        columns: defined.iter().map(|(column, _)| *column).collect(),
                        plan: Plan::unit().project(defined),
                    }
                };
                let branches = rows.into_iter().map(branch).collect();
                self.union(columns, branches)
            }
            other => self.through(other),
        }
    }

    fn scan(&mut self) -> Pushed {
        let scan = self.rows.another(&mut self.symbols.columns);
        Pushed { values: scan.output(), plan: scan.into() }
    }

    /// The filters above usually turn this product into an equi-join.
    fn product(&mut self, plan: Plan) -> Pushed {
        let domain = self.scan();
        if plan == Plan::unit() {
            domain
        } else {
            Pushed { plan: domain.plan.join(JoinKind::Inner, plan, Vec::new()), ..domain }
        }
    }

    /// An operator with one input. One that works on groups of rows makes the values part of its key.
    fn through(&mut self, mut plan: Plan) -> Pushed {
        let mut values = Vec::new();
        plan = plan.map_inputs(|input| {
            let pushed = self.push(input);
            values = pushed.values;
            pushed.plan
        });
        self.localize(plan.exprs_mut(), &values);
        match &mut plan {
            Plan::Project { columns, .. } => columns.extend(passed_through(values.clone())),
            Plan::Aggregate { aggregation, .. } => {
                aggregation.groups.extend(passed_through(values.clone()))
            }
            Plan::Window { window, .. } => window.partition.extend(&values),
            Plan::GroupLimit { limit, .. } => limit.partition.extend(&values),
            _ => {}
        }
        Pushed { plan, values }
    }

    /// An aggregate without GROUP BY has a row for every value of the domain, even with no input.
    fn single_row(
        &mut self,
        input: Plan,
        mut aggregation: Aggregation,
        hint: Option<Hinted<AggregateMethod>>,
    ) -> Pushed {
        let defaults = default_for_no_rows(&mut aggregation, &mut self.symbols.columns);
        let groups = self.through(input.aggregate(aggregation, hint));
        let domain = self.scan();
        let conditions = domain.same_as(&groups.values);
        Pushed {
            plan: domain.plan.join(JoinKind::LeftOuter, groups.plan, conditions).extend(defaults),
            ..domain
        }
    }

    fn limit(&mut self, input: Plan, offset: u64, count: u64) -> Pushed {
        let (input, keys) = input.unsorted();
        self.through(Plan::GroupLimit {
            input: Box::new(input),
            limit: GroupLimit { partition: Vec::new(), keys, offset, count },
        })
    }

    fn join(&mut self, mut join: Join) -> Pushed {
        let plain = !join.is_apply();
        let right_depends = plain && join.right.reads(&self.outer);
        let values =
            if right_depends && join.kind == JoinKind::Inner && !join.left.reads(&self.outer) {
                self.push_in_place(&mut join.right)
            } else {
                self.push_in_place(&mut join.left)
            };
        self.localize(join.exprs_mut(), &values);
        if !plain {
            join.right.substitute(&self.localized(&values));
        } else if join.right.reads(&self.outer) {
            let right = self.push_in_place(&mut join.right);
            join.conditions.extend(all_same(values.iter().map(|value| Expr::from(*value)), &right));
        }
        Pushed { plan: join.into(), values }
    }

    fn union(&mut self, mut columns: Vec<Column>, mut branches: Vec<Branch>) -> Pushed {
        branches.iter_mut().for_each(|branch| self.push_branch(branch));
        let values = self.new_columns();
        columns.extend(&values);
        Pushed { plan: Plan::Union { columns, branches }, values }
    }

    fn with(&mut self, id: SharedId, mut definition: Plan, mut body: Plan) -> Pushed {
        if definition.reads(&self.outer) {
            let values = self.push_in_place(&mut definition);
            body = self.pick_current_rows(body, id, &values);
        }
        let body = self.push(body);
        Pushed { plan: body.plan.with(id, definition), ..body }
    }

    fn recursion(&mut self, mut recursion: Recursion) -> Pushed {
        let values = self.new_columns();
        recursion.columns.extend(&values);
        recursion.step.plan = self.pick_current_rows(recursion.step.plan, recursion.id, &values);
        self.push_branch(&mut recursion.seed);
        self.push_branch(&mut recursion.step);
        Pushed { plan: Plan::Recursion(Box::new(recursion)), values }
    }

    /// The shared rows `id` now hold the rows of all outer values, told apart by `values`. Each
    /// scan becomes an ordinary correlated filter for those of the current ones.
    fn pick_current_rows(&mut self, plan: Plan, id: SharedId, values: &[Column]) -> Plan {
        plan.replace_scans(id, |mut scan| {
            let own = self.new_columns();
            scan.columns.extend(values.iter().copied().zip(own.iter().copied()));
            (scan.rows, scan.unique_key) = (scan.rows * self.rows.rows, None);
            Plan::from(scan).filter(self.is_current(&own))
        })
    }

    fn push_in_place(&mut self, plan: &mut Plan) -> Vec<Column> {
        let pushed = self.push(plan.take());
        *plan = pushed.plan;
        pushed.values
    }

    fn push_branch(&mut self, branch: &mut Branch) {
        let values = self.push_in_place(&mut branch.plan);
        branch.columns.extend(values);
    }

    fn new_columns(&mut self) -> Vec<Column> {
        self.rows.another(&mut self.symbols.columns).output()
    }

    /// The conditions that `values` are those of the outer row.
    fn is_current(&self, values: &[Column]) -> Vec<Expr> {
        all_same(self.outer.iter().map(|column| exact(column.into())), values)
    }

    fn localized(&self, values: &[Column]) -> Definitions {
        self.outer
            .iter()
            .zip(values)
            .map(|(outer, value)| (outer, Expr::from(*value).cast(outer.ty)))
            .collect()
    }

    fn localize<'e>(&self, exprs: impl IntoIterator<Item = &'e mut Expr>, values: &[Column]) {
        let localized = self.localized(values);
        exprs.into_iter().for_each(|expr| localized.substitute(expr));
    }
}
