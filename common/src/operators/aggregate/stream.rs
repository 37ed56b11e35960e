//! StreamAgg: a group ends where the key changes, so only the last one outlives its batch.

use super::groups::{GROWING_STATE, Groups};
use super::program::Program;
use super::{Aggregation, hash};
use crate::operators::BoxedOperator;
use crate::operators::buffer::no_rows;
use crate::operators::coalesce::{Producer, coalesced};
use crate::operators::keys::{Grouping, number_runs};
use crate::quota::Reservation;
use crate::{Batch, Context, Result};

pub fn open<'a>(
    aggregation: Aggregation,
    input: BoxedOperator<'a>,
    context: &Context,
) -> BoxedOperator<'a> {
    // Without keys there is nothing to hash or to compare, and the two methods are the same.
    if aggregation.groups.is_empty() {
        return hash::open(aggregation, input, context);
    }
    let (program, reservation) = (Program::new(aggregation), context.reservation());
    coalesced(StreamAgg { program, input, open: None, reservation }, context)
}

struct StreamAgg<'a> {
    program: Program,
    input: BoxedOperator<'a>,
    open: Option<OpenGroup>,
    reservation: Reservation,
}

/// The group of the last row read, which the next batch may continue.
struct OpenGroup {
    state: Groups,
    /// That row's key.
    key: Batch,
}

impl Producer for StreamAgg<'_> {
    fn produce(&mut self, context: &Context) -> Result<Option<Batch>> {
        let program = &self.program;
        let Some(batch) = self.input.next()? else {
            self.reservation.set(0);
            return self.open.take().map(|open| open.state.finish(program)).transpose();
        };
        let (rows, keys) = (batch.rows(), program.evaluate_keys(&batch, context)?);
        let mut grouping = number_runs(&keys, self.open.as_ref().map(|open| &open.key))?;
        let arguments = program.evaluate_arguments(batch, context)?;
        let mut state = match self.open.take() {
            Some(open) => open.state,
            None => Groups::new(program, context)?,
        };
        let mut finished = no_rows();
        if let Some(last_start) = grouping.first_rows.pop() {
            let (head, tail) = (last_start as usize, rows - last_start as usize);
            let part = |start, rows| arguments.iter().map(|args| args.slice(start, rows)).collect();
            grouping.ids.truncate(head);
            state.update(&keys, part(0, head), grouping)?;
            finished =
                std::mem::replace(&mut state, Groups::new(program, context)?).finish(program)?;
            let last = Grouping { ids: vec![0; tail], first_rows: vec![0] };
            state.update(&keys.slice(head, tail), part(head, tail), last)?;
        } else {
            state.update(&keys, arguments, grouping)?;
        }
        if program.keeps_values {
            self.reservation.require(state.memory(), GROWING_STATE)?;
        }
        self.reservation.set(state.memory());
        self.open = Some(OpenGroup { state, key: keys.slice(rows - 1, 1) });
        Ok(Some(finished))
    }

    fn memory(&self) -> usize {
        self.reservation.bytes()
    }
}
