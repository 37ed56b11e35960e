//! The number of groups, and what their aggregates come to.

use itertools::Itertools;
use unnestdb_common::expr::Expr;
use unnestdb_common::operators::aggregate::{Aggregate, AggregateFunction, Aggregation};

use super::{Distribution, Estimator, Profile, Spread};
use crate::planner::plan::{ColumnSet, Plan};

impl Estimator<'_> {
    pub(super) fn aggregate(self, plan: &Plan, aggregation: &Aggregation) -> Profile {
        let input = self.profile(plan);
        let mut keys = aggregation.groups.iter().map(|(_, expr)| expr).collect_vec();
        let distinct = |column| self.spread(&input, column).distinct;
        let columns = keys.iter().filter_map(|key| key.as_column());
        let finest = columns.max_by(|a, b| distinct(*a).total_cmp(&distinct(*b)));
        if let Some(finest) = finest.filter(|_| keys.len() > 1) {
            let determined = plan.determined_by(ColumnSet::from_iter([finest]));
            keys.retain(|key| {
                key.as_column() == Some(finest)
                    || !key.columns().all(|each| determined.contains(each))
            });
        }
        let rows = self.combinations(&input, keys);
        let results = aggregation
            .aggregates
            .iter()
            .map(|(column, aggregate)| (*column, self.result(&input, aggregate, rows)));
        self.defined(&input, rows, &aggregation.groups).with(results)
    }

    /// The distinct values of `keys` together.
    pub(super) fn combinations<'e>(
        self,
        input: &Profile,
        keys: impl IntoIterator<Item = &'e Expr>,
    ) -> f64 {
        let mut product: f64 = 1.0;
        let mut tables: Vec<Vec<(&Distribution, f64)>> = Vec::new();
        for key in keys.into_iter().unique() {
            let distinct = self.spread_of(input, key).distinct;
            let Some(stored) = key.as_column().and_then(|column| self.0.distribution(column))
            else {
                product *= distinct;
                continue;
            };
            match tables.iter_mut().find(|fields| fields[0].0.is_beside(stored)) {
                Some(fields) => fields.push((stored, distinct)),
                None => tables.push(vec![(stored, distinct)]),
            }
        }
        product *= tables.iter().map(|fields| of_one_table(fields)).product::<f64>();
        product.min(input.rows).max(1.0)
    }

    /// Takes the sizes of the groups to vary as they would by chance.
    fn result(self, input: &Profile, aggregate: &Aggregate, groups: f64) -> Spread {
        let size = input.rows / groups;
        let argument = aggregate.args.first().and_then(Expr::as_column);
        let moments = match aggregate.function {
            AggregateFunction::Min | AggregateFunction::Max | AggregateFunction::FirstRow => {
                let spread = argument.map(|column| self.spread(input, column));
                let spread = spread.unwrap_or(Spread::of(groups));
                return Spread { distinct: spread.distinct.min(groups), ..spread };
            }
            _ if aggregate.distinct => None,
            AggregateFunction::Count => Some((1.0, 1.0)),
            AggregateFunction::Sum => {
                argument.and_then(|column| self.0.distribution(column)?.histogram()?.moments())
            }
            _ => None,
        };
        let bell = moments.map(|(mean, square)| (size * mean, (size * square).sqrt()));
        let values = match aggregate.function {
            AggregateFunction::Count => groups.min(6.0 * size.sqrt()),
            _ => groups.powf(0.75),
        };
        Spread { bell, ..Spread::of(values) }
    }
}

/// The combinations of fields of one table, each given with its distinct values.
fn of_one_table(fields: &[(&Distribution, f64)]) -> f64 {
    let source = &fields[0].0.source;
    let is_key = |stored: &Distribution| source.combinations(&[stored.position]).is_some();
    match fields {
        [(_, distinct)] => *distinct,
        _ if let Some((_, distinct)) = fields.iter().find(|(stored, _)| is_key(stored)) => {
            *distinct
        }
        _ => {
            let product: f64 = fields.iter().map(|(_, distinct)| distinct).product();
            let positions = fields.iter().map(|(stored, _)| stored.position).collect_vec();
            let whole = source.combinations(&positions).unwrap_or(source.rows);
            product.min(whole)
        }
    }
}
