//! Hands the rows of a write's plan to the [`Writer`].

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};

use unnestdb_common::expr::Column;
use unnestdb_common::operators::drain;
use unnestdb_common::quota::Reservation;
use unnestdb_common::types::Value;
use unnestdb_common::{Batch, Context, Error, Result};

use crate::executor::{Executor, Profile};
use crate::planner::binder::{Action, OnDuplicate, Target, Upsert};
use crate::planner::physical::Physical;
use crate::table::{self, Changes, Row, SqlTransaction, Writer};

pub struct Writing<'a> {
    writer: Writer<'a>,
    transaction: &'a SqlTransaction,
    context: &'a Context,
    upsert_plan: Option<&'a Physical>,
    /// The primary keys of the rows that a join has already given, as 128-bit hashes.
    seen: HashSet<[u64; 2]>,
    hashers: [RandomState; 2],
    /// For `seen`.
    reservation: Reservation,
    found_rows: u64,
}

impl<'a> Writing<'a> {
    pub fn new(
        transaction: &'a SqlTransaction,
        context: &'a Context,
        upsert_plan: Option<&'a Physical>,
    ) -> Self {
        Self {
            writer: Writer::new(transaction, context),
            transaction,
            context,
            upsert_plan,
            seen: HashSet::new(),
            hashers: <_>::default(),
            reservation: context.reservation(),
            found_rows: 0,
        }
    }

    pub fn write(&mut self, action: &Action, batch: &Batch) -> Result<()> {
        let seen_bytes = self.seen.capacity() * (size_of::<[u64; 2]>() + 4);
        self.reservation.require(seen_bytes, "the list of the rows that a join has changed")?;
        match action {
            Action::Return(..) => Ok(()),
            Action::Insert { table, row, on_duplicate } => {
                let rows = rows_of(batch, row)?;
                match on_duplicate {
                    OnDuplicate::Fail => self.writer.insert(table, rows, table::OnDuplicate::Fail),
                    OnDuplicate::Replace => {
                        self.writer.insert(table, rows, table::OnDuplicate::Replace)
                    }
                    OnDuplicate::Update(upsert) => {
                        self.upsert(upsert, row, rows, &batch.select(&upsert.sources)?)
                    }
                }
            }
            Action::Update(targets) => targets.iter().try_for_each(|target| {
                let rows =
                    rows_of(batch, &target.old)?.into_iter().zip(rows_of(batch, &target.new)?);
                let rows = rows.filter(|(old, _)| self.is_new(target, old)).collect();
                self.writer.update(&target.table, rows, &target.touched)
            }),
            Action::Delete(targets) => targets.iter().try_for_each(|target| {
                let rows = rows_of(batch, &target.old)?
                    .into_iter()
                    .filter(|old| self.is_new(target, old))
                    .collect();
                self.writer.delete(&target.table, rows)
            }),
        }
    }

    /// The changes, and how many stored rows the plan found.
    pub fn finish(self) -> Result<(Changes, u64)> {
        Ok((self.writer.finish()?, self.found_rows))
    }

    fn is_new(&mut self, target: &Target, row: &Row) -> bool {
        let is_new = !target.joined || {
            let has_row =
                target.table.primary().parts.iter().all(|part| !row[part.field].is_null());
            has_row && {
                let key = table::primary_key(&target.table, row);
                self.seen.insert(self.hashers.each_ref().map(|hasher| hasher.hash_one(key.bytes())))
            }
        };
        self.found_rows += u64::from(is_new);
        is_new
    }

    /// Runs the assignments' plan for each row that meets an existing one.
    fn upsert(
        &mut self,
        upsert: &Upsert,
        inserted: &[Column],
        rows: Vec<Row>,
        sources: &Batch,
    ) -> Result<()> {
        let plan = self
            .upsert_plan
            .ok_or_else(|| Error::internal("ON DUPLICATE KEY UPDATE has no plan"))?;
        let (Target { table, old, new, touched, .. }, profile) =
            (&upsert.target, Profile::new(plan));
        let executor = Executor::new(self.transaction.snapshot(), self.context, &profile);
        let mut assign = |position: usize, existing: &Row, proposed: &Row| {
            let executor = executor
                .given(old, existing)
                .given(inserted, proposed)
                .given(&upsert.sources, &sources.row(position));
            let assigned = Batch::concat(&plan.output, &drain(&mut *executor.open(plan)?)?)?;
            let value = |((new, old), existing): ((&Column, &Column), &Value)| {
                Ok(if new == old {
                    existing.clone()
                } else {
                    Value::at(assigned.array(new.id)?, new.ty, 0)
                })
            };
            new.iter().zip(old).zip(existing).map(value).collect()
        };
        self.writer.insert(table, rows, table::OnDuplicate::Update { assign: &mut assign, touched })
    }
}

fn rows_of(batch: &Batch, columns: &[Column]) -> Result<Vec<Row>> {
    let batch = batch.select(columns)?;
    Ok(batch.each_row().collect())
}
