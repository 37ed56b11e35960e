//! The collations of utf8mb4 text.
//!
//! A collation is part of a type: [`DataType::Text`] has utf8mb4_bin, and [`DataType::Collated`]
//! any other. So two strings are only ever compared after a cast has given them one collation.

mod weights;

use serde::{Deserialize, Serialize};

use super::{DataType, Value};
pub use weights::Weights;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Collation {
    /// By code point.
    #[default]
    Bin,
    Weighted(Weights),
}

impl Collation {
    pub fn all() -> impl Iterator<Item = Self> {
        std::iter::once(Self::Bin).chain(Weights::ALL.map(Self::Weighted))
    }

    /// A collation of utf8mb3 counts as its namesake in utf8mb4.
    pub fn named(name: &str) -> Option<Self> {
        let name = name.to_ascii_lowercase();
        let narrow = name.strip_prefix("utf8mb3_").or(name.strip_prefix("utf8_"));
        let name = narrow.map_or(name.clone(), |rest| format!("utf8mb4_{rest}"));
        Self::all().find(|collation| collation.name() == name)
    }

    pub fn name(self) -> &'static str {
        self.identity().0
    }

    /// MySQL's or MariaDB's number for it.
    pub fn id(self) -> u16 {
        self.identity().1
    }

    fn identity(self) -> (&'static str, u16) {
        match self {
            Self::Bin => ("utf8mb4_bin", 46),
            Self::Weighted(Weights::General) => ("utf8mb4_general_ci", 45),
            Self::Weighted(Weights::Unicode400) => ("utf8mb4_unicode_ci", 224),
            Self::Weighted(Weights::Unicode520) => ("utf8mb4_unicode_520_ci", 246),
            Self::Weighted(Weights::Unicode900) => ("utf8mb4_0900_ai_ci", 255),
            Self::Weighted(Weights::Unicode1400) => ("utf8mb4_uca1400_ai_ci", 2304),
        }
    }

    /// Whether trailing spaces do not count.
    pub fn pads(self) -> bool {
        !matches!(self, Self::Weighted(weights) if !weights.pads())
    }

    pub fn data_type(self) -> DataType {
        match self {
            Self::Bin => DataType::Text,
            Self::Weighted(weights) => DataType::Collated(weights),
        }
    }

    pub fn value(self, text: String) -> Value {
        match self {
            Self::Bin => Value::Text(text),
            Self::Weighted(weights) => Value::Collated(text, weights),
        }
    }
}

/// The part of a utf8mb4_bin string that comparisons, keys and hashes see: the collation pads
/// with spaces, so trailing spaces do not count.
pub fn sort_key(text: &[u8]) -> &[u8] {
    &text[..text.iter().rposition(|&byte| byte != b' ').map_or(0, |last| last + 1)]
}
