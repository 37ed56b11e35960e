//! Functions that measure, cut, join and pad strings. Text counts characters, and Binary bytes.

use arrow_array::ArrayRef;

use super::{BYTES, INT, INTEGERS, STRINGS, TEXT};
use crate::Result;
use crate::expr::kernel::utf8::Charset;
use crate::expr::kernel::{Invocation, Strings, Vector, Written};
use crate::expr::registry::Param::{Integer, Str};
use crate::expr::registry::{Definition, MANY, Returns, function};
use crate::interrupt::polled;

const STR: Returns = Returns::Str;

pub const FUNCTIONS: &[Definition] = &[
    function("length octet_length", 1..=1, BYTES, INT, |call| measure(call, |_, text| text.len()))
        .total(),
    function("bit_length", 1..=1, BYTES, INT, |call| measure(call, |_, text| 8 * text.len()))
        .total(),
    function("char_length character_length", 1..=1, BYTES, INT, |call| {
        measure(call, Charset::count)
    })
    .total(),
    function("ascii", 1..=1, BYTES, INT, |call| measure(call, |_, text| ord(Charset::Bytes, text)))
        .total(),
    function("ord", 1..=1, BYTES, INT, |call| measure(call, ord)).total(),
    function("concat", 1..=MANY, STRINGS, STR, concat),
    function("concat_ws", 2..=MANY, STRINGS, STR, concat_ws).sees_nulls_after(1),
    function("elt", 2..=MANY, &[Integer, Str], STR, elt).sees_nulls_after(1),
    function("lower lcase", 1..=1, STRINGS, STR, |call| recase(call, char::to_lowercase)),
    function("upper ucase", 1..=1, STRINGS, STR, |call| recase(call, char::to_uppercase)),
    function("left", 2..=2, &[Str, Integer], STR, left).total(),
    function("right", 2..=2, &[Str, Integer], STR, right).total(),
    function("substring substr mid", 2..=3, &[Str, Integer], STR, substring).total(),
    function("trim", 1..=2, STRINGS, STR, |call| {
        trim(call, |text, cut| trim_end(trim_start(text, cut), cut))
    })
    .total(),
    function("ltrim", 1..=2, STRINGS, STR, |call| trim(call, trim_start)).total(),
    function("rtrim", 1..=2, STRINGS, STR, |call| trim(call, trim_end)).total(),
    function("insert", 4..=4, &[Str, Integer, Integer, Str], STR, insert),
    function("reverse", 1..=1, STRINGS, STR, reverse).total(),
    function("repeat", 2..=2, &[Str, Integer], STR, repeat),
    function("space", 1..=1, INTEGERS, TEXT, space),
    function("lpad", 3..=3, &[Str, Integer, Str], STR, |call| pad(call, Side::Left)),
    function("rpad", 3..=3, &[Str, Integer, Str], STR, |call| pad(call, Side::Right)),
];

fn measure(call: &Invocation, measure: impl Fn(Charset, &[u8]) -> usize) -> Result<ArrayRef> {
    let (strings, charset) = (call.strings(0)?, Charset::of(call.arg(0)?.ty));
    call.map(|row| measure(charset, strings.at(row)) as i64)
}

/// The bytes of the first character, as a number.
fn ord(charset: Charset, text: &[u8]) -> usize {
    charset.split(text, 1).0.iter().fold(0, |code, &byte| code << 8 | usize::from(byte))
}

fn readers(args: &[Vector]) -> Result<Vec<Strings<'_>>> {
    args.iter().map(Vector::strings).collect()
}

/// Appends `parts`, unless they are too long together.
pub fn write_parts<'a>(
    call: &Invocation,
    out: &mut Vec<u8>,
    parts: impl IntoIterator<Item = &'a [u8]>,
) -> Result<Written> {
    for part in polled(parts.into_iter()) {
        if !call.may_write(out.len() + part.len())? {
            return Ok(Written::TooLong);
        }
        out.extend_from_slice(part);
    }
    Ok(Written::Value)
}

fn concat(call: &Invocation) -> Result<ArrayRef> {
    let parts = readers(call.args)?;
    call.try_map_strings(|row, out| write_parts(call, out, parts.iter().map(|part| part.at(row))))
}

fn concat_ws(call: &Invocation) -> Result<ArrayRef> {
    let (separators, parts) = (call.strings(0)?, readers(call.args)?);
    call.try_map_strings(|row, out| {
        let present = parts.iter().zip(call.args).skip(1).filter(|(_, arg)| !arg.is_null(row));
        let parts = present.flat_map(|(part, _)| [separators.at(row), part.at(row)]);
        write_parts(call, out, parts.skip(1))
    })
}

fn elt(call: &Invocation) -> Result<ArrayRef> {
    let positions = call.exacts(0)?;
    call.try_map_strings(|row, out| {
        let position = positions.length(row);
        Ok(match call.args.get(position).filter(|arg| position > 0 && !arg.is_null(row)) {
            Some(arg) => write_parts(call, out, [arg.strings()?.at(row)])?,
            None => Written::Null,
        })
    })
}

/// Changes the case of text, one character for one, and leaves a binary string as it is.
fn recase<I: ExactSizeIterator<Item = char>>(
    call: &Invocation,
    change: impl Fn(char) -> I,
) -> Result<ArrayRef> {
    if Charset::of(call.ty) == Charset::Bytes {
        return Ok(call.arg(0)?.array.clone());
    }
    let strings = call.strings(0)?;
    let is_upper = change('a').eq(['A']);
    call.map_strings(|row, out| {
        let text = strings.at(row);
        if text.is_ascii() {
            out.extend_from_slice(text);
            return if is_upper { out.make_ascii_uppercase() } else { out.make_ascii_lowercase() };
        }
        for character in polled(String::from_utf8_lossy(text).chars()) {
            let mut changed = change(character);
            let changed = if changed.len() == 1 { changed.next() } else { None };
            out.extend_from_slice(changed.unwrap_or(character).encode_utf8(&mut [0; 4]).as_bytes());
        }
    })
}

