//! Passes one node's batches on in such a way that other nodes can take over at any moment.
//!
//! A task that filters, computes and joins gives the same rows however its shards are dealt out.
//! Its batches go on at once, and are kept, so that they can be left out of a second run. One that
//! aggregates or limits gives other rows for other dealings, so none goes on until all have come.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};

use arrow_array::BooleanArray;
use bytes::Bytes;
use prost::Message;
use unnestdb_common::budget::Charge;
use unnestdb_common::codec::BatchDecoder;
use unnestdb_common::operators::{BoxedOperator, Operator, Spool, Step};
use unnestdb_common::task::{Task, TaskOp};
use unnestdb_common::types::Value;
use unnestdb_common::wire::Wire;
use unnestdb_common::{Batch, Context, Error, Result};

/// A longer scan is not taken over, since its rows' hashes would not fit in memory.
const MAX_KEPT_ROWS: usize = 32 << 20;
const MAX_KEPT_BYTES: u64 = 4 << 30;
/// The most that [`Given`] takes for a row.
const GIVEN_ROW_BYTES: usize = 58;

pub enum Delivery {
    /// The batches that have gone on, and their rows.
    Kept(Spool, usize),
    HeldBack(Spool),
    /// Batches go on, and are not kept.
    Direct {
        has_begun: bool,
    },
}

impl Delivery {
    pub fn new(task: &Task, can_fail_over: bool, context: &Context) -> Self {
        let is_by_row = |task: &Task| match &task.op {
            TaskOp::Scan(_) | TaskOp::Rows { .. } | TaskOp::Join(..) => true,
            TaskOp::Step(step) => matches!(step, Step::Selection(_) | Step::Projection(_)),
        };
        match can_fail_over {
            false => Self::Direct { has_begun: false },
            true if task.operators().all(is_by_row) => Self::Kept(Spool::new(context), 0),
            true => Self::HeldBack(Spool::new(context)),
        }
    }

    pub fn has_begun(&self) -> bool {
        match self {
            Self::Kept(spool, _) | Self::HeldBack(spool) => spool.bytes() > 0,
            Self::Direct { has_begun } => *has_begun,
        }
    }

    pub fn pass(&mut self, encoded: Bytes, decoder: &BatchDecoder) -> Result<Option<Batch>> {
        if let Self::HeldBack(spool) = self {
            return spool.push(encoded).map(|()| None);
        }
        let batch = decoder.decode(&encoded)?;
        if let Self::Kept(spool, rows) = self
            && *rows < MAX_KEPT_ROWS
            && spool.bytes() < MAX_KEPT_BYTES
            && spool.push(encoded).is_ok()
        {
            *rows += batch.rows();
        } else {
            *self = Self::Direct { has_begun: true };
        }
        Ok(Some(batch))
    }

    /// What is still to go on, now that the node has sent all.
    pub fn finish(self, decoder: &BatchDecoder) -> Option<BoxedOperator<'static>> {
        let Self::HeldBack(spool) = self else { return None };
        Some(Box::new(Released { batches: spool.into_pieces(), decoder: decoder.clone() }))
    }

    /// Fails with `cause` if it no longer knows what has gone on.
    pub fn abandon(
        self,
        decoder: &BatchDecoder,
        cause: &Error,
        context: &Context,
    ) -> Result<Given> {
        let (hashers, counts) = <_>::default();
        let mut given = Given { hashers, counts, charge: context.charge() };
        match self {
            Self::Direct { has_begun: true } => return Err(cause.clone()),
            Self::Direct { has_begun: false } | Self::HeldBack(_) => {}
            Self::Kept(spool, rows) => {
                let holder = "the list of the rows that a failed node has sent";
                given.charge.require(rows * GIVEN_ROW_BYTES, holder)?;
                given.counts.reserve(rows);
                for encoded in spool.into_pieces() {
                    let batch = decoder.decode(&encoded?)?;
                    for row in 0..batch.rows() {
                        *given.counts.entry(given.fingerprint(&batch, row)).or_default() += 1;
                    }
                }
            }
        }
        Ok(given)
    }
}

struct Released {
    batches: Box<dyn Iterator<Item = Result<Bytes>>>,
    decoder: BatchDecoder,
}

impl Operator for Released {
    fn next(&mut self) -> Result<Option<Batch>> {
        self.batches.next().map(|encoded| self.decoder.decode(&encoded?)).transpose()
    }
}

/// The rows that have gone on, as 128-bit hashes, with how often each has.
pub struct Given {
    hashers: [RandomState; 2],
    counts: HashMap<[u64; 2], u32>,
    charge: Charge,
}

impl Given {
    pub fn subtract_from(self, input: BoxedOperator<'_>) -> BoxedOperator<'_> {
        if self.counts.is_empty() { input } else { Box::new(Remainder { given: self, input }) }
    }

    /// It hashes an encoding, since the values' own hashes do not tell NULL from zero.
    fn fingerprint(&self, batch: &Batch, row: usize) -> [u64; 2] {
        let encode = |value: &Value| value.to_proto().encode_to_vec();
        let values: Vec<_> = batch.row(row).iter().map(encode).collect();
        self.hashers.each_ref().map(|hasher| hasher.hash_one(&values))
    }

    /// Tells whether the row has not gone on, and otherwise counts it off.
    fn is_new(&mut self, batch: &Batch, row: usize) -> bool {
        let count = self.counts.get_mut(&self.fingerprint(batch, row)).filter(|count| **count > 0);
        count.map(|count| *count -= 1).is_none()
    }
}

struct Remainder<'a> {
    given: Given,
    input: BoxedOperator<'a>,
}

impl Operator for Remainder<'_> {
    fn next(&mut self) -> Result<Option<Batch>> {
        while let Some(batch) = self.input.next()? {
            let is_new = (0..batch.rows()).map(|row| self.given.is_new(&batch, row));
            let rest = batch.filter(&BooleanArray::from(is_new.collect::<Vec<_>>()))?;
            if rest.rows() > 0 {
                return Ok(Some(rest));
            }
        }
        Ok(None)
    }
}
