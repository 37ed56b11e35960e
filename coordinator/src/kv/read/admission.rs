//! What a streamed read takes of the coordinator's memory, and whether it must be admitted for that.

use unnestdb_common::operators::Step;
use unnestdb_common::task::{Task, TaskOp};
use unnestdb_proto::link::STREAM_WINDOW_BYTES;

/// How many replies for each node may wait for the operator, beside those in HTTP/2's window.
pub const REPLIES_AHEAD: usize = 2;
/// A LIMIT of at most this many rows makes a task light.
const FEW_ROWS: u64 = 1024;

/// The most that one node's stream holds while its reader pauses.
pub fn stream_bytes(largest_reply: usize) -> usize {
    STREAM_WINDOW_BYTES as usize + (REPLIES_AHEAD + 1) * largest_reply
}

/// Whether a task holds and gives only a few rows, however many it scans.
pub fn is_light(task: &Task) -> bool {
    let is_by_row = |task: &Task| {
        matches!(task.op, TaskOp::Scan(_) | TaskOp::Step(Step::Selection(_) | Step::Projection(_)))
    };
    let mut others = task.operators().filter(|task| !is_by_row(task));
    let (Some(Task { op: TaskOp::Step(step), .. }), None) = (others.next(), others.next()) else {
        return false;
    };
    match step {
        Step::HashAgg(aggregation) | Step::StreamAgg(aggregation) => aggregation.groups.is_empty(),
        Step::Limit { offset, count } | Step::TopN { offset, count, .. } => {
            offset.saturating_add(*count) <= FEW_ROWS
        }
        _ => false,
    }
}
