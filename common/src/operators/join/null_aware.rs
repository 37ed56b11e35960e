//! Marks left rows by the three-valued comparison of IN, without comparing every pair.
//!
//! `(1, NULL) IN ((1, 2), (NULL, 3))` is not FALSE, because some right row equals the left one
//! wherever neither is NULL. Which columns those are depends only on the two rows' *patterns* of
//! NULLs. So both sides are split by pattern, and each pair of patterns is an ordinary hash join
//! on the ordinary keys and the columns that both have. A match is TRUE if that is every column,
//! and NULL otherwise.

use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray, UInt32Array};
use hashbrown::HashMap;
use hashbrown::hash_map::Entry;

use super::index::{Index, IndexBuilder};
use super::matcher::{LeftRows, Matcher};
use super::residual::Truth;
use crate::batch::BATCH_ROWS;
use crate::expr::Column;
use crate::operators::BoxedOperator;
use crate::operators::buffer::RowBuffer;
use crate::operators::keys::KeyTable;
use crate::quota::Reservation;
use crate::types::DataType;
use crate::{Batch, Context, Result};

/// Wide keys can have as many patterns as rows. Indexes are therefore dropped, to be built again,
/// once they take both this many bytes and this many times the bytes of the right rows.
const MAX_INDEX_BYTES: usize = 64 << 20;
const MAX_INDEX_RATIO: usize = 32;

/// Names such a join in an error.
pub(super) const HOLDER: &str = "an IN, NOT IN, ANY or ALL that may meet NULLs";

/// For each key column, whether it takes part in a comparison. An ordinary key always does, and
/// a null-aware key does unless it is NULL.
type Pattern = Vec<bool>;

pub(super) struct NullAwareIndex {
    /// The part without NULLs comes first, since only it can make a mark TRUE.
    parts: Vec<Part>,
    /// By the position of a part, and the columns that it is indexed on.
    indexes: HashMap<(usize, Pattern), Index>,
    part_bytes: usize,
    index_bytes: usize,
}

/// The right rows of one pattern.
struct Part {
    pattern: Pattern,
    keys: Batch,
    payload: Batch,
}

impl NullAwareIndex {
    /// `None` for an empty input.
    pub fn read(
        input: &mut BoxedOperator<'_>,
        matcher: &Matcher,
        reservation: &mut Reservation,
        context: &Context,
    ) -> Result<Option<Self>> {
        let mut buffers = HashMap::<Pattern, (RowBuffer, RowBuffer)>::new();
        while let Some(batch) = input.next()? {
            context.check_cancelled()?;
            let (keys, payload) = matcher.split_right(&batch, context)?;
            reservation.require(reservation.bytes() + keys.bytes() + payload.bytes(), HOLDER)?;
            for (pattern, rows) in split_by_pattern(&keys, matcher.ordinary_keys())? {
                let (held_keys, held_payload) = buffers.entry(pattern).or_default();
                held_keys.push_rows(&keys, &rows)?;
                held_payload.push_rows(&payload, &rows)?;
            }
        }
        let mut parts = Vec::new();
        for (pattern, (mut keys, mut payload)) in buffers {
            let both = keys.take()?.zip(payload.take()?);
            parts.extend(both.map(|(keys, payload)| Part { pattern, keys, payload }));
        }
        parts.sort_unstable_by(|a, b| b.pattern.cmp(&a.pattern));
        let part_bytes = parts.iter().map(|part| part.keys.bytes() + part.payload.bytes()).sum();
        let index = Self { parts, indexes: HashMap::new(), part_bytes, index_bytes: 0 };
        Ok((!index.parts.is_empty()).then_some(index))
    }

