//! The batches of some nodes' scans, in the order that they arrive.

use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::Arc;

use tokio::sync::mpsc;
use tokio::task::JoinSet;
use unnestdb_common::budget::Buffers;
use unnestdb_common::ids::{NodeId, OperatorId};
use unnestdb_common::operators::{BoxedOperator, Operator, Stats};
use unnestdb_common::protocol::{Answer, Refusal, ScanPiece, ScanRequest};
use unnestdb_common::{Batch, Code, Error, Result};

use super::admission::{REPLIES_AHEAD, stream_bytes};
use super::delivery::Delivery;
use super::{NodeRequest, ReadStats, Reading, Share};
use crate::cluster::{Backoff, Call, Cluster, Leg, Scan, for_this_query};
use crate::kv::locks::LockWaiter;

/// A read that was expected to be small counts as large once it has had this many bytes.
const SMALL_READ_BYTES: usize = 256 << 10;

/// The position of a request, and one of its pieces with its size on the network.
type Arrival = (usize, Answer<(ScanPiece, usize)>);

pub struct Arrivals<'a> {
    reading: Rc<Reading<'a>>,
    backoff: Backoff,
    is_large: bool,
    /// The requests that have not had their last reply.
    unfinished: Vec<Option<(Leg<Share>, Delivery)>>,
    /// The replies that came before any scan was started.
    ready: VecDeque<Arrival>,
    streams: Option<Streams>,
    /// What a request that has ended still has to give.
    rest: Option<BoxedOperator<'a>>,
}

/// The scans that have calls of their own.
struct Streams {
    arrivals: mpsc::Receiver<Arrival>,
    /// Dropping these hangs up on the nodes.
    _scans: JoinSet<()>,
    /// For what the unfinished ones may hold, if the read is large.
    buffers: Buffers,
    received_bytes: usize,
    largest_reply: usize,
}

impl<'a> Arrivals<'a> {
    pub fn launch(
        reading: Rc<Reading<'a>>,
        requests: Vec<NodeRequest>,
        backoff: Backoff,
        is_large: bool,
    ) -> BoxedOperator<'a> {
        let (cluster, count) = (reading.transaction.cluster(), requests.len());
        let (mut streams, mut ready, mut unfinished) = (None, VecDeque::new(), Vec::new());
        for (position, NodeRequest { leg, mut call }) in requests.into_iter().enumerate() {
            let can_fail_over = !call.has_reply() && cluster.replicas() > 1;
            if let Some(Scan { arrived, .. }) = call.take_reply() {
                ready.extend(arrived.into_iter().map(|piece| (position, Ok(piece))));
            } else {
                let (sender, _, scans) = streams.get_or_insert_with(|| {
                    let (sender, arrivals) = mpsc::channel(REPLIES_AHEAD * count);
                    (sender, arrivals, JoinSet::new())
                });
                let scan = forward(cluster.clone(), call, position, sender.clone());
                scans.spawn_on(for_this_query(scan), &cluster.runtime);
            }
            let delivery = Delivery::new(&reading.read.task, can_fail_over, &reading.context);
            unfinished.push(Some((leg, delivery)));
        }
        let streams = streams.map(|(_, arrivals, scans)| Streams {
            arrivals,
            _scans: scans,
            buffers: reading.context.buffers(),
            received_bytes: 0,
            largest_reply: 0,
        });
        let mut arrivals =
            Self { reading, backoff, is_large, unfinished, ready, streams, rest: None };
        arrivals.count_buffers(0);
        Box::new(arrivals)
    }

    /// Takes note of a reply's size, and of the streams that have ended.
    fn count_buffers(&mut self, reply_bytes: usize) {
        let Some(streams) = &mut self.streams else { return };
        streams.received_bytes += reply_bytes;
        streams.largest_reply = streams.largest_reply.max(reply_bytes);
        if self.is_large || streams.received_bytes > SMALL_READ_BYTES {
            let open = self.unfinished.iter().flatten().count();
            streams.buffers.set(open * stream_bytes(streams.largest_reply));
        }
    }

    fn receive(&mut self) -> Result<Arrival> {
        let (cluster, context) = (self.reading.transaction.cluster(), &self.reading.context);
        let arrival = match (self.ready.pop_front(), &mut self.streams) {
            (None, Some(streams)) => cluster.wait(context, streams.arrivals.recv())?,
            (ready, _) => ready,
        };
        arrival.ok_or_else(|| Error::internal("a scan stopped before its end"))
    }

    /// Gives the reply's batch, if that is to be passed on now.
    fn take(&mut self, (position, reply): Arrival) -> Result<Option<Batch>> {
        let reading = &self.reading;
        let Some((leg, mut delivery)) = self.unfinished[position].take() else { return Ok(None) };
        let (ScanPiece { batch, progress }, bytes) = match reply {
            Ok(piece) => piece,
            Err(Refusal::Unavailable(cause) | Refusal::Lost(cause)) => {
                let cluster = reading.transaction.cluster();
                // A scan that meets a bad block would begin and fail again for ever.
                let has_advanced = delivery.has_begun() && cause.code != Code::Damaged;
                let mut backoff = if has_advanced { <_>::default() } else { self.backoff };
                let given = delivery.abandon(&reading.decoder, &cause, &reading.context)?;
                cluster.wait(&reading.context, backoff.wait(cluster, leg.work[0].0, &cause))??;
                self.rest =
                    Some(given.subtract_from(reading.open(leg.work, backoff, self.is_large)?));
                return Ok(None);
            }
            // The node has met a wide row, for which the statement must be admitted.
            Err(Refusal::Failed(cause))
                if cause.code == Code::ResultTooLarge
                    && !self.is_large
                    && !delivery.has_begun() =>
            {
                reading.context.admit()?;
                self.rest = Some(reading.open(leg.work, self.backoff, true)?);
                return Ok(None);
            }
            Err(refusal) => return Err(refusal.into()),
        };
        reading.record(leg.node, bytes, &progress.operators);
        progress.warnings.into_iter().for_each(|warning| reading.context.warn(warning));
        let Some(batch) = batch else {
            self.rest = delivery.finish(&reading.decoder);
            return Ok(None);
        };
        let passed = delivery.pass(batch, &reading.decoder)?;
        self.unfinished[position] = Some((leg, delivery));
        Ok(passed)
    }
}

