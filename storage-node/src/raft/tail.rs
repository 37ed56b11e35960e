//! What is kept in memory of a log: its last entries, and how much lies behind them.

use std::collections::VecDeque;
use std::ops::Range;

use super::{Entry, LEAST_WEIGHT, weight};

/// Entries that are on disk leave once those in memory weigh more than this.
const TAIL_WEIGHT: usize = 256 << 10;
/// The weight between two milestones.
const STRIDE: usize = 16 << 10;

#[derive(Default)]
pub struct Tail {
    /// Consecutive, up to the log's last.
    entries: VecDeque<Entry>,
    weight: usize,
    /// The weight of all that has been appended, or was there when the log was opened.
    appended: usize,
    /// Indexes, each with what `appended` was there.
    milestones: VecDeque<(u64, usize)>,
}

impl Tail {
    /// For a log that has these entries on disk. They count as light ones, so that a node which is
    /// restarted often still purges its log.
    pub fn after(stored: Range<u64>) -> Self {
        let weight_before = |index: u64| (index - stored.start) as usize * LEAST_WEIGHT;
        let milestones = stored.clone().step_by(STRIDE / LEAST_WEIGHT);
        Self {
            appended: weight_before(stored.end.max(stored.start)),
            milestones: milestones.map(|index| (index, weight_before(index))).collect(),
            ..Self::default()
        }
    }

    pub fn push(&mut self, entry: Entry) {
        let added = weight(&entry);
        (self.weight, self.appended) = (self.weight + added, self.appended + added);
        if self.milestones.back().is_none_or(|(_, then)| self.appended - then >= STRIDE) {
            self.milestones.push_back((entry.log_id.index, self.appended));
        }
        self.entries.push_back(entry);
    }

    /// Takes note that the entries up to `last` are on disk.
    pub fn written(&mut self, last: u64) {
        while self.weight > TAIL_WEIGHT && self.pop_through(last) {}
    }

    pub fn truncate(&mut self, from: u64) {
        while let Some(entry) = self.entries.pop_back_if(|entry| entry.log_id.index >= from) {
            self.weight -= weight(&entry);
        }
        self.milestones.retain(|(index, _)| *index < from);
    }

    /// Forgets the entries up to `last`, and gives about their weight.
    pub fn purge(&mut self, last: u64) -> usize {
        while self.pop_through(last) {}
        let first = self.milestones.front().map_or(0, |(_, then)| *then);
        self.milestones.retain(|(index, _)| *index > last);
        self.milestones.front().map_or(self.appended, |(_, then)| *then) - first
    }

    /// The entry up to which the log can go, once it has grown half as heavy again as `keep`.
    pub fn surplus(&self, keep: usize) -> Option<u64> {
        let behind = |(_, then): &(u64, usize)| self.appended - then;
        self.milestones.front().filter(|oldest| behind(oldest) > keep + keep / 2)?;
        self.milestones.iter().rfind(|stone| behind(stone) >= keep).map(|(index, _)| *index)
    }

    /// The part of `range` that must be read from disk, and the entries of the rest.
    pub fn split(&self, range: Range<u64>) -> (Range<u64>, impl Iterator<Item = &Entry>) {
        let first = self.entries.front().map_or(u64::MAX, |entry| entry.log_id.index);
        let offset =
            |index: u64| usize::try_from(index.saturating_sub(first)).unwrap_or(usize::MAX);
        let entries = self.entries.iter().take(offset(range.end)).skip(offset(range.start));
        (range.start..range.end.min(first), entries)
    }

    fn pop_through(&mut self, last: u64) -> bool {
        let popped = self.entries.pop_front_if(|entry| entry.log_id.index <= last);
        popped.inspect(|entry| self.weight -= weight(entry)).is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn entries_from_before_a_restart_count_toward_a_purge() {
        let keep = 1024 * LEAST_WEIGHT;
        assert_eq!(Tail::after(100..1100).surplus(keep), None);
        assert_eq!(Tail::after(100..4196).surplus(keep), Some(4196 - 1024));
    }
}
