//! Estimates of row counts, from ANALYZE TABLE's figures where there are any.
//!
//! A [`Profile`] goes up the plan: a number of rows, and how each column is spread over them. A
//! scan takes its own from the `distribution` of each field, `filter`, `join` and `group` say what
//! those operators make of it, and `sample` tries on a table's sampled rows what no histogram can
//! answer. The methods that take only a number of rows know no more than the tables' statistics.

mod distribution;
mod filter;
mod group;
mod join;
mod profile;
mod restriction;
mod sample;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use unnestdb_common::expr::{Column, Expr};
use unnestdb_common::ids::ColumnId;
use unnestdb_common::operators::GroupLimit;
use unnestdb_common::types::DataType;

use super::{Branch, ColumnSet, Columns, Join, Plan, Scan, passed_through};
pub(super) use distribution::{Distribution, Source};
pub use profile::Profile;
use profile::Spread;

/// A guess at how often the step of a recursive CTE runs.
const ROUNDS: f64 = 10.0;
/// Assumed for a string that has not been analyzed.
const UNKNOWN_LENGTH: f64 = 24.0;
/// What a string takes besides its bytes.
const STRING_OVERHEAD: f64 = 4.0;

/// Names the profile of a join in a finished plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct EstimateId(usize);

/// What has been estimated of finished plans.
#[derive(Debug, Default)]
pub(super) struct Settled {
    joins: Vec<Profile>,
    /// The columns that operators compute.
    computed: BTreeMap<ColumnId, Spread>,
}

impl Columns {
    /// Estimates each join once and for all, so that later estimates need not look below it. The
    /// plan must not change afterwards.
    pub fn settle(&mut self, plan: &mut Plan) {
        plan.inputs_mut().into_iter().for_each(|input| self.settle(input));
        match plan {
            Plan::Join(join) => {
                let profile = Estimator(self).profile_of_join(join);
                join.estimate = Some(EstimateId(self.settled.joins.len()));
                self.settled.joins.push(profile);
            }
            Plan::Filter { input, .. } | Plan::Aggregate { input, .. }
                if matches!(**input, Plan::Aggregate { .. } | Plan::Project { .. }) =>
            {
                let profile = Estimator(self).profile(input);
                let mut computed = input.output();
                computed.retain(|column| self.distribution(*column).is_none());
                let spreads =
                    computed.iter().filter_map(|each| Some((each.id, profile.get(*each)?)));
                self.settled.computed.extend(spreads);
            }
            _ => {}
        }
    }
}

#[derive(Clone, Copy)]
pub struct Estimator<'a>(pub &'a Columns);

