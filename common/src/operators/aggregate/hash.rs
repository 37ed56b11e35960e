//! HashAgg: finds each row's group in a table, and gives nothing until its input ends.

use std::sync::Arc;

use super::groups::{GROWING_STATE, GroupedRows, Groups};
use super::overflow::Overflow;
use super::program::Program;
use super::{Aggregation, parallel};
use crate::operators::buffer::RowBuffer;
use crate::operators::keys::{Grouping, KeyTable};
use crate::operators::spill::Disk;
use crate::operators::{BoxedOperator, Operator, from_batches};
use crate::quota::Reservation;
use crate::{Batch, Context, Result};

pub fn open<'a>(
    aggregation: Aggregation,
    input: BoxedOperator<'a>,
    context: &Context,
) -> BoxedOperator<'a> {
    open_at(0, aggregation, input, context)
}

/// `depth` counts the HashAggs that have set the input's rows aside.
pub(super) fn open_at<'a>(
    depth: u64,
    aggregation: Aggregation,
    input: BoxedOperator<'a>,
    context: &Context,
) -> BoxedOperator<'a> {
    Box::new(HashAgg {
        aggregation: Some(aggregation),
        rows: input,
        depth,
        peak_memory: 0,
        threads: 0,
        spilled: 0,
        context: context.clone(),
    })
}

struct HashAgg<'a> {
    /// `None` once the input has been read.
    aggregation: Option<Aggregation>,
    /// The input, and then the result.
    rows: BoxedOperator<'a>,
    depth: u64,
    /// The size of the groups and their table, which is reported until the last group has left.
    peak_memory: usize,
    threads: usize,
    spilled: u64,
    context: Context,
}

/// The half of the work that gives rows the numbers of their groups.
#[derive(Default)]
pub(super) struct Numbering {
    table: KeyTable,
    /// Each group's key, exactly as its first row has it.
    keys: RowBuffer,
}

impl Numbering {
    fn new(context: &Context) -> Self {
        Self { table: KeyTable::new(context), keys: RowBuffer::default() }
    }

    pub fn groups(&self) -> usize {
        self.keys.rows()
    }

    /// The group of each of `keys`, if it has one.
    pub fn find(&self, keys: &Batch) -> Result<Vec<u32>> {
        self.table.find(keys)
    }

    pub fn memory(&self) -> usize {
        self.table.memory() + self.keys.memory()
    }

    pub fn number(
        &mut self,
        batch: Batch,
        program: &Program,
        context: &Context,
    ) -> Result<GroupedRows> {
        context.check_cancelled()?;
        let keys = program.evaluate_keys(&batch, context)?;
        let grouping = if program.is_grouped() {
            self.table.insert(&keys)?
        } else {
            let first_rows = if self.keys.rows() == 0 { vec![0] } else { Vec::new() };
            Grouping { ids: vec![0; batch.rows()], first_rows }
        };
        self.keys.push_rows(&keys, &grouping.first_rows)?;
        let arguments = program.evaluate_arguments(batch, context)?;
        Ok(GroupedRows { arguments, grouping, groups: self.keys.rows() })
    }
}

impl<'a> HashAgg<'a> {
    fn group(
        &mut self,
        aggregation: Aggregation,
        mut input: BoxedOperator<'a>,
    ) -> Result<BoxedOperator<'a>> {
        let (program, context) = (Arc::new(Program::new(aggregation)), &self.context);
        let (mut numbering, mut groups) =
            (Numbering::new(context), Groups::new(&program, context)?);
        let (accumulators, mut reservation) = (&mut groups.accumulators, context.reservation());
        let mut may_share = context.threads > 1 && program.is_grouped() && !program.is_volatile;
        let (mut rows, mut overflow) = (0, None::<(Overflow, Disk)>);
        while let Some(batch) = input.next()? {
            rows += batch.rows();
            let last_bytes = numbering.memory() + accumulators.memory();
            if overflow.is_none()
                && reservation.bytes() > reservation.room()
                && program.is_grouped()
            {
                let disk = Disk::new(context);
                overflow = Some((Overflow::new(&program, &disk, self.depth), disk));
            }
            if let Some((overflow, _)) = &mut overflow {
                overflow.add(batch, (&numbering, &mut *accumulators), &program, context)?;
            } else {
                accumulators.update(&numbering.number(batch, &program, context)?)?;
            }
            let bytes = numbering.memory() + accumulators.memory();
            if overflow.is_some() || !program.is_grouped() {
                if program.keeps_values && bytes > last_bytes {
                    reservation.require(bytes, GROWING_STATE)?;
                }
                reservation.set(bytes);
            } else if reservation.fits(program.claim(bytes))?
                // The threads read many batches before they can stop.
                && 2 * reservation.bytes() <= reservation.room()
                && rows >= context.parallel_rows
                && std::mem::take(&mut may_share)
            {
                self.threads = parallel::read(
                    &mut input,
                    &mut numbering,
                    accumulators,
                    &mut reservation,
                    &program,
                    context,
                )?;
            }
        }
        self.peak_memory = numbering.memory() + accumulators.memory();
        groups.keys = numbering.keys;
        drop((input, numbering.table));
        let groups = groups.finish(&program)?;
        reservation.set(groups.bytes());
        let groups =
            Box::new(Finished { rows: from_batches(vec![groups]), _reservation: reservation });
        let Some((overflow, disk)) = overflow else { return Ok(groups) };
        let all = overflow.after(groups, context)?;
        self.spilled = disk.written();
        Ok(all)
    }
}

impl Operator for HashAgg<'_> {
    fn next(&mut self) -> Result<Option<Batch>> {
        if let Some(aggregation) = self.aggregation.take() {
            // After an error, the input's rows must not pass for groups.
            let input = std::mem::replace(&mut self.rows, from_batches(Vec::new()));
            self.rows = self.group(aggregation, input)?;
        }
        let batch = self.rows.next()?;
        if batch.is_none() {
            (self.peak_memory, self.spilled) = (0, self.spilled());
            self.rows = from_batches(Vec::new());
        }
        Ok(batch)
    }

    fn memory(&self) -> usize {
        self.peak_memory
    }

    fn threads(&self) -> usize {
        self.threads
    }

    fn spilled(&self) -> u64 {
        self.spilled + self.rows.spilled()
    }
}

/// Groups that count against the quota until they are dropped.
struct Finished<'a> {
    rows: BoxedOperator<'a>,
    _reservation: Reservation,
}

impl Operator for Finished<'_> {
    fn next(&mut self) -> Result<Option<Batch>> {
        self.rows.next()
    }
}
