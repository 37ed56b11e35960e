//! What a hash join does when the side that it holds does not fit in memory.
//!
//! Both sides are partitioned on disk, with their keys evaluated, and joined a partition at a time.
//! One that is still too large is partitioned again. If that does not help, because its rows share a
//! key or there are no keys, its left rows are held a part at a time and its right rows read for each.
//! Where the left rows' order matters, they are numbered, and the output is sorted by that number.

use std::sync::Arc;

use arrow_array::{BooleanArray, UInt64Array};

use super::matcher::Matcher;
use super::{JoinKey, JoinSpec, Side, hash_join, hash_join_holding_left};
use crate::expr::{Column, Expr};
use crate::ids::ColumnId;
use crate::operators::spill::{Disk, Partitions, Run};
use crate::operators::{BoxedOperator, Operator, SortKey, Step};
use crate::quota::Reservation;
use crate::types::DataType;
use crate::{Batch, Context, Result};

/// Whether a left row can match. The columns added here have ids that no plan reaches.
const ELIGIBLE: Column = Column { id: ColumnId(u32::MAX), ty: DataType::Bool };
/// A left row's position in its input.
const POSITION: Column = Column { id: ColumnId(u32::MAX - 1), ty: DataType::UInt };
const LAST_KEY_ID: u32 = u32::MAX - 2;

/// Partitions the two sides as they are read.
pub(super) struct Overflow<'m> {
    matcher: &'m Matcher,
    /// By [`Side`].
    keys: [Vec<Column>; 2],
    partitions: [Partitions; 2],
    left_payload: Vec<Column>,
    /// The left rows so far, if their order is to be kept.
    positions: Option<u64>,
    can_match: bool,
    disk: Disk,
    context: &'m Context,
}

impl<'m> Overflow<'m> {
    /// The join has no null-aware parts.
    pub fn new(matcher: &'m Matcher, keeps_order: bool, context: &'m Context) -> Self {
        let keys = [Side::Left, Side::Right].map(|side| {
            let column = |(at, key): (u32, &JoinKey)| Column {
                id: ColumnId(LAST_KEY_ID - 2 * at - side as u32),
                ty: key.of(side).ty(),
            };
            (0..).zip(matcher.keys()).map(column).collect()
        });
        let disk = Disk::new(context);
        Self {
            matcher,
            keys,
            partitions: [Partitions::new(&disk, 0), Partitions::new(&disk, 0)],
            left_payload: matcher.left_payload(),
            positions: keeps_order.then_some(0),
            can_match: false,
            disk,
            context,
        }
    }

    /// Whether any left row so far could have a match.
    pub fn can_match(&self) -> bool {
        self.can_match
    }

    /// `passing` marks the rows that pass the left conditions.
    pub fn push_left(&mut self, batch: Batch, passing: &BooleanArray) -> Result<()> {
        let (count, rows) = (batch.rows(), self.matcher.key_left(batch, passing, self.context)?);
        let eligible =
            rows.eligible.map_or_else(|| passing.clone(), |eligible| eligible.into_inner().into());
        self.can_match |= eligible.has_true();
        let flags = Batch::new([ELIGIBLE], vec![Arc::new(eligible.clone())], count);
        let mut whole =
            self.with_keys(Side::Left, &rows.keys, &rows.batch.select(&self.left_payload)?);
        whole = whole.beside(&flags);
        if let Some(next) = &mut self.positions {
            let positions = UInt64Array::from_iter_values(*next..*next + count as u64);
            whole = whole.beside(&Batch::new([POSITION], vec![Arc::new(positions)], count));
            *next += count as u64;
        }
        if self.matcher.drops_unmatched() && eligible.has_false() {
            whole = whole.filter(&eligible)?;
        }
        self.partitions[Side::Left as usize].push(&whole, &whole.select(&self.keys[0])?)
    }

    pub fn push_right(&mut self, keys: &Batch, payload: &Batch) -> Result<()> {
        let whole = self.with_keys(Side::Right, keys, payload);
        self.partitions[Side::Right as usize].push(&whole, keys)
    }

    pub fn read_left(&mut self, input: &mut dyn Operator) -> Result<()> {
        while let Some(batch) = input.next()? {
            self.context.check_cancelled()?;
            let passing = self.matcher.screen_left(&batch, self.context)?;
            self.push_left(batch, &passing)?;
        }
        Ok(())
    }

    pub fn read_right(&mut self, input: &mut dyn Operator) -> Result<()> {
        while let Some(batch) = input.next()? {
            self.context.check_cancelled()?;
            let (keys, payload) = self.matcher.split_right(&batch, self.context)?;
            self.push_right(&keys, &payload)?;
        }
        Ok(())
    }

    fn with_keys(&self, side: Side, keys: &Batch, payload: &Batch) -> Batch {
        let columns = self.keys[side as usize].as_slice();
        payload.beside(&Batch::new(columns, keys.arrays().to_vec(), keys.rows()))
    }

