//! The share of rows that meet conditions.

use std::collections::BTreeMap;

use unnestdb_common::expr::{Comparison, Expr, Function};

use super::restriction::Restriction;
use super::{Estimator, Profile};

pub(super) const INEQUALITY_SELECTIVITY: f64 = 1.0 / 3.0;
/// For a condition about which nothing is known.
const OTHER_SELECTIVITY: f64 = 0.8;

impl Estimator<'_> {
    pub(super) fn filter(self, input: Profile, conditions: &[Expr]) -> Profile {
        if input.rows <= 1.0 || conditions.is_empty() {
            return input;
        }
        let (restrictions, others) = split(conditions);
        let (mut share, mut narrowed) = (1.0, Vec::new());
        for restriction in &restrictions {
            let (own, spread) = self.restrict(self.spread(&input, restriction.column), restriction);
            share *= own;
            narrowed.push((restriction.column, own, spread));
        }
        let candidates = input.rows * share;
        share *= others.iter().map(|each| self.share(&input, each, candidates)).product::<f64>();
        if others.len() + restrictions.iter().filter(|each| !each.allows_all()).count() > 1 {
            share = self.sampled_together(conditions, candidates).unwrap_or(share);
        }

        let rows = (input.rows * share).max(1.0);
        let narrowed = narrowed.into_iter().map(|(column, own, spread)| {
            let passing = (input.rows * own).max(rows);
            (column, spread.thinned(passing, rows / passing))
        });
        let narrowed: Vec<_> = narrowed.collect();
        input.resized(rows).with(narrowed)
    }

    /// The share of the rows, or of the pairs of rows, that meet one condition.
    pub fn selectivity(self, profile: &Profile, condition: &Expr) -> f64 {
        self.share(profile, condition, profile.rows)
    }

    /// `tested` is the number of rows that will get as far as this condition.
    fn share(self, profile: &Profile, condition: &Expr, tested: f64) -> f64 {
        let share = |operand: &Expr| self.share(profile, operand, tested);
        let restricted =
            |each: &Restriction| self.restrict(self.spread(profile, each.column), each).0;
        if let Some(restriction) = Restriction::of(condition) {
            return restricted(&restriction);
        }
        let domain = |expr: &Expr| self.spread_of(profile, expr).domain;
        let equal = |first: &Expr, second: &Expr| 1.0 / domain(first).max(domain(second));
        let Some(call) = condition.as_call() else { return OTHER_SELECTIVITY };
        match call {
            (Function::IsNull, [Expr::Column(column)]) => {
                return self.spread(profile, *column).nulls;
            }
            (Function::And, operands) => {
                let (restrictions, others) = split(operands);
                let shares = restrictions.iter().map(restricted);
                return shares.chain(others.into_iter().map(share)).product();
            }
            (Function::Or, operands) => {
                let apart = || 1.0 - operands.iter().map(|each| 1.0 - share(each)).product::<f64>();
                let together = self.sampled_together(std::slice::from_ref(condition), tested);
                return together.unwrap_or_else(apart);
            }
            _ => {}
        }
        let guess = || match call {
            (Function::Not, [operand]) => match operand.as_call() {
                Some((Function::IsNull | Function::InList, _)) => 1.0 - share(operand),
                _ => OTHER_SELECTIVITY,
            },
            (Function::Compare(Comparison::Eq) | Function::NullSafeEq, [first, second]) => {
                equal(first, second)
            }
            (Function::Compare(Comparison::Ne), [first, second]) => 1.0 - equal(first, second),
            (Function::Compare(_), _) => INEQUALITY_SELECTIVITY,
            (Function::InList, [value, list @ ..]) => (list.len() as f64 / domain(value)).min(1.0),
            (Function::IsNull, [value]) => self.spread_of(profile, value).nulls,
            _ => OTHER_SELECTIVITY,
        };
        match self.try_on_sample(std::slice::from_ref(condition), tested) {
            // It is rarer than the sample can tell.
            Some((0, rows)) => guess().min(0.5 / rows as f64),
            Some((passed, rows)) => passed as f64 / rows as f64,
            None => guess(),
        }
    }
}

/// The restriction of each column that has any, and the other conditions.
fn split(conditions: &[Expr]) -> (Vec<Restriction<'_>>, Vec<&Expr>) {
    let (mut restrictions, mut others) = (BTreeMap::<_, Restriction>::new(), Vec::new());
    for condition in conditions {
        let Some(restriction) = Restriction::of(condition) else {
            others.push(condition);
            continue;
        };
        match restrictions.get_mut(&restriction.column.id) {
            Some(earlier) => earlier.and(restriction),
            None => _ = restrictions.insert(restriction.column.id, restriction),
        }
    }
    (restrictions.into_values().collect(), others)
}
