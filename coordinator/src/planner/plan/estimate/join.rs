//! The rows that a join gives.
//!
//! Of two equated columns, the smaller domain is taken to lie within the larger, as a foreign
//! key's does. What filters have left of each is taken to be independent of the other.

use itertools::{Either, Itertools};
use unnestdb_common::expr::{Comparison, Expr, Function};

use super::{Estimator, Profile, Spread};
use crate::planner::plan::{Join, JoinKind};

/// An anti join is taken to keep this share of its rows at least, or nobody would have written it.
const LEAST_UNMATCHED: f64 = 0.05;

/// How the rows of a join's two sides meet.
#[derive(Clone, Copy, Debug)]
pub struct Matching {
    /// What the join gives.
    pub rows: f64,
    /// The share of the pairs whose keys are equal.
    pub keys: f64,
    /// The shares of each side's rows that have a match.
    pub left: f64,
    pub right: f64,
}

/// The operands of an equality.
fn equated(condition: &Expr) -> Option<(&Expr, &Expr)> {
    match condition.as_call()? {
        (Function::Compare(Comparison::Eq) | Function::NullSafeEq, [first, second]) => {
            Some((first, second))
        }
        _ => None,
    }
}

/// Splits a join's conditions into keys, as a left and a right operand, and the rest.
fn keys_of(join: &Join) -> (Vec<(&Expr, &Expr)>, Vec<&Expr>) {
    let right = join.right.output_set();
    join.exprs().partition_map(|condition| {
        match equated(condition).map(|(a, b)| (a, right.feeds(a), b, right.feeds(b))) {
            Some((left, false, right, true) | (right, true, left, false)) => {
                Either::Left((left, right))
            }
            _ => Either::Right(condition),
        }
    })
}

