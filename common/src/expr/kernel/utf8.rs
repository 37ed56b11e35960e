//! Counts and steps over the characters of a string.

use crate::types::DataType;

/// What a string's characters are. Invalid UTF-8 gives wrong counts, but no panic.
#[derive(Clone, Copy, PartialEq)]
pub enum Charset {
    Utf8,
    Bytes,
}

impl Charset {
    pub fn of(ty: DataType) -> Self {
        if ty == DataType::Binary { Self::Bytes } else { Self::Utf8 }
    }

    /// Whether a character begins with this byte.
    #[inline]
    pub fn starts_character(self, byte: u8) -> bool {
        self == Self::Bytes || byte & 0xC0 != 0x80
    }

    pub fn count(self, text: &[u8]) -> usize {
        match self {
            Self::Utf8 => text.iter().filter(|&&byte| Self::Utf8.starts_character(byte)).count(),
            Self::Bytes => text.len(),
        }
    }

    /// Splits after `count` characters, or at the end if there are fewer.
    #[inline]
    pub fn split(self, text: &[u8], count: usize) -> (&[u8], &[u8]) {
        if self == Self::Bytes || count >= text.len() || text[..=count].is_ascii() {
            return text.split_at(count.min(text.len()));
        }
        let mut starts = (0..text.len()).filter(|&at| self.starts_character(text[at]));
        text.split_at(starts.nth(count).unwrap_or(text.len()))
    }

    pub fn characters(self, text: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> {
        text.chunk_by(move |_, &next| !self.starts_character(next))
    }
}
