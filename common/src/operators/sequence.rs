//! Operators that decide while they run where their rows come from.

use super::{BoxedOperator, Operator};
use crate::{Batch, Result};

/// The batches of each operator that `open_next` gives, in turn.
pub fn in_turn<'a>(
    open_next: impl FnMut() -> Result<Option<BoxedOperator<'a>>> + 'a,
) -> BoxedOperator<'a> {
    Box::new(InTurn { open_next, current: None, spilled: 0 })
}

/// The batches of the operator that `open` gives at the first pull.
pub fn deferred<'a>(open: impl FnOnce() -> Result<BoxedOperator<'a>> + 'a) -> BoxedOperator<'a> {
    let mut open = Some(open);
    in_turn(move || open.take().map(|open| open()).transpose())
}

struct InTurn<'a, F> {
    open_next: F,
    current: Option<BoxedOperator<'a>>,
    /// By those before `current`.
    spilled: u64,
}

impl<'a, F: FnMut() -> Result<Option<BoxedOperator<'a>>>> Operator for InTurn<'a, F> {
    fn next(&mut self) -> Result<Option<Batch>> {
        loop {
            if let Some(current) = &mut self.current
                && let Some(batch) = current.next()?
            {
                return Ok(Some(batch));
            }
            self.spilled += self.current.take().map_or(0, |ended| ended.spilled());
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

    fn spilled(&self) -> u64 {
        self.spilled + self.current.as_ref().map_or(0, |current| current.spilled())
    }
}
