//! Small scans, which share one call and are answered whole.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::mpsc::UnboundedSender;
use tokio::task::spawn_blocking;
use tonic::{Status, Streaming};
use unnestdb_common::context::Canceller;
use unnestdb_common::operators::Step;
use unnestdb_common::protocol::{self, Answer, ScanRequest};
use unnestdb_common::task::TaskOp;
use unnestdb_proto::storage::{QuickReply, QuickRequest, ScanReply};

use super::reply;
use crate::contain_panic;
use crate::coprocessor::Run;
use crate::node::Node;

/// A quick scan can be neither held back nor cancelled, so it is given up beyond these.
const MAX_BYTES: usize = 256 << 10;
const MAX_TIME: Duration = Duration::from_millis(50);

/// A longer request is not even decoded on an I/O thread.
const LOOKUP_REQUEST_BYTES: usize = 1 << 10;
/// A lookup that takes longer has waited for the disk, and sends so many after it to other threads.
const SLOW_LOOKUP: Duration = Duration::from_micros(500);
const LOOKUPS_AFTER_SLOW: usize = 32;

/// Answers requests until their stream ends.
///
/// A lookup in memory takes less time than waking another thread does, so lookups run right here
/// for as long as they prove fast.
pub async fn serve(
    node: Arc<Node>,
    mut requests: Streaming<QuickRequest>,
    replies: UnboundedSender<Result<QuickReply, Status>>,
) {
    let mut to_hand_over = 0_usize;
    while let Ok(Some(QuickRequest { number, body })) = requests.message().await {
        let is_short = to_hand_over == 0 && body.len() <= LOOKUP_REQUEST_BYTES;
        let lookup = is_short.then(|| protocol::decode(&body).ok().filter(is_lookup)).flatten();
        let runs_here = lookup.is_some();
        let (node, replies) = (node.clone(), replies.clone());
        let answer = move || {
            let request = || lookup.map_or_else(|| protocol::decode(&body), Ok);
            let whole = contain_panic(|| run_whole(&node, request()?)).unwrap_or_default();
            // This fails only once the coordinator has hung up.
            let _ = replies.send(Ok(QuickReply { number, replies: whole }));
        };
        if runs_here {
            let start = Instant::now();
            answer();
            to_hand_over = if start.elapsed() > SLOW_LOOKUP { LOOKUPS_AFTER_SLOW } else { 0 };
        } else {
            to_hand_over = to_hand_over.saturating_sub(1);
            spawn_blocking(answer);
        }
    }
}

/// Whether it reads one range of one shard, and computes nothing.
fn is_lookup(request: &ScanRequest) -> bool {
    let spans = request.scans.values().flatten().flat_map(|scan| &scan.spans);
    spans.count() == 1
        && request.task.operators().all(|operator| match &operator.op {
            TaskOp::Scan(_) | TaskOp::Step(Step::Limit { .. }) => true,
            TaskOp::Step(Step::Projection(columns)) => {
                columns.iter().all(|(_, expr)| expr.as_column().is_some())
            }
            _ => false,
        })
}

/// All of a scan's replies. Whatever makes it fail shows when it is sent again as a `Scan`.
fn run_whole(node: &Node, request: ScanRequest) -> Answer<Vec<ScanReply>> {
    let canceller = Canceller::after(MAX_TIME);
    let (run, parts) = Run::admit(node, request, 1, canceller.clone())?;
    let (mut replies, mut bytes) = (Vec::new(), 0);
    for part in parts {
        run.execute(node, part, |batch| {
            bytes += batch.len();
            if bytes > MAX_BYTES {
                canceller.cancel();
            }
            replies.push(reply(Some(batch), &Ok(run.progress())));
        })?;
    }
    replies.push(reply(None, &Ok(run.progress())));
    Ok(replies.into_iter().collect::<Result<_, _>>()?)
}
