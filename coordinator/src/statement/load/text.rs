//! Reads the bytes of a file's fields as text.

use std::borrow::Cow;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, BinaryViewArray};
use encoding_rs::Encoding;
use unnestdb_common::{Code, Result};

/// The same strings in UTF-8. Error 1300 if they should be in that already, and are not.
pub fn decode(fields: &ArrayRef, code_page: Option<&'static Encoding>) -> Result<ArrayRef> {
    let texts = fields.as_binary_view().iter();
    let texts = texts.map(|field| field.map(|bytes| text_of(bytes, code_page)).transpose());
    let texts = texts.collect::<Result<Vec<_>>>()?;
    Ok(Arc::new(BinaryViewArray::from_iter(texts.iter().map(|text| text.as_deref()))))
}

pub fn text_of<'a>(bytes: &'a [u8], code_page: Option<&'static Encoding>) -> Result<Cow<'a, str>> {
    if let Some(code_page) = code_page {
        return Ok(code_page.decode_without_bom_handling(bytes).0);
    }
    str::from_utf8(bytes).map(Cow::from).map_err(|error| {
        let culprit = bytes[error.valid_up_to()];
        Code::InvalidCharacterString.error(format!(
            "Invalid utf8mb4 character string: '\\x{culprit:02X}' (name the file's CHARACTER SET)"
        ))
    })
}
