//! The Raft snapshots that a leader is sending. A member answers no heartbeat while it installs one, so
//! openraft's metrics alone would give it up for dead.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use unnestdb_common::ids::LogIndex;
use unnestdb_common::protocol::ReplicaId;

/// The last shipment to each node.
#[derive(Default)]
pub struct Shipments(Mutex<HashMap<ReplicaId, Shipment>>);

#[derive(Clone, Copy)]
pub struct Shipment {
    /// The last entry that the Raft snapshot includes.
    pub index: LogIndex,
    /// How many in a row have failed.
    pub failures: u32,
    ended: Option<Instant>,
}

impl Shipment {
    /// The time since it ended, which is none while it is under way.
    pub fn age(&self) -> Duration {
        self.ended.map_or(Duration::ZERO, |ended| ended.elapsed())
    }
}

impl Shipments {
    pub fn to(&self, member: &ReplicaId) -> Option<Shipment> {
        self.0.lock().get(member).copied()
    }

    /// It is under way until the result is dropped.
    pub fn begin(&self, member: ReplicaId, index: LogIndex) -> UnderWay<'_> {
        let failures = self.to(&member).map_or(0, |last| last.failures);
        self.0.lock().retain(|earlier, _| earlier.node != member.node);
        self.0.lock().insert(member, Shipment { index, failures, ended: None });
        UnderWay { shipments: self, member, has_arrived: false }
    }
}

pub struct UnderWay<'a> {
    shipments: &'a Shipments,
    member: ReplicaId,
    pub has_arrived: bool,
}

impl Drop for UnderWay<'_> {
    fn drop(&mut self) {
        if let Some(shipment) = self.shipments.0.lock().get_mut(&self.member) {
            shipment.ended = Some(Instant::now());
            shipment.failures = if self.has_arrived { 0 } else { shipment.failures + 1 };
        }
    }
}

#[cfg(test)]
mod tests {
    use unnestdb_common::ids::NodeId;

    use super::*;

    #[test]
    fn a_raft_snapshot_has_no_age_while_under_way_and_failures_count_until_one_arrives() {
        let (shipments, member) =
            (Shipments::default(), ReplicaId { node: NodeId(2), generation: 0 });
        for (index, arrives, failures) in [(5, false, 1), (6, false, 2), (9, true, 0)] {
            let mut under_way = shipments.begin(member, LogIndex(index));
            assert_eq!(shipments.to(&member).unwrap().age(), Duration::ZERO);
            under_way.has_arrived = arrives;
            drop(under_way);
            let ended = shipments.to(&member).unwrap();
            assert_eq!((ended.index.0, ended.failures), (index, failures));
        }
    }
}
