//! Regular expressions, in the syntax of the `regex` crate, which matches in linear time.

mod folding;
mod matcher;
mod pike_vm;

use arrow_array::ArrayRef;

use self::folding::{MAX_NAMED_CLASSES, MAX_WIDE_CLASSES, named_classes, wide_classes};
use self::matcher::{Found, Matcher, Options};
use super::strings::write_parts;
use super::{BOOL, STRINGS};
use crate::expr::kernel::utf8::Charset;
use crate::expr::kernel::{Invocation, Strings, Written};
use crate::expr::registry::Param::{Integer, Str};
use crate::expr::registry::{Definition, Returns, function};
use crate::interrupt::poll_after;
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
    last: Option<([&'a [u8]; 2], Matcher<'a>)>,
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

    fn at(&mut self, row: usize) -> Result<&Matcher<'a>> {
        let source = [self.patterns.at(row), self.flags.map_or(&[][..], |flags| flags.at(row))];
        let regex = match self.last.take() {
            Some((last, regex)) if last == source => regex,
            _ => self.compile(source)?,
        };
        Ok(&self.last.insert((source, regex)).1)
    }

    fn compile(&self, [pattern, flags]: [&'a [u8]; 2]) -> Result<Matcher<'a>> {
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
        let ty = self.call.arg(0)?.ty;
        let mut options = Options {
            is_unicode: Charset::of(ty) == Charset::Utf8,
            ignores_case: ty.weights().is_some(),
            ..Options::default()
        };
        for flag in flags {
            match flag {
                b'c' => options.ignores_case = false,
                b'i' => options.ignores_case = true,
                b'm' => options.is_multi_line = true,
                b'n' => options.dot_matches_new_line = true,
                // Only a line feed ends a line in any case.
                b'u' => {}
                _ => return Err(self.call.wrong_arguments()),
            }
        }
        if named_classes(pattern) > MAX_NAMED_CLASSES {
            return Err(illegal(&format!(r"it has over {MAX_NAMED_CLASSES} classes such as \w")));
        }
        if wide_classes(pattern, options.ignores_case) > MAX_WIDE_CLASSES {
            return Err(illegal(&format!(
                "it ignores case in over {MAX_WIDE_CLASSES} classes beyond ASCII"
            )));
        }
        Matcher::new(pattern, options)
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
fn matches(matcher: &Matcher, text: &[u8], charset: Charset) -> impl Iterator<Item = Found> {
    let is_whole = move |found: &Found| {
        text.get(found.whole().start).is_none_or(|&byte| charset.starts_character(byte))
    };
    matcher.matches(text).filter(is_whole)
}

fn regexp_substr(call: &Invocation) -> Result<ArrayRef> {
    let (occurrences, mut patterns) = (call.optional_exacts(3)?, Patterns::new(call, 4)?);
    call.try_map_strings(|row, out| {
        let skipped =
            occurrences.map_or(0, |occurrences| occurrences.length(row).saturating_sub(1));
        let (matcher, (_, text)) = (patterns.at(row)?, searched(call, 2, row)?);
        let found = matches(matcher, text, Charset::of(call.ty)).nth(skipped);
        found.map_or(Ok(Written::Null), |found| write_parts(call, out, [&text[found.whole()]]))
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
            out.extend_from_slice(&text[copied..found.whole().start]);
            copied = found.whole().end;
            expand(call, templates.at(row), text, &found, out)?;
            if !call.may_write(out.len())? {
                return Ok(Written::TooLong);
            }
        }
        write_parts(call, out, [&text[copied..]])
    })
}

/// Appends a replacement, in which `$1` is a group and a backslash quotes the next character.
/// Stops once `out` is too long.
fn expand(
    call: &Invocation,
    mut template: &[u8],
    text: &[u8],
    found: &Found,
    out: &mut Vec<u8>,
) -> Result<()> {
    poll_after(template.len());
    while call.may_write(out.len())? {
        template = match template {
            [] => break,
            [b'$', digit @ b'0'..=b'9', rest @ ..] => {
                let group = usize::from(digit - b'0');
                if group >= found.group_count() {
                    let message = "Index out of bounds in regular expression search.";
                    return Err(Code::RegexpIndexOutOfBounds.error(message));
                }
                out.extend_from_slice(found.group(group).map_or(&[], |group| &text[group]));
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
