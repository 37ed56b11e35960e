//! Pike's virtual machine, which follows all the ways through a pattern's automaton at once. It is
//! slower than the `regex` crate's engines, but can be stopped after any byte.

use std::ops::Range;

use regex_automata::nfa::thompson::{NFA, State};
use regex_automata::util::primitives::StateID;

use crate::interrupt::poll_after;

/// A replacement can name only `$0` to `$9`.
const GROUPS: usize = 10;

/// The start and the end of each group. No string has 4 GiB.
#[derive(Clone, Copy)]
pub struct Slots([u32; 2 * GROUPS]);

const UNSET: u32 = u32::MAX;

impl Slots {
    pub fn group(&self, group: usize) -> Option<Range<usize>> {
        let &[start, end] = self.0.as_chunks().0.get(group)?;
        (start != UNSET && end != UNSET).then_some(start as usize..end as usize)
    }
}

/// A way through the automaton.
type Thread = (StateID, Slots);

/// The leftmost match from `start` on, and of those the one that the pattern prefers.
pub fn find(automaton: &NFA, text: &[u8], start: usize) -> Option<Slots> {
    let reached_at = vec![0; automaton.states().len()];
    poll_after(reached_at.len());
    let mut search = Search { automaton, text, reached_at, pending: Vec::new() };
    // Both are in the order of preference.
    let (mut threads, mut next_threads) = (Vec::new(), Vec::new());
    let mut found = None;
    for at in start..=text.len() {
        if found.is_none() && (at == start || !automaton.is_always_start_anchored()) {
            search.add((automaton.start_anchored(), Slots([UNSET; _])), at, &mut threads);
        } else if threads.is_empty() {
            break;
        }
        poll_after(1 + threads.len());
        for (state, slots) in threads.drain(..) {
            let next = match (automaton.state(state), text.get(at)) {
                (State::Match { .. }, _) => {
                    found = Some(slots);
                    break;
                }
                (State::ByteRange { trans }, Some(&byte)) => {
                    trans.matches_byte(byte).then_some(trans.next)
                }
                (State::Sparse(ranges), Some(&byte)) => ranges.matches_byte(byte),
                (State::Dense(table), Some(&byte)) => table.matches_byte(byte),
                _ => None,
            };
            if let Some(next) = next {
                search.add((next, slots), at + 1, &mut next_threads);
            }
        }
        std::mem::swap(&mut threads, &mut next_threads);
    }
    found
}

struct Search<'a> {
    automaton: &'a NFA,
    text: &'a [u8],
    /// For each state, one more than the last position at which a thread reached it.
    reached_at: Vec<usize>,
    /// Only room to work in.
    pending: Vec<Thread>,
}

impl Search<'_> {
    /// Adds the threads that `thread` becomes without reading a byte. Of those that reach one state,
    /// the first is the preferred one, and the others end.
    fn add(&mut self, thread: Thread, at: usize, threads: &mut Vec<Thread>) {
        self.pending.push(thread);
        while let Some((state, mut slots)) = self.pending.pop() {
            if std::mem::replace(&mut self.reached_at[state.as_usize()], at + 1) == at + 1 {
                continue;
            }
            match self.automaton.state(state) {
                State::Look { look, next } => {
                    if self.automaton.look_matcher().matches(*look, self.text, at) {
                        self.pending.push((*next, slots));
                    }
                }
                State::Union { alternates } => {
                    self.pending.extend(alternates.iter().rev().map(|&next| (next, slots)));
                }
                State::BinaryUnion { alt1, alt2 } => {
                    self.pending.extend([(*alt2, slots), (*alt1, slots)]);
                }
                State::Capture { next, slot, .. } => {
                    if let Some(slot) = slots.0.get_mut(slot.as_usize()) {
                        *slot = at as u32;
                    }
                    self.pending.push((*next, slots));
                }
                _ => threads.push((state, slots)),
            }
        }
    }
}
