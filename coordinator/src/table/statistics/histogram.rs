//! How a field's values are spread: the frequent ones, and buckets of equal depth for the others.

use std::cmp::Reverse;
use std::ops::{Bound, RangeBounds};

use itertools::Itertools;
use unnestdb_common::operators::aggregate::Sampled;
use unnestdb_common::types::Value;

/// The most that is kept of a string in a bucket's bound.
const BOUND_BYTES: usize = 48;

/// Its shares are of the values that are not NULL.
#[derive(Clone, Debug, Default)]
pub struct Histogram {
    /// In ascending order, each with its share.
    pub(in crate::table) frequent: Vec<(Value, f64)>,
    /// Ascending. As many of the other values lie between any two neighbours.
    pub(in crate::table) bounds: Vec<Value>,
    /// The share of the other values.
    pub(in crate::table) rest: f64,
}

impl Histogram {
    /// Has at most `size` frequent values, and as many buckets. `distinct` and `extremes` are those
    /// of the whole field.
    pub(super) fn new(
        sample: &[&Sampled],
        distinct: u64,
        extremes: Option<(Value, Value)>,
        size: usize,
    ) -> Self {
        let mut sorted = sample.iter().copied().filter(|cell| !cell.value.is_null()).collect_vec();
        sorted.sort_by(|a, b| a.value.compare(&b.value));
        let total = sorted.len() as f64;
        let runs = sorted.chunk_by(|a, b| a.value.compare(&b.value).is_eq()).collect_vec();

        let chosen = frequent_runs(&runs, distinct, size);
        let frequent =
            chosen.iter().map(|run| (runs[*run][0].value.clone(), runs[*run].len() as f64 / total));

        let others = (0..runs.len()).filter(|run| chosen.binary_search(run).is_err());
        let others = others.flat_map(|run| runs[run]).collect_vec();
        let mut bounds = Vec::new();
        if let Some(last) = others.len().checked_sub(1) {
            let buckets = last.clamp(1, size);
            let bound = |bucket: usize| others[bucket * last / buckets].value.cut_to(BOUND_BYTES);
            bounds.extend((0..=buckets).map(bound));
            if let Some((min, max)) = extremes {
                (bounds[0], bounds[buckets]) = (min, max);
            }
        }
        let rest = if sorted.is_empty() { 1.0 } else { others.len() as f64 / total };
        Self { frequent: frequent.collect(), bounds, rest }
    }

    /// Whether the sample had no values.
    pub fn is_empty(&self) -> bool {
        self.frequent.is_empty() && self.bounds.is_empty()
    }

    /// The share that equals `value`, in a field of `distinct` values.
    pub fn equal(&self, value: &Value, distinct: f64) -> f64 {
        // The bounds of strings are not exact.
        let is_outside = || {
            value.as_bytes().is_none()
                && (self.bounds.first().is_some_and(|min| value.compare(min).is_lt())
                    || self.bounds.last().is_some_and(|max| value.compare(max).is_gt()))
        };
        self.frequency(value)
            .unwrap_or_else(|| if is_outside() { 0.0 } else { self.ordinary(distinct) })
    }

    /// The share that lies in a range, in a field of `distinct` values.
    pub fn within(&self, range: &impl RangeBounds<Value>, distinct: f64) -> f64 {
        let below = |bound: Bound<&Value>, is_end: bool| {
            let (value, or_equal) = match bound {
                Bound::Unbounded => return f64::from(u8::from(is_end)),
                Bound::Included(value) => (value, is_end),
                Bound::Excluded(value) => (value, !is_end),
            };
            let frequent = self.frequent.iter().take_while(|(each, _)| each.compare(value).is_lt());
            let less = frequent.map(|(_, share)| share).sum::<f64>();
            let less = less + self.others_below(value) * (self.rest - self.ordinary(distinct));
            let is_past = self.bounds.last().is_some_and(|max| value.compare(max).is_gt());
            less + if is_past { self.ordinary(distinct) } else { 0.0 }
                + if or_equal { self.equal(value, distinct) } else { 0.0 }
        };
        (below(range.end_bound(), true) - below(range.start_bound(), false)).clamp(0.0, 1.0)
    }

