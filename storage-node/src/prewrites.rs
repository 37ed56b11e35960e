//! Keeps the prewrites that a node holds in memory within its budget.
//!
//! Only a leader can refuse a command, since every replica must apply the same. It counts the shards
//! that the node follows too, so nodes with equal budgets stop a transaction before it fills any.

use unnestdb_common::budget::BUDGET;
use unnestdb_common::protocol::{Answer, Command, Mutation, Refusal, Writes};

use crate::node::Node;

/// A smaller prewrite is never refused, so that a large transaction does not fail short ones.
const LARGE_BYTES: usize = 64 << 10;
/// The mutations of a prewrite that its size is estimated from.
const SAMPLE: usize = 64;

pub fn check_room_for(command: &Command, node: &Node) -> Answer<()> {
    let Command::Prewrite(writes) = command else { return Ok(()) };
    let bytes = memory_of(writes);
    if bytes < LARGE_BYTES {
        return Ok(());
    }
    let held = node.shards().into_iter().flat_map(|(_, shard)| shard.prewrites());
    let held: usize = held.map(|writes| memory_of(&writes)).sum();
    BUDGET.check_prewrites(held + bytes).map_err(Refusal::Rejected)
}

/// Each key and value is an allocation, and is copied once more as it is committed.
fn memory_of(Writes { mutations, .. }: &Writes) -> usize {
    let step = mutations.len() / SAMPLE + 1;
    let sampled: usize = mutations.iter().step_by(step).map(Mutation::bytes).sum();
    2 * (sampled * step + size_of_val(&mutations[..]))
}