/// For a function that gives a part of its first argument.
pub fn cut<'a>(
    call: &Invocation<'a>,
    part: impl Fn(Charset, &'a [u8], usize) -> &'a [u8],
) -> Result<ArrayRef> {
    let (strings, charset) = (call.strings(0)?, Charset::of(call.ty));
    call.map_slices(|row| part(charset, strings.at(row), row))
}

fn left(call: &Invocation) -> Result<ArrayRef> {
    let lengths = call.exacts(1)?;
    cut(call, |charset, text, row| charset.split(text, lengths.length(row)).0)
}

fn right(call: &Invocation) -> Result<ArrayRef> {
    let lengths = call.exacts(1)?;
    cut(call, |charset, text, row| {
        charset.split(text, charset.count(text).saturating_sub(lengths.length(row))).1
    })
}

fn substring(call: &Invocation) -> Result<ArrayRef> {
    let (starts, lengths) = (call.exacts(1)?, call.optional_exacts(2)?);
    cut(call, |charset, text, row| {
        let skipped = match starts.at(row) {
            from_end @ ..0 => charset.count(text) as i128 + from_end,
            start => start - 1,
        };
        let rest = charset.split(text, usize::try_from(skipped).unwrap_or(usize::MAX)).1;
        lengths.map_or(rest, |lengths| charset.split(rest, lengths.length(row)).0)
    })
}

fn trim(call: &Invocation, trim: for<'a> fn(&'a [u8], &[u8]) -> &'a [u8]) -> Result<ArrayRef> {
    let unwanted = call.optional_strings(1)?;
    cut(call, |_, text, row| match unwanted.map_or(&b" "[..], |unwanted| unwanted.at(row)) {
        [] => text,
        unwanted => trim(text, unwanted),
    })
}

fn trim_start<'a>(mut text: &'a [u8], unwanted: &[u8]) -> &'a [u8] {
    while let Some(rest) = text.strip_prefix(unwanted) {
        text = rest;
    }
    text
}

fn trim_end<'a>(mut text: &'a [u8], unwanted: &[u8]) -> &'a [u8] {
    while let Some(rest) = text.strip_suffix(unwanted) {
        text = rest;
    }
    text
}

fn insert(call: &Invocation) -> Result<ArrayRef> {
    let (strings, news, charset) = (call.strings(0)?, call.strings(3)?, Charset::of(call.ty));
    let (starts, lengths) = (call.exacts(1)?, call.exacts(2)?);
    call.try_map_strings(|row, out| {
        let text = strings.at(row);
        let (before, rest) = charset.split(text, starts.length(row).wrapping_sub(1));
        if rest.is_empty() {
            return write_parts(call, out, [text]);
        }
        // A negative length replaces all the rest.
        let after = charset.split(rest, usize::try_from(lengths.at(row)).unwrap_or(usize::MAX)).1;
        write_parts(call, out, [before, news.at(row), after])
    })
}

fn reverse(call: &Invocation) -> Result<ArrayRef> {
    let (strings, charset) = (call.strings(0)?, Charset::of(call.ty));
    call.map_strings(|row, out| {
        out.extend(polled(charset.characters(strings.at(row)).rev()).flatten())
    })
}

/// Appends `count` copies, unless they are too long.
fn write_copies(
    call: &Invocation,
    out: &mut Vec<u8>,
    text: &[u8],
    count: usize,
) -> Result<Written> {
    if !call.may_write(text.len().saturating_mul(count).saturating_add(out.len()))? {
        return Ok(Written::TooLong);
    }
    if !text.is_empty() {
        out.append(&mut text.repeat(count));
    }
    Ok(Written::Value)
}

fn repeat(call: &Invocation) -> Result<ArrayRef> {
    let (strings, counts) = (call.strings(0)?, call.exacts(1)?);
    call.try_map_strings(|row, out| write_copies(call, out, strings.at(row), counts.length(row)))
}

fn space(call: &Invocation) -> Result<ArrayRef> {
    let counts = call.exacts(0)?;
    call.try_map_strings(|row, out| write_copies(call, out, b" ", counts.length(row)))
}

#[derive(Clone, Copy, PartialEq)]
enum Side {
    Left,
    Right,
}

fn pad(call: &Invocation, side: Side) -> Result<ArrayRef> {
    let (strings, lengths, fills) = (call.strings(0)?, call.exacts(1)?, call.strings(2)?);
    let charset = Charset::of(call.ty);
    call.try_map_strings(|row, out| {
        if lengths.at(row) < 0 {
            return Ok(Written::Null);
        }
        let (text, fill) = (charset.split(strings.at(row), lengths.length(row)).0, fills.at(row));
        let missing = lengths.length(row).saturating_sub(charset.count(text));
        let width = charset.count(fill);
        if missing > 0 && width == 0 {
            return Ok(Written::Value);
        }
        let (before, after) = if side == Side::Left { (&[][..], text) } else { (text, &[][..]) };
        out.extend_from_slice(before);
        match write_copies(call, out, fill, missing / width.max(1))? {
            Written::Value => {
                write_parts(call, out, [charset.split(fill, missing % width.max(1)).0, after])
            }
            too_long => Ok(too_long),
        }
    })
}
