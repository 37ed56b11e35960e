//! Sends a task to the leaders of the shards that hold its ranges, and gives their batches as one
//! operator's.
//!
//! If a node fails, its shards are read again from their next leaders. The snapshot is the same, so
//! they give the same rows, though in other batches. `delivery` sees to it that none is given twice.

mod admission;
mod arrivals;
mod delivery;
mod stats;

use std::collections::BTreeMap;
use std::mem::take;
use std::rc::Rc;
use std::sync::Arc;

use parking_lot::Mutex;
use unnestdb_common::budget::Charge;
use unnestdb_common::codec::{BatchDecoder, KeyRange, Keyspace, Span};
use unnestdb_common::context::Settings;
use unnestdb_common::ids::{FilterId, OperatorId, ShardId};
use unnestdb_common::operators::{BoxedOperator, KeyFilter, SortKey, Step, deferred, merge_sorted};
use unnestdb_common::protocol::{Mutation, ScanRequest, ShardScan, Writes};
use unnestdb_common::quota::Allowance;
use unnestdb_common::task::Task;
use unnestdb_common::{Context, Result};

use super::Transaction;
use super::locks::LockWaiter;
use crate::cluster::{Backoff, Call, Leg};
use arrivals::Arrivals;
pub use stats::{NodeWork, ReadStats};

/// One pushed-down read.
pub struct Read {
    pub task: Arc<Task>,
    /// The keys that each of the task's scans reads, in any order. A key that is in several ranges
    /// is read once. Without any, the read gives nothing.
    pub ranges: BTreeMap<OperatorId, Vec<KeyRange>>,
    pub filters: Vec<(FilterId, Arc<KeyFilter>)>,
    /// The order of each node's output, to merge them by. If empty, batches come as they arrive.
    pub merge_by: Vec<SortKey>,
    /// The most threads on each node.
    pub threads: usize,
    /// It is expected to read few rows, so the nodes are first asked for all of them at once.
    pub is_small: bool,
}

impl Read {
    /// A read by a task with one scan, on one thread of each node.
    pub fn new(task: Task, ranges: Vec<KeyRange>) -> Self {
        let ranges = task.scans().map(|(id, _)| id).zip([ranges]).collect();
        Self {
            task: task.into(),
            ranges,
            filters: Vec::new(),
            merge_by: Vec::new(),
            threads: 1,
            is_small: false,
        }
    }

    /// Has the nodes put their rows through `step`.
    pub fn then(self, step: Step) -> Self {
        Self { task: Arc::unwrap_or_clone(self.task).then(step).into(), ..self }
    }
}

impl Transaction {
    /// Runs a task on every node that holds part of the ranges, in parallel, from the first pull.
    /// Dropping the operator stops the nodes' work.
    pub fn read(
        &self,
        read: Read,
        stats: Arc<Mutex<ReadStats>>,
        context: &Context,
    ) -> BoxedOperator<'_> {
        let decoder = BatchDecoder::new(&read.task.output());
        let reading = Reading {
            transaction: self,
            read,
            decoder,
            stats,
            context: context.clone(),
            own_writes: context.charge(),
        };
        deferred(move || reading.start())
    }
}

/// What each of a task's scans reads of one shard.
type Share = (OperatorId, ShardScan);

/// What all the requests of a read have in common.
struct Reading<'a> {
    transaction: &'a Transaction,
    read: Read,
    decoder: BatchDecoder,
    stats: Arc<Mutex<ReadStats>>,
    context: Context,
    /// For the transaction's writes that the requests carry.
    own_writes: Charge,
}

struct NodeRequest {
    leg: Leg<Share>,
    call: Call<ScanRequest>,
}

