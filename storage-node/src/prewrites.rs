//! Keeps the keys that prewrites lock in a node's memory within its budget.
//!
//! Only a leader can refuse a command, since every replica must apply the same. It counts the shards
//! that the node follows too, so nodes with equal budgets stop a transaction before it fills any.

use unnestdb_common::budget::BUDGET;
use unnestdb_common::protocol::{Answer, Command, Refusal, may_stay_unresolved};

use crate::node::Node;

/// A small prewrite is never refused, so that a large transaction does not fail short ones.
pub fn check_room_for(command: &Command, node: &Node) -> Answer<()> {
    let Command::Prewrite(writes) = command else { return Ok(()) };
    if may_stay_unresolved(writes.mutations.iter()) {
        return Ok(());
    }
    let held: usize = node.shards().iter().map(|(_, shard)| shard.locked_bytes()).sum();
    BUDGET.check_prewrites(held + command.bytes()).map_err(Refusal::Rejected)
}