    /// The share of the pairs of values from two fields that are equal.
    pub fn matching(&self, distinct: f64, other: &Self, other_distinct: f64) -> f64 {
        let (mut pairs, mut common, mut ours, mut theirs) = (0.0, 0.0, 1.0, 1.0);
        for (value, share) in &self.frequent {
            if let Some(other_share) = other.frequency(value) {
                pairs += share * other_share;
                (common, ours, theirs) = (common + 1.0, ours - share, theirs - other_share);
            }
        }
        pairs + ours * theirs / (distinct.max(other_distinct) - common).max(1.0)
    }

    /// The least and the greatest value.
    pub fn extremes(&self) -> Option<(&Value, &Value)> {
        let frequent = self.frequent.first().into_iter().chain(self.frequent.last());
        let ends = frequent.map(|(value, _)| value).chain(self.bounds.first());
        ends.chain(self.bounds.last()).minmax_by(|a, b| a.compare(b)).into_option()
    }

    /// The mean of the values and that of their squares, if they are numbers.
    pub fn moments(&self) -> Option<(f64, f64)> {
        let share = self.rest / self.bounds.len().max(1) as f64;
        let frequent = self.frequent.iter().map(|(value, share)| (value, *share));
        let mut values = frequent.chain(self.bounds.iter().map(|bound| (bound, share))).peekable();
        values.peek()?;
        values.try_fold((0.0, 0.0), |(mean, square), (value, share)| {
            let value = value.approximate()?;
            Some((mean + share * value, square + share * value * value))
        })
    }

    fn frequency(&self, value: &Value) -> Option<f64> {
        let position = self.frequent.binary_search_by(|(each, _)| each.compare(value)).ok()?;
        Some(self.frequent[position].1)
    }

    /// The share of one value that is not frequent.
    fn ordinary(&self, distinct: f64) -> f64 {
        self.rest / (distinct - self.frequent.len() as f64).max(1.0)
    }

    /// How far through the buckets `value` lies, from 0 to 1.
    fn others_below(&self, value: &Value) -> f64 {
        let next = self.bounds.partition_point(|bound| bound.compare(value).is_lt());
        let Some(bucket) = next.checked_sub(1) else { return 0.0 };
        let Some(high) = self.bounds.get(next) else { return 1.0 };
        let inside = match [&self.bounds[bucket], value, high].map(Value::approximate) {
            [Some(low), Some(value), Some(high)] => (value - low) / (high - low),
            _ => f64::NAN,
        };
        let inside = if inside.is_finite() { inside } else { 0.5 };
        (bucket as f64 + inside) / (self.bounds.len() - 1) as f64
    }
}

/// Which of the sample's runs of equal values count as frequent, in ascending order. Unless all
/// values fit, one must stand out from the rarer ones by more than chance would make it.
fn frequent_runs(runs: &[&[&Sampled]], distinct: u64, size: usize) -> Vec<usize> {
    let mut rest: usize = runs.iter().map(|run| run.len()).sum();
    let whole = runs.iter().positions(|run| run[0].bytes <= Sampled::MAX_BYTES);
    let longest = whole.sorted_by_key(|run| Reverse(runs[*run].len())).take(size);
    let chosen = longest.zip(0..).take_while(|(run, earlier)| {
        let average = rest as f64 / distinct.saturating_sub(*earlier).max(1) as f64;
        let length = runs[*run].len();
        rest -= length;
        distinct <= size as u64 || length as f64 >= average + 4.0 * average.sqrt() + 2.0
    });
    chosen.map(|(run, _)| run).sorted().collect()
}