impl Estimator<'_> {
    pub(super) fn profile_of_join(self, join: &Join) -> Profile {
        if let Some(id) = join.estimate {
            return self.0.settled.joins[id.0].clone();
        }
        let (left, right) = (self.profile(&join.left), self.profile(&join.right));
        let matching = self.matching(join, &left, &right);
        let mut keys = Vec::new();
        if join.needs_match() {
            for (first, second) in keys_of(join).0 {
                let (a, b) = (self.spread_of(&left, first), self.spread_of(&right, second));
                let distinct = (a.distinct * b.distinct / a.domain.max(b.domain)).max(1.0);
                let both = Spread { distinct, nulls: 0.0, ..Spread::of(a.domain.min(b.domain)) };
                for (own, other) in [(first, second), (second, first)] {
                    let spread = Spread { twin: other.as_column(), ..both };
                    keys.extend(own.as_column().map(|column| (column, spread)));
                }
            }
        }
        let mut joined = match join.kind {
            JoinKind::Inner => left.thinned(matching.left),
            _ => left.resized(matching.rows),
        };
        if join.gives_right() {
            let padding = if join.needs_match() { 0.0 } else { 1.0 - matching.left };
            joined.include(&right.thinned(matching.right).padded(padding));
        }
        joined.rows = matching.rows;
        // The other conditions may leave fewer values of a key than the key alone does.
        for (column, both) in keys {
            let distinct = both.distinct.min(self.spread(&joined, column).distinct);
            joined.set(column, Spread { distinct, ..both });
        }
        joined
    }

    pub fn matching(self, join: &Join, left: &Profile, right: &Profile) -> Matching {
        let (keys, others) = keys_of(join);
        let mut residual: f64 = 1.0;
        if !others.is_empty() {
            let mut both = left.clone();
            both.include(right);
            both.rows = left.rows.max(right.rows);
            residual = others.iter().map(|other| self.selectivity(&both, other)).product();
        }
        let selectivity = self.key_selectivity(left, right, &keys);
        // The share of one side's rows that find a match in `other`, whose keys are `own`.
        let matched = |other: &Profile, own: Vec<&Expr>| {
            let distinct = self.combinations(other, own.iter().copied());
            // Skew makes more pairs, but no more values that are found.
            let widest = keys.iter().map(|(a, b)| self.domain(left, a).max(self.domain(right, b)));
            let found = (distinct / widest.fold(1.0 / selectivity, f64::max)).min(1.0);
            found * (1.0 - (1.0 - residual).powf(other.rows / distinct))
        };
        let left_share = matched(right, keys.iter().map(|(_, right)| *right).collect());
        let right_share = matched(left, keys.iter().map(|(left, _)| *left).collect());
        let pairs = left.rows * right.rows * selectivity * residual;
        let rows = match join.kind {
            JoinKind::Inner => Self::bounded(pairs),
            JoinKind::LeftOuter => {
                Self::bounded(pairs + left.rows * (1.0 - left_share)).max(left.rows)
            }
            JoinKind::Semi => Self::bounded(left.rows * left_share),
            JoinKind::Anti => Self::bounded(left.rows * (1.0 - left_share).max(LEAST_UNMATCHED)),
            JoinKind::Single | JoinKind::Mark { .. } => left.rows,
        };
        Matching { rows, keys: selectivity, left: left_share, right: right_share }
    }

    /// How many values `expr` draws from.
    pub fn domain(self, profile: &Profile, expr: &Expr) -> f64 {
        self.spread_of(profile, expr).domain
    }

    /// The share of the pairs of rows in which each of `keys` has equal operands.
    pub fn key_selectivity(self, left: &Profile, right: &Profile, keys: &[(&Expr, &Expr)]) -> f64 {
        let each = keys.iter().map(|(a, b)| self.equality((left, a), (right, b))).collect_vec();
        let (apart, finest) = (each.iter().product(), each.iter().copied().fold(1.0, f64::min));
        if keys.len() < 2 {
            return apart;
        }
        // The columns of a compound key are not independent. An index may tell how many
        // combinations there are, and there are no more than rows.
        let sides = [
            self.joint_domain(left, keys.iter().map(|(left, _)| *left)),
            self.joint_domain(right, keys.iter().map(|(_, right)| *right)),
        ];
        let counted = sides.iter().filter_map(|(counted, _)| *counted).reduce(f64::max);
        (1.0 / counted.unwrap_or(sides[0].1.max(sides[1].1))).max(apart).min(finest)
    }

    fn equality(self, left: (&Profile, &Expr), right: (&Profile, &Expr)) -> f64 {
        let [(left, ours), (right, theirs)] = [left, right].map(|(profile, expr)| {
            let domain = self.domain(profile, expr);
            let stored = expr.as_column().and_then(|column| self.0.distribution(column));
            let whole = stored.filter(|stored| domain >= stored.distinct());
            (domain, whole.and_then(|stored| stored.histogram()))
        });
        let even = 1.0 / left.max(right);
        ours.zip(theirs).map_or(even, |(ours, theirs)| ours.matching(left, theirs, right).max(even))
    }

    /// The combinations that `exprs` draw from, if an index tells, and the most that there can be.
    fn joint_domain<'e>(
        self,
        profile: &Profile,
        exprs: impl Iterator<Item = &'e Expr>,
    ) -> (Option<f64>, f64) {
        // Each key, as the stored columns that it is or equals, with the share of their values left.
        let forms = |expr: &Expr| {
            let spread = self.spread_of(profile, expr);
            let stored = expr.as_column().into_iter().chain(spread.twin);
            let stored = stored.filter_map(|column| self.0.distribution(column));
            stored
                .map(|stored| (stored, (spread.domain / stored.distinct()).min(1.0)))
                .collect_vec()
        };
        let keys = exprs.unique().map(forms).collect_vec();
        let counted = keys[0].iter().find_map(|(first, _)| {
            let (mut positions, mut left) = (Vec::new(), 1.0_f64);
            for key in &keys {
                let (stored, share) = key.iter().find(|(stored, _)| stored.is_beside(first))?;
                positions.push(stored.position);
                left *= share;
            }
            Some(f64::max(first.source.combinations(&positions)? * left, 1.0))
        });
        let tables = keys.iter().flatten().map(|(stored, _)| stored.source.rows);
        (counted, tables.fold(profile.rows, f64::max).max(1.0))
    }
}
