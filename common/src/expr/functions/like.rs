//! LIKE. Unlike `=`, it does not ignore trailing spaces, and compares a character at a time.

use arrow_array::ArrayRef;
use arrow_array::cast::AsArray;
use arrow_buffer::{BooleanBuffer, NullBuffer};
use memchr::memmem::{self, Finder};

use super::STRINGS;
use crate::expr::Expr;
use crate::expr::kernel::utf8::Charset;
use crate::expr::kernel::{Invocation, views};
use crate::expr::registry::{Builtin, Definition, Returns, function};
use crate::interrupt::{poll_after, polled};
use crate::types::DataType;
use crate::{Code, Result};

pub const FUNCTIONS: &[Definition] =
    &[function("like", 2..=3, STRINGS, Returns::Built(build), like).total()];

/// `text LIKE pattern`, in utf8mb4_bin.
pub fn is_like(text: &str, pattern: &str) -> bool {
    Pattern::new(pattern.as_bytes(), b"\\", DataType::Text).matches(text.as_bytes())
}

fn build(builtin: Builtin, args: Vec<Expr>) -> Result<Expr> {
    if let Some(escape) = args.get(2) {
        let is_short = |bytes: &[u8]| Charset::of(escape.ty()).count(bytes) <= 1;
        if !escape.constant().is_some_and(|value| value.as_bytes().is_none_or(is_short)) {
            return Err(Code::WrongArguments.error("Incorrect arguments to ESCAPE"));
        }
    }
    Ok(builtin.of(args, DataType::Bool))
}

fn like(call: &Invocation) -> Result<ArrayRef> {
    let (ty, folded) = (call.arg(0)?.ty, call.arg(0)?.folded()?);
    let (strings, patterns, escapes) =
        (folded.strings()?, call.strings(1)?, call.optional_strings(2)?);
    let compile =
        |row| Pattern::new(patterns.at(row), escapes.map_or(b"\\", |escapes| escapes.at(row)), ty);
    if call.args[1..].iter().all(|arg| arg.is_scalar()) {
        let pattern = compile(0);
        let matches = |row| Ok(pattern.matches(strings.at(row)));
        let Some(finder) = pattern.longest_inner_run().filter(|_| call.is_dense()) else {
            return call.test(matches);
        };
        let live = NullBuffer::new(&views::may_contain(strings.array, finder) & call.live.inner());
        if live.null_count() == live.len() {
            return Ok(call.booleans(BooleanBuffer::new_unset(call.rows())));
        }
        let tested = Invocation { live, ..*call }.test(matches)?;
        return Ok(call.booleans(tested.as_boolean().values().clone()));
    }
    call.test(|row| Ok(compile(row).matches(strings.at(row))))
}

/// What lies between two `%`: runs of plain bytes, with a `_` between each two.
type Segment = Vec<Vec<u8>>;

/// Why a text does not start with a segment.
enum Mismatch<'a> {
    TooShort,
    /// The segment's run at `position` is not the start of `found`.
    Run {
        position: usize,
        found: &'a [u8],
    },
}

struct Pattern {
    charset: Charset,
    /// The segment before the first `%`.
    first: Segment,
    /// Each with a finder for its first run.
    middle: Vec<(Finder<'static>, Segment)>,
    /// The segment after the last `%`, if there is a `%`.
    last: Option<Segment>,
}

impl Pattern {
    fn new(pattern: &[u8], escape: &[u8], ty: DataType) -> Self {
        let charset = Charset::of(ty);
        let push = |run: &mut Vec<u8>, character: &[u8]| match ty.weights() {
            Some(weights) => weights.push_folded(character, run),
            None => run.extend_from_slice(character),
        };
        let (mut segments, mut segment, mut run) = (Vec::new(), Segment::new(), Vec::new());
        let mut characters = polled(charset.characters(pattern));
        while let Some(character) = characters.next() {
            match character {
                _ if character == escape => push(&mut run, characters.next().unwrap_or(character)),
                b"_" => segment.push(std::mem::take(&mut run)),
                // `%%` is `%`.
                b"%" if !segments.is_empty() && segment.is_empty() && run.is_empty() => {}
                b"%" => {
                    segment.push(std::mem::take(&mut run));
                    segments.push(std::mem::take(&mut segment));
                }
                _ => push(&mut run, character),
            }
        }
        segment.push(run);
        let mut segments = segments.into_iter();
        let Some(first) = segments.next() else {
            return Self { charset, first: segment, middle: Vec::new(), last: None };
        };
        let middle = polled(segments)
            .map(|segment| (Finder::new(&segment[0]).into_owned(), segment))
            .collect();
        Self { charset, first, middle, last: Some(segment) }
    }

