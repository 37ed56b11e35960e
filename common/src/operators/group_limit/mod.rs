//! A TopN for each partition, which is what a correlated `ORDER BY ... LIMIT` becomes.
//!
//! Rows gather in a buffer. Each time that it has doubled, all but each partition's best are
//! discarded, and from then on a row is let in only if it beats the worst of a full partition.
//! Where only one row of a partition is wanted, a row must also keep up with the best so far.

#[cfg(test)]
mod tests;

use std::cmp::Ordering;

use arrow_array::BooleanArray;
use arrow_buffer::BooleanBuffer;

use super::buffer::{RowBuffer, compact};
use super::keys::{KeyOrder, KeyTable};
use super::keys::{rows_by_key, starts};
use super::sort::{MIN_HELD_ROWS, Sorted};
use super::{BoxedOperator, Operator, SortKey};
use crate::expr::Column;
use crate::quota::Reservation;
use crate::{Batch, Context, Result};

/// Keeps, of each partition's rows in the order of `keys`, `count` after the first `offset`. The
/// input need not be sorted; ties, and all rows without `keys`, count in the order of the input.
#[derive(Clone, Debug, PartialEq)]
pub struct GroupLimit {
    pub partition: Vec<Column>,
    pub keys: Vec<SortKey>,
    pub offset: u64,
    pub count: u64,
}

pub(super) fn open<'a>(
    limit: GroupLimit,
    input: BoxedOperator<'a>,
    context: &Context,
) -> BoxedOperator<'a> {
    let input = (limit.count > 0).then_some(input);
    let (reservation, context) = (context.reservation(), context.clone());
    Box::new(GroupTopN { input, limit, sorted: Sorted::default(), reservation, context })
}

struct GroupTopN<'a> {
    /// `None` once it has been read.
    input: Option<BoxedOperator<'a>>,
    limit: GroupLimit,
    sorted: Sorted,
    /// For the rows and the table of partitions, until the last row has left.
    reservation: Reservation,
    context: Context,
}

impl GroupTopN<'_> {
    fn read(&mut self, mut input: BoxedOperator<'_>) -> Result<Sorted> {
        let GroupLimit { partition, keys, offset, count } = &self.limit;
        let clamp = |rows: u64| usize::try_from(rows).unwrap_or(usize::MAX);
        let mut table = KeyTable::new(&self.context);
        let mut candidates = Candidates::new(keys, clamp(offset.saturating_add(*count)));
        while let Some(batch) = input.next()? {
            self.context.check_cancelled()?;
            let partitions = table.insert(&batch.select(partition)?)?.ids;
            candidates.add(&batch, &partitions, table.len())?;
            let bytes = table.memory() + candidates.rows.memory();
            self.reservation.require(bytes, "a LIMIT for each outer row")?;
        }
        let Some(rows) = candidates.rows.take()? else { return Ok(Sorted::default()) };
        let mut order = Vec::<u32>::new();
        candidates.rank(&rows, |best| order.extend(best.iter().skip(clamp(*offset))))?;
        Ok(Sorted::new(rows, order.into()))
    }
}

impl Operator for GroupTopN<'_> {
    fn next(&mut self) -> Result<Option<Batch>> {
        if let Some(input) = self.input.take() {
            self.sorted = self.read(input)?;
        }
        let batch = self.sorted.next()?;
        if batch.is_none() {
            self.reservation.set(0);
        }
        Ok(batch)
    }

    fn memory(&self) -> usize {
        self.reservation.bytes()
    }
}

/// The rows that may be among the first `limit` of their partitions.
struct Candidates<'a> {
    keys: &'a [SortKey],
    /// At least 1.
    limit: usize,
    /// Those that tie within a partition are in the order of the input.
    rows: RowBuffer,
    /// The partition of each of `rows`.
    partitions: Vec<u32>,
    /// The order of the rows that were kept when others were last discarded.
    kept: KeyOrder,
    /// For each partition that was full then, its last row in `kept`.
    worst: Vec<Option<u32>>,
    /// For a `limit` of 1, the abbreviation of each partition's best row so far.
    records: Vec<u64>,
}

