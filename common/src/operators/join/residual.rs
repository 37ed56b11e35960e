//! Tests the conditions that keys do not settle, on pairs of rows.

use arrow_array::cast::AsArray;
use itertools::Itertools;

use super::probe::{Pairs, Probe};
use crate::batch::BATCH_ROWS;
use crate::expr::{Column, Expr};
use crate::{Batch, Context, Result};

/// SQL's three truth values, ordered so that AND is the least of two and OR is the greatest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Truth {
    False,
    Unknown,
    True,
}

pub(super) struct Residual {
    conditions: Vec<Expr>,
    /// The AND of the null-aware conditions.
    null_aware: Option<Expr>,
    /// The columns that any of them reads.
    columns: Vec<Column>,
}

impl Residual {
    pub fn new(conditions: Vec<Expr>, null_aware: Vec<Expr>) -> Self {
        let read = conditions.iter().chain(&null_aware).flat_map(Expr::columns);
        let columns = read.sorted_unstable_by_key(|column| column.id).dedup().collect();
        let null_aware = (!null_aware.is_empty()).then(|| Expr::and(null_aware));
        Self { conditions, null_aware, columns }
    }

    pub fn is_empty(&self) -> bool {
        self.conditions.is_empty() && self.null_aware.is_none()
    }

    pub fn is_null_aware(&self) -> bool {
        self.null_aware.is_some()
    }

    pub fn is_volatile(&self) -> bool {
        self.conditions.iter().chain(&self.null_aware).any(Expr::is_volatile)
    }

    pub fn conditions(&self) -> &[Expr] {
        &self.conditions
    }

    pub fn columns(&self) -> &[Column] {
        &self.columns
    }

    /// Keeps the pairs for which the ordinary conditions are true.
    pub fn filter(&self, probe: &Probe, mut pairs: Pairs, context: &Context) -> Result<Pairs> {
        if self.conditions.is_empty() || pairs.len() == 0 {
            return Ok(pairs);
        }
        let mask = Expr::select_rows(&self.conditions, &self.gather(probe, &pairs)?, context)?;
        pairs.retain(mask.values());
        Ok(pairs)
    }

    /// Shows `visit` each left row's matches in order, as the left row, the right row and the
    /// truth of the null-aware conditions, until it answers that the left row is decided.
    ///
    /// Each round tests twice as many candidates of the undecided rows as the last, so a row costs
    /// about twice what it must at most, and the conditions still see whole batches.
    pub fn search(
        &self,
        probe: &mut Probe,
        context: &Context,
        mut visit: impl FnMut(usize, u32, Truth) -> Result<bool>,
    ) -> Result<()> {
        if self.is_empty() {
            for (left, candidates) in probe.candidates.iter_mut().enumerate() {
                while let Some(right) = candidates.next()
                    && !visit(left, right, Truth::True)?
                {}
            }
            return Ok(());
        }
        let mut decided = vec![false; probe.candidates.len()];
        let mut undecided: Vec<usize> = (0..decided.len()).collect();
        let mut quota = 1;
        loop {
            undecided.retain(|&left| !decided[left] && !probe.candidates[left].is_empty());
            if undecided.is_empty() {
                return Ok(());
            }
            let mut waiting = undecided.iter().peekable();
            while waiting.peek().is_some() {
                context.check_cancelled()?;
                let mut pairs = Pairs::with_capacity(waiting.len().min(BATCH_ROWS));
                while let Some(&left) = waiting.next_if(|_| pairs.len() < BATCH_ROWS) {
                    pairs.draw(left, &mut probe.candidates[left], quota);
                }
                let pairs = self.filter(probe, pairs, context)?;
                for ((left, right), truth) in pairs.iter().zip(self.truths(probe, &pairs, context)?)
                {
                    let left = left as usize;
                    if truth != Truth::False && !decided[left] {
                        decided[left] = visit(left, right, truth)?;
                    }
                }
            }
            quota = BATCH_ROWS.min(quota * 2);
        }
    }

    fn truths(&self, probe: &Probe, pairs: &Pairs, context: &Context) -> Result<Vec<Truth>> {
        let Some(condition) = self.null_aware.as_ref().filter(|_| pairs.len() > 0) else {
            return Ok(vec![Truth::True; pairs.len()]);
        };
        let values = condition.evaluate(&self.gather(probe, pairs)?, context)?;
        let truths = values.as_boolean().iter().map(|value| match value {
            Some(true) => Truth::True,
            Some(false) => Truth::False,
            None => Truth::Unknown,
        });
        Ok(truths.collect())
    }

    fn gather(&self, probe: &Probe, pairs: &Pairs) -> Result<Batch> {
        probe.gather(&self.columns, pairs.left.clone(), pairs.right.clone().into())
    }
}
