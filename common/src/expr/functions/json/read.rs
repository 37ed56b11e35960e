//! The functions that look into a JSON document.

use arrow_array::ArrayRef;

use super::{JSON, json_at, map_json, path_at};
use crate::expr::functions::{BOOL, INT, TEXT};
use crate::expr::kernel::{Invocation, MAX_STRING_BYTES, Written};
use crate::expr::registry::Param::{self, Document};
use crate::expr::registry::{Definition, MANY, function};
use crate::types::DataType;
use crate::types::json::{self, Json};
use crate::{Code, Result};

const STRING: Param = Param::Is(DataType::Text);

pub const FUNCTIONS: &[Definition] = &[
    function("json_extract", 2..=MANY, &[Document, STRING], JSON, extract),
    function("json_unquote", 1..=1, &[STRING], TEXT, unquote),
    function("json_quote", 1..=1, &[STRING], TEXT, quote),
    function("json_valid", 1..=1, &[Param::Any], BOOL, valid).total(),
    function("json_type", 1..=1, &[Document], TEXT, type_name),
    function("json_depth", 1..=1, &[Document], INT, |call| {
        call.try_map(|row| Ok(Some(json::depth(&json_at(call, 0, row)?) as i64)))
    }),
    function("json_length", 1..=2, &[Document, STRING], INT, length),
    function("json_keys", 1..=2, &[Document, STRING], JSON, keys),
    function("json_contains", 2..=3, &[Document, Document, STRING], INT, contains),
    function("json_contains_path", 3..=MANY, &[Document, STRING], BOOL, contains_path),
];

/// The document, or what the path at `position` leads to in it if the call has one.
fn selected(call: &Invocation, position: usize, row: usize) -> Result<Option<Json>> {
    let document = json_at(call, 0, row)?;
    if call.args.len() <= position {
        return Ok(Some(document));
    }
    Ok(path_at(call, position, row)?.single()?.find(&document).first().copied().cloned())
}

/// Gives an array if the paths could match several values.
fn extract(call: &Invocation) -> Result<ArrayRef> {
    map_json(call, |row| {
        let (document, mut is_list) = (json_at(call, 0, row)?, call.args.len() > 2);
        let (mut found, mut bytes) = (Vec::new(), Vec::new());
        for position in 1..call.args.len() {
            let path = path_at(call, position, row)?;
            is_list |= path.can_match_many();
            found.extend(path.find(&document));
        }
        // Matches can lie within one another, and so be far more than the document.
        for value in found.iter().filter(|_| is_list) {
            json::write(value, &mut bytes)?;
            if bytes.len() > MAX_STRING_BYTES {
                return Err(Code::ResultTooLarge.error("Result of json_extract() is over 64 MiB"));
            }
        }
        Ok(match found[..] {
            [] => None,
            [only] if !is_list => Some(only.clone()),
            _ => Some(found.into_iter().cloned().collect()),
        })
    })
}

fn unquote(call: &Invocation) -> Result<ArrayRef> {
    let strings = call.strings(0)?;
    call.try_map_strings(|row, out| {
        match strings.at(row) {
            quoted @ [b'"', .., b'"'] => {
                out.extend(json::parse(quoted)?.as_str().unwrap_or_default().bytes());
            }
            other => out.extend(other),
        }
        Ok(Written::Value)
    })
}

pub(super) fn quote(call: &Invocation) -> Result<ArrayRef> {
    let strings = call.strings(0)?;
    map_json(call, |row| Ok(Some(String::from_utf8_lossy(strings.at(row)).into())))
}

fn valid(call: &Invocation) -> Result<ArrayRef> {
    let arg = call.arg(0)?;
    let can_be = arg.ty.is_text() || arg.ty == DataType::Json;
    call.test(|row| Ok(can_be && json::parse(arg.strings()?.at(row)).is_ok()))
}

fn type_name(call: &Invocation) -> Result<ArrayRef> {
    call.try_map_strings(|row, out| {
        let name = match json_at(call, 0, row)? {
            Json::Null => "NULL",
            Json::Bool(_) => "BOOLEAN",
            Json::Number(number) if number.is_i64() => "INTEGER",
            Json::Number(number) if number.is_u64() => "UNSIGNED INTEGER",
            Json::Number(_) => "DOUBLE",
            Json::String(_) => "STRING",
            Json::Array(_) => "ARRAY",
            Json::Object(_) => "OBJECT",
        };
        out.extend(name.bytes());
        Ok(Written::Value)
    })
}

fn length(call: &Invocation) -> Result<ArrayRef> {
    call.try_map(|row| {
        Ok(selected(call, 1, row)?.map(|json| match json {
            Json::Array(items) => items.len() as i64,
            Json::Object(members) => members.len() as i64,
            _ => 1,
        }))
    })
}

fn keys(call: &Invocation) -> Result<ArrayRef> {
    map_json(call, |row| {
        Ok(selected(call, 1, row)?
            .and_then(|json| Some(json.as_object()?.keys().cloned().collect())))
    })
}

fn contains(call: &Invocation) -> Result<ArrayRef> {
    call.try_map(|row| {
        let part = json_at(call, 1, row)?;
        let whole = selected(call, 2, row)?;
        whole.map(|whole| holds(&whole, &part, call).map(i64::from)).transpose()
    })
}

fn holds(whole: &Json, part: &Json, call: &Invocation) -> Result<bool> {
    let (wholes, parts) = match (whole, part) {
        (Json::Object(members), Json::Object(wanted)) => {
            for (name, part) in wanted {
                if !members.get(name).map_or(Ok(false), |whole| holds(whole, part, call))? {
                    return Ok(false);
                }
            }
            return Ok(true);
        }
        (Json::Array(wholes), Json::Array(parts)) => (wholes, parts.as_slice()),
        (Json::Array(wholes), _) => (wholes, std::slice::from_ref(part)),
        _ => return Ok(json::key(whole) == json::key(part)),
    };
    for part in parts {
        call.context.check_cancelled()?;
        let mut tests = wholes.iter().map(|whole| holds(whole, part, call));
        if tests.find(|test| test != &Ok(false)).transpose()?.is_none() {
            return Ok(false);
        }
    }
    Ok(true)
}

fn contains_path(call: &Invocation) -> Result<ArrayRef> {
    call.test(|row| {
        let document = json_at(call, 0, row)?;
        let found = (2..call.args.len())
            .map(|position| Ok(!path_at(call, position, row)?.find(&document).is_empty()));
        let found = found.collect::<Result<Vec<_>>>()?;
        match &call.strings(1)?.at(row).to_ascii_lowercase()[..] {
            b"one" => Ok(found.contains(&true)),
            b"all" => Ok(!found.contains(&false)),
            _ => Err(Code::JsonOneOrAll.error("The second argument must be 'one' or 'all'")),
        }
    })
}
