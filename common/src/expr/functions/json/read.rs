//! The functions that look into a JSON document.

use std::collections::HashSet;

use arrow_array::ArrayRef;

use super::path::{Path, find_mut};
use super::{JSON, json_at, map_json, path_at};
use crate::expr::functions::{BOOL, INT, TEXT};
use crate::expr::kernel::{Invocation, Written};
use crate::expr::registry::Param::{self, Document};
use crate::expr::registry::{Definition, MANY, function};
use crate::interrupt::poll;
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
    let mut document = json_at(call, 0, row)?;
    if call.args.len() <= position {
        return Ok(Some(document));
    }
    Ok(find_mut(&mut document, path_at(call, position, row)?.single()?.steps()).map(Json::take))
}

/// Gives an array if the paths could match several values.
fn extract(call: &Invocation) -> Result<ArrayRef> {
    call.try_map_strings(|row, out| {
        let document = json_at(call, 0, row)?;
        let paths = (1..call.args.len()).map(|position| path_at(call, position, row));
        let paths = paths.collect::<Result<Vec<_>>>()?;
        let is_list = paths.len() > 1 || paths.iter().any(Path::can_match_many);
        for value in paths.iter().flat_map(|path| path.find(&document)) {
            if !is_list {
                return json::write(value, out).map(|()| Written::Value);
            }
            out.extend(if out.is_empty() { &b"["[..] } else { b", " });
            json::write_element(value, out)?;
            // Matches can lie within one another, and so be far more than the document.
            if !call.may_write(out.len())? {
                return Err(Code::ResultTooLarge.error("Result of json_extract() is over 64 MiB"));
            }
        }
        if out.is_empty() {
            return Ok(Written::Null);
        }
        out.push(b']');
        Ok(Written::Value)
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
        Ok(whole.map(|whole| i64::from(holds(&whole, &part))))
    })
}

fn holds(whole: &Json, part: &Json) -> bool {
    poll();
    let is_among = |wholes: &[Json], part: &Json| wholes.iter().any(|whole| holds(whole, part));
    let is_scalar = |json: &Json| !json.is_array() && !json.is_object();
    match (whole, part) {
        (Json::Object(members), Json::Object(wanted)) => {
            wanted.iter().all(|(name, part)| members.get(name).is_some_and(|it| holds(it, part)))
        }
        (Json::Array(wholes), Json::Array(parts)) => {
            // A scalar that is itself an element is found without a pass over the array.
            let scalars: HashSet<_> =
                wholes.iter().filter(|it| is_scalar(it)).map(json::key).collect();
            let is_element = |part: &Json| is_scalar(part) && scalars.contains(&json::key(part));
            parts.iter().all(|part| is_element(part) || is_among(wholes, part))
        }
        (Json::Array(wholes), _) => is_among(wholes, part),
        _ => is_scalar(whole) && is_scalar(part) && json::key(whole) == json::key(part),
    }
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
