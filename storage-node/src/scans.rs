//! The coprocessor's service: runs tasks on blocking threads, and turns their batches into replies.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::{self, Poll};

use tokio::sync::mpsc;
use tokio::task::spawn_blocking;
use tokio_stream::Stream;
use tonic::{Response, Status};
use unnestdb_common::context::Canceller;
use unnestdb_common::protocol::{Answer, ScanPiece};
use unnestdb_common::types::HeldLabels;
use unnestdb_common::wire::pb::coprocessor_server::Coprocessor;
use unnestdb_common::wire::{Wire, pb};

use crate::contain_panic;
use crate::coprocessor::{Part, Run};
use crate::node::Node;
use crate::service::{Call, Reply, decode};

/// How many replies a scan may be ahead of the network.
const REPLIES_AHEAD: usize = 2;
/// With the one that waits to be sent, that one before its encoding, and the one that HTTP/2 has.
const REPLIES_HELD: usize = REPLIES_AHEAD + 3;

pub struct Scans {
    pub node: Arc<Node>,
    /// The most threads for one task.
    pub threads: usize,
}

#[tonic::async_trait]
impl Coprocessor for Scans {
    type ScanStream = ScanStream;

    async fn scan(&self, call: Call<pb::ScanRequest>) -> Reply<ScanStream> {
        let (node, threads, bytes) = (self.node.clone(), self.threads, call.into_inner().bytes);
        let (sender, replies) = mpsc::channel(REPLIES_AHEAD);
        let canceller = Canceller::default();
        let stream = ScanStream { replies, canceller: canceller.clone() };
        spawn_blocking(move || {
            let admit = || Run::admit(&node, decode(bytes)?, threads, canceller);
            let (admitted, _labels) = HeldLabels::made_by(|| contain_panic(admit));
            match admitted {
                Ok((run, mut parts)) => {
                    let unfinished = parts.len().into();
                    let replying = Arc::new(Replying { node, run, sender, unfinished, _labels });
                    let own = parts.pop();
                    for part in parts {
                        let replying = replying.clone();
                        spawn_blocking(move || replying.execute(part));
                    }
                    own.into_iter().for_each(|part| replying.execute(part));
                }
                Err(refusal) => send(&sender, Err(refusal)),
            }
        });
        Ok(Response::new(stream))
    }
}

type Replies = mpsc::Sender<Result<pb::ScanResponse, Status>>;

fn send(sender: &Replies, piece: Answer<ScanPiece>) {
    // This fails only once the stream is dropped, which also cancels the task.
    let _ = sender.blocking_send(Ok(piece.to_proto()));
}

/// A task that is running.
struct Replying {
    node: Arc<Node>,
    run: Run,
    sender: Replies,
    /// The parts that have not sent all their batches. The last to do so ends the stream.
    unfinished: AtomicUsize,
    _labels: HeldLabels,
}

impl Replying {
    fn execute(&self, part: Part) {
        let Self { node, run, sender, unfinished, .. } = self;
        let send_piece = |batch| send(sender, Ok(ScanPiece { batch, progress: run.progress() }));
        let send_batch = |batch| send_piece(Some(batch));
        match contain_panic(|| run.stream(node, part, REPLIES_HELD, send_batch)) {
            Err(refusal) => send(sender, Err(refusal)),
            Ok(()) if unfinished.fetch_sub(1, Ordering::SeqCst) == 1 => {
                send_piece(None);
            }
            Ok(()) => {}
        }
    }
}

/// A task's replies. Tonic drops it when the client hangs up, and that stops the task.
pub struct ScanStream {
    replies: mpsc::Receiver<Result<pb::ScanResponse, Status>>,
    canceller: Canceller,
}

impl Stream for ScanStream {
    type Item = Result<pb::ScanResponse, Status>;

    fn poll_next(mut self: Pin<&mut Self>, task: &mut task::Context) -> Poll<Option<Self::Item>> {
        self.replies.poll_recv(task)
    }
}

impl Drop for ScanStream {
    fn drop(&mut self) {
        self.canceller.cancel();
    }
}