    /// The same join, over the partitions' columns.
    fn spec(&self) -> JoinSpec {
        let (matcher, [left, right]) = (self.matcher, &self.keys);
        let keys = matcher.keys().iter().zip(left).zip(right).map(|((key, &left), &right)| {
            JoinKey { left: left.into(), right: right.into(), null_safe: key.null_safe }
        });
        JoinSpec {
            kind: matcher.kind(),
            keys: keys.collect(),
            conditions: [&[Expr::from(ELIGIBLE)], matcher.residual().conditions()].concat(),
            null_aware_keys: Vec::new(),
            null_aware_conditions: Vec::new(),
            right: [matcher.payload(), right].concat(),
            output: matcher
                .output()
                .iter()
                .copied()
                .chain(self.positions.map(|_| POSITION))
                .collect(),
        }
    }

    /// The join's output.
    pub fn finish<'a>(self) -> Result<BoxedOperator<'a>> {
        let (spec, context, disk) = (self.spec(), self.context, self.disk);
        let joined = Box::new(PartitionJoins {
            pending: pair_up(self.partitions, 0, usize::MAX)?,
            spec,
            keys: self.keys,
            current: None,
            reservation: context.reservation(),
            disk: disk.clone(),
            context: context.clone(),
        });
        if self.positions.is_none() {
            return Ok(joined);
        }
        let rows =
            Step::Sort(vec![SortKey { column: POSITION, descending: false }]).open(joined, context);
        Ok(Box::new(InOrder { rows, output: self.matcher.output().to_vec(), disk }))
    }
}

/// The rows of both sides that have some of the keys.
struct Partition {
    left: Run,
    right: Run,
    depth: u64,
    /// Whether dealing its rows out again may make smaller partitions.
    is_divisible: bool,
}

/// `whole` is the size of what they were made from.
fn pair_up([left, right]: [Partitions; 2], depth: u64, whole: usize) -> Result<Vec<Partition>> {
    let pairs =
        left.finish()?.into_iter().zip(right.finish()?).filter(|(left, _)| !left.is_empty());
    let partitions = pairs.map(|(left, right)| {
        let is_divisible = left.bytes() + right.bytes() < whole / 4 * 3;
        Partition { left, right, depth, is_divisible }
    });
    Ok(partitions.collect())
}

struct PartitionJoins<'a> {
    spec: JoinSpec,
    keys: [Vec<Column>; 2],
    pending: Vec<Partition>,
    current: Option<BoxedOperator<'a>>,
    /// For `current`, which is chosen to fit, and so runs without a quota of its own.
    reservation: Reservation,
    disk: Disk,
    context: Context,
}

impl PartitionJoins<'_> {
    /// Opens the join of a partition or of part of it, or divides it.
    fn start(&mut self, partition: Partition) -> Result<()> {
        let Partition { mut left, right, depth, is_divisible } = partition;
        let (room, free) = (self.reservation.room(), self.context.without_quota());
        if right.bytes() <= room {
            self.reservation.set(right.bytes());
            self.current = Some(hash_join(self.spec.clone(), left.open(), right.open(), &free));
        } else if left.bytes() > room && is_divisible && !self.spec.keys.is_empty() {
            let whole = left.bytes() + right.bytes();
            let sides = [
                self.divide(left, Side::Left, depth + 1)?,
                self.divide(right, Side::Right, depth + 1)?,
            ];
            self.pending.extend(pair_up(sides, depth + 1, whole)?);
        } else {
            let rest = left.split_off(room);
            if !rest.is_empty() {
                let right = right.clone();
                self.pending.push(Partition { left: rest, right, depth, is_divisible: false });
            }
            self.reservation.set(left.bytes());
            let spec = self.spec.clone();
            self.current = Some(hash_join_holding_left(spec, left.open(), right.open(), &free));
        }
        Ok(())
    }

    fn divide(&self, run: Run, side: Side, depth: u64) -> Result<Partitions> {
        let (mut partitions, mut rows) = (Partitions::new(&self.disk, depth), run.open());
        while let Some(batch) = rows.next()? {
            partitions.push(&batch, &batch.select(&self.keys[side as usize])?)?;
        }
        Ok(partitions)
    }
}

impl Operator for PartitionJoins<'_> {
    fn next(&mut self) -> Result<Option<Batch>> {
        loop {
            if let Some(current) = &mut self.current
                && let Some(batch) = current.next()?
            {
                return Ok(Some(batch));
            }
            self.current = None;
            self.reservation.set(0);
            let Some(partition) = self.pending.pop() else { return Ok(None) };
            self.start(partition)?;
        }
    }

    fn memory(&self) -> usize {
        self.reservation.bytes()
    }

    fn spilled(&self) -> u64 {
        self.disk.written()
    }
}

/// The sorted output, without the positions.
struct InOrder<'a> {
    rows: BoxedOperator<'a>,
    output: Vec<Column>,
    disk: Disk,
}

impl Operator for InOrder<'_> {
    fn next(&mut self) -> Result<Option<Batch>> {
        self.rows.next()?.map(|batch| batch.select(&self.output)).transpose()
    }

    fn memory(&self) -> usize {
        self.rows.memory()
    }

    fn spilled(&self) -> u64 {
        self.disk.written() + self.rows.spilled()
    }
}
