//! The part of a join that is the same for every method: all but finding the candidates.

use std::sync::Arc;

use arrow_array::{BooleanArray, UInt32Array};
use arrow_buffer::NullBuffer;
use itertools::Itertools;

use super::pairing::Pairing;
use super::probe::{Pairs, Probe, has, nullable};
use super::residual::{Residual, Truth};
use super::{JoinKey, JoinKind, JoinSpec};
use crate::bits::mark_each;
use crate::expr::{Column, Expr};
use crate::operators::keys::{ABSENT, evaluate_all};
use crate::operators::limit::more_than_one_row;
use crate::{Batch, Context, Result};

pub(super) struct Matcher {
    kind: JoinKind,
    /// The ordinary keys, then the null-aware ones.
    keys: Vec<JoinKey>,
    ordinary_keys: usize,
    /// The conditions that read no right column, which are tested once for each left row.
    left_conditions: Vec<Expr>,
    residual: Residual,
    /// The right columns that the conditions or the output read.
    payload: Vec<Column>,
    output: Vec<Column>,
}

/// A batch of a join's rows, and the pairs that its left rows have still to give.
pub(super) struct Output {
    pub batch: Batch,
    pub rest: Option<Pairing>,
}

impl From<Batch> for Output {
    fn from(batch: Batch) -> Self {
        Self { batch, rest: None }
    }
}

/// A left batch, ready to look for its candidates.
pub(super) struct LeftRows {
    pub batch: Batch,
    pub keys: Batch,
    /// Marks as NULL the rows that can match nothing, whatever `keys` holds for them.
    pub eligible: Option<NullBuffer>,
}

impl LeftRows {
    pub fn is_eligible(&self, row: usize) -> bool {
        self.eligible.as_ref().is_none_or(|eligible| eligible.is_valid(row))
    }
}

impl Matcher {
    pub fn new(spec: JoinSpec) -> Self {
        let JoinSpec { kind, mut keys, right: mut payload, output, .. } = spec;
        let ordinary_keys = keys.len();
        keys.extend(spec.null_aware_keys);
        debug_assert!(keys.iter().all(|key| key.left.ty().physical() == key.right.ty().physical()));
        let (conditions, left_conditions) = spec.conditions.into_iter().partition(|condition| {
            condition.columns().any(|column| has(&payload, column)) || condition.is_volatile()
        });
        let residual = Residual::new(conditions, spec.null_aware_conditions);
        payload.retain(|&column| has(&output, column) || has(residual.columns(), column));
        Self { kind, keys, ordinary_keys, left_conditions, residual, payload, output }
    }

    pub fn kind(&self) -> JoinKind {
        self.kind
    }

    pub fn residual(&self) -> &Residual {
        &self.residual
    }

    pub fn output(&self) -> &[Column] {
        &self.output
    }

    pub fn is_volatile(&self) -> bool {
        self.residual.is_volatile() || self.keys.iter().any(|key| key.left.is_volatile())
    }

    pub fn keys(&self) -> &[JoinKey] {
        &self.keys
    }

    pub fn ordinary_keys(&self) -> usize {
        self.ordinary_keys
    }

    pub fn has_null_aware_keys(&self) -> bool {
        self.keys.len() > self.ordinary_keys
    }

    pub fn payload(&self) -> &[Column] {
        &self.payload
    }

    /// The left columns that the conditions on pairs or the output read.
    pub fn left_payload(&self) -> Vec<Column> {
        let is_mark = |read: Column| matches!(self.kind, JoinKind::Mark { column, .. } if column.id == read.id);
        let read = self.output.iter().chain(self.residual.columns()).copied();
        let left = read.filter(|&column| !has(&self.payload, column) && !is_mark(column));
        left.unique_by(|column| column.id).collect()
    }

    /// Whether the output has a row for each match.
    pub fn gives_pairs(&self) -> bool {
        matches!(self.kind, JoinKind::Inner | JoinKind::LeftOuter | JoinKind::Single)
    }

    /// Whether a left row without a match gives nothing.
    pub fn drops_unmatched(&self) -> bool {
        self.kind.needs_match()
    }

    /// Whether one right row of a key tells as much as all of them.
    pub fn ignores_duplicates(&self) -> bool {
        !self.gives_pairs() && self.residual.is_empty()
    }

    /// The keys and the payload of a right batch.
    pub fn split_right(&self, batch: &Batch, context: &Context) -> Result<(Batch, Batch)> {
        let keys = evaluate_all(self.keys.iter().map(|key| &key.right), batch, context)?;
        Ok((keys, batch.select(&self.payload)?))
    }

    /// The columns of a left batch that the conditions on pairs read.
    pub fn select_tested(&self, left: &Batch) -> Result<Batch> {
        let tested = self.residual.columns().iter().filter(|&&column| !has(&self.payload, column));
        left.select(&tested.copied().collect::<Vec<_>>())
    }

    /// Marks the rows that pass the left conditions.
    pub fn screen_left(&self, batch: &Batch, context: &Context) -> Result<BooleanArray> {
        Expr::select_rows(&self.left_conditions, batch, context)
    }

