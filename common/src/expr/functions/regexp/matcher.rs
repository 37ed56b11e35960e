//! A compiled pattern, and the choice of the engine that searches a text with it.
//!
//! A search by the `regex` crate cannot be stopped, and at worst takes a step for each byte of the
//! text and each state of the pattern. Where that could be long, [`pike_vm`] searches in its place.

use std::cell::OnceCell;
use std::ops::Range;

use regex::bytes::{CaptureLocations, Regex, RegexBuilder};
use regex_automata::nfa::thompson::{self, NFA};
use regex_automata::util::syntax;

use super::pike_vm::{self, Slots};
use crate::interrupt::poll_after;

/// The most steps of a search that cannot be stopped: about half a second.
const MAX_STEPS: usize = 1 << 25;
/// The largest pattern that the `regex` crate compiles stays near that over this many bytes, so the
/// states of a pattern need not be counted for the usual short text.
const SHORT_BYTES: usize = 128;

#[derive(Clone, Copy, Default)]
pub struct Options {
    pub is_unicode: bool,
    pub ignores_case: bool,
    pub is_multi_line: bool,
    pub dot_matches_new_line: bool,
}

pub struct Matcher<'a> {
    pattern: &'a str,
    options: Options,
    regex: Regex,
    automaton: OnceCell<Option<NFA>>,
}

/// One match.
pub enum Found {
    ByRegex(CaptureLocations),
    ByPikeVm { slots: Box<Slots>, group_count: usize },
}

impl Found {
    pub fn whole(&self) -> Range<usize> {
        self.group(0).unwrap_or_default()
    }

    /// With the whole match, which is the group 0.
    pub fn group_count(&self) -> usize {
        match self {
            Self::ByRegex(locations) => locations.len(),
            Self::ByPikeVm { group_count, .. } => *group_count,
        }
    }

    pub fn group(&self, group: usize) -> Option<Range<usize>> {
        match self {
            Self::ByRegex(locations) => locations.get(group).map(|(start, end)| start..end),
            Self::ByPikeVm { slots, .. } => slots.group(group),
        }
    }
}

impl<'a> Matcher<'a> {
    pub fn new(pattern: &'a str, options: Options) -> Result<Self, regex::Error> {
        let regex = RegexBuilder::new(pattern)
            .unicode(options.is_unicode)
            .case_insensitive(options.ignores_case)
            .multi_line(options.is_multi_line)
            .dot_matches_new_line(options.dot_matches_new_line)
            .build()?;
        Ok(Self { pattern, options, regex, automaton: OnceCell::new() })
    }

    pub fn is_match(&self, text: &[u8]) -> bool {
        match self.automaton_for(text.len()) {
            Some(automaton) => pike_vm::find(automaton, text, 0).is_some(),
            None => self.regex.is_match(text),
        }
    }

    /// The matches that do not overlap. An empty one does not count at the end of another.
    pub fn matches(&self, text: &[u8]) -> impl Iterator<Item = Found> {
        let mut last_end = None;
        std::iter::from_fn(move || {
            let start = last_end.unwrap_or(0);
            let mut found = self.find(text, start)?;
            if Some(found.whole().end) == last_end {
                found = (start < text.len()).then(|| self.find(text, start + 1))??;
            }
            last_end = Some(found.whole().end);
            Some(found)
        })
    }

    fn find(&self, text: &[u8], start: usize) -> Option<Found> {
        if let Some(automaton) = self.automaton_for(text.len() - start) {
            let slots = Box::new(pike_vm::find(automaton, text, start)?);
            return Some(Found::ByPikeVm { slots, group_count: self.regex.captures_len() });
        }
        let mut locations = self.regex.capture_locations();
        self.regex.captures_read_at(&mut locations, text, start)?;
        Some(Found::ByRegex(locations))
    }

    /// `None` if a search of so many bytes is sure to be short.
    fn automaton_for(&self, bytes: usize) -> Option<&NFA> {
        // A byte may meet many states, so it counts as several steps.
        poll_after(bytes.saturating_mul(8));
        let automaton = (bytes > SHORT_BYTES).then(|| self.automaton())??;
        (bytes.saturating_mul(automaton.states().len()) > MAX_STEPS).then_some(automaton)
    }

    /// As the `regex` crate builds it for bytes.
    fn automaton(&self) -> Option<&NFA> {
        let syntax = syntax::Config::new()
            .utf8(false)
            .unicode(self.options.is_unicode)
            .case_insensitive(self.options.ignores_case)
            .multi_line(self.options.is_multi_line)
            .dot_matches_new_line(self.options.dot_matches_new_line);
        let build = || {
            let config = thompson::Config::new().utf8(false);
            NFA::compiler().syntax(syntax).configure(config).build(self.pattern).ok()
        };
        self.automaton.get_or_init(build).as_ref()
    }
}

#[cfg(test)]
mod tests {
    use itertools::Itertools;
    use proptest::prelude::*;

    use super::*;

    fn pattern() -> impl Strategy<Value = String> {
        let leaves = ["a", "b", "É", ".", "[^a]", "^", "$", r"\b", ""];
        let leaf = prop::sample::select(leaves.to_vec()).prop_map(str::to_owned);
        leaf.prop_recursive(3, 8, 2, |inner| {
            let repeat = prop::sample::select(vec!["", "*", "+", "?", "*?", "+?", "{1,2}"]);
            prop_oneof![
                (inner.clone(), inner.clone()).prop_map(|(a, b)| format!("{a}{b}")),
                (inner.clone(), inner.clone()).prop_map(|(a, b)| format!("(?:{a}|{b})")),
                (inner, repeat).prop_map(|(a, repeat)| format!("({a}){repeat}")),
            ]
        })
    }

    proptest! {
        #[test]
        fn both_engines_find_the_same(pattern in pattern(), text in "[abé \n]{0,8}", flags: [bool; 3]) {
            let [ignores_case, is_multi_line, dot_matches_new_line] = flags;
            let options = Options { is_unicode: true, ignores_case, is_multi_line, dot_matches_new_line };
            let (matcher, text) = (Matcher::new(&pattern, options).unwrap(), text.as_bytes());
            for start in 0..=text.len() {
                let slots = pike_vm::find(matcher.automaton().unwrap(), text, start);
                let expected = matcher.find(text, start);
                for group in 0..10 {
                    prop_assert_eq!(
                        slots.and_then(|slots| slots.group(group)),
                        expected.as_ref().and_then(|found| found.group(group))
                    );
                }
            }
            prop_assert_eq!(
                matcher.matches(text).map(|found| found.whole()).collect_vec(),
                matcher.regex.find_iter(text).map(|found| found.range()).collect_vec()
            );
        }
    }
}
