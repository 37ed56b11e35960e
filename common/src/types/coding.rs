//! ENUM, SET and BIT: values that are held, stored and sorted as numbers, but shown as strings.

use std::fmt;

use itertools::Itertools;
use serde::{Deserialize, Serialize};

use super::{Collation, DataType, Labels, Value};
use crate::Result;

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
            Self::Enum(labels) => labels.with_names(<[_]>::len) as u64,
            Self::Set(labels) => ones(labels.with_names(<[_]>::len)),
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
        let names = self.labels()?.names();
        let lengths = names.iter().map(|name| name.chars().count() as u32);
        match self {
            Self::Set(_) => lengths.reduce(|sum, length| sum + 1 + length),
            _ => lengths.max(),
        }
    }

    /// The string that `code` stands for.
    pub fn shown(self, code: u64) -> Value {
        match self {
            Self::Enum(labels) => {
                let name =
                    labels.with_names(|names| names.get((code as usize).wrapping_sub(1)).cloned());
                labels.collation().value(name.unwrap_or_default())
            }
            Self::Set(labels) => labels.with_names(|names| {
                let members = (0..64).zip(names).filter(|(bit, _)| code >> bit & 1 == 1);
                labels.collation().value(members.map(|(_, name)| name).join(","))
            }),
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
        let names = labels.names();
        let quoted = names.iter().map(|name| Value::Text(name.clone()).to_sql());
        write!(f, "{name}({})", quoted.format(","))
    }
}
