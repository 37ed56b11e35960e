//! Gives the matching pairs of an inner or outer join, a bounded number at a time.

use std::ops::Range;

use arrow_array::UInt32Array;

use super::probe::{Pairs, Probe, nullable};
use super::residual::Residual;
use crate::batch::BATCH_ROWS;
use crate::expr::Column;
use crate::operators::keys::ABSENT;
use crate::{Batch, Context, Result};

pub(super) struct Pairing {
    probe: Probe,
    outer: bool,
    /// The first left row with candidates still to test.
    position: usize,
    /// In an outer join, the first left row that has not been in the output.
    unpaired: u32,
}

impl Pairing {
    pub fn new(probe: Probe, outer: bool) -> Self {
        Self { probe, outer, position: 0, unpaired: 0 }
    }

    pub fn is_finished(&self) -> bool {
        self.position == self.probe.candidates.len()
    }

    pub fn probe(&self) -> &Probe {
        &self.probe
    }

    /// Tests one batch of candidates.
    pub fn matches(&mut self, residual: &Residual, context: &Context) -> Result<Pairs> {
        let pairs = self.draw();
        residual.filter(&self.probe, pairs, context)
    }

    /// The output for one batch of candidates.
    pub fn advance(
        &mut self,
        residual: &Residual,
        output: &[Column],
        context: &Context,
    ) -> Result<Batch> {
        let pairs = self.matches(residual, context)?;
        let (left, right) =
            if self.outer { self.pad(&pairs) } else { (pairs.left, pairs.right.into()) };
        self.probe.gather(output, left, right)
    }

    fn draw(&mut self) -> Pairs {
        let mut pairs = Pairs::with_capacity(self.probe.candidates.len().min(BATCH_ROWS));
        // A left row without candidates takes a place in the output of an outer join.
        let mut places = BATCH_ROWS;
        while pairs.len() < places
            && let Some(candidates) = self.probe.candidates.get_mut(self.position)
        {
            if Range::is_empty(candidates) {
                places -= usize::from(self.outer);
            } else {
                pairs.draw(self.position, candidates, places - pairs.len());
            }
            self.position += usize::from(Range::is_empty(candidates));
        }
        pairs
    }

    /// Adds, in their places, the left rows whose candidates have run out without a match.
    fn pad(&mut self, pairs: &Pairs) -> (Vec<u32>, UInt32Array) {
        let mut left = Vec::with_capacity(pairs.len());
        let mut right = Vec::with_capacity(pairs.len());
        let matches = pairs.iter().map(|(row, partner)| (row, Some(partner)));
        for (row, partner) in matches.chain([(self.position as u32, None)]) {
            while self.unpaired < row {
                left.push(self.unpaired);
                right.push(ABSENT);
                self.unpaired += 1;
            }
            if let Some(partner) = partner {
                left.push(row);
                right.push(partner);
                self.unpaired = row + 1;
            }
        }
        (left, nullable(right))
    }
}
