//! Operators that decide while they run where their rows come from.

use super::{BoxedOperator, Operator, from_batches};
use crate::{Batch, Result};

/// The batches of each operator that `open_next` gives, in turn.
pub fn in_turn<'a>(
    open_next: impl FnMut() -> Result<Option<BoxedOperator<'a>>> + 'a,
) -> BoxedOperator<'a> {
    Box::new(InTurn { open_next, current: None })
}

/// The batches of the operator that `open` gives at the first pull.
pub fn deferred<'a>(open: impl FnOnce() -> Result<BoxedOperator<'a>> + 'a) -> BoxedOperator<'a> {
    let mut open = Some(open);
    in_turn(move || open.take().map(|open| open()).transpose())
}

struct InTurn<'a, F> {
    open_next: F,
    current: Option<BoxedOperator<'a>>,
}

impl<'a, F: FnMut() -> Result<Option<BoxedOperator<'a>>>> Operator for InTurn<'a, F> {
    fn next(&mut self) -> Result<Option<Batch>> {
        loop {
            if let Some(current) = &mut self.current
                && let Some(batch) = current.next()?
            {
                return Ok(Some(batch));
            }
            self.current = (self.open_next)()?;
            if self.current.is_none() {
                return Ok(None);
            }
        }
    }

    fn memory(&self) -> usize {
        self.current.as_ref().map_or(0, |current| current.memory())
    }

    fn threads(&self) -> usize {
        self.current.as_ref().map_or(0, |current| current.threads())
    }
}

/// An input whose first rows have been read ahead, to learn its real size.
pub struct ReadAhead<'a> {
    batches: Vec<Batch>,
    /// `None` if `batches` are all that it has.
    rest: Option<BoxedOperator<'a>>,
}

impl<'a> ReadAhead<'a> {
    /// Reads until the input ends or has given more than `max_rows`.
    pub fn new(mut input: BoxedOperator<'a>, max_rows: usize) -> Result<Self> {
        let (mut batches, mut rows) = (Vec::new(), 0);
        while rows <= max_rows {
            let Some(batch) = input.next()? else { return Ok(Self { batches, rest: None }) };
            rows += batch.rows();
            batches.push(batch);
        }
        Ok(Self { batches, rest: Some(input) })
    }

    /// All of the input's rows, if it has ended.
    pub fn whole(&self) -> Option<&[Batch]> {
        self.rest.is_none().then_some(&self.batches)
    }

    /// Gives the input's rows from the first.
    pub fn replay(self) -> BoxedOperator<'a> {
        let mut parts = [from_batches(self.batches)].into_iter().chain(self.rest);
        in_turn(move || Ok(parts.next()))
    }
}
