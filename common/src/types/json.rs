//! JSON values. One is held and stored as the text that MySQL prints for it: members sorted by the
//! length and then the bytes of their names, no name twice, and a space after each `,` and `:`.

use std::io::{self, BufReader, Read};

use itertools::Itertools;
pub(crate) use serde_json::Value as Json;
use serde_json::{Map, Number};

use super::{Value, append};
use crate::bits::ordered_bits;
use crate::interrupt::{poll, poll_after};
use crate::{Code, Result};

const MAX_DEPTH: usize = 100;
/// A longer text is parsed from a reader, which is slower, but can be stopped.
const PIECE_BYTES: usize = 1 << 20;

struct Polled<'a>(&'a [u8]);

impl Read for Polled<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|&count| poll_after(count))
    }
}

/// Error 3141.
pub(crate) fn parse(text: &[u8]) -> Result<Json> {
    poll_after(text.len());
    let parsed = if text.len() <= PIECE_BYTES {
        serde_json::from_slice(text)
    } else {
        serde_json::from_reader(BufReader::new(Polled(text)))
    };
    parsed.map_err(|cause| {
        if cause.to_string().starts_with("recursion limit") {
            return too_deep();
        }
        Code::InvalidJsonArgument.error(format!("Invalid JSON text: {cause}"))
    })
}

fn too_deep() -> crate::Error {
    Code::JsonTooDeep.error(format!("The JSON document is nested more than {MAX_DEPTH} deep"))
}

/// A scalar has the depth 1.
pub(crate) fn depth(json: &Json) -> usize {
    poll();
    1 + match json {
        Json::Array(items) => items.iter().map(depth).max().unwrap_or(0),
        Json::Object(members) => members.values().map(depth).max().unwrap_or(0),
        _ => 0,
    }
}

/// Appends the value's one text. Error 3157.
pub(crate) fn write(json: &Json, out: &mut Vec<u8>) -> Result<()> {
    write_within(json, MAX_DEPTH, out)
}

/// As [`write`], for an element of an array that the caller writes.
pub(crate) fn write_element(json: &Json, out: &mut Vec<u8>) -> Result<()> {
    write_within(json, MAX_DEPTH - 1, out)
}

fn write_within(json: &Json, levels: usize, out: &mut Vec<u8>) -> Result<()> {
    poll();
    let separator = |position: usize| if position == 0 { &b""[..] } else { b", " };
    let inner = || levels.checked_sub(1).ok_or_else(too_deep);
    match json {
        Json::Array(items) => {
            let levels = inner()?;
            out.push(b'[');
            for (position, item) in items.iter().enumerate() {
                out.extend(separator(position));
                write_within(item, levels, out)?;
            }
            out.push(b']');
        }
        Json::Object(members) => {
            let levels = inner()?;
            out.push(b'{');
            for (position, (name, value)) in in_order(members).enumerate() {
                out.extend(separator(position));
                append(out, format_args!("{}: ", Json::from(name.as_str())));
                write_within(value, levels, out)?;
            }
            out.push(b'}');
        }
        Json::Number(number) if number.is_f64() => {
            let text = Value::Double(number.as_f64().unwrap_or_default()).to_string();
            let point = if text.contains(['.', 'e']) { "" } else { ".0" };
            append(out, format_args!("{text}{point}"));
        }
        scalar => append(out, scalar),
    }
    Ok(())
}

fn in_order(members: &Map<String, Json>) -> impl Iterator<Item = (&String, &Json)> {
    members.iter().sorted_by_key(|(name, _)| {
        poll();
        (name.len(), *name)
    })
}

/// The scalar for an SQL value. What is neither a number nor a truth becomes a string.
pub(crate) fn scalar(value: &Value) -> Json {
    let integer = value.as_decimal().filter(|number| number.scale == 0);
    match value {
        Value::Null => Json::Null,
        Value::Bool(truth) => Json::Bool(*truth),
        Value::Int(_) | Value::UInt(_) | Value::Decimal(_) | Value::Float(_) | Value::Double(_) => {
            let exact = integer.and_then(|number| Number::from_i128(number.units));
            exact.map_or_else(|| value.approximate().into(), Json::Number)
        }
        Value::DateTime { micros, .. } => {
            Value::DateTime { micros: *micros, fsp: 6 }.to_string().into()
        }
        Value::Time { micros, .. } => Value::Time { micros: *micros, fsp: 6 }.to_string().into(),
        _ => value.to_string().into(),
    }
}

/// Appends bytes that compare as MySQL compares JSON values: null, then numbers, strings, objects,
/// arrays and truths. They are never stored.
pub(crate) fn push_key(json: &Json, out: &mut Vec<u8>) {
    const END: u8 = 0;
    poll();
    match json {
        Json::Null => out.push(1),
        Json::Number(number) => {
            // The nearest double orders numbers, but for integers that share one.
            let double = number.as_f64().unwrap_or_default() + 0.0;
            let excess = number.as_i128().map_or(0, |integer| integer - double as i128) as i16;
            out.push(2);
            out.extend(ordered_bits(double).to_be_bytes());
            out.extend((excess ^ i16::MIN).to_be_bytes());
        }
        Json::String(text) => push_text(text, out),
        Json::Object(members) => {
            out.push(4);
            for (name, value) in in_order(members) {
                push_text(name, out);
                push_key(value, out);
            }
            out.push(END);
        }
        Json::Array(items) => {
            out.push(5);
            items.iter().for_each(|item| push_key(item, out));
            out.push(END);
        }
        Json::Bool(truth) => out.push(6 + u8::from(*truth)),
    }
}

/// UTF-8 has no byte above 0xF4, so each can move up by one, and leave 0 to end the string.
fn push_text(text: &str, out: &mut Vec<u8>) {
    poll_after(text.len());
    out.push(3);
    out.extend(text.bytes().map(|byte| byte + 1));
    out.push(0);
}

pub(crate) fn key(json: &Json) -> Vec<u8> {
    let mut key = Vec::new();
    push_key(json, &mut key);
    key
}

/// The key of a value's text.
pub(crate) fn key_of(text: &[u8]) -> Vec<u8> {
    key(&parse(text).unwrap_or_default())
}
