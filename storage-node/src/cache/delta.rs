//! The versions that were committed in a segment's span since its load began.

use bytes::Bytes;
use unnestdb_common::codec::Span;
use unnestdb_common::ids::Timestamp;
use unnestdb_common::protocol::Mutation;

use super::Size;

/// A change's place in the list, with the list's spare room and the allocator's overhead.
const CHANGE_BYTES: usize = 2 * size_of::<(Mutation, Timestamp)>() + 64;
/// A full delta is thinned out if more than one change in so many has been replaced.
const WORTH_THINNING: usize = 8;

#[derive(Clone, Default)]
pub struct Delta {
    /// In the order of their keys, and then of their commits.
    changes: Vec<(Mutation, Timestamp)>,
    /// Of the keys and values.
    bytes: usize,
    /// An older snapshot may need a version that has been thinned out.
    exact_from: Option<Timestamp>,
}

impl Delta {
    /// Gives false, and adds nothing, if the delta would outgrow `limit`. The versions of one key
    /// come in the order of their commits, since each holds the key's lock until it is here.
    pub(super) fn add(&mut self, mutation: &Mutation, commit: Timestamp, limit: Size) -> bool {
        if self.changes.len() >= limit.rows && !self.thin_out() {
            return false;
        }
        let bytes = self.bytes + mutation.bytes();
        if bytes > limit.bytes {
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

    /// Keeps only each key's last version, if that frees a good part of it, and tells whether it did.
    fn thin_out(&mut self) -> bool {
        let pairs = self.changes.array_windows();
        let replacing = pairs.filter(|[(old, _), (new, _)]| old.key == new.key);
        let commits = replacing.map(|[_, (_, commit)]| *commit);
        if commits.clone().count() <= self.changes.len() / WORTH_THINNING {
            return false;
        }
        self.exact_from = commits.max().max(self.exact_from);
        self.changes.reverse();
        self.changes.dedup_by(|(old, _), (new, _)| old.key == new.key);
        self.changes.reverse();
        self.count_bytes();
        true
    }

    /// Drops the changes from the key `end` on.
    pub(super) fn truncate(&mut self, end: &Bytes) {
        self.changes.truncate(self.position(end));
        self.count_bytes();
    }

    fn count_bytes(&mut self) {
        self.changes.shrink_to_fit();
        self.bytes = self.changes.iter().map(|(change, _)| change.bytes()).sum();
    }

    pub(super) fn serves(&self, snapshot: Timestamp) -> bool {
        self.exact_from.is_none_or(|from| from <= snapshot)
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
