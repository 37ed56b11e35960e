//! The labels of an ENUM or a SET.
//!
//! A type is copied and compared all the time, so it has only a handle, and each distinct list is
//! interned. Whatever keeps a type also keeps a [`HeldLabels`]: a catalog for its tables, and a
//! statement or a node's task for the lists that it made. A sweep frees the lists that nothing holds.

use std::cell::Cell;
use std::collections::HashMap;
use std::fmt;
use std::hash::{BuildHasher, Hash, Hasher, RandomState};
use std::sync::{Arc, LazyLock};

use parking_lot::RwLock;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Collation, DataType, sort_key};
use crate::{Error, Result};

/// A sweep follows each so many bytes of new lists.
const SWEEP_BYTES: usize = 4 << 20;
/// About what a label takes beside its text.
const LABEL_BYTES: usize = 128;
const RECENT_LISTS: usize = 16;

static INTERNED: LazyLock<RwLock<Interned>> = LazyLock::new(RwLock::default);
static DIGESTS: LazyLock<RandomState> = LazyLock::new(RandomState::new);

thread_local! {
    /// Takes the lists that this thread makes, within [`HeldLabels::made_by`].
    static MADE: Cell<Option<HeldLabels>> = const { Cell::new(None) };
    /// Spares a loop over rows the lock on [`INTERNED`].
    static RECENT: [Cell<Option<Arc<List>>>; RECENT_LISTS] = const { [const { Cell::new(None) }; RECENT_LISTS] };
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Labels {
    /// Of the contents, so a list that is freed and made again has the same handle. As bytes, it
    /// adds no padding to a type.
    digest: [u8; 8],
    collation: Collation,
}

struct List {
    handle: Labels,
    names: Arc<[String]>,
    /// The first position of each sort key.
    positions: HashMap<Vec<u8>, usize>,
}

#[derive(Default)]
struct Interned {
    entries: HashMap<[u8; 8], Entry>,
    bytes_since_sweep: usize,
}

struct Entry {
    list: Arc<List>,
    /// Nothing held it at the last sweep. It lasts until the next one, so that a type may outlive its
    /// holder a little, and a node need not build a list again for each task.
    is_idle: bool,
    /// It was made outside [`HeldLabels::made_by`], so nothing tells when its use ends.
    is_permanent: bool,
}

impl Interned {
    fn sweep(&mut self) {
        self.bytes_since_sweep = 0;
        self.entries.retain(|_, entry| {
            let is_idle = !entry.is_permanent && Arc::strong_count(&entry.list) == 1;
            let was_idle = std::mem::replace(&mut entry.is_idle, is_idle);
            !(was_idle && is_idle)
        });
    }
}

impl Labels {
    pub fn new(names: Vec<String>, collation: Collation) -> Result<Self> {
        let digest = DIGESTS.hash_one((&names, collation)).to_le_bytes();
        let (handle, mut interned) = (Self { digest, collation }, INTERNED.write());
        if interned.bytes_since_sweep >= SWEEP_BYTES {
            interned.sweep();
        }
        let Interned { entries, bytes_since_sweep } = &mut *interned;
        let entry = entries.entry(digest).or_insert_with(|| {
            *bytes_since_sweep += names.iter().map(|it| LABEL_BYTES + 3 * it.len()).sum::<usize>();
            let keys = names.iter().map(|name| key(name.as_bytes(), collation));
            let positions = keys.zip(0..names.len()).rev().collect();
            let list = Arc::new(List { handle, names: names.as_slice().into(), positions });
            Entry { list, is_idle: false, is_permanent: false }
        });
        if entry.list.handle != handle || *entry.list.names != names {
            return Err(Error::internal("two lists of labels have one digest"));
        }
        let mut made = MADE.take();
        made.iter_mut().for_each(|made| made.0.push(entry.list.clone()));
        entry.is_permanent |= made.is_none();
        entry.is_idle = false;
        MADE.set(made);
        Ok(handle)
    }

    pub fn names(self) -> Arc<[String]> {
        self.with_list(|list| list.names.clone())
    }

    /// As [`Self::names`], without a count of references that threads would contend for.
    pub(super) fn with_names<T>(self, read: impl FnOnce(&[String]) -> T) -> T {
        self.with_list(|list| read(&list.names))
    }

    pub fn collation(self) -> Collation {
        self.collation
    }

    /// The position, from 0, of the first label that equals `text`.
    pub fn position(self, text: &[u8]) -> Option<usize> {
        self.with_list(|list| list.positions.get(&key(text, self.collation)).copied())
    }

    fn with_list<T>(self, read: impl FnOnce(&List) -> T) -> T {
        RECENT.with(|recent| {
            let slot = &recent[usize::from(self.digest[0]) % RECENT_LISTS];
            let list = slot.take().filter(|list| list.handle == self).or_else(|| self.interned());
            let list = list.expect("whatever keeps an ENUM or SET type holds its labels");
            let result = read(&list);
            slot.set(Some(list));
            result
        })
    }

    fn interned(self) -> Option<Arc<List>> {
        INTERNED.read().entries.get(&self.digest).map(|entry| entry.list.clone())
    }
}

fn key(text: &[u8], collation: Collation) -> Vec<u8> {
    collation.data_type().sort_key(text).unwrap_or_else(|| sort_key(text).to_vec())
}

/// Keeps some lists of labels from being freed.
#[derive(Clone, Default)]
pub struct HeldLabels(Vec<Arc<List>>);

impl HeldLabels {
    pub fn of(types: impl IntoIterator<Item = DataType>) -> Self {
        let list = |ty| match ty {
            DataType::Coded(coding) => coding.labels()?.interned(),
            _ => None,
        };
        Self(types.into_iter().filter_map(list).collect())
    }

    /// Runs `work`, and holds the lists that it makes or deserializes on this thread.
    pub fn made_by<T>(work: impl FnOnce() -> T) -> (T, Self) {
        /// Gives the thread back to the outer holder, also if `work` unwinds.
        struct Outer(Option<HeldLabels>);
        impl Drop for Outer {
            fn drop(&mut self) {
                MADE.set(self.0.take());
            }
        }
        let _outer = Outer(MADE.replace(Some(Self::default())));
        let result = work();
        (result, MADE.take().unwrap_or_default())
    }
}

impl fmt::Debug for HeldLabels {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.0.iter().map(|list| &list.names)).finish()
    }
}

