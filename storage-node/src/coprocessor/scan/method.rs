//! A test of rows, and the fastest way to run it on the columns of one block.

use std::ops::RangeInclusive;
use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_buffer::BooleanBuffer;
use unnestdb_common::expr::{Column, Comparison, Expr, Function};
use unnestdb_common::operators::KeyFilter;
use unnestdb_common::task::ScanColumn;
use unnestdb_common::types::DataType;
use unnestdb_common::{Batch, Context, Error, Result};

use crate::cache::{Block, Packed, Selection};

pub struct Test {
    check: Check,
    /// The columns that it reads, and their positions in a block.
    columns: Arc<[Column]>,
    positions: Vec<usize>,
    /// Whether it may see only the rows that passed the conditions written before it.
    pub keeps_place: bool,
    /// About the work of evaluating it for a row, where comparing packed values is 1.
    cost: usize,
}

enum Check {
    /// With the values that meet them, if they compare an integer column with literals.
    Conditions(Vec<Expr>, Option<Values>),
    Filter(Arc<KeyFilter>),
}

/// Integers, a decimal's units or a time's microseconds.
enum Values {
    Between(RangeInclusive<i128>),
    /// Ascending.
    Among(Vec<i128>),
}

/// All but the last work on the offsets of the test's one column.
pub enum Method {
    NonePass,
    AllPass,
    Between(RangeInclusive<u64>),
    Among(Vec<u64>),
    /// Whether each offset passes.
    Table(Vec<bool>),
    /// Looks each value up in the runtime filter.
    Probe,
    /// Unpacks the columns.
    Evaluate,
}

impl Test {
    pub fn condition(condition: Expr, keeps_place: bool, fields: &[ScanColumn]) -> Self {
        let (columns, positions) = inputs(condition.columns(), fields);
        let cost = condition.nodes().map(|node| if node.ty().is_string() { 24 } else { 4 }).sum();
        let values = Values::of(&condition);
        let check = Check::Conditions(vec![condition], values);
        Self { check, columns, positions, keeps_place, cost }
    }

    pub fn filter(column: Column, filter: Arc<KeyFilter>, fields: &[ScanColumn]) -> Self {
        let (columns, positions) = inputs([column].into_iter(), fields);
        Self { check: Check::Filter(filter), columns, positions, keeps_place: false, cost: 32 }
    }

    pub fn is_filter(&self) -> bool {
        matches!(self.check, Check::Filter(_))
    }

    /// Whether some rows may go untested.
    pub fn may_rest(&self) -> bool {
        matches!(&self.check, Check::Filter(filter) if !filter.is_steady)
    }

    /// Takes over `other` if both bound the same column, and tells whether it did.
    pub fn absorb(&mut self, other: &Self) -> bool {
        if let Check::Conditions(conditions, Some(Values::Between(range))) = &mut self.check
            && let Check::Conditions(more, Some(Values::Between(narrower))) = &other.check
            && self.columns == other.columns
            && !other.keeps_place
        {
            *range = *range.start().max(narrower.start())..=*range.end().min(narrower.end());
            conditions.extend_from_slice(more);
            return true;
        }
        false
    }

    /// How to test `rows` of the rows of `block`.
    pub fn method(&self, block: &Block, rows: usize, context: &Context) -> Result<Method> {
        let (&[position], false) = (self.positions.as_slice(), self.keeps_place) else {
            return Ok(Method::Evaluate);
        };
        let column = &*block.columns[position];
        let mut fallback = Method::Evaluate;
        match (column, &self.check) {
            (Packed::Integers(integers), Check::Conditions(_, Some(Values::Between(range)))) => {
                return Ok(match integers.offsets_of(range.clone()) {
                    None => Method::NonePass,
                    Some(all) if all == (0..=integers.greatest()) && integers.nulls.is_none() => {
                        Method::AllPass
                    }
                    Some(offsets) => Method::Between(offsets),
                });
            }
            (Packed::Integers(integers), Check::Conditions(_, Some(Values::Among(list)))) => {
                let offsets = list.iter().filter_map(|&value| integers.offsets_of(value..=value));
                let offsets: Vec<_> = offsets.map(|only| *only.start()).collect();
                if offsets.is_empty() {
                    return Ok(Method::NonePass);
                }
                fallback = Method::Among(offsets);
            }
            (Packed::Integers(integers), Check::Filter(filter))
                if (self.columns[0].ty == DataType::Int || self.columns[0].ty.is_temporal())
                    && (integers.nulls.is_none() || !filter.passes_null()) =>
            {
                let (least, greatest) = filter.integer_range().into_inner();
                if integers.offsets_of(least.into()..=greatest.into()).is_none() {
                    return Ok(Method::NonePass);
                }
                fallback = Method::Probe;
            }
            _ => {}
        }
        let Some(domain) = column.domain(rows) else { return Ok(fallback) };
        let values = domain.len();
        Ok(Method::for_verdicts(&self.evaluate(vec![domain], values, context)?))
    }