    /// The mark of each left row.
    pub fn mark(
        &mut self,
        left: &LeftRows,
        matcher: &Matcher,
        context: &Context,
    ) -> Result<Vec<Truth>> {
        let mut marks = vec![Truth::False; left.batch.rows()];
        let tested = matcher.select_tested(&left.batch)?;
        for (pattern, mut rows) in split_by_pattern(&left.keys, matcher.ordinary_keys())? {
            rows.retain(|&row| left.is_eligible(row as usize));
            for part in 0..self.parts.len() {
                context.check_cancelled()?;
                let both = pattern.iter().zip(&self.parts[part].pattern);
                let shared: Pattern = both.map(|(left, right)| left & right).collect();
                let ceiling = if shared.contains(&false) { Truth::Unknown } else { Truth::True };
                rows.retain(|&row| !matcher.is_decided(marks[row as usize], ceiling));
                if rows.is_empty() {
                    break;
                }
                let positions = UInt32Array::from(rows.clone());
                let keys = select_keys(&left.keys, &shared)?.take(&positions)?;
                let index = self.index(part, shared, matcher, context)?;
                let mut probe = index.probe(tested.take(&positions)?, &keys)?;
                matcher.mark(&mut probe, ceiling, context, |position, truth| {
                    marks[rows[position] as usize] = truth;
                })?;
            }
        }
        Ok(marks)
    }

    /// The index of a part on `columns`, which is built when first needed.
    fn index(
        &mut self,
        part: usize,
        columns: Pattern,
        matcher: &Matcher,
        context: &Context,
    ) -> Result<&Index> {
        if self.index_bytes > MAX_INDEX_BYTES.max(self.part_bytes * MAX_INDEX_RATIO) {
            self.indexes.clear();
            self.index_bytes = 0;
        }
        Ok(match self.indexes.entry((part, columns)) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => {
                let index = self.parts[part].index(&entry.key().1, matcher, context)?;
                self.index_bytes += size_of::<Index>() + index.memory();
                entry.insert(index)
            }
        })
    }

    pub fn memory(&self) -> usize {
        self.part_bytes + self.index_bytes
    }
}

impl Part {
    fn index(&self, columns: &Pattern, matcher: &Matcher, context: &Context) -> Result<Index> {
        let keys = select_keys(&self.keys, columns)?;
        let mut builder = IndexBuilder::new(context);
        for start in (0..keys.rows()).step_by(BATCH_ROWS) {
            context.check_cancelled()?;
            let rows = BATCH_ROWS.min(keys.rows() - start);
            let payload = self.payload.slice(start, rows);
            builder.push(&keys.slice(start, rows), &payload, matcher.ignores_duplicates())?;
        }
        builder.finish(matcher.payload())
    }
}

fn select_keys(keys: &Batch, pattern: &Pattern) -> Result<Batch> {
    let columns = keys.columns().iter().zip(pattern).filter(|(_, compared)| **compared);
    keys.select(&columns.map(|(column, _)| *column).collect::<Vec<_>>())
}

/// The rows of each pattern in `keys`, whose first `ordinary` columns are not null-aware.
fn split_by_pattern(keys: &Batch, ordinary: usize) -> Result<Vec<(Pattern, Vec<u32>)>> {
    let null_aware = keys.columns().iter().zip(keys.arrays()).skip(ordinary);
    let (columns, validity): (Vec<_>, _) = null_aware
        .filter_map(|(column, array)| {
            let valid: ArrayRef = Arc::new(BooleanArray::from(
                array.nulls().filter(|nulls| nulls.null_count() > 0)?.inner().clone(),
            ));
            Some((Column { id: column.id, ty: DataType::Bool }, valid))
        })
        .unzip();
    if columns.is_empty() {
        return Ok(vec![(vec![true; keys.columns().len()], (0..keys.rows() as u32).collect())]);
    }
    let grouping = KeyTable::default().insert(&Batch::new(columns, validity, keys.rows()))?;
    let pattern_of = |row: u32| {
        let arrays = keys.arrays().iter().enumerate();
        arrays.map(|(key, array)| key < ordinary || array.is_valid(row as usize)).collect()
    };
    let mut split: Vec<_> =
        grouping.first_rows.iter().map(|&row| (pattern_of(row), Vec::new())).collect();
    (0..).zip(grouping.ids).for_each(|(row, id)| split[id as usize].1.push(row));
    Ok(split)
}
