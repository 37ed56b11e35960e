//! The weights that the case-insensitive collations give to characters.
//!
//! The tables hold what `WEIGHT_STRING` gives in MySQL 8, or for `Unicode1400` in MariaDB. For all but
//! `General` that follows the Unicode Consortium's collation element table. `scripts/collation_weights.py` records them.
//! Stored keys are made of weights, so neither a table nor [`push_weight`] may ever change.
//!
//! ```text
//! table = run...                   in order, from U+0000; each lasts until the next begins
//! run   = first: u32 | step: u8 | count: u8 | the first character's weights: u16...
//! ```
//!
//! Numbers are big-endian. Each further character of a run adds `step` to the last weight.

use std::cmp::Ordering;
use std::sync::LazyLock;

use arrow_array::BinaryViewArray;
use arrow_array::builder::BinaryViewBuilder;
use serde::{Deserialize, Serialize};

use crate::interrupt::polled;

/// Each ignores case and accents. In all but `General`, `ß` is `ss`, and some characters count for nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Weights {
    General,
    Unicode400,
    Unicode520,
    /// The only one in which trailing spaces count.
    Unicode900,
    Unicode1400,
}

struct Table {
    runs: Vec<Run>,
    /// The position of each ASCII character's run.
    ascii: [usize; 128],
}

struct Run {
    first: u32,
    step: u8,
    weights: &'static [[u8; 2]],
}

impl Table {
    fn parse(mut bytes: &'static [u8]) -> Self {
        let mut runs = Vec::new();
        while let Some((&[a, b, c, d, step, count], rest)) = bytes.split_first_chunk() {
            let weights;
            (weights, bytes) = rest.split_at(2 * usize::from(count));
            let first = u32::from_be_bytes([a, b, c, d]);
            runs.push(Run { first, step, weights: weights.as_chunks().0 });
        }
        Self { ascii: std::array::from_fn(|point| search(&runs, point as u32)), runs }
    }

    fn weights(&self, character: char) -> impl ExactSizeIterator<Item = u16> {
        let point = u32::from(character);
        let at = self.ascii.get(point as usize).copied();
        let run = &self.runs[at.unwrap_or_else(|| search(&self.runs, point))];
        let added = (point - run.first) as u16 * u16::from(run.step);
        run.weights.iter().enumerate().map(move |(position, weight)| {
            u16::from_be_bytes(*weight) + if position + 1 == run.weights.len() { added } else { 0 }
        })
    }
}

fn search(runs: &[Run], point: u32) -> usize {
    runs.partition_point(|run| run.first <= point) - 1
}

impl Weights {
    pub const ALL: [Self; 5] =
        [Self::General, Self::Unicode400, Self::Unicode520, Self::Unicode900, Self::Unicode1400];

    fn table(self) -> &'static Table {
        static TABLES: [LazyLock<Table>; 5] = [
            LazyLock::new(|| Table::parse(include_bytes!("tables/general_ci.bin"))),
            LazyLock::new(|| Table::parse(include_bytes!("tables/unicode_ci.bin"))),
            LazyLock::new(|| Table::parse(include_bytes!("tables/unicode_520_ci.bin"))),
            LazyLock::new(|| Table::parse(include_bytes!("tables/0900_ai_ci.bin"))),
            LazyLock::new(|| Table::parse(include_bytes!("tables/uca1400_ai_ci.bin"))),
        ];
        &TABLES[self as usize]
    }

    pub fn pads(self) -> bool {
        self != Self::Unicode900
    }

    /// All the weights of a string, those of trailing spaces too.
    pub(crate) fn of(self, text: &[u8]) -> impl Iterator<Item = u16> {
        let table = self.table();
        let characters = text.utf8_chunks().flat_map(|chunk| chunk.valid().chars());
        polled(characters).flat_map(|character| table.weights(character))
    }

    /// Appends bytes that compare as the string does, or as its first `limit` weights do.
    pub fn push_key(self, text: &[u8], limit: Option<u32>, out: &mut Vec<u8>) {
        let padding = self.table().weights(' ').next().filter(|_| self.pads());
        let mut end = out.len();
        for weight in self.of(text).take(limit.map_or(usize::MAX, |limit| limit as usize)) {
            push_weight(weight, out);
            if Some(weight) != padding {
                end = out.len();
            }
        }
        out.truncate(end);
    }

    pub fn key(self, text: &[u8], limit: Option<u32>) -> Vec<u8> {
        let mut key = Vec::with_capacity(text.len());
        self.push_key(text, limit, &mut key);
        key
    }

    pub fn compare(self, left: &[u8], right: &[u8]) -> Ordering {
        self.key(left, None).cmp(&self.key(right, None))
    }

    /// The key of each string, to be treated as a binary string from there on.
    pub(crate) fn keys(self, strings: &BinaryViewArray) -> BinaryViewArray {
        map_strings(strings, |text, out| self.push_key(text, None, out))
    }

    /// Appends a stand-in for each character, which equal characters share. It has the form of a
    /// UTF-8 character, a lead byte and then continuation bytes, so it is counted and matched as one.
    pub(crate) fn push_folded(self, text: &[u8], out: &mut Vec<u8>) {
        for character in polled(text.utf8_chunks().flat_map(|chunk| chunk.valid().chars())) {
            let weights = self.table().weights(character);
            out.push(0xC0 | weights.len() as u8);
            for weight in weights {
                out.extend([12, 6, 0].map(|shift| 0x80 | (weight >> shift) as u8 & 0x3F));
            }
        }
    }

    /// [`Self::push_folded`] for each string.
    pub(crate) fn folded(self, strings: &BinaryViewArray) -> BinaryViewArray {
        map_strings(strings, |text, out| self.push_folded(text, out))
    }
}

