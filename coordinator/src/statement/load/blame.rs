//! Finds the lines that a batch's errors and warnings come from.

use std::ops::Range;
use std::sync::Arc;

use parking_lot::Mutex;
use unnestdb_common::{Batch, Context, Error, Result};

use super::split::Lines;

pub fn at_line(error: Error, line: u64) -> Error {
    error.code.error(format!("{} at line {line}", error.message))
}

/// Runs `work` on the lines' fields. If that fails or warns, it runs again on ever smaller parts.
pub fn with_lines(
    lines: &Lines,
    context: &Context,
    work: &dyn Fn(&Batch, &Context) -> Result<Batch>,
) -> Result<Batch> {
    let own = context.with_own_warnings();
    let outcome = work(&lines.fields, &own);
    if outcome.is_err() || (!own.take_warnings().is_empty() && context.has_room_to_warn()) {
        // What the search assigns to user variables must not count.
        let variables = Arc::new(Mutex::new(context.variables.lock().clone()));
        let mut trial = own;
        trial.take_warnings();
        trial.variables = variables;
        Search { lines, context, trial, work }.blame(0..lines.numbers.len())?;
    }
    outcome
}

struct Search<'a> {
    lines: &'a Lines,
    /// The statement's, and that of the repeated runs.
    context: &'a Context,
    trial: Context,
    work: &'a dyn Fn(&Batch, &Context) -> Result<Batch>,
}

impl Search<'_> {
    /// Passes on the warnings of `rows` up to the first that fails, and gives that one's error.
    fn blame(&self, rows: Range<usize>) -> Result<()> {
        self.context.check_cancelled()?;
        let outcome = (self.work)(&self.lines.fields.slice(rows.start, rows.len()), &self.trial);
        let warnings = self.trial.take_warnings();
        if rows.len() == 1 {
            let line = self.lines.numbers[rows.start];
            warnings.into_iter().for_each(|warning| self.context.warn(at_line(warning, line)));
            return outcome.map(drop).map_err(|error| at_line(error, line));
        }
        if outcome.is_ok() && (warnings.is_empty() || !self.context.has_room_to_warn()) {
            return Ok(());
        }
        let middle = rows.start.midpoint(rows.end);
        self.blame(rows.start..middle)?;
        self.blame(middle..rows.end)
    }
}