/// Leaves out the digest, which differs between processes.
impl Hash for Labels {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.collation.hash(state);
    }
}

impl fmt::Debug for Labels {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.names().fmt(f)
    }
}

impl Serialize for Labels {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.with_names(|names| (names, self.collation).serialize(serializer))
    }
}

impl<'de> Deserialize<'de> for Labels {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (names, collation) = Deserialize::deserialize(deserializer)?;
        Self::new(names, collation).map_err(serde::de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::types::Coding;

    fn make(name: String) -> Labels {
        Labels::new(vec![name], Collation::Bin).unwrap()
    }

    #[test]
    fn only_the_lists_that_nothing_holds_are_freed() {
        let permanent = make("permanent".into());
        let (made, _held) = HeldLabels::made_by(|| make("made".into()));
        let [passed_on, dropped] =
            ["passed on", "dropped"].map(|name| HeldLabels::made_by(|| make(name.into())).0);
        let _held = HeldLabels::of([DataType::Coded(Coding::Enum(passed_on))]);
        for number in 0..10 {
            HeldLabels::made_by(|| make(number.to_string().repeat(SWEEP_BYTES / 3)));
        }
        assert!(dropped.interned().is_none());
        let names = [permanent, made, passed_on].map(|labels| labels.names()[0].clone());
        assert_eq!(names, ["permanent", "made", "passed on"]);
        assert_eq!(make("dropped".into()), dropped);
    }
}