impl<'a> Reading<'a> {
    fn start(mut self) -> Result<BoxedOperator<'a>> {
        let Transaction { read_view, buffer, .. } = self.transaction;
        let (cluster, mut shares) = (self.transaction.cluster(), Vec::new());
        let mut count = |write: &Mutation| {
            // Once as it is, and once encoded.
            let bytes = self.own_writes.bytes() + size_of::<Mutation>() + 2 * write.bytes();
            self.own_writes.require(bytes, "a scan of the transaction's own writes")
        };
        for (id, scan) in self.read.task.scans() {
            read_view.check_current(&scan.space.prefix())?;
            let ranges = self.read.ranges.remove(&id).unwrap_or_default();
            for (shard, spans) in spans_by_shard(ranges, scan.space, cluster.data_shards()) {
                let writes = buffer.within((shard, &spans), read_view.is_latest, &mut count)?;
                shares.push((shard, (id, ShardScan { shard, spans, writes })));
            }
        }
        let is_read = |shard, held: &Writes| {
            let scans = shares.iter().filter(|(own, _)| *own == shard);
            scans.flat_map(|(_, (_, scan))| &scan.spans).any(|span| held.touches(span))
        };
        let passed = LockWaiter::new(cluster).pass_one_step_commits(read_view.at, is_read);
        cluster.wait(&self.context, passed)??;
        let is_large = !self.read.is_small && !admission::is_light(&self.read.task);
        Rc::new(self).open(shares, Backoff::default(), is_large)
    }

    fn open(
        self: &Rc<Self>,
        shares: Vec<(ShardId, Share)>,
        mut backoff: Backoff,
        mut is_large: bool,
    ) -> Result<BoxedOperator<'a>> {
        let cluster = self.transaction.cluster();
        let legs = cluster.wait(&self.context, cluster.route(shares, &mut backoff))??;
        let mut requests = self.requests(legs, is_large);
        // Rather than wait behind large statements, a read first tries whether it is small after all.
        let may_be_small =
            if is_large { self.context.quota.must_queue() } else { self.read.is_small };
        if may_be_small {
            let calls = requests.iter().map(|request| &request.call);
            Call::try_at_once(calls, || self.context.check_cancelled().is_err());
            // The estimate counts rows, which may be wide.
            if !is_large && requests.iter().any(|request| request.call.is_too_large()) {
                is_large = true;
                let (answered, rest): (Vec<_>, _) =
                    requests.into_iter().partition(|request| request.call.has_reply());
                requests = self.requests(rest.into_iter().map(|it| it.leg).collect(), true);
                requests.extend(answered);
            }
        }
        if is_large && !requests.iter().all(|request| request.call.has_reply()) {
            self.context.admit()?;
        }
        self.stats.lock().requests += requests.len() as u64;
        let launch = |requests| Arrivals::launch(self.clone(), requests, backoff, is_large);
        if self.read.merge_by.is_empty() || requests.len() <= 1 {
            return Ok(launch(requests));
        }
        let inputs = requests.into_iter().map(|request| launch(vec![request]));
        Ok(merge_sorted(inputs.collect(), &self.read.merge_by))
    }

    fn requests(&self, legs: Vec<Leg<Share>>, is_large: bool) -> Vec<NodeRequest> {
        let Some(first) = legs.first() else { return Vec::new() };
        // A statement must not wait on one node while a scan of its own is paused on another.
        let Context { settings, quota, .. } = &self.context;
        let is_alone = !quota.is_admitted() && self.read.merge_by.is_empty();
        let may_queue = settings.allowance.may_queue && is_alone;
        let is_short = settings.allowance.may_queue && !is_large && !quota.is_admitted();
        let allowance = Allowance { may_queue, is_short, ..settings.allowance };
        let mut request = ScanRequest {
            header: first.header,
            snapshot: self.transaction.read_view.at,
            min_applied: BTreeMap::new(),
            unresolved: BTreeMap::new(),
            settings: Settings { allowance, ..*settings },
            task: self.read.task.clone(),
            filters: self.read.filters.clone(),
            threads: self.read.threads,
            scans: BTreeMap::new(),
        };
        let requests = legs.into_iter().map(|mut leg| {
            (request.header, request.min_applied) = (leg.header, take(&mut leg.min_applied));
            request.unresolved = take(&mut leg.unresolved);
            for (_, (id, scan)) in leg.work.drain(..) {
                request.scans.entry(id).or_default().push(scan);
            }
            let call = Call::new(&leg.client, &request);
            // They are needed again if the read proves large, or the node fails.
            leg.min_applied = take(&mut request.min_applied);
            leg.unresolved = take(&mut request.unresolved);
            for (id, scans) in take(&mut request.scans) {
                leg.work.extend(scans.into_iter().map(|scan| (scan.shard, (id, scan))));
            }
            NodeRequest { leg, call }
        });
        requests.collect()
    }
}

/// Each shard's part of `ranges`, ascending and disjoint.
fn spans_by_shard(
    mut ranges: Vec<KeyRange>,
    space: Keyspace,
    data_shards: u16,
) -> BTreeMap<ShardId, Vec<Span>> {
    ranges.sort_unstable();
    let mut shards = BTreeMap::<_, Vec<Span>>::new();
    for range in ranges {
        let Some(span) = range.span(space) else { continue };
        for shard in range.shards(data_shards) {
            let spans = shards.entry(shard).or_default();
            match spans.last_mut() {
                Some(last) if span.end <= last.end => {}
                Some(last) if span.start <= last.end => last.end = span.end.clone(),
                _ => spans.push(span.clone()),
            }
        }
    }
    shards
}
