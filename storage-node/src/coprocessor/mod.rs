//! Runs a pushed-down task over the requested shards.
//!
//! A task is admitted once, and then split by shard into *parts*, each of which is for one thread.

mod check;
mod part;
mod quotas;
mod scan;
mod wide_rows;

use std::collections::BTreeMap;
use std::mem::take;
use std::sync::Arc;

use bytes::Bytes;
use itertools::Itertools;
use unnestdb_common::Context;
use unnestdb_common::budget::Charge;
use unnestdb_common::codec::encode_batch;
use unnestdb_common::context::Canceller;
use unnestdb_common::ids::{FilterId, OperatorId, Timestamp};
use unnestdb_common::interrupt::interruptible;
use unnestdb_common::operators::{KeyFilter, SharedStats, Stats};
use unnestdb_common::protocol::{Answer, Mutation, Progress, Refusal, ScanRequest, ShardScan};
use unnestdb_common::task::{Task, TaskOp};

use crate::metrics::Serving;
use crate::node::Node;
use crate::shard::{Admission, Reader};
use part::Opener;
pub use quotas::Quotas;
use wide_rows::WidthCheck;

/// What a part's scan holds: RocksDB's blocks, a segment that it is loading, and a batch.
const PART_BYTES: usize = 1 << 20;

/// What the parts of one request share.
pub struct Run {
    task: Arc<Task>,
    snapshot: Timestamp,
    /// The runtime filters that the root made.
    filters: Vec<(FilterId, Arc<KeyFilter>)>,
    context: Context,
    stats: BTreeMap<OperatorId, SharedStats>,
    admissions: Vec<Admission>,
    width: WidthCheck,
    /// For the rows and writes that came with the request.
    _request: Charge,
    _serving: Serving,
}

/// The shards that each scan reads, in one thread.
pub type Part = BTreeMap<OperatorId, Vec<ShardScan>>;

impl Run {
    /// Refuses the request if locks are in its way. `canceller` stops all of the parts.
    pub fn admit(
        node: &Node,
        mut request: ScanRequest,
        max_threads: usize,
        canceller: Canceller,
    ) -> Answer<(Self, Vec<Part>)> {
        let serving = Serving::start("scan", request.header);
        check::check(&request.task)?;
        let admissions = check_locks(node, &mut request)?;
        let ScanRequest { header, snapshot, settings, task, filters, threads, scans, .. } = request;
        let parts = split(scans, threads.min(max_threads));
        let stats = task.operators().map(|operator| (operator.id, SharedStats::default()));
        let stats: BTreeMap<_, _> = stats.collect();
        if parts.len() > 1 {
            stats.values().for_each(|stats| stats.lock().threads = parts.len() as u64);
        }
        let mut context = Context::new(settings, canceller);
        if let Some(query) = header.query {
            context.quota = node.quotas.share(query, context.quota);
        }
        let mut request = context.charge();
        request.require(request_bytes(&task, &parts), "what a node is sent for a scan")?;
        let (_request, _serving) = (request, serving);
        let width = WidthCheck::new(settings.allowance.is_short);
        Ok((
            Self { task, snapshot, filters, context, stats, admissions, width, _request, _serving },
            parts,
        ))
    }

    /// As [`Self::execute`], once the node has room for the part and for `replies` of its batches.
    pub fn stream(
        &self,
        node: &Node,
        part: Part,
        replies: usize,
        mut send: impl FnMut(Bytes),
    ) -> Answer<()> {
        self.context.admit()?;
        let (mut buffers, mut largest) = (self.context.buffers(), 0);
        buffers.set(PART_BYTES);
        self.execute(node, part, |batch| {
            largest = batch.len().max(largest);
            buffers.set(PART_BYTES + replies * largest);
            send(batch);
        })
    }

    /// Calls `send` with each encoded batch of a part. `send` may block to hold the part back.
    pub fn execute(&self, node: &Node, part: Part, send: impl FnMut(Bytes)) -> Answer<()> {
        let outcome = self.send_batches(node, part, send);
        self.check_intact().and(outcome)
    }

    fn send_batches(&self, node: &Node, part: Part, mut send: impl FnMut(Bytes)) -> Answer<()> {
        let output = self.task.output();
        let mut top = Opener::new(self, node, part).open(&self.task, &output)?;
        while let Some(batch) = interruptible(self.context.canceller(), || top.next())? {
            self.check_intact()?;
            let encoded = encode_batch(&batch.select(&output)?)?;
            self.width.check_batch(encoded.len())?;
            send(encoded);
        }
        Ok(())
    }

    fn check_intact(&self) -> Answer<()> {
        self.admissions.iter().try_for_each(Admission::check_intact)
    }

    /// What all the parts have done since the last call.
    pub fn progress(&self) -> Progress {
        let operators = self.stats.iter().map(|(id, stats)| (*id, take(&mut *stats.lock())));
        Progress {
            operators: operators.filter(|(_, stats)| *stats != Stats::default()).collect(),
            warnings: self.context.take_warnings(),
        }
    }
}

fn request_bytes(task: &Task, parts: &[Part]) -> usize {
    let rows = task.operators().map(|operator| match &operator.op {
        TaskOp::Rows { batches, .. } => batches.iter().map(Bytes::len).sum(),
        _ => 0,
    });
    let writes = parts.iter().flat_map(Part::values).flatten().flat_map(|scan| &scan.writes);
    rows.chain(writes.map(|write| 2 * size_of::<Mutation>() + write.bytes())).sum()
}

/// Reports the locks of all the shards together, so that one retry can get past them.
fn check_locks(node: &Node, request: &mut ScanRequest) -> Answer<Vec<Admission>> {
    let ScanRequest { header, snapshot, ref min_applied, ref unresolved, ref mut scans, .. } =
        *request;
    let reader = Reader { epoch: header.epoch, snapshot, min_applied, unresolved };
    let (mut admissions, mut in_the_way) = (Vec::new(), Vec::new());
    for scan in scans.values_mut().flatten() {
        match node.shard(header, scan.shard)?.admit_scan(reader, &scan.spans) {
            Err(Refusal::Locked(locks)) => in_the_way.extend(locks),
            other => admissions.push_mut(other?).lay_under(scan),
        }
    }
    if in_the_way.is_empty() { Ok(admissions) } else { Err(Refusal::Locked(in_the_way)) }
}

/// Deals the shards out. All scans of one shard stay together, for the joins on the shard key.
fn split(whole: Part, threads: usize) -> Vec<Part> {
    if threads <= 1 {
        return vec![whole];
    }
    let shards = whole.values().flatten().map(|scan| scan.shard).sorted().dedup().collect_vec();
    let mut parts = vec![Part::new(); shards.len().clamp(1, threads)];
    for (id, scans) in whole {
        for scan in scans {
            let part = shards.partition_point(|shard| *shard < scan.shard) % parts.len();
            parts[part].entry(id).or_default().push(scan);
        }
    }
    parts
}
