//! What the reads have found wrong with the database, and which shards that affects.

use std::collections::BTreeSet;

use itertools::Itertools;
use parking_lot::Mutex;
use tokio::sync::SetOnce;
use unnestdb_common::ids::ShardId;

use crate::metrics;

/// It only grows, until the node is rebuilt or restarted.
#[derive(Default)]
pub struct Damage {
    first_cause: SetOnce<String>,
    /// `None` stands for a fault that is not one shard's, and so counts against all of them.
    unreadable: Mutex<BTreeSet<Option<ShardId>>>,
}

impl Damage {
    pub(super) fn note(&self, shard: Option<ShardId>, cause: &str) {
        self.unreadable.lock().insert(shard);
        if self.first_cause.set(cause.to_owned()).is_ok() {
            metrics::report_damage(cause);
        }
    }

    /// What is wrong with the data, if any read or check has found a fault.
    pub fn cause(&self) -> Option<&str> {
        self.first_cause.get().map(String::as_str)
    }

    /// The cause, and the shards that are affected.
    pub fn describe(&self) -> Option<String> {
        let cause = self.cause()?;
        let shards: Option<Vec<_>> = self.unreadable.lock().iter().copied().collect();
        let shards = shards.map_or("all".to_owned(), |shards| shards.iter().join(", "));
        Some(format!("{cause} (unreadable shards: {shards})"))
    }

    pub fn affects(&self, shard: ShardId) -> bool {
        self.unreadable.lock().iter().any(|found| found.is_none_or(|found| found == shard))
    }

    /// Waits for the first fault.
    pub async fn found(&self) {
        self.first_cause.wait().await;
    }
}
