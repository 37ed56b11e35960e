//! Turns the operators under a reader into a task, and sends it to the nodes.
//!
//! The inputs that the task broadcasts run first. If one proves too large to send, its join and the
//! operators above it run here instead, which is right because a task holds for any set of shards.

use std::cell::Cell;
use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use unnestdb_common::budget::Buffers;
use unnestdb_common::codec::encode_batch;
use unnestdb_common::ids::OperatorId;
use unnestdb_common::operators::join::{JoinStrategy, Side};
use unnestdb_common::operators::{BoxedOperator, ReadAhead, measured};
use unnestdb_common::task::{TableScan, Task, TaskOp};
use unnestdb_common::{Batch, Error, Result};

use super::{Choice, Executor};
use crate::kv::{Read, ReadStats};
use crate::planner::physical::{JoinMethod, Op, Physical, Reader};

/// Whatever its number of rows.
const LARGEST_BROADCAST_BYTES: usize = 128 << 20;

#[derive(Clone)]
pub(super) struct Dispatch<'a> {
    executor: Executor<'a>,
    stats: Arc<Mutex<ReadStats>>,
    reader: &'a Reader,
    /// What an IndexLookUp has found in its index.
    entries: Option<Batch>,
    /// By the id of each Broadcast.
    broadcasts: HashMap<usize, Rc<Broadcast<'a>>>,
}

struct Broadcast<'a> {
    /// `None` if it is too large to send.
    encoded: Option<Vec<Bytes>>,
    /// For its join to take, if that runs here.
    rows: Cell<Option<ReadAhead<'a>>>,
    /// For `encoded`, and its copy in each node's request.
    _buffers: Buffers,
}

impl<'a> Dispatch<'a> {
    pub fn new(executor: Executor<'a>, node: &Physical, reader: &'a Reader) -> Self {
        Self {
            stats: executor.profile.read_stats(node),
            executor,
            reader,
            entries: None,
            broadcasts: HashMap::new(),
        }
    }

    /// For the table side of an IndexLookUp.
    pub fn for_entries(&self, entries: Batch) -> Self {
        Self { entries: Some(entries), ..self.clone() }
    }

