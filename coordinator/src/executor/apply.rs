//! Apply: runs a subquery for each outer row, with that row's values in place of its columns.

use std::collections::HashMap;

use unnestdb_common::batch::BATCH_ROWS;
use unnestdb_common::expr::{Column, Expr};
use unnestdb_common::operators::join::{JoinSpec, hash_join};
use unnestdb_common::operators::{BoxedOperator, Operator, from_batches};
use unnestdb_common::quota::Reservation;
use unnestdb_common::types::Value;
use unnestdb_common::{Batch, Result};

use super::Executor;
use crate::planner::physical::Physical;
use crate::planner::plan::ColumnSet;

/// Results are kept, for outer rows with the same values, until they take this much memory,
/// or what the quota has room for.
const CACHE_BYTES: usize = 32 << 20;
/// A guess at what an entry takes beside its batches.
const ENTRY_BYTES: usize = 256;

/// The conditions that keep a subquery in a branch not taken from running, and so from failing.
pub(super) fn guards(spec: &JoinSpec) -> Vec<Expr> {
    let right: ColumnSet = spec.right.iter().copied().collect();
    spec.conditions.iter().filter(|condition| right.is_guarded_by(condition)).cloned().collect()
}

impl<'a> Executor<'a> {
    pub(super) fn apply(
        &self,
        spec: JoinSpec,
        outer: BoxedOperator<'a>,
        inner: &'a Physical,
        correlated: &'a [Column],
        cacheable: bool,
    ) -> BoxedOperator<'a> {
        let subquery = Subquery {
            executor: self.clone(),
            plan: inner,
            correlated,
            cacheable,
            cache: HashMap::new(),
            cache_bytes: 0,
            reservation: self.context.reservation(),
        };
        Box::new(Apply {
            guards: guards(&spec),
            spec,
            outer,
            subquery,
            waiting: Vec::new(),
            joined: None,
            batch_rows: 1,
        })
    }
}

/// An outer row's values, or `None` if it fails the guards.
type Binding = Option<Vec<Value>>;

struct Apply<'a> {
    spec: JoinSpec,
    guards: Vec<Expr>,
    outer: BoxedOperator<'a>,
    subquery: Subquery<'a>,
    /// Adjacent outer rows that share a binding. The last comes first.
    waiting: Vec<(Batch, Binding)>,
    joined: Option<BoxedOperator<'a>>,
    /// Starts at one and doubles, so that a LIMIT above costs few runs.
    batch_rows: usize,
}

impl Operator for Apply<'_> {
    fn next(&mut self) -> Result<Option<Batch>> {
        let (mut parts, mut rows) = (Vec::new(), 0);
        while rows < self.batch_rows {
            if let Some(batch) =
                self.joined.as_mut().map(|joined| joined.next()).transpose()?.flatten()
            {
                rows += batch.rows();
                parts.push(batch);
            } else if let Some((outer, binding)) = self.waiting.pop() {
                let inner = binding.map_or(Ok(Vec::new()), |values| self.subquery.rows(values))?;
                let context = self.subquery.executor.context;
                self.joined = Some(hash_join(
                    self.spec.clone(),
                    from_batches(vec![outer]),
                    from_batches(inner),
                    context,
                ));
            } else if let Some(batch) = self.outer.next()? {
                self.waiting = self.split(&batch)?;
            } else {
                break;
            }
        }
        self.batch_rows = (self.batch_rows * 2).min(BATCH_ROWS);
        (rows > 0).then(|| Batch::concat(&self.spec.output, &parts)).transpose()
    }

    fn memory(&self) -> usize {
        self.subquery.cache_bytes
    }
}

impl Apply<'_> {
    fn split(&self, outer: &Batch) -> Result<Vec<(Batch, Binding)>> {
        let passing = Expr::select_rows(&self.guards, outer, self.subquery.executor.context)?;
        let values = outer.select(self.subquery.correlated)?;
        let bindings: Vec<Binding> =
            (0..outer.rows()).map(|row| passing.value(row).then(|| values.row(row))).collect();
        let mut end = outer.rows();
        let runs = bindings.chunk_by(|a, b| self.subquery.cacheable && a == b).rev().map(|run| {
            end -= run.len();
            (outer.slice(end, run.len()), run[0].clone())
        });
        Ok(runs.collect())
    }
}

struct Subquery<'a> {
    executor: Executor<'a>,
    plan: &'a Physical,
    correlated: &'a [Column],
    cacheable: bool,
    cache: HashMap<Vec<Value>, Vec<Batch>>,
    cache_bytes: usize,
    /// For the cache and the last result.
    reservation: Reservation,
}

impl Subquery<'_> {
    fn rows(&mut self, values: Vec<Value>) -> Result<Vec<Batch>> {
        self.executor.context.check_cancelled()?;
        if let Some(rows) = self.cache.get(&values) {
            return Ok(rows.clone());
        }
        if self.cache_bytes > CACHE_BYTES.min(self.reservation.room()) {
            (self.cache, self.cache_bytes) = (HashMap::new(), 0);
        }
        let mut run = self.executor.given(self.correlated, &values).open(self.plan)?;
        let (mut rows, mut bytes) = (Vec::new(), self.cache_bytes);
        while let Some(batch) = run.next()? {
            bytes += batch.bytes();
            self.reservation.require(bytes, "a subquery's result for one outer row")?;
            rows.push(batch);
        }
        if self.cacheable {
            self.cache_bytes += ENTRY_BYTES + rows.iter().map(Batch::memory).sum::<usize>();
            self.cache.insert(values, rows.clone());
        }
        Ok(rows)
    }
}