/// One to three bytes, which keep the order of weights, and of which none begins another's.
#[inline]
fn push_weight(weight: u16, out: &mut Vec<u8>) {
    let [high, low] = weight.to_be_bytes();
    match weight {
        ..0x80 => out.push(low),
        0x80..0x7F00 => out.extend([0x80 + high, low]),
        _ => out.extend([0xFF, high, low]),
    }
}

fn map_strings(strings: &BinaryViewArray, write: impl Fn(&[u8], &mut Vec<u8>)) -> BinaryViewArray {
    let (mut mapped, mut bytes) =
        (BinaryViewBuilder::with_capacity(strings.views().len()), Vec::new());
    for text in strings {
        bytes.clear();
        text.inspect(|text| write(text, &mut bytes));
        mapped.append_option(text.map(|_| &bytes));
    }
    mapped.finish()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// From `HEX(WEIGHT_STRING(...))` in MySQL 8.4 and MariaDB 10.11, in the order of [`Weights::ALL`].
    #[test]
    fn weights_are_those_of_mysql() {
        for (text, expected) in [
            ("a", ["0041", "0E33", "120F", "1C47", "2075"]),
            ("Éß", ["00450053", "0E8B0FEA0FEA", "126B14101410", "1CAA1E711E71", "20DB22B622B6"]),
            ("\0ａ", ["0000FF21", "0E33", "120F", "1C47", "2075"]),
            ("日", ["65E5", "FB40E5E5", "FB40E5E5", "FB40E5E5", "FB40E5E5"]),
            ("한", ["D55C", "FBC1D55C", "FBC1D55C", "3C073C733CD4", "FBC1D55C"]),
            ("😀", ["FFFD", "FFFD", "FBC3F600", "15FB", "196C"]),
            ("\u{10FFFF}", ["FFFD", "FFFD", "FBE1FFFF", "FBE1FFFF", "FBE1FFFF"]),
        ] {
            let hex = |weights: Weights| {
                itertools::join(weights.of(text.as_bytes()).map(|it| format!("{it:04X}")), "")
            };
            assert_eq!(Weights::ALL.map(hex), expected, "{text}");
        }
    }

    #[test]
    fn keys_keep_the_order_of_weights() {
        let keys = (0..=u16::MAX).map(|weight| {
            let mut key = Vec::new();
            push_weight(weight, &mut key);
            key
        });
        let keys: Vec<_> = keys.collect();
        assert!(keys.windows(2).all(|pair| pair[0] < pair[1] && !pair[1].starts_with(&pair[0])));
    }

    /// Keys on disk have these bytes.
    #[test]
    fn keys_have_a_fixed_form() {
        assert_eq!(Weights::General.key("aé  ".as_bytes(), None), b"AE");
        assert_eq!(Weights::Unicode400.key("ßa".as_bytes(), Some(1)), [0x8F, 0xEA]);
        assert_eq!(
            Weights::Unicode900.key("日 ".as_bytes(), None),
            hex::decode("fffb40ffe5e58209").unwrap()
        );
    }
}
