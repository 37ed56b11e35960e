//! HashAgg on several threads, as a pipeline that moves on a few batches at a time.
//!
//! While the caller reads one round of batches, a job numbers the groups of the round before, and
//! other jobs, each with some of the aggregates, add up the round before that. No row is copied
//! and nothing is merged at the end, and every aggregate sees its rows in their order.

use std::mem::take;
use std::sync::Arc;

use super::groups::{Accumulators, GroupedRows};
use super::hash::Numbering;
use super::program::Program;
use crate::operators::BoxedOperator;
use crate::operators::jobs::Jobs;
use crate::quota::Reservation;
use crate::{Context, Result};

const BATCHES_PER_ROUND: usize = 8;

/// The state that a job was lent, and what it made.
enum Done {
    Numbered(Box<Numbering>, Vec<GroupedRows>),
    Added(Accumulators),
}

/// Reads `input` into `numbering` and `accumulators`, until it ends or they outgrow `reservation`.
/// Tells how many threads it used.
pub(super) fn read(
    input: &mut BoxedOperator<'_>,
    numbering: &mut Numbering,
    accumulators: &mut Accumulators,
    reservation: &mut Reservation,
    program: &Arc<Program>,
    context: &Context,
) -> Result<usize> {
    let mut jobs = Jobs::new(context.threads.min(accumulators.0.len() + 2));
    let share = accumulators.0.len().div_ceil(jobs.threads().saturating_sub(2).max(1));
    let mut wanted = BATCHES_PER_ROUND;
    loop {
        let batches = std::iter::from_fn(|| input.next().transpose());
        let batches = batches.take(wanted).collect::<Result<Vec<_>>>();
        let mut numbered = Vec::new();
        while let Some(done) = jobs.pop()? {
            match done {
                Done::Numbered(state, rows) => (*numbering, numbered) = (*state, rows),
                Done::Added(mut some) => accumulators.0.append(&mut some.0),
            }
        }
        if !reservation.fits(program.claim(numbering.memory() + accumulators.memory()))? {
            wanted = 0;
        }
        let (batches, numbered) = (batches?, Arc::new(numbered));
        if batches.is_empty() && numbered.is_empty() {
            return Ok(jobs.threads());
        }
        while !accumulators.0.is_empty() {
            let some = accumulators.0.drain(..share.min(accumulators.0.len()));
            let (mut some, numbered) = (Accumulators(some.collect()), numbered.clone());
            jobs.push(move || {
                numbered.iter().try_for_each(|rows| some.update(rows))?;
                Ok(Done::Added(some))
            });
        }
        let (mut state, program, context) = (take(numbering), program.clone(), context.clone());
        jobs.push(move || {
            let rows = batches.into_iter().map(|batch| state.number(batch, &program, &context));
            let rows = rows.collect::<Result<_>>()?;
            Ok(Done::Numbered(Box::new(state), rows))
        });
    }
}
