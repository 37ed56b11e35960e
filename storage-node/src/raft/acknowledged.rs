//! What each follower has told this leader that it has on disk.
//!
//! A follower that later lacks such an entry has a disk that lied about a sync, or a very recent old
//! copy of its directory. openraft would go on counting it, and never send it the entry again.

use std::collections::HashMap;

use parking_lot::Mutex;
use unnestdb_common::ids::{LogIndex, NodeId};
use unnestdb_common::protocol::ReplicaId;

use super::Vote;

/// A follower under one leader. A later leader may replace entries.
type Session = (ReplicaId, Vote);

#[derive(Default)]
pub struct Acknowledged(Mutex<HashMap<NodeId, (Session, LogIndex)>>);

impl Acknowledged {
    pub fn raise(&self, follower: ReplicaId, vote: Vote, index: LogIndex) {
        if !self.includes(follower, vote, index) {
            self.0.lock().insert(follower.node, ((follower, vote), index));
        }
    }

    pub fn includes(&self, follower: ReplicaId, vote: Vote, index: LogIndex) -> bool {
        let known = self.0.lock().get(&follower.node).copied();
        known.is_some_and(|(session, last)| session == (follower, vote) && index <= last)
    }
}
