//! The versions that were committed in a segment's span since its load began.

use bytes::Bytes;
use unnestdb_common::codec::Span;
use unnestdb_common::ids::Timestamp;
use unnestdb_common::protocol::Mutation;

use super::Size;

/// A change's place in the list, with the list's spare room and the allocator's overhead.
const CHANGE_BYTES: usize = 2 * size_of::<(Mutation, Timestamp)>() + 64;

#[derive(Clone, Default)]
pub struct Delta {
    /// In the order of their keys, and then of their commits.
    changes: Vec<(Mutation, Timestamp)>,
    /// Of the keys and values.
    bytes: usize,
}

impl Delta {
    /// Gives false, and adds nothing, if the delta would outgrow `limit`. The versions of one key
    /// come in the order of their commits, since each holds the key's lock until it is here.
    pub(super) fn add(&mut self, mutation: &Mutation, commit: Timestamp, limit: Size) -> bool {
        let bytes = self.bytes + mutation.bytes();
        if self.changes.len() >= limit.rows || bytes > limit.bytes {
            return false;
        }
        // A copy keeps no larger buffer alive.
        let copy = |bytes: &Bytes| Bytes::copy_from_slice(bytes);
        let change =
            Mutation { key: copy(&mutation.key), value: mutation.value.as_ref().map(copy) };
        let place = self.changes.partition_point(|(other, _)| other.key <= change.key);
        self.changes.insert(place, (change, commit));
        self.bytes = bytes;
        true
    }

    /// Drops the changes from the key `end` on.
    pub(super) fn truncate(&mut self, end: &Bytes) {
        self.changes.truncate(self.position(end));
        self.changes.shrink_to_fit();
        self.bytes = self.changes.iter().map(|(change, _)| change.bytes()).sum();
    }

    /// The changes in `span` that `snapshot` sees. Of those to one key, the last counts.
    pub fn visible(&self, span: &Span, snapshot: Timestamp) -> impl Iterator<Item = &Mutation> {
        let changes = self.changes[self.position(&span.start)..self.position(&span.end)].iter();
        changes.filter(move |(_, commit)| *commit <= snapshot).map(|(change, _)| change)
    }

    pub(super) fn changes(&self) -> usize {
        self.changes.len()
    }

    pub(super) fn memory(&self) -> usize {
        self.bytes + self.changes.len() * CHANGE_BYTES
    }

    fn position(&self, key: &Bytes) -> usize {
        self.changes.partition_point(|(change, _)| change.key < *key)
    }
}
