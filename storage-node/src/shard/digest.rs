//! Sums up what a snapshot sees of a shard, so that its replicas can be compared.

use std::ops::ControlFlow;
use std::sync::Arc;

use bytes::Bytes;
use unnestdb_common::codec::{Keyspace, Span};
use unnestdb_common::context::Canceller;
use unnestdb_common::protocol::{Answer, Digest, Digests};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::{Reader, Shard};
use crate::engine::damaged;
use crate::mvcc::{Version, sweep};

impl Shard {
    /// It reads RocksDB and not the column cache. Deletions and replaced versions do not count, since
    /// the replicas collect them at different moments.
    pub fn digests(self: &Arc<Self>, reader: Reader, canceller: &Canceller) -> Answer<Digests> {
        let (admission, mut digests) = (self.admit_all(reader)?, Digests::new());
        let end = Bytes::from_static(&[u8::MAX; Keyspace::PREFIX_BYTES + 1]);
        let add = |Version { key, commit, value }: Version| {
            let space = Keyspace::of_key(key).ok_or_else(|| damaged("a key is too short"))?;
            if let Some(value) = value {
                let Digest { entries, hash } = digests.entry(space).or_default();
                *entries += 1;
                *hash = xxh3_64_with_seed(value, xxh3_64_with_seed(key, *hash ^ commit.0));
            }
            canceller.check().map(ControlFlow::Continue)
        };
        sweep(&self.engine, self.id, &Span { start: Bytes::new(), end }, reader.snapshot, add)?;
        admission.check_intact().map(|()| digests)
    }
}