impl Operator for Arrivals<'_> {
    fn next(&mut self) -> Result<Option<Batch>> {
        loop {
            if let Some(batch) = self.rest.as_mut().map(|rest| rest.next()).transpose()?.flatten() {
                return Ok(Some(batch));
            }
            self.rest = None;
            if self.unfinished.iter().all(Option::is_none) {
                return Ok(None);
            }
            let arrival = self.receive()?;
            let bytes = arrival.1.as_ref().map_or(0, |(_, bytes)| *bytes);
            let batch = self.take(arrival)?;
            self.count_buffers(bytes);
            if let Some(batch) = batch {
                return Ok(Some(batch));
            }
        }
    }
}

/// Runs one node's scan and passes its replies on.
async fn forward(
    cluster: Arc<Cluster>,
    call: Call<ScanRequest>,
    position: usize,
    arrivals: mpsc::Sender<Arrival>,
) {
    let stream = async {
        let mut scan = LockWaiter::new(&cluster).retry(|| call.reply()).await?;
        loop {
            let (piece, bytes) = scan.next(&call.node).await?;
            if piece.batch.is_none() {
                return Ok((piece, bytes));
            }
            arrivals.send((position, Ok((piece, bytes)))).await.map_err(Error::internal)?;
        }
    };
    // This fails only if the operator is gone, and then nobody wants to know.
    let _ = arrivals.send((position, stream.await)).await;
}

impl Reading<'_> {
    fn record(&self, node: NodeId, bytes: usize, figures: &[(OperatorId, Stats)]) {
        let ReadStats { operators, nodes, .. } = &mut *self.stats.lock();
        let (work, task) = (nodes.entry(node).or_default(), &self.read.task);
        work.bytes_sent += bytes as u64;
        for (id, stats) in figures {
            operators.entry(*id).or_default().add(stats);
            if *id == task.id {
                work.busy += stats.time;
            }
            if task.scans().any(|(scan, _)| scan == *id) {
                work.rows_scanned += stats.rows;
            }
        }
    }
}