    pub fn cost(&self, method: &Method) -> usize {
        match method {
            Method::NonePass | Method::AllPass => 0,
            Method::Between(_) => 1,
            Method::Among(_) | Method::Table(_) => 4,
            Method::Probe => 8,
            Method::Evaluate => self.cost,
        }
    }

    /// Keeps those of `rows` that pass.
    pub fn run(
        &self,
        method: &Method,
        block: &Block,
        rows: &mut Selection,
        context: &Context,
    ) -> Result<()> {
        let mut columns = self.positions.iter().map(|&position| &*block.columns[position]);
        if let Method::Evaluate = method {
            let arrays = columns.map(|column| column.take(rows)).collect::<Result<_>>()?;
            rows.keep_set(&self.evaluate(arrays, rows.count(), context)?);
            return Ok(());
        }
        let column = columns.next();
        match (method, column.and_then(Packed::offsets), column, &self.check) {
            (Method::NonePass, ..) => *rows = Selection::default(),
            (Method::AllPass, ..) => {}
            (Method::Between(range), Some(offsets), ..) => offsets.keep_between(rows, range),
            (Method::Among(list), Some(offsets), ..) => offsets.keep_among(rows, list),
            (Method::Table(passes), Some(offsets), ..) => {
                offsets.keep_if(rows, |offset| passes[offset as usize]);
            }
            (
                Method::Probe,
                Some(offsets),
                Some(Packed::Integers(integers)),
                Check::Filter(filter),
            ) => {
                let least = integers.value(0);
                match filter.bitmap().filter(|_| integers.is_unscaled()) {
                    Some(passes) => {
                        offsets.keep_if(rows, move |offset| {
                            passes(least.wrapping_add_unsigned(offset))
                        });
                    }
                    None => offsets
                        .keep_if(rows, |offset| filter.passes_integer(integers.value(offset))),
                }
            }
            _ => return Err(Error::internal("a scan's test does not suit its column")),
        }
        if let Some(Packed::Integers(integers)) = column
            && let Some(nulls) = &integers.nulls
        {
            rows.keep_rows(|row| nulls.is_valid(row));
        }
        Ok(())
    }

    fn evaluate(
        &self,
        arrays: Vec<ArrayRef>,
        rows: usize,
        context: &Context,
    ) -> Result<BooleanBuffer> {
        match (&self.check, arrays.first()) {
            (Check::Filter(filter), Some(array)) => filter.select(array),
            (Check::Filter(_), None) => Err(Error::internal("a filter's column is not scanned")),
            (Check::Conditions(conditions, _), _) => {
                let batch = Batch::new(self.columns.clone(), arrays, rows);
                Ok(Expr::select_rows(conditions, &batch, context)?.into_parts().0)
            }
        }
    }
}

/// The `columns` that are among `fields`, once each, and their positions there.
fn inputs(
    columns: impl Iterator<Item = Column>,
    fields: &[ScanColumn],
) -> (Arc<[Column]>, Vec<usize>) {
    let position = |column: Column| fields.iter().position(|field| field.column.id == column.id);
    let mut positions: Vec<_> = columns.filter_map(position).collect();
    positions.sort_unstable();
    positions.dedup();
    (positions.iter().map(|&position| fields[position].column).collect(), positions)
}

impl Method {
    /// For a test whose result is known for every offset.
    fn for_verdicts(passes: &BooleanBuffer) -> Self {
        let mut runs = passes.set_slices();
        match (runs.next(), runs.next()) {
            (None, _) => Self::NonePass,
            (Some((0, end)), None) if end == passes.len() => Self::AllPass,
            (Some((start, end)), None) => Self::Between(start as u64..=end as u64 - 1),
            _ => Self::Table(passes.iter().collect()),
        }
    }
}

impl Values {
    fn of(condition: &Expr) -> Option<Self> {
        match condition.as_call()? {
            (Function::Compare(op), [Expr::Column(column), literal]) => {
                Self::compared(*op, units(literal, column.ty)?)
            }
            (Function::Compare(op), [literal, Expr::Column(column)]) => {
                Self::compared(op.mirrored(), units(literal, column.ty)?)
            }
            (Function::InList, [Expr::Column(column), list @ ..]) => {
                let list = list.iter().map(|literal| units(literal, column.ty));
                let mut list: Vec<_> = list.collect::<Option<_>>()?;
                list.sort_unstable();
                Some(Self::Among(list))
            }
            _ => None,
        }
    }

    fn compared(op: Comparison, bound: i128) -> Option<Self> {
        Some(Self::Between(match op {
            Comparison::Eq => bound..=bound,
            Comparison::Lt => i128::MIN..=bound.checked_sub(1)?,
            Comparison::Le => i128::MIN..=bound,
            Comparison::Gt => bound.checked_add(1)?..=i128::MAX,
            Comparison::Ge => bound..=i128::MAX,
            Comparison::Ne => return None,
        }))
    }
}

/// The integer that a column of the type `ty` would hold for a literal of that type.
fn units(literal: &Expr, ty: DataType) -> Option<i128> {
    literal.as_literal().filter(|value| value.data_type() == ty)?.units()
}
