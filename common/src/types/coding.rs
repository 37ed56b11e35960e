//! ENUM, SET and BIT: values that are held, stored and sorted as numbers, but shown as strings.

use std::collections::HashMap;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::LazyLock;

use itertools::Itertools;
use parking_lot::Mutex;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Collation, DataType, Value, sort_key};
use crate::{Code, Result};

/// The most bytes that one process keeps of all the lists of labels that it has met.
const MAX_INTERNED_BYTES: usize = 256 << 20;
/// About what a label takes beside its text.
const LABEL_BYTES: usize = 128;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Coding {
    /// A code is a label's position from 1, or 0 for the empty string that IGNORE stores.
    Enum(Labels),
    /// A code has a bit for each label.
    Set(Labels),
    /// A code has this many bits, and is shown as big-endian bytes.
    Bits(u8),
}

impl Coding {
    pub fn labels(self) -> Option<Labels> {
        match self {
            Self::Enum(labels) | Self::Set(labels) => Some(labels),
            Self::Bits(_) => None,
        }
    }

    /// The type of what it is shown as.
    pub fn string_type(self) -> DataType {
        self.labels().map_or(DataType::Binary, |labels| labels.collation().data_type())
    }

    pub fn greatest(self) -> u64 {
        let ones = |bits: usize| u64::MAX.unbounded_shr(64_usize.saturating_sub(bits) as u32);
        match self {
            Self::Enum(labels) => labels.names().len() as u64,
            Self::Set(labels) => ones(labels.names().len()),
            Self::Bits(width) => ones(width.into()),
        }
    }

    /// The same labels in another collation.
    pub fn collated(self, collation: Collation) -> Result<Self> {
        let with = |labels: Labels| Labels::new(labels.names().to_vec(), collation);
        Ok(match self {
            Self::Enum(labels) => Self::Enum(with(labels)?),
            Self::Set(labels) => Self::Set(with(labels)?),
            Self::Bits(_) => self,
        })
    }

    /// The characters of an ENUM's or a SET's longest value.
    pub fn longest(self) -> Option<u32> {
        let lengths = self.labels()?.names().iter().map(|name| name.chars().count() as u32);
        match self {
            Self::Set(_) => lengths.reduce(|sum, length| sum + 1 + length),
            _ => lengths.max(),
        }
    }

    /// The string that `code` stands for.
    pub fn shown(self, code: u64) -> Value {
        match self {
            Self::Enum(labels) => {
                let name = labels.names().get((code as usize).wrapping_sub(1));
                labels.collation().value(name.cloned().unwrap_or_default())
            }
            Self::Set(labels) => {
                let members = (0..64).zip(labels.names()).filter(|(bit, _)| code >> bit & 1 == 1);
                labels.collation().value(members.map(|(_, name)| name).join(","))
            }
            Self::Bits(width) => {
                let unused = 8_usize.saturating_sub(width.div_ceil(8).into());
                Value::Binary(code.to_be_bytes()[unused..].to_vec())
            }
        }
    }
}

/// The number that big-endian bytes spell, if it has at most 64 bits.
pub fn bits_of(bytes: &[u8]) -> Option<u64> {
    bytes.iter().try_fold(0, |bits: u64, &byte| Some(bits.checked_mul(256)? | u64::from(byte)))
}

/// As in CREATE TABLE.
impl fmt::Display for Coding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, labels) = match self {
            Self::Enum(labels) => ("enum", labels),
            Self::Set(labels) => ("set", labels),
            Self::Bits(width) => return write!(f, "bit({width})"),
        };
        let quoted = labels.names().iter().map(|name| Value::Text(name.clone()).to_sql());
        write!(f, "{name}({})", quoted.format(","))
    }
}

/// A list of labels. Each distinct list is kept once, until the process ends, so that a type that
/// has one is as cheap to copy and to compare as any other.
#[derive(Clone, Copy)]
pub struct Labels(&'static List);

struct List {
    names: Vec<String>,
    collation: Collation,
    /// The first position of each sort key.
    positions: HashMap<Vec<u8>, usize>,
}

#[derive(Default)]
struct Interned {
    lists: HashMap<(&'static [String], Collation), Labels>,
    bytes: usize,
}

impl Labels {
    pub fn new(names: Vec<String>, collation: Collation) -> Result<Self> {
        static INTERNED: LazyLock<Mutex<Interned>> = LazyLock::new(Mutex::default);
        let mut interned = INTERNED.lock();
        let lists: &HashMap<(&[String], Collation), Self> = &interned.lists;
        if let Some(&known) = lists.get(&(&names[..], collation)) {
            return Ok(known);
        }
        let bytes: usize = names.iter().map(|name| LABEL_BYTES + 3 * name.len()).sum();
        if interned.bytes + bytes > MAX_INTERNED_BYTES {
            let message = "Too many different ENUM and SET types since this server started";
            return Err(Code::OutOfResources.error(message));
        }
        let keys = names.iter().map(|name| key(name.as_bytes(), collation));
        let positions = keys.zip(0..names.len()).rev().collect();
        let list: &'static List = Box::leak(Box::new(List { names, collation, positions }));
        interned.lists.insert((&list.names, collation), Self(list));
        interned.bytes += bytes;
        Ok(Self(list))
    }

    pub fn names(self) -> &'static [String] {
        &self.0.names
    }

    pub fn collation(self) -> Collation {
        self.0.collation
    }

    /// The position, from 0, of the first label that equals `text`.
    pub fn position(self, text: &[u8]) -> Option<usize> {
        self.0.positions.get(&key(text, self.collation())).copied()
    }
}

fn key(text: &[u8], collation: Collation) -> Vec<u8> {
    collation.data_type().sort_key(text).unwrap_or_else(|| sort_key(text).to_vec())
}

impl PartialEq for Labels {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self.0, other.0)
    }
}

impl Eq for Labels {}

impl Hash for Labels {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.names().len().hash(state);
    }
}

impl fmt::Debug for Labels {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.names().fmt(f)
    }
}

impl Serialize for Labels {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (self.names(), self.collation()).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Labels {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (names, collation) = Deserialize::deserialize(deserializer)?;
        Self::new(names, collation).map_err(serde::de::Error::custom)
    }
}
