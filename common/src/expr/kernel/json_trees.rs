//! Charges the trees that a kernel parses of long JSON texts, which can be 70 times their size.

use arrow_array::cast::AsArray;

use super::{Invocation, Vector};
use crate::Result;
use crate::budget::Charge;
use crate::types::DataType;

/// A shorter text has a small tree.
const LONG_TEXT_BYTES: usize = 4 << 10;
/// A value or a member's name, with the spare room of the list that it is in.
const NODE_BYTES: usize = 144;

impl Invocation<'_> {
    /// A kernel holds the trees of one row at a time.
    pub(super) fn charge_json_trees(&self) -> Result<Option<Charge>> {
        let is_json = |ty| ty == DataType::Json;
        let may_parse = is_json(self.ty)
            || self.args.iter().any(|arg| is_json(arg.ty))
            || self.name == "json_valid";
        let bytes = if may_parse { self.args.iter().map(tree_bytes).sum() } else { 0 };
        if bytes == 0 {
            return Ok(None);
        }
        let mut charge = self.context.charge();
        charge.require(bytes, "a parsed JSON document")?;
        Ok(Some(charge))
    }
}

/// An estimate for the longest of the strings.
fn tree_bytes(arg: &Vector) -> usize {
    let texts = arg.array.as_binary_view_opt().into_iter().flatten().flatten();
    let longest = texts.max_by_key(|text| text.len()).filter(|text| text.len() > LONG_TEXT_BYTES);
    longest.map_or(0, |text| {
        text.len() + NODE_BYTES * text.iter().filter(|byte| b",:[".contains(byte)).count()
    })
}