impl Estimator<'_> {
    pub fn rows(self, plan: &Plan) -> f64 {
        match plan {
            Plan::Scan(scan) => scan.rows,
            Plan::Project { input, .. } | Plan::Sort { input, .. } => self.rows(input),
            _ => self.profile(plan).rows,
        }
    }

    /// Never below one row, so that errors do not multiply towards zero.
    pub fn filtered(self, rows: f64, conditions: &[Expr]) -> f64 {
        self.filter(Profile::of(rows), conditions).rows
    }

    /// The rows of a table that meet the conditions of an index range, for one outer row.
    pub fn within_ranges(self, scan: &Scan, conditions: &[Expr]) -> f64 {
        let own: ColumnSet = scan.fields.iter().copied().collect();
        let mut conditions = conditions.to_vec();
        for condition in &mut conditions {
            condition.substitute(&|column| (!own.contains(column)).then(|| Expr::null(column.ty)));
        }
        self.filtered(scan.rows, &conditions)
    }

    pub fn groups(self, rows: f64, groups: &[(Column, Expr)]) -> f64 {
        self.combinations(&Profile::of(rows), groups.iter().map(|(_, expr)| expr))
    }

    pub fn within_group_limit(self, rows: f64, limit: &GroupLimit) -> f64 {
        self.group_limit(Profile::of(rows), limit).rows
    }

    /// The rows that `join` gives for inputs of these sizes.
    pub fn joined(self, join: &Join, left: f64, right: f64) -> f64 {
        let left = self.profile(&join.left).resized(left);
        let right = self.profile(&join.right).resized(right);
        self.matching(join, &left, &right).rows
    }

    /// Keeps the rows of a join at one or more, and far from overflow.
    pub fn bounded(rows: f64) -> f64 {
        rows.clamp(1.0, f64::MAX.cbrt())
    }

    /// The distinct values of `expr`, were it computed for `rows` rows.
    pub fn distinct(self, expr: &Expr, rows: f64) -> f64 {
        self.spread_of(&Profile::of(rows), expr).distinct.min(rows).max(1.0)
    }

    /// The average bytes of a value on the wire.
    pub fn width(self, column: Column) -> f64 {
        match column.ty {
            DataType::Null | DataType::Bool => 1.0,
            DataType::Text | DataType::Collated(_) | DataType::Binary | DataType::Json => {
                let found = self.0.distribution(column).and_then(Distribution::statistics);
                STRING_OVERHEAD + found.map_or(UNKNOWN_LENGTH, |found| found.length)
            }
            _ => size_of::<u64>() as f64,
        }
    }

    pub fn profile(self, plan: &Plan) -> Profile {
        match plan {
            Plan::Scan(scan) => self.complete(scan.rows, &scan.used),
            Plan::Values { columns, rows } => {
                let rows = rows.len() as f64;
                Profile::of(rows).with(columns.iter().map(|column| (*column, Spread::of(rows))))
            }
            Plan::Filter { input, conditions } => self.filter(self.profile(input), conditions),
            Plan::Project { input, columns } => {
                let input = self.profile(input);
                self.defined(&input, input.rows, columns)
            }
            Plan::Sort { input, .. }
            | Plan::Window { input, .. }
            | Plan::With { body: input, .. } => self.profile(input),
            Plan::GroupLimit { input, limit } => self.group_limit(self.profile(input), limit),
            Plan::SharedScan(scan) => {
                // The scans of one definition hold the same values, not two draws of them.
                let (all, columns) = (Profile::of(scan.rows), scan.output().into_iter());
                Profile::of(scan.rows).with(columns.map(|column| {
                    let spread = self.spread(&all, column);
                    (column, Spread { domain: spread.distinct, ..spread })
                }))
            }
            Plan::Recursion(recursion) => Profile::of(
                self.rows(&recursion.seed.plan) + ROUNDS * self.rows(&recursion.step.plan),
            ),
            Plan::Aggregate { input, aggregation, .. } => self.aggregate(input, aggregation),
            Plan::Join(join) => self.profile_of_join(join),
            Plan::Limit { input, count, .. } => {
                let input = self.profile(input);
                let rows = input.rows.min(*count as f64);
                input.resized(rows)
            }
            Plan::Union { columns, branches } => self.union(columns, branches),
        }
    }

    fn complete(self, rows: f64, columns: &[Column]) -> Profile {
        let all = Profile::of(rows);
        Profile::of(rows).with(columns.iter().map(|column| (*column, self.spread(&all, *column))))
    }

    fn defined(self, input: &Profile, rows: f64, columns: &[(Column, Expr)]) -> Profile {
        Profile::of(rows)
            .with(columns.iter().map(|(column, expr)| (*column, self.spread_of(input, expr))))
    }

    fn group_limit(self, input: Profile, limit: &GroupLimit) -> Profile {
        let keys = passed_through(limit.partition.iter().copied());
        let groups = self.combinations(&input, keys.iter().map(|(_, key)| key));
        let rows = input.rows.min(groups * limit.count as f64);
        let keys: Vec<_> = keys.iter().map(|(key, _)| (*key, self.spread(&input, *key))).collect();
        input.resized(rows).with(keys)
    }

    /// Takes the branches to draw from the same values.
    fn union(self, columns: &[Column], branches: &[Branch]) -> Profile {
        let inputs: Vec<_> = branches.iter().map(|branch| self.profile(&branch.plan)).collect();
        let spreads = columns.iter().enumerate().filter_map(|(position, column)| {
            let parts = branches.iter().zip(&inputs);
            let parts = parts.map(|(branch, input)| self.spread(input, branch.columns[position]));
            Some((*column, parts.max_by(|a, b| a.distinct.total_cmp(&b.distinct))?))
        });
        Profile::of(inputs.iter().map(|input| input.rows).sum()).with(spreads)
    }

    fn spread(self, profile: &Profile, column: Column) -> Spread {
        let known =
            profile.get(column).or_else(|| self.0.settled.computed.get(&column.id).copied());
        known.unwrap_or_else(|| match self.0.distribution(column) {
            Some(stored) => {
                let whole = stored.spread();
                Spread { distinct: whole.distinct.min(profile.rows).max(1.0), ..whole }
            }
            None => Spread::of(profile.rows.powf(0.75)),
        })
    }

    fn spread_of(self, profile: &Profile, expr: &Expr) -> Spread {
        if let Some(column) = expr.as_column() {
            return self.spread(profile, column);
        }
        let spreads = expr.columns().map(|column| self.spread(profile, column));
        let Some(finest) = spreads.max_by(|a, b| a.domain.total_cmp(&b.domain)) else {
            return Spread::of(1.0);
        };
        let few = if expr.ty() == DataType::Bool { Some(2.0) } else { self.few_values(expr) };
        let domain = few.map_or(finest.domain, |few| few.min(finest.domain));
        Spread { distinct: finest.distinct.min(domain), ..Spread::of(domain) }
    }
}
