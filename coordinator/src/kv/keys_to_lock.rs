//! The keys that a statement locks without writing them.

use unnestdb_common::codec::Key;
use unnestdb_common::{Context, Result};

use super::{ENTRY_BYTES, Entry, Runs, Transaction, UNPACKED_BYTES};

/// The latest are in `keys`, and any before them are packed like writes.
#[derive(Default)]
pub(crate) struct KeysToLock {
    pub keys: Vec<Key>,
    pub runs: Runs,
}

impl KeysToLock {
    pub fn pack_if_full(&mut self, transaction: &Transaction, context: &Context) -> Result<()> {
        if self.keys.len() * ENTRY_BYTES < UNPACKED_BYTES {
            return Ok(());
        }
        let (data_shards, base) = (transaction.cluster().data_shards(), transaction.read_view().at);
        let mut keys: Vec<_> =
            self.keys.drain(..).map(|key| (key.shard(data_shards), key.bytes().clone())).collect();
        keys.sort_unstable();
        keys.dedup();
        let entries =
            keys.into_iter().map(|(shard, key)| (shard, Entry { key, value: None, base }));
        self.runs.push(entries.collect(), context)
    }
}
