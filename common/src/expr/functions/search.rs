//! Functions that look for one string in another, or in a list.

use arrow_array::ArrayRef;
use arrow_array::cast::AsArray;
use memchr::memmem;

use super::strings::{cut, write_parts};
use super::{INT, STRINGS};
use crate::Result;
use crate::expr::coercion::text_type;
use crate::expr::kernel::utf8::Charset;
use crate::expr::kernel::{Invocation, compare};
use crate::expr::registry::Param::{Any, Integer, Str};
use crate::expr::registry::{Builtin, Definition, MANY, Returns, function};
use crate::expr::{Comparison, Expr};
use crate::interrupt::{poll_now, polled};
use crate::types::{DataType, sort_key};

pub const FUNCTIONS: &[Definition] = &[
    function("locate", 2..=3, &[Str, Str, Integer], INT, |call| locate(call, 0, 1)).total(),
    function("instr", 2..=2, STRINGS, INT, |call| locate(call, 1, 0)).total(),
    function("replace", 3..=3, STRINGS, Returns::Str, replace),
    function("substring_index", 3..=3, &[Str, Str, Integer], Returns::Str, substring_index).total(),
    function("strcmp", 2..=2, STRINGS, INT, strcmp).total(),
    function("find_in_set", 2..=2, STRINGS, INT, find_in_set).total(),
    function("field", 2..=MANY, &[Any], Returns::Built(build_field), field)
        .sees_nulls_after(0)
        .total(),
];

/// `needle` and `haystack` are the positions of those arguments.
fn locate(call: &Invocation, needle: usize, haystack: usize) -> Result<ArrayRef> {
    let folded = [call.arg(needle)?.folded()?, call.arg(haystack)?.folded()?];
    let (needles, haystacks, starts) =
        (folded[0].strings()?, folded[1].strings()?, call.optional_exacts(2)?);
    let charset = Charset::of(call.arg(haystack)?.ty);
    call.map(|row| {
        let skipped = starts.map_or(1, |starts| starts.length(row)).wrapping_sub(1);
        let (before, rest) = charset.split(haystacks.at(row), skipped);
        match memmem::find(rest, needles.at(row)) {
            Some(at) if charset.count(before) == skipped => {
                (skipped + charset.count(&rest[..at]) + 1) as i64
            }
            _ => 0,
        }
    })
}

fn replace(call: &Invocation) -> Result<ArrayRef> {
    let (strings, olds, news) = (call.strings(0)?, call.strings(1)?, call.strings(2)?);
    call.try_map_strings(|row, out| {
        let (text, old, new) = (strings.at(row), olds.at(row), news.at(row));
        if old.is_empty() {
            return write_parts(call, out, [text]);
        }
        let mut copied = 0;
        let parts = memmem::find_iter(text, old).map(Some).chain([None]).flat_map(|found| {
            let start = std::mem::replace(&mut copied, found.unwrap_or(0) + old.len());
            found.map_or([&text[start..], &[]], |at| [&text[start..at], new])
        });
        write_parts(call, out, parts)
    })
}

fn substring_index(call: &Invocation) -> Result<ArrayRef> {
    let (delimiters, counts) = (call.strings(1)?, call.exacts(2)?);
    cut(call, |_, text, row| {
        let (delimiter, count) = (delimiters.at(row), counts.at(row));
        if count == 0 || delimiter.is_empty() {
            return &[];
        }
        let skipped = usize::try_from(count.unsigned_abs() - 1).unwrap_or(usize::MAX);
        if count > 0 {
            polled(memmem::find_iter(text, delimiter)).nth(skipped).map_or(text, |at| &text[..at])
        } else {
            polled(memmem::rfind_iter(text, delimiter))
                .nth(skipped)
                .map_or(text, |at| &text[at + delimiter.len()..])
        }
    })
}

fn strcmp(call: &Invocation) -> Result<ArrayRef> {
    let keys = [call.arg(0)?.sort_keys()?, call.arg(1)?.sort_keys()?];
    let (left, right) = (keys[0].strings()?, keys[1].strings()?);
    let is_text = call.arg(0)?.ty == DataType::Text;
    let key = |bytes| if is_text { sort_key(bytes) } else { bytes };
    call.map(|row| key(left.at(row)).cmp(key(right.at(row))) as i64)
}

fn find_in_set(call: &Invocation) -> Result<ArrayRef> {
    let (needles, sets) = (call.strings(0)?, call.strings(1)?);
    let weights = call.arg(0)?.ty.weights();
    let same =
        |a: &[u8], b: &[u8]| weights.map_or(a == b, |weights| weights.of(a).eq(weights.of(b)));
    call.map(|row| {
        let set = sets.at(row);
        let found =
            polled(set.split(|&byte| byte == b',')).position(|item| same(item, needles.at(row)));
        found.filter(|_| !set.is_empty()).map_or(0, |position| position as i64 + 1)
    })
}

/// Strings are compared as strings, exact numbers as such, and a mixture as doubles.
fn build_field(builtin: Builtin, args: Vec<Expr>) -> Result<Expr> {
    let common = DataType::common(args.iter().map(Expr::ty));
    let has_number = args.iter().any(|arg| arg.ty().is_number());
    let ty = match common {
        _ if common.is_string() && has_number => DataType::Double,
        _ if common.is_text() => text_type(args.iter())?,
        _ => common,
    };
    Ok(builtin.of(args.into_iter().map(|arg| arg.cast(ty)).collect(), DataType::Int))
}

fn field(call: &Invocation) -> Result<ArrayRef> {
    let rows = call.rows();
    let probe = call.arg(0)?.expanded(rows)?;
    let mut positions = vec![0; rows];
    for (position, item) in call.args.iter().enumerate().skip(1).rev() {
        poll_now();
        let known = &probe.known(rows) & &item.known(rows);
        let equal =
            compare::compare(Comparison::Eq, &call.with_args(&[probe.clone(), item.clone()]))?;
        (&known & equal.as_boolean().values())
            .set_indices()
            .for_each(|row| positions[row] = position as i64);
    }
    call.map(|row| positions[row])
}
