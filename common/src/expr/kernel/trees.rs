//! Charges what a kernel parses of a long JSON text or LIKE pattern, which can be 200 times its size.

use arrow_array::cast::AsArray;

use super::{Invocation, Vector};
use crate::Result;
use crate::budget::Charge;
use crate::types::DataType;

/// A shorter text has a small tree.
pub(super) const LONG_TEXT_BYTES: usize = 4 << 10;
/// A value or a member's name, with the spare room of the list that it is in.
const JSON_NODE_BYTES: usize = 144;
/// A pattern has a searcher for each `%`, and a run of bytes for each `_`.
const SEARCHER_BYTES: usize = 700;
const RUN_BYTES: usize = 64;

impl Invocation<'_> {
    /// A kernel holds the trees of one row at a time.
    pub(super) fn charge_trees(&self) -> Result<Charge> {
        let is_json = |ty| ty == DataType::Json;
        let parses_json = is_json(self.ty)
            || self.args.iter().any(|arg| is_json(arg.ty))
            || self.name == "json_valid";
        let bytes = match self.args {
            args if parses_json => {
                args.iter().map(|arg| count(arg, b",:[") * JSON_NODE_BYTES).sum()
            }
            [_, pattern, ..] if self.name == "like" => {
                count(pattern, b"%") * SEARCHER_BYTES + count(pattern, b"_") * RUN_BYTES
            }
            _ => 0,
        };
        let mut charge = self.context.charge();
        charge.require(bytes, "a parsed JSON text or pattern")?;
        Ok(charge)
    }
}

/// How many of `marks` the longest of the strings has.
fn count(arg: &Vector, marks: &[u8]) -> usize {
    let texts = arg.array.as_binary_view_opt().into_iter().flatten().flatten();
    let longest = texts.max_by_key(|text| text.len()).unwrap_or_default();
    marks.iter().map(|&mark| memchr::memchr_iter(mark, longest).count()).sum()
}
