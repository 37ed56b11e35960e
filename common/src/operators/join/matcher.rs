//! The part of a join that is the same for every method: all but finding the candidates.

use std::sync::Arc;

use arrow_array::{BooleanArray, UInt32Array};
use arrow_buffer::{BooleanBuffer, NullBuffer};
use itertools::Itertools;

use super::pairing::Pairing;
use super::probe::{Probe, has};
use super::residual::{Residual, Truth};
use super::{JoinKey, JoinKind, JoinSpec};
use crate::expr::{Column, Expr};
use crate::operators::keys::evaluate_all;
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
    pairing: Option<Pairing>,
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
        Self {
            kind,
            keys,
            ordinary_keys,
            left_conditions,
            residual,
            payload,
            output,
            pairing: None,
        }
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
        matches!(self.kind, JoinKind::Inner | JoinKind::Semi)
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
    pub fn start(&mut self, mut probe: Probe, context: &Context) -> Result<Batch> {
        match self.kind {
            JoinKind::Inner | JoinKind::LeftOuter => {
                self.advance(Pairing::new(probe, self.kind == JoinKind::LeftOuter), context)
            }
            JoinKind::Single => self.pair_singly(probe, context),
            JoinKind::Semi | JoinKind::Anti | JoinKind::Mark { .. } => {
                let mut marks = vec![Truth::False; probe.left.rows()];
                self.mark(&mut probe, Truth::True, context, |row, truth| marks[row] = truth)?;
                self.output_marked(&probe.left, &marks)
            }
        }
    }

    /// As [`Self::start`], for left rows without candidates.
    pub fn start_unmatched(&mut self, left: Batch, context: &Context) -> Result<Batch> {
        let candidates = vec![0..0; left.rows()];
        self.start(Probe { left, right: Batch::concat(&self.payload, &[])?, candidates }, context)
    }

    /// More output for the last probe, if it has any.
    pub fn resume(&mut self, context: &Context) -> Result<Option<Batch>> {
        self.pairing.take().map(|pairing| self.advance(pairing, context)).transpose()
    }

    fn advance(&mut self, mut pairing: Pairing, context: &Context) -> Result<Batch> {
        let batch = pairing.advance(&self.residual, &self.output, context)?;
        self.pairing = (!pairing.is_finished()).then_some(pairing);
        Ok(batch)
    }

    /// Tests every candidate before it gives a row, so that no LIMIT can hide a second match.
    fn pair_singly(&self, mut probe: Probe, context: &Context) -> Result<Batch> {
        let mut partners = vec![None; probe.left.rows()];
        self.residual.search(&mut probe, context, |left, right, _| {
            partners[left].replace(right).map_or(Ok(false), |_| Err(more_than_one_row()))
        })?;
        probe.gather(&self.output, (0..partners.len() as u32).collect(), partners.into())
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
        if let JoinKind::Mark { column, negated } = self.kind {
            let value =
                |&mark| (mark != Truth::Unknown).then_some((mark == Truth::True) != negated);
            let values: BooleanArray = marks.iter().map(value).collect();
            let marks = Batch::new([column], vec![Arc::new(values)], left.rows());
            return marks.beside(left).select(&self.output);
        }
        let wanted = if self.kind == JoinKind::Anti { Truth::False } else { Truth::True };
        let kept = BooleanBuffer::collect_bool(marks.len(), |row| marks[row] == wanted);
        left.select(&self.output)?.filter(&kept.into())
    }
}