    /// A finder for some bytes that every match contains, unless the pattern's start rejects
    /// strings sooner.
    fn longest_inner_run(&self) -> Option<&Finder<'static>> {
        let finders = self.middle.iter().map(|(finder, _)| finder);
        let longest = finders.max_by_key(|finder| finder.needle().len())?;
        (!longest.needle().is_empty() && self.first[0].is_empty()).then_some(longest)
    }

    /// Matching each segment as early as it can leaves the most for the next, so nothing is retried.
    fn matches(&self, text: &[u8]) -> bool {
        let rest = self.after_start(&self.first, text);
        let Some(last) = &self.last else { return rest.is_some_and(<[u8]>::is_empty) };
        let rest = rest.and_then(|rest| self.before_end(last, rest));
        let after =
            |rest, (finder, segment): &(Finder, Segment)| self.after_first(finder, segment, rest);
        rest.and_then(|rest| self.middle.iter().try_fold(rest, after)).is_some()
    }

    /// What follows `segment`, if `text` starts with it.
    fn after_start<'a>(&self, segment: &Segment, text: &'a [u8]) -> Option<&'a [u8]> {
        self.try_start(segment, text).ok()
    }

    /// As [`Self::after_start`], but a failure tells where it was.
    #[inline]
    fn try_start<'a>(
        &self,
        segment: &Segment,
        mut text: &'a [u8],
    ) -> Result<&'a [u8], Mismatch<'a>> {
        for (position, run) in segment.iter().enumerate() {
            if position > 0 {
                let any = self.charset.characters(text).next().ok_or(Mismatch::TooShort)?;
                text = &text[any.len()..];
            }
            // The first byte settles most strings, without a call to compare the rest.
            if !run.is_empty() {
                let rest = (text.first() == run.first()).then(|| text.strip_prefix(run.as_slice()));
                text = rest.flatten().ok_or(Mismatch::Run { position, found: text })?;
            }
        }
        Ok(text)
    }

    /// What precedes `segment`, if `text` ends with it.
    fn before_end<'a>(&self, segment: &Segment, mut text: &'a [u8]) -> Option<&'a [u8]> {
        for (position, run) in segment.iter().rev().enumerate() {
            if position > 0 {
                text = &text[..text.len() - self.charset.characters(text).next_back()?.len()];
            }
            text = text.strip_suffix(run.as_slice())?;
        }
        Some(text)
    }

    /// What follows the first place where `text` has `segment`.
    fn after_first<'a>(
        &self,
        finder: &Finder,
        segment: &Segment,
        mut text: &'a [u8],
    ) -> Option<&'a [u8]> {
        loop {
            text = &text[finder.find(text)?..];
            let (position, found) = match self.try_start(segment, text) {
                Ok(rest) => return Some(rest),
                Err(Mismatch::TooShort) => return None,
                Err(Mismatch::Run { position, found }) => (position, found),
            };
            // The segment moves on at least as far as the run that failed must, or else a text that
            // repeats itself would be compared again from each of its characters.
            let skipped = &found[..memmem::find(found, &segment[position])?];
            poll_after(text.len() - found.len() + skipped.len());
            text = self.charset.split(text, self.charset.count(skipped).max(1)).1;
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// LIKE by its definition.
    fn backtrack(text: &[char], pattern: &[char]) -> bool {
        match pattern {
            [] => text.is_empty(),
            ['%', rest @ ..] => (0..=text.len()).any(|at| backtrack(&text[at..], rest)),
            [wanted, rest @ ..] => {
                text.first().is_some_and(|it| *wanted == '_' || it == wanted)
                    && backtrack(&text[1..], rest)
            }
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(4000))]
        #[test]
        fn no_match_is_skipped(text in "[aé日]{0,14}", pattern in "%?[aé日__%]{0,7}%?") {
            let [characters, wanted] = [&text, &pattern].map(|it| Vec::from_iter(it.chars()));
            prop_assert_eq!(is_like(&text, &pattern), backtrack(&characters, &wanted));
        }
    }

    #[test]
    fn a_text_that_repeats_itself_is_not_compared_from_each_character() {
        let (text, pattern) = ("a".repeat(4_000_000), format!("%{}b%", "a_".repeat(100_000)));
        assert!(!is_like(&text, &pattern));
        assert!(is_like(&(text + "b"), &pattern));
    }
}
