//! Regular expressions, in the syntax of the `regex` crate, which matches in linear time.

use arrow_array::ArrayRef;
use regex::bytes::{Captures, Regex, RegexBuilder};

use super::strings::write_parts;
use super::{BOOL, STRINGS};
use crate::expr::kernel::utf8::Charset;
use crate::expr::kernel::{Invocation, MAX_STRING_BYTES, Strings, Written};
use crate::expr::registry::Param::{Integer, Str};
use crate::expr::registry::{Definition, Returns, function};
use crate::{Code, Result};

pub const FUNCTIONS: &[Definition] = &[
    function("regexp_like", 2..=3, STRINGS, BOOL, regexp_like).never_null(),
    function(
        "regexp_substr",
        2..=5,
        &[Str, Str, Integer, Integer, Str],
        Returns::Str,
        regexp_substr,
    ),
    function(
        "regexp_replace",
        3..=6,
        &[Str, Str, Str, Integer, Integer, Str],
        Returns::Str,
        regexp_replace,
    ),
];

/// Compiles a call's second argument, again only when a row's differs from the last one's.
struct Patterns<'a> {
    call: &'a Invocation<'a>,
    patterns: Strings<'a>,
    flags: Option<Strings<'a>>,
    last: Option<([&'a [u8]; 2], Regex)>,
}

impl<'a> Patterns<'a> {
    fn new(call: &'a Invocation, flags_position: usize) -> Result<Self> {
        Ok(Self {
            call,
            patterns: call.strings(1)?,
            flags: call.optional_strings(flags_position)?,
            last: None,
        })
    }

    fn at(&mut self, row: usize) -> Result<&Regex> {
        let source = [self.patterns.at(row), self.flags.map_or(&[][..], |flags| flags.at(row))];
        let regex = match self.last.take() {
            Some((last, regex)) if last == source => regex,
            _ => self.compile(source)?,
        };
        Ok(&self.last.insert((source, regex)).1)
    }

    fn compile(&self, [pattern, flags]: [&[u8]; 2]) -> Result<Regex> {
        const MAX_PATTERN_BYTES: usize = 1 << 20;
        self.call.context.check_cancelled()?;
        let illegal = |cause: &str| {
            Code::IllegalRegexp.error(format!("Illegal argument to a regular expression: {cause}"))
        };
        let pattern = match str::from_utf8(pattern) {
            Ok("") => return Err(illegal("the pattern is empty")),
            Ok(pattern) if pattern.len() <= MAX_PATTERN_BYTES => pattern,
            _ => return Err(illegal("the pattern is over 1 MiB, or not UTF-8")),
        };
        let mut builder = RegexBuilder::new(pattern);
        builder.unicode(Charset::of(self.call.arg(0)?.ty) == Charset::Utf8);
        builder.case_insensitive(self.call.arg(0)?.ty.weights().is_some());
        for flag in flags {
            match flag {
                b'c' => builder.case_insensitive(false),
                b'i' => builder.case_insensitive(true),
                b'm' => builder.multi_line(true),
                b'n' => builder.dot_matches_new_line(true),
                b'u' => builder.crlf(false),
                _ => return Err(self.call.wrong_arguments()),
            };
        }
        builder
            .build()
            .map_err(|error| illegal(error.to_string().lines().last().unwrap_or_default()))
    }
}

fn regexp_like(call: &Invocation) -> Result<ArrayRef> {
    let (strings, mut patterns) = (call.strings(0)?, Patterns::new(call, 2)?);
    call.test(|row| Ok(patterns.at(row)?.is_match(strings.at(row))))
}

/// The first argument, split at the character that the argument at `position` says to start from.
fn searched<'a>(
    call: &Invocation<'a>,
    position: usize,
    row: usize,
) -> Result<(&'a [u8], &'a [u8])> {
    let (text, charset) = (call.strings(0)?.at(row), Charset::of(call.ty));
    let skipped =
        call.optional_exacts(position)?.map_or(1, |starts| starts.length(row)).wrapping_sub(1);
    if skipped > charset.count(text) {
        return Err(
            Code::RegexpIndexOutOfBounds.error("Index out of bounds in regular expression search.")
        );
    }
    Ok(charset.split(text, skipped))
}

/// Leaves out the empty matches in the middle of a character.
fn matches<'a>(
    regex: &'a Regex,
    text: &'a [u8],
    charset: Charset,
) -> impl Iterator<Item = Captures<'a>> {
    let is_whole = move |found: &Captures| {
        text.get(found.get_match().start()).is_none_or(|&byte| charset.starts_character(byte))
    };
    regex.captures_iter(text).filter(is_whole)
}

fn regexp_substr(call: &Invocation) -> Result<ArrayRef> {
    let (occurrences, mut patterns) = (call.optional_exacts(3)?, Patterns::new(call, 4)?);
    call.try_map_strings(|row, out| {
        let skipped =
            occurrences.map_or(0, |occurrences| occurrences.length(row).saturating_sub(1));
        let found = matches(patterns.at(row)?, searched(call, 2, row)?.1, Charset::of(call.ty))
            .nth(skipped);
        Ok(found.map_or(Written::Null, |found| write_parts(out, [found.get_match().as_bytes()])))
    })
}

fn regexp_replace(call: &Invocation) -> Result<ArrayRef> {
    let (templates, occurrences) = (call.strings(2)?, call.optional_exacts(4)?);
    let mut patterns = Patterns::new(call, 5)?;
    call.try_map_strings(|row, out| {
        let (before, text) = searched(call, 3, row)?;
        let (skipped, count) = match occurrences.map_or(0, |occurrences| occurrences.length(row)) {
            0 => (0, usize::MAX),
            occurrence => (occurrence - 1, 1),
        };
        out.extend_from_slice(before);
        let mut copied = 0;
        for found in
            matches(patterns.at(row)?, text, Charset::of(call.ty)).skip(skipped).take(count)
        {
            call.context.check_cancelled()?;
            out.extend_from_slice(&text[copied..found.get_match().start()]);
            copied = found.get_match().end();
            expand(templates.at(row), &found, out)?;
            if out.len() > MAX_STRING_BYTES {
                return Ok(Written::TooLong);
            }
        }
        Ok(write_parts(out, [&text[copied..]]))
    })
}

/// Appends a replacement, in which `$1` is a group and a backslash quotes the next character.
/// Stops once `out` is too long.
fn expand(mut template: &[u8], found: &Captures, out: &mut Vec<u8>) -> Result<()> {
    while out.len() <= MAX_STRING_BYTES {
        template = match template {
            [] => break,
            [b'$', digit @ b'0'..=b'9', rest @ ..] => {
                let group = usize::from(digit - b'0');
                if group >= found.len() {
                    let message = "Index out of bounds in regular expression search.";
                    return Err(Code::RegexpIndexOutOfBounds.error(message));
                }
                out.extend_from_slice(found.get(group).map_or(&[], |group| group.as_bytes()));
                rest
            }
            [b'\\', byte, rest @ ..] | [byte, rest @ ..] => {
                out.push(*byte);
                rest
            }
        };
    }
    Ok(())
}
