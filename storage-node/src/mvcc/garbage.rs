//! Deletes the versions that no snapshot can see any more.

use std::collections::BTreeMap;

use bytes::Bytes;
use unnestdb_common::Result;
use unnestdb_common::codec::{Keyspace, Span};
use unnestdb_common::ids::{ShardId, Timestamp};

use super::{EARLIEST, LATEST, Versions, set_version_key};
use crate::engine::{Edit, Engine, Family, shard_prefix};

/// A key's further versions go as one range, which readers pass in one step.
const MAX_SINGLE_DELETIONS: usize = 16;

/// Deletes what each key's version at the given commit has replaced, and that version too if it is
/// a deletion.
pub fn delete_obsolete(
    engine: &Engine,
    edit: &mut Edit,
    shard: ShardId,
    commits: &BTreeMap<Bytes, Timestamp>,
) -> Result<()> {
    let (mut versions, mut stored) = (Versions::new(engine, shard), Vec::new());
    for (key, &commit) in commits {
        versions.skip_to(key, commit)?;
        let mut deletions = 0;
        while let Some(version) = versions.current().filter(|version| version.key == key) {
            set_version_key(&mut stored, shard, key, version.commit);
            if deletions == MAX_SINGLE_DELETIONS {
                edit.delete_range(Family::Versions, &(stored.clone(), versions.end_of(key)?));
                break;
            }
            if version.commit < commit || version.value.is_none() {
                edit.delete(Family::Versions, &stored);
                deletions += 1;
            }
            versions.iterator.next();
        }
    }
    versions.status()
}

impl Versions<'_> {
    /// The stored key just past the oldest version of `key`. A range that ended any later would
    /// overlap those that earlier rounds have deleted.
    fn end_of(&mut self, key: &[u8]) -> Result<Vec<u8>> {
        set_version_key(&mut self.target, self.shard, key, EARLIEST);
        self.iterator.seek_for_prev(&self.target);
        self.status()?;
        Ok([self.iterator.key().unwrap_or(&self.target), &[0]].concat())
    }
}

/// Deletes those of a shard's keyspaces that are dead.
pub fn delete_keyspaces(
    engine: &Engine,
    edit: &mut Edit,
    shard: ShardId,
    is_dead: impl Fn(Keyspace) -> bool,
) -> Result<()> {
    let mut versions = Versions::new(engine, shard);
    versions.seek(&[], LATEST)?;
    while let Some(space) = versions.current().and_then(|version| Keyspace::of_key(version.key)) {
        let Span { start, end } = space.span();
        if is_dead(space) {
            let stored = |key: &[u8]| [&shard_prefix(shard), key].concat();
            edit.delete_large_range(Family::Versions, (stored(&start), stored(&end)));
        }
        versions.seek(&end, LATEST)?;
    }
    Ok(())
}
