//! Probes one index on several threads, and gives the output in the order of the left input.

use std::collections::VecDeque;
use std::sync::Arc;

use super::index::Index;
use super::matcher::{Matcher, Output};
use crate::operators::BoxedOperator;
use crate::operators::jobs::Jobs;
use crate::{Batch, Context, Result};

/// The left batches in a job, which are enough to repay waking a thread.
const BATCHES_PER_JOB: usize = 4;
const JOBS_PER_THREAD: usize = 2;
/// A job makes at most this many batches of output for a left batch, and leaves the rest.
const OUTPUTS_PER_BATCH: usize = 8;

/// An error keeps its place among the output, so that a LIMIT that stops short of it hides it.
type Outputs = VecDeque<Result<Output>>;

pub(super) struct ParallelProbe {
    matcher: Arc<Matcher>,
    index: Arc<Index>,
    jobs: Jobs<Outputs>,
    ready: Outputs,
    left_has_ended: bool,
}

impl ParallelProbe {
    pub fn new(matcher: Arc<Matcher>, index: Arc<Index>, context: &Context) -> Self {
        let jobs = Jobs::new(context.threads);
        Self { matcher, index, jobs, ready: Outputs::new(), left_has_ended: false }
    }

    pub fn next(
        &mut self,
        left: &mut BoxedOperator<'_>,
        context: &Context,
    ) -> Result<Option<Output>> {
        while self.ready.is_empty() {
            while !self.left_has_ended && self.jobs.pending() < JOBS_PER_THREAD * self.threads() {
                self.start_job(left, context);
            }
            let Some(outputs) = self.jobs.pop()? else { return Ok(None) };
            self.ready = outputs;
        }
        self.ready.pop_front().transpose()
    }

    fn start_job(&mut self, left: &mut BoxedOperator<'_>, context: &Context) {
        let mut batches = Vec::new();
        while !self.left_has_ended && batches.len() < BATCHES_PER_JOB {
            let batch = left.next().transpose();
            self.left_has_ended = !matches!(batch, Some(Ok(_)));
            batches.extend(batch);
        }
        let (matcher, index, context) = (self.matcher.clone(), self.index.clone(), context.clone());
        self.jobs.push(move || {
            let mut outputs = Outputs::new();
            for batch in batches {
                let joined =
                    batch.and_then(|batch| join(batch, &matcher, &index, &context, &mut outputs));
                if let Err(error) = joined {
                    outputs.push_back(Err(error));
                    break;
                }
            }
            Ok(outputs)
        });
    }

    pub fn threads(&self) -> usize {
        self.jobs.threads()
    }
}

fn join(
    left: Batch,
    matcher: &Matcher,
    index: &Index,
    context: &Context,
    outputs: &mut Outputs,
) -> Result<()> {
    let passing = matcher.screen_left(&left, context)?;
    let mut output = index.join(matcher.key_left(left, &passing, context)?, matcher, context)?;
    for _ in 1..OUTPUTS_PER_BATCH {
        let Some(pairing) = output.rest.take() else { break };
        outputs.push_back(Ok(output));
        context.check_cancelled()?;
        output = matcher.resume(pairing, context)?;
    }
    outputs.push_back(Ok(output));
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use crate::expr::{Comparison, Expr};
    use crate::operators::join::{JoinKind, JoinSpec, hash_join};
    use crate::operators::testing::{counted, int, integers, parallel, rows_of};
    use crate::operators::{BoxedOperator, SharedStats, Step, from_batches, measured};
    use crate::types::{DataType, Value};
    use crate::{Code, Context};

    /// Pairs each of 200 left batches of 2 rows with `right` rows, and fails at the left row `bad`.
    fn join<'a>(
        right: i64,
        bad: i64,
        pulls: &'a Cell<usize>,
        context: &Context,
    ) -> BoxedOperator<'a> {
        let is_bad = Expr::compare(Comparison::Eq, int(0).into(), Value::Int(bad).into());
        let failure = Expr::raise(Code::DataOutOfRange.error("bad"), DataType::Bool);
        let spec = JoinSpec {
            kind: JoinKind::Inner,
            keys: Vec::new(),
            conditions: vec![Expr::case(vec![(is_bad, failure)], Expr::boolean(true))],
            null_aware_keys: Vec::new(),
            null_aware_conditions: Vec::new(),
            right: vec![int(1)],
            output: vec![int(0), int(1)],
        };
        let left =
            counted((0..200).map(|at| integers(int(0), [2 * at, 2 * at + 1])).collect(), pulls);
        hash_join(spec, left, from_batches(vec![integers(int(1), 0..right)]), context)
    }

    #[test]
    fn keeps_the_order_of_long_outputs_and_reads_little_ahead() {
        let (pulls, stats, context) = (Cell::new(0), SharedStats::default(), parallel());
        let join = measured(join(20_000, 8, &pulls, &context), stats.clone(), &context);
        let rows = rows_of(Step::Limit { offset: 0, count: 90_000 }.open(join, &context)).unwrap();
        let expected =
            (0..90_000).map(|row| vec![Value::Int(row / 20_000), Value::Int(row % 20_000)]);
        assert!(rows.into_iter().eq(expected));
        assert_eq!((pulls.get(), stats.lock().threads), (1 + 4 * 2 * 4, 4));
    }

    #[test]
    fn an_error_reaches_the_caller() {
        let error = rows_of(join(1, 300, &Cell::new(0), &parallel())).unwrap_err();
        assert_eq!(error.code, Code::DataOutOfRange);
    }
}