    /// The rows of `top`.
    pub fn send(mut self, top: &'a Physical) -> Result<BoxedOperator<'a>> {
        self.run_broadcasts(top)?;
        self.open(top)
    }

    /// From the top, since the filters of one may serve the scans of those below it.
    fn run_broadcasts(&mut self, top: &'a Physical) -> Result<()> {
        for node in top.task_operators() {
            let (Op::Join(spec, JoinMethod::Hash(strategy)), [_, right]) =
                (&node.op, &node.inputs[..])
            else {
                continue;
            };
            let Op::Broadcast { max_rows } = right.op else { continue };
            let context = self.executor.context;
            let most = max_rows.max(strategy.lead.as_ref().map_or(0, |lead| lead.max_rows));
            let side = ReadAhead::new(self.executor.open(right)?, most, context)?;
            let within = |max_rows: usize| {
                side.whole().filter(|all| all.iter().map(Batch::rows).sum::<usize>() <= max_rows)
            };
            if let Some(lead) = &strategy.lead
                && let Some(batches) = within(lead.max_rows)
            {
                let filters = lead.filters_of(&self.executor.bound_spec(spec), batches, context)?;
                self.executor.filters.extend(filters);
            }
            let encoded = within(max_rows).map(encode).transpose()?.flatten();
            if encoded.is_none() {
                self.executor.profile.record(node, Choice::JoinAtRoot);
            }
            let mut buffers = context.buffers();
            let copies = 1 + self.executor.transaction.cluster().node_count();
            buffers.set(copies * encoded.iter().flatten().map(Bytes::len).sum::<usize>());
            let broadcast = Broadcast { encoded, rows: Cell::new(Some(side)), _buffers: buffers };
            self.broadcasts.insert(right.id, Rc::new(broadcast));
        }
        Ok(())
    }

    fn open(&self, node: &'a Physical) -> Result<BoxedOperator<'a>> {
        let Executor { context, profile, transaction, .. } = self.executor;
        let broadcast = |node: &Physical| self.broadcasts.get(&node.id).map(Rc::as_ref);
        if let Some(broadcast) = broadcast(node) {
            let rows = broadcast.rows.take().map(ReadAhead::replay);
            return rows.ok_or_else(|| Error::internal("a broadcast is read twice"));
        }
        let is_too_large = |node| broadcast(node).is_some_and(|side| side.encoded.is_none());
        let operator = match &node.op {
            _ if self.broadcasts.is_empty() || !node.task_operators().any(is_too_large) => {
                return Ok(transaction.read(self.read(node)?, self.stats.clone(), context));
            }
            Op::Step(step) => {
                self.executor.bound_step(step).open(self.open(&node.inputs[0])?, context)
            }
            Op::Join(spec, JoinMethod::Hash(strategy)) => {
                let dispatch = self.clone();
                let open = move |side: Side, filters| {
                    let executor = dispatch.executor.filtered_by(filters);
                    Self { executor, ..dispatch.clone() }.open(&node.inputs[side as usize])
                };
                remaining(strategy, node).join(self.executor.bound_spec(spec), open, context)
            }
            _ => return Err(not_for_nodes()),
        };
        Ok(measured(operator, profile.root_stats(node), context))
    }

    fn read(&self, top: &Physical) -> Result<Read> {
        let (mut ranges, mut filters) = (BTreeMap::new(), BTreeMap::new());
        for node in top.task_operators() {
            let Op::Scan(scan) = &node.op else { continue };
            let keys = self.executor.ranges(node, scan, self.entries.as_ref(), &self.stats)?;
            ranges.insert(OperatorId(node.id), keys);
            let made = scan.filters.iter().filter_map(|wanted| self.executor.filter(wanted.id));
            filters.extend(made.map(|made| (made.id, made.filter.clone())));
        }
        Ok(Read {
            task: self.task(top)?.into(),
            ranges,
            filters: filters.into_iter().collect(),
            merge_by: if self.entries.is_none() {
                self.reader.merge_by.clone()
            } else {
                Vec::new()
            },
            threads: self.reader.threads,
            is_small: self.reader.is_small,
        })
    }

    fn task(&self, node: &Physical) -> Result<Task> {
        let id = OperatorId(node.id);
        if let Some(batches) = self.broadcasts.get(&node.id).and_then(|side| side.encoded.as_ref())
        {
            let op = TaskOp::Rows { columns: node.output.clone(), batches: batches.clone() };
            return Ok(Task { id, op, inputs: Vec::new() });
        }
        let op = match &node.op {
            Op::Scan(scan) => TaskOp::Scan(TableScan {
                space: scan.table.keyspace(scan.index()),
                columns: scan.columns.clone(),
                order: scan.order,
                cached: scan.cached,
                filters: scan.filters.iter().map(|wanted| (wanted.id, wanted.column)).collect(),
            }),
            Op::Step(step) => TaskOp::Step(self.executor.bound_step(step)),
            Op::Join(spec, JoinMethod::Hash(strategy)) => {
                TaskOp::Join(Box::new(self.executor.bound_spec(spec)), remaining(strategy, node))
            }
            _ => return Err(not_for_nodes()),
        };
        let inputs = node.inputs.iter().map(|input| self.task(input));
        Ok(Task { id, op, inputs: inputs.collect::<Result<_>>()? })
    }
}

/// What is left of a join's strategy: a broadcast side has given its filters already.
fn remaining(strategy: &JoinStrategy, join: &Physical) -> JoinStrategy {
    match join.inputs[1].op {
        Op::Broadcast { .. } => JoinStrategy::default(),
        _ => strategy.clone(),
    }
}

/// `None` if they take too many bytes.
fn encode(batches: &[Batch]) -> Result<Option<Vec<Bytes>>> {
    let (mut encoded, mut bytes) = (Vec::new(), 0);
    for batch in batches {
        let batch = encode_batch(batch)?;
        bytes += batch.len();
        if bytes > LARGEST_BROADCAST_BYTES {
            return Ok(None);
        }
        encoded.push(batch);
    }
    Ok(Some(encoded))
}

fn not_for_nodes() -> Error {
    Error::internal("a reader has an operator that the nodes cannot run")
}
