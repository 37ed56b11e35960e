//! Sends a task to the nodes that hold its ranges, and gives their batches as one operator's.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use bytes::Bytes;
use futures::future::try_join_all;
use parking_lot::Mutex;
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use unnestdb_common::codec::{BatchDecoder, KeyRange, Keyspace, Span};
use unnestdb_common::ids::{NodeId, OperatorId, ShardId};
use unnestdb_common::operators::{BoxedOperator, Operator, Stats, merge_sorted};
use unnestdb_common::protocol::{self, ScanRequest, ShardScan};
use unnestdb_common::{Batch, Context, Error, Result};

use super::locks::LockWaiter;
use super::{Read, ReadStats, Transaction};
use crate::cluster::{Cluster, ScanPiece};

/// How many replies for each node may wait for the operator, beside those in HTTP/2's window.
const REPLIES_AHEAD: usize = 2;
/// A request with more keys or rows than fit in this is not small.
const QUICK_REQUEST_BYTES: usize = 64 << 10;

/// A read that is about to start.
pub struct Reading<'a> {
    pub transaction: &'a Transaction,
    pub stats: Arc<Mutex<ReadStats>>,
    pub context: Context,
}

impl<'a> Reading<'a> {
    pub fn start(self, mut read: Read) -> Result<BoxedOperator<'a>> {
        let shape = Shape {
            decoder: BatchDecoder::new(&read.task.output()),
            top: read.task.id,
            scans: read.ranges.keys().copied().collect(),
        };
        let merge_by = std::mem::take(&mut read.merge_by);
        let is_small = read.is_small;
        let mut requests = self.requests(read)?;
        if is_small && requests.iter().all(|request| request.body.len() <= QUICK_REQUEST_BYTES) {
            self.try_quickly(&mut requests)?;
        }
        if merge_by.is_empty() || requests.len() <= 1 {
            return Ok(self.launch(requests, shape));
        }
        let inputs = requests.into_iter().map(|request| self.launch(vec![request], shape.clone()));
        Ok(merge_sorted(inputs.collect(), &merge_by))
    }

    /// An encoded request for each node that holds part of the ranges.
    fn requests(&self, read: Read) -> Result<Vec<NodeRequest>> {
        let Transaction { cluster, start, buffer } = self.transaction;
        let Read { task, mut ranges, filters, threads, .. } = read;
        let mut scans = BTreeMap::<NodeId, BTreeMap<_, Vec<_>>>::new();
        for (id, scan) in task.scans() {
            let ranges = ranges.remove(&id).unwrap_or_default();
            for (shard, spans) in spans_by_shard(ranges, scan.space, cluster.data_shards()) {
                let scan = ShardScan { shard, writes: buffer.within(shard, &spans), spans };
                scans.entry(cluster.host(shard)).or_default().entry(id).or_default().push(scan);
            }
        }
        let Some(first) = scans.keys().next() else { return Ok(Vec::new()) };
        let mut request = ScanRequest {
            header: cluster.header(*first),
            snapshot: *start,
            settings: self.context.settings,
            task,
            filters,
            threads,
            scans: BTreeMap::new(),
        };
        let requests = scans.into_iter().map(|(node, scans)| {
            (request.header, request.scans) = (cluster.header(node), scans);
            Ok(NodeRequest { node, body: protocol::encode(&request)?, replies: Vec::new() })
        });
        requests.collect()
    }

    fn try_quickly(&self, requests: &mut [NodeRequest]) -> Result<()> {
        let cluster = &self.transaction.cluster;
        let scans = requests.iter_mut().map(async |NodeRequest { node, body, replies }| {
            cluster.node(*node).quick_scan(body.clone()).await.map(|all| *replies = all)
        });
        cluster.wait(&self.context, try_join_all(scans))??;
        Ok(())
    }

    fn launch(&self, requests: Vec<NodeRequest>, shape: Shape) -> BoxedOperator<'a> {
        let cluster = &self.transaction.cluster;
        let unfinished = requests.len();
        self.stats.lock().requests += unfinished as u64;
        let (mut streams, mut ready) = (None, VecDeque::new());
        for NodeRequest { node, body: request, replies } in requests {
            if !replies.is_empty() {
                ready.extend(replies.into_iter().map(|piece| (node, piece)));
                continue;
            }
            let (sender, _, scans) = streams.get_or_insert_with(|| {
                let (sender, pieces) = mpsc::channel(REPLIES_AHEAD * unfinished);
                (sender, pieces, JoinSet::new())
            });
            let (owned_cluster, sender) = (cluster.clone(), sender.clone());
            let scan = async move {
                if let Err(error) = forward(&owned_cluster, node, request, &sender).await {
                    // This fails only if the operator is gone, and then nobody wants to know.
                    let _ = sender.send(Err(error)).await;
                }
            };
            scans.spawn_on(scan, &cluster.runtime);
        }
        let (stats, context) = (self.stats.clone(), self.context.clone());
        let streams = streams.map(|(_, pieces, scans)| Streams { pieces, _scans: scans });
        Box::new(Arrivals { cluster, ready, streams, unfinished, shape, stats, context })
    }
}

