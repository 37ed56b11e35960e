//! Rows that several operators read: a shared plan's, and the rounds of a recursive CTE.

use std::cell::RefCell;
use std::rc::Rc;

use unnestdb_common::expr::Column;
use unnestdb_common::operators::{BoxedOperator, Operator, SeenRows, from_batches};
use unnestdb_common::quota::Reservation;
use unnestdb_common::{Batch, Code, Error, Result};

use super::Executor;
use super::rows::renamed;
use crate::planner::physical::{Physical, Recursion};
use crate::planner::plan::SharedId;

/// Keeps what its source gives. It pulls only when a reader is past what it has, so a LIMIT
/// above every reader still stops the work.
pub(super) struct Memo<'a> {
    source: BoxedOperator<'a>,
    batches: Vec<Batch>,
    reservation: Reservation,
}

pub(super) type SharedRows<'a> = Rc<RefCell<Memo<'a>>>;

struct MemoReader<'a> {
    memo: SharedRows<'a>,
    position: usize,
}

impl Operator for MemoReader<'_> {
    fn next(&mut self) -> Result<Option<Batch>> {
        let mut memo = self.memo.borrow_mut();
        if self.position == memo.batches.len() {
            let Some(batch) = memo.source.next()? else { return Ok(None) };
            let bytes = memo.reservation.bytes() + batch.bytes();
            memo.reservation.require(bytes, "rows that the statement reads more than once")?;
            memo.batches.push(batch);
        }
        self.position += 1;
        Ok(Some(memo.batches[self.position - 1].clone()))
    }

    fn memory(&self) -> usize {
        self.memo.borrow().reservation.bytes()
    }
}

impl<'a> Executor<'a> {
    /// An executor under which `source`'s rows can be read as `id`.
    pub(super) fn sharing(&self, id: SharedId, source: BoxedOperator<'a>) -> Self {
        let mut executor = self.clone();
        let memo = Memo { source, batches: Vec::new(), reservation: self.context.reservation() };
        executor.shared.push((id, Rc::new(RefCell::new(memo))));
        executor
    }

    /// An executor under which `rows` can be read as [`SharedId::INPUT`].
    pub fn with_input(&self, rows: Batch) -> Self {
        self.sharing(SharedId::INPUT, from_batches(vec![rows]))
    }

    pub(super) fn shared_scan(
        &self,
        id: SharedId,
        from: &'a [Column],
        to: &'a [Column],
    ) -> Result<BoxedOperator<'a>> {
        let (_, memo) = self
            .shared
            .iter()
            .rfind(|(each, _)| *each == id)
            .ok_or_else(|| Error::internal("shared rows are not defined"))?;
        Ok(renamed(Box::new(MemoReader { memo: memo.clone(), position: 0 }), from, to))
    }

    pub(super) fn recursion(
        &self,
        node: &'a Physical,
        recursion: &'a Recursion,
    ) -> Result<BoxedOperator<'a>> {
        Ok(Box::new(Rounds {
            current: renamed(self.open(&node.inputs[0])?, &recursion.seed, &node.output),
            seen: recursion.distinct.then(|| SeenRows::new(&node.output)),
            executor: self.clone(),
            node,
            recursion,
            found: Vec::new(),
            found_bytes: 0,
            reservation: self.context.reservation(),
            steps: 0,
        }))
    }
}

struct Rounds<'a> {
    executor: Executor<'a>,
    node: &'a Physical,
    recursion: &'a Recursion,
    current: BoxedOperator<'a>,
    /// What the current round has given.
    found: Vec<Batch>,
    found_bytes: usize,
    seen: Option<SeenRows>,
    reservation: Reservation,
    steps: u64,
}

impl Operator for Rounds<'_> {
    fn next(&mut self) -> Result<Option<Batch>> {
        loop {
            let Some(batch) = self.current.next()? else {
                if self.found.is_empty() {
                    return Ok(None);
                }
                self.start_step()?;
                continue;
            };
            let batch =
                self.seen.as_mut().map_or(Ok(batch.clone()), |seen| seen.keep_new(&batch))?;
            if batch.rows() > 0 {
                self.found_bytes += batch.bytes();
                let bytes = self.found_bytes + self.seen.as_ref().map_or(0, SeenRows::memory);
                self.reservation.require(bytes, "a recursive CTE")?;
                self.found.push(batch.clone());
                return Ok(Some(batch));
            }
        }
    }

    fn memory(&self) -> usize {
        self.reservation.bytes()
    }
}

impl Rounds<'_> {
    fn start_step(&mut self) -> Result<()> {
        (self.steps, self.found_bytes) = (self.steps + 1, 0);
        if self.steps > self.recursion.max_depth {
            return Err(Code::RecursionTooDeep.error(format!(
                "Recursive query aborted after {} iterations. Try increasing @@cte_max_recursion_depth to a larger value.",
                self.steps
            )));
        }
        let executor =
            self.executor.sharing(self.recursion.id, from_batches(std::mem::take(&mut self.found)));
        self.current =
            renamed(executor.open(&self.node.inputs[1])?, &self.recursion.step, &self.node.output);
        Ok(())
    }
}
