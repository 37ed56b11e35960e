//! Runs a pushed-down task: one scan over all the requested shards, and then the task's steps.

mod rows;
mod scan;

use std::iter;
use std::mem::take;

use bytes::Bytes;
use unnestdb_common::Context;
use unnestdb_common::codec::encode_batch;
use unnestdb_common::context::Canceller;
use unnestdb_common::operators::{SharedStats, Step, measured};
use unnestdb_common::protocol::{Answer, Progress, Refusal, ScanRequest};

use crate::node::Node;
use scan::ScanJob;

/// Calls `send` with each encoded batch, and gives the progress since the last one. `send` may block
/// to hold the task back, and `canceller` stops it. A refusal for locks comes before any batch.
pub fn run(
    node: &Node,
    request: ScanRequest,
    canceller: Canceller,
    mut send: impl FnMut(Bytes, Progress),
) -> Answer<Progress> {
    admit(node, &request)?;
    let ScanRequest { snapshot, settings, task, shards, .. } = request;
    let context = Context::new(settings, canceller);
    let scan_stats = SharedStats::default();
    let step_stats: Vec<_> = task.steps.iter().map(|_| SharedStats::default()).collect();
    let progress = || Progress {
        operators: (iter::once(&scan_stats).chain(&step_stats))
            .map(|stats| take(&mut *stats.lock()))
            .collect(),
        warnings: context.take_warnings(),
    };

    let mut steps = task.steps.into_iter().zip(&step_stats).peekable();
    let selection = steps.next_if(|(step, _)| matches!(step, Step::Selection(_)));
    let job = ScanJob {
        space: task.space,
        shards,
        snapshot,
        output: task.columns.iter().map(|scanned| scanned.column).collect(),
        columns: task.columns,
        order: task.order,
        cached: true,
        filters: Vec::new(),
        conditions: match &selection {
            Some((Step::Selection(conditions), _)) => conditions.clone(),
            _ => Vec::new(),
        },
        stats: scan_stats.clone(),
    };
    let mut pipeline = job.open(node, &context);
    if let Some((_, stats)) = selection {
        pipeline = measured(pipeline, stats.clone(), &context);
    }
    for (step, stats) in steps {
        pipeline = measured(step.open(pipeline, &context), stats.clone(), &context);
    }
    while let Some(batch) = pipeline.next()? {
        send(encode_batch(&batch)?, progress());
    }
    Ok(progress())
}

/// Reports the locks of all the shards together, so that one retry can get past them.
fn admit(node: &Node, request: &ScanRequest) -> Answer<()> {
    let mut in_the_way = Vec::new();
    for scan in &request.shards {
        let shard = node.shard(request.header, scan.shard)?;
        match shard.admit_scan(request.header.epoch, request.snapshot, &scan.spans) {
            Err(Refusal::Locked(locks)) => in_the_way.extend(locks),
            other => other?,
        }
    }
    if in_the_way.is_empty() { Ok(()) } else { Err(Refusal::Locked(in_the_way)) }
}
