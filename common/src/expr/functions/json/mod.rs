//! The JSON functions. Those in `read` look into a document, and those in `change` make one.

mod change;
mod path;
mod read;

use arrow_array::ArrayRef;

use crate::expr::Expr;
use crate::expr::kernel::{Invocation, Written};
use crate::expr::registry::{Builtin, Definition, Returns, function};
use crate::types::DataType;
use crate::types::json::{self, Json};
use crate::{Code, Result};
pub(super) use change::FUNCTIONS as CHANGING;
use path::Path;
pub(super) use read::FUNCTIONS as READING;

const JSON: Returns = Returns::Is(DataType::Json);

const STRING: Definition = function("cast/json_string", 1..=1, &[], JSON, read::quote);
const PLAIN: Definition = function("cast/json_plain", 1..=1, &[], super::TEXT, plain);
const GATHERED: Definition = function("cast/json_gathered", 1..=1, &[], JSON, gathered);

pub(super) const CONVERSIONS: &[Definition] = &[STRING, PLAIN, GATHERED];

impl Expr {
    /// The value as JSON. Unlike a cast, this takes a string for a JSON string, and does not parse it.
    pub(in crate::expr) fn into_json(self) -> Self {
        if self.ty().decoded().is_string() {
            return Builtin(&STRING).of(vec![self.cast(DataType::Text)], DataType::Json).folded();
        }
        self.cast(DataType::Json)
    }

    /// A JSON value, or a string that spells one. Anything else is error 3146.
    pub(in crate::expr) fn into_document(self) -> Self {
        match self.ty().decoded() {
            ty if ty.is_string() || matches!(ty, DataType::Json | DataType::Null) => {
                self.cast(DataType::Json)
            }
            _ => {
                let message =
                    "Invalid data type for JSON data; a JSON string or JSON type is required";
                Self::raise(Code::InvalidJsonType.error(message), DataType::Json)
            }
        }
    }

    /// The text to read a number or a time from, in place of a JSON value.
    pub(in crate::expr) fn json_as_plain(self) -> Self {
        Builtin(&PLAIN).of(vec![self], DataType::Text).folded()
    }

    /// One array or object with all the contents of those in `self`, a list with commas between.
    pub fn json_gathered(self) -> Self {
        Builtin(&GATHERED).of(vec![self.cast(DataType::Text)], DataType::Json)
    }
}

/// The JSON argument at `position`, with SQL's NULL as JSON's.
fn json_at(call: &Invocation, position: usize, row: usize) -> Result<Json> {
    let arg = call.arg(position)?;
    if arg.is_null(row) { Ok(Json::Null) } else { json::parse(arg.strings()?.at(row)) }
}

fn path_at(call: &Invocation, position: usize, row: usize) -> Result<Path> {
    Path::parse(call.strings(position)?.at(row))
}

/// Computes a JSON value or SQL's NULL for each live row.
fn map_json(
    call: &Invocation,
    compute: impl Fn(usize) -> Result<Option<Json>>,
) -> Result<ArrayRef> {
    call.try_map_strings(|row, out| match compute(row)? {
        Some(value) => json::write(&value, out).map(|()| Written::Value),
        None => Ok(Written::Null),
    })
}

fn plain(call: &Invocation) -> Result<ArrayRef> {
    call.try_map_strings(|row, out| {
        match json_at(call, 0, row)? {
            Json::String(text) => out.extend(text.into_bytes()),
            Json::Bool(truth) => out.push(b'0' + u8::from(truth)),
            _ => out.extend(call.strings(0)?.at(row)),
        }
        Ok(Written::Value)
    })
}

fn gathered(call: &Invocation) -> Result<ArrayRef> {
    map_json(call, |row| {
        let list = [b"[", call.strings(0)?.at(row), b"]"].concat();
        let Json::Array(parts) = json::parse(&list)? else { return Ok(None) };
        Ok(parts.into_iter().reduce(|mut whole, part| {
            match (&mut whole, part) {
                (Json::Array(all), Json::Array(more)) => all.extend(more),
                (Json::Object(all), Json::Object(more)) => all.extend(more),
                _ => {}
            }
            whole
        }))
    })
}