impl<'a> Candidates<'a> {
    fn new(keys: &'a [SortKey], limit: usize) -> Self {
        let (rows, kept) = Default::default();
        Self {
            keys,
            limit,
            rows,
            partitions: Vec::new(),
            kept,
            worst: Vec::new(),
            records: Vec::new(),
        }
    }

    fn add(&mut self, batch: &Batch, partitions: &[u32], count: usize) -> Result<()> {
        let order = KeyOrder::new(batch, self.keys)?;
        let by_record = self.against_records(&order, partitions, count);
        let admitted = BooleanBuffer::collect_bool(batch.rows(), |row| {
            let by_worst = || match self.worst.get(partitions[row] as usize) {
                Some(&Some(worst)) => order.compare(row, &self.kept, worst as usize),
                _ => Ordering::Less,
            };
            by_record[row].then_with(by_worst).is_lt()
        });
        self.partitions.extend(admitted.set_indices().map(|row| partitions[row]));
        self.rows.push(&batch.filter(&BooleanArray::from(admitted))?)?;
        if self.rows.rows() >= (self.kept.rows() * 2).max(MIN_HELD_ROWS) {
            self.discard()?;
        }
        Ok(())
    }

    /// How each row compares with its partition's record, which it may then set. Only a tie needs
    /// the kept rows, which lie scattered in memory. There are `count` partitions.
    fn against_records(
        &mut self,
        order: &KeyOrder,
        partitions: &[u32],
        count: usize,
    ) -> Vec<Ordering> {
        if self.limit > 1 {
            return vec![Ordering::Equal; order.rows()];
        }
        self.records.resize(count, u64::MAX);
        let rows = partitions.iter().enumerate().map(|(row, &partition)| {
            let (word, record) = (order.abbreviate(row), &mut self.records[partition as usize]);
            let ordering = word.cmp(record);
            *record = word.min(*record);
            ordering
        });
        rows.collect()
    }

    fn discard(&mut self) -> Result<()> {
        let Some(rows) = self.rows.take()? else { return Ok(()) };
        let (mut kept, mut worst) = (Vec::<u32>::new(), Vec::new());
        self.rank(&rows, |best| {
            kept.extend(best);
            worst.push((best.len() == self.limit).then(|| kept.len() as u32 - 1));
        })?;
        self.worst = worst;
        self.partitions = kept.iter().map(|&row| self.partitions[row as usize]).collect();
        let kept = compact(&rows.take(&kept.into())?);
        self.kept = KeyOrder::new(&kept, self.keys)?;
        self.rows.push(&kept)
    }

    /// Calls `visit` for each partition in turn, with the positions of its best `rows` in order.
    fn rank(&self, rows: &Batch, mut visit: impl FnMut(&[u32])) -> Result<()> {
        let order = KeyOrder::new(rows, self.keys)?;
        let compare =
            |a: &u32, b: &u32| order.compare(*a as usize, &order, *b as usize).then(a.cmp(b));
        if self.limit == 1 {
            let mut bests = vec![None; self.records.len()];
            let rows = (0..).zip(self.partitions.iter().copied());
            let holds_record = |&(row, partition): &(u32, u32)| {
                order.abbreviate(row as usize) == self.records[partition as usize]
            };
            for (row, partition) in rows.filter(holds_record) {
                let best = &mut bests[partition as usize];
                if best.is_none_or(|best| compare(&row, &best).is_lt()) {
                    *best = Some(row);
                }
            }
            bests.iter().for_each(|best| visit(best.as_slice()));
            return Ok(());
        }
        let count = self.partitions.iter().max().map_or(0, |&last| last as usize + 1);
        let starts = starts(&self.partitions, count);
        let mut positions = rows_by_key(&self.partitions, &starts);
        for &[start, end] in starts.array_windows() {
            let mut best = &mut positions[start as usize..end as usize];
            if best.len() > self.limit {
                best = best.select_nth_unstable_by(self.limit, compare).0;
            }
            best.sort_unstable_by(compare);
            visit(best);
        }
        Ok(())
    }
}