    /// Evaluates the keys, for the `passing` rows only, since the others must raise no errors.
    pub fn key_left(
        &self,
        batch: Batch,
        passing: &BooleanArray,
        context: &Context,
    ) -> Result<LeftRows> {
        let exprs = self.keys.iter().map(|key| &key.left);
        let passed = passing.has_false().then(|| NullBuffer::new(passing.values().clone()));
        let keys = if passed.is_none() || exprs.clone().all(|expr| expr.as_call().is_none()) {
            evaluate_all(exprs, &batch, context)?
        } else {
            let ranks = passing.values().iter().scan(0, |next, passes| {
                let rank = *next;
                *next += u32::from(passes);
                Some(rank)
            });
            let ranks = UInt32Array::new(ranks.collect(), passed.clone());
            evaluate_all(exprs, &batch.filter(passing)?, context)?.take(&ranks)?
        };
        let ordinary = self.keys[..self.ordinary_keys].iter().zip(keys.arrays());
        let nulls = ordinary.filter(|(key, _)| !key.null_safe).map(|(_, array)| array.nulls());
        let eligible = NullBuffer::union_many(nulls.chain([passed.as_ref()]));
        Ok(LeftRows { batch, keys, eligible })
    }

    /// The first output for `probe`. [`Self::resume`] gives the rest.
    pub fn start(&self, mut probe: Probe, context: &Context) -> Result<Output> {
        match self.kind {
            JoinKind::Inner | JoinKind::LeftOuter => {
                self.resume(Pairing::new(probe, self.kind == JoinKind::LeftOuter), context)
            }
            JoinKind::Single => self.pair_singly(probe, context).map(Output::from),
            JoinKind::Semi | JoinKind::Anti | JoinKind::Mark { .. } => {
                let mut marks = vec![Truth::False; probe.left.rows()];
                self.mark(&mut probe, Truth::True, context, |row, truth| marks[row] = truth)?;
                self.output_marked(&probe.left, &marks).map(Output::from)
            }
        }
    }

    /// As [`Self::start`], for left rows without candidates.
    pub fn start_unmatched(&self, left: Batch, context: &Context) -> Result<Output> {
        let candidates = vec![0..0; left.rows()];
        self.start(Probe { left, right: Batch::concat(&self.payload, &[])?, candidates }, context)
    }

    pub fn resume(&self, mut pairing: Pairing, context: &Context) -> Result<Output> {
        let batch = pairing.advance(&self.residual, &self.output, context)?;
        Ok(Output { batch, rest: (!pairing.is_finished()).then_some(pairing) })
    }

    /// All the output for left rows that each have one candidate in `right`, or [`ABSENT`]. There
    /// are no null-aware conditions.
    pub fn join_unique(
        &self,
        left: Batch,
        right: &Batch,
        mut partners: Vec<u32>,
        context: &Context,
    ) -> Result<Batch> {
        let rows = left.rows();
        let probe = Probe { left, right: right.clone(), candidates: Vec::new() };
        if self.kind == JoinKind::Inner || !self.residual.is_empty() {
            let pairs = self.residual.filter(&probe, Pairs::of_partners(partners), context)?;
            if self.kind == JoinKind::Inner {
                return probe.gather(&self.output, pairs.left, pairs.right.into());
            }
            partners = vec![ABSENT; rows];
            pairs.iter().for_each(|(row, partner)| partners[row as usize] = partner);
        }
        if self.gives_pairs() {
            return probe.gather(&self.output, (0..rows as u32).collect(), nullable(partners));
        }
        let truth = |&partner: &u32| if partner == ABSENT { Truth::False } else { Truth::True };
        self.output_marked(&probe.left, &partners.iter().map(truth).collect::<Vec<_>>())
    }

    /// Tests every candidate before it gives a row, so that no LIMIT can hide a second match.
    fn pair_singly(&self, mut probe: Probe, context: &Context) -> Result<Batch> {
        let mut partners = vec![ABSENT; probe.left.rows()];
        self.residual.search(&mut probe, context, |left, right, _| {
            let is_first = std::mem::replace(&mut partners[left], right) == ABSENT;
            if is_first { Ok(false) } else { Err(more_than_one_row()) }
        })?;
        probe.gather(&self.output, (0..partners.len() as u32).collect(), nullable(partners))
    }

    /// Whether a left row with this mark can gain nothing from matches as true as `ceiling`.
    pub fn is_decided(&self, mark: Truth, ceiling: Truth) -> bool {
        mark >= ceiling || (self.kind == JoinKind::Anti && mark == Truth::Unknown)
    }

    /// Tells `raise` of a left row's mark whenever a match raises it above FALSE. No match counts
    /// as truer than `ceiling`.
    pub fn mark(
        &self,
        probe: &mut Probe,
        ceiling: Truth,
        context: &Context,
        mut raise: impl FnMut(usize, Truth),
    ) -> Result<()> {
        self.residual.search(probe, context, |left, _, truth| {
            raise(left, truth.min(ceiling));
            Ok(self.is_decided(truth, ceiling))
        })
    }

    /// The output of a semi, anti or mark join.
    pub fn output_marked(&self, left: &Batch, marks: &[Truth]) -> Result<Batch> {
        let rows_where = |wanted| mark_each(marks, |mark| mark == wanted);
        if let JoinKind::Mark { column, negated } = self.kind {
            let values = rows_where(if negated { Truth::False } else { Truth::True });
            let known = marks.contains(&Truth::Unknown).then(|| !&rows_where(Truth::Unknown));
            let values = BooleanArray::new(values, known.map(NullBuffer::new));
            let marks = Batch::new([column], vec![Arc::new(values)], left.rows());
            return marks.beside(left).select(&self.output);
        }
        let kept = rows_where(if self.kind == JoinKind::Anti { Truth::False } else { Truth::True });
        left.select(&self.output)?.filter(&kept.into())
    }
}
