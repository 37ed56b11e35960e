//! An external sort of the entries that a bulk load sends to one shard.
//!
//! Each piece is sorted and goes to a temporary file, where it begins a run, or
//! lengthens the last one if it comes after it. So input in key order makes a single run. The file
//! has no name, and is gone when its [`Staging`] is dropped or the process dies.

mod merge;
mod spill;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::iter;
use std::path::Path;

use unnestdb_common::codec::suffix;
use unnestdb_common::codec::{EntryPlace, Keyspace};
use unnestdb_common::{Error, Result};

use merge::Merge;
use spill::{Run, Spill};

/// The most runs that are merged at once, each with one block in memory.
const FAN_IN: usize = 128;

pub struct Staging {
    spill: Spill,
    spaces: BTreeMap<Keyspace, Runs>,
}

#[derive(Default)]
struct Runs {
    runs: Vec<Run>,
    /// The key that the last run ends with.
    last_key: Vec<u8>,
}

impl Staging {
    pub fn new(folder: &Path) -> Result<Self> {
        Ok(Self { spill: Spill::new(folder)?, spaces: BTreeMap::new() })
    }

    /// Takes a piece: entries of `space`, in any order.
    pub fn add(&mut self, space: Keyspace, piece: &[u8]) -> Result<()> {
        let mut end = 0;
        let entries = iter::from_fn(|| {
            let EntryPlace { key, value } = EntryPlace::at(piece, end)?;
            end = value.end;
            Some((head(&piece[key.clone()]), &piece[key], &piece[value]))
        });
        let mut entries: Vec<_> = entries.collect();
        if end != piece.len() {
            return Err(Error::internal("a piece of a load is cut short"));
        }
        entries.sort_unstable_by(|left, right| (left.0, left.1).cmp(&(right.0, right.1)));
        let (Some(first), Some(last)) = (entries.first(), entries.last()) else { return Ok(()) };

        let mut writer = self.spill.writer();
        entries.iter().try_for_each(|(_, key, value)| writer.push(key, value))?;
        let run = writer.finish()?;
        let Runs { runs, last_key } = self.spaces.entry(space).or_default();
        match runs.last_mut() {
            Some(previous) if last_key[..] <= *first.1 => previous.extend(run),
            _ => runs.push(run),
        }
        last.1.clone_into(last_key);
        Ok(())
    }

    /// Each keyspace with its entries in key order, which makes one ascending order of them all.
    pub fn sorted(&self) -> impl Iterator<Item = Result<(Keyspace, Merge<'_>)>> {
        self.spaces.iter().map(|(&space, staged)| Ok((space, self.merge(staged.runs.clone())?)))
    }

    fn merge(&self, mut runs: Vec<Run>) -> Result<Merge<'_>> {
        while runs.len() > FAN_IN {
            let count = FAN_IN.min(runs.len() - FAN_IN + 1);
            let mut merge = Merge::new(&self.spill, runs.drain(..count))?;
            let mut writer = self.spill.writer();
            while let Some((key, value)) = merge.entry() {
                writer.push(key, value)?;
                merge.advance()?;
            }
            runs.push(writer.finish()?);
        }
        Merge::new(&self.spill, runs)
    }
}

/// The bytes that follow a key's keyspace, as a number that decides most comparisons.
#[inline]
fn head(key: &[u8]) -> u128 {
    let columns = suffix(key);
    let mut head = [0; size_of::<u128>()];
    let length = columns.len().min(head.len());
    head[..length].copy_from_slice(&columns[..length]);
    u128::from_be_bytes(head)
}