struct NodeRequest {
    node: NodeId,
    body: Bytes,
    /// Those of a quick scan, or none.
    replies: Vec<ScanPiece>,
}

/// What it takes to understand a task's replies.
#[derive(Clone)]
struct Shape {
    decoder: BatchDecoder,
    top: OperatorId,
    scans: Vec<OperatorId>,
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

/// Runs one node's scan and passes its replies on.
async fn forward(
    cluster: &Cluster,
    id: NodeId,
    request: Bytes,
    pieces: &mpsc::Sender<Result<(NodeId, ScanPiece)>>,
) -> Result<()> {
    let node = cluster.node(id);
    // Only the first reply can be a refusal for locks, so a retry never repeats a row.
    let first_reply = || async {
        let mut scan = node.scan(request.clone()).await?;
        Ok((node.next_piece(&mut scan).await?, scan))
    };
    let (mut piece, mut scan) = LockWaiter::new(cluster).retry(first_reply).await?;
    loop {
        let is_last = piece.batch.is_none();
        if pieces.send(Ok((id, piece))).await.is_err() || is_last {
            return Ok(());
        }
        piece = node.next_piece(&mut scan).await?;
    }
}

/// The batches of some nodes' scans, in the order that they arrive.
struct Arrivals<'a> {
    cluster: &'a Cluster,
    /// The replies that came before any scan was started.
    ready: VecDeque<(NodeId, ScanPiece)>,
    streams: Option<Streams>,
    /// The scans that have not sent their last reply.
    unfinished: usize,
    shape: Shape,
    stats: Arc<Mutex<ReadStats>>,
    context: Context,
}

/// The scans that have calls of their own.
struct Streams {
    pieces: mpsc::Receiver<Result<(NodeId, ScanPiece)>>,
    /// Dropping these hangs up on the nodes.
    _scans: JoinSet<()>,
}

impl Operator for Arrivals<'_> {
    fn next(&mut self) -> Result<Option<Batch>> {
        while self.unfinished > 0 {
            let piece = match (self.ready.pop_front(), &mut self.streams) {
                (None, Some(streams)) => self.cluster.wait(&self.context, streams.pieces.recv())?,
                (ready, _) => ready.map(Ok),
            };
            let (node, ScanPiece { batch, progress, bytes }) =
                piece.ok_or_else(|| Error::internal("a scan stopped before its end"))??;
            self.record(node, bytes, &progress.operators);
            progress.warnings.into_iter().for_each(|warning| self.context.warn(warning));
            match batch {
                Some(batch) => return self.shape.decoder.decode(&batch).map(Some),
                None => self.unfinished -= 1,
            }
        }
        Ok(None)
    }
}

impl Arrivals<'_> {
    fn record(&self, node: NodeId, bytes: usize, figures: &[(OperatorId, Stats)]) {
        let ReadStats { operators, nodes, .. } = &mut *self.stats.lock();
        let work = nodes.entry(node).or_default();
        work.bytes_sent += bytes as u64;
        for (id, stats) in figures {
            operators.entry(*id).or_default().add(stats);
            if *id == self.shape.top {
                work.busy += stats.time;
            }
            if self.shape.scans.contains(id) {
                work.rows_scanned += stats.rows;
            }
        }
    }
}
