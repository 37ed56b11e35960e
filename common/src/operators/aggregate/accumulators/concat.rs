//! GROUP_CONCAT.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, BinaryViewArray};
use arrow_buffer::NullBuffer;

use super::{Accumulator, Rows, wrong_argument};
use crate::operators::SortKey;
use crate::operators::aggregate::Concatenation;
use crate::operators::buffer::{RowBuffer, allocated};
use crate::operators::keys::KeyOrder;
use crate::types::DataType;
use crate::{Batch, Code, Context, Result};

/// No client can take a longer string, whatever `group_concat_max_len` allows.
const MAX_BYTES: u64 = 1 << 30;

pub(super) fn concat(how: &Concatenation, ty: DataType, context: &Context) -> Box<dyn Accumulator> {
    Box::new(Concat {
        how: how.clone(),
        is_text: ty.is_text(),
        strings: Vec::new(),
        bytes: 0,
        appended: 0,
        unsorted: RowBuffer::default(),
        unsorted_groups: Vec::new(),
        context: context.clone(),
    })
}

struct Concat {
    how: Concatenation,
    is_text: bool,
    strings: Vec<Joined>,
    /// The capacity of `strings`' bytes.
    bytes: usize,
    /// The number of rows in `strings`, by which a warning names the one that was cut.
    appended: usize,
    /// With an ORDER BY, all rows wait here for the last.
    unsorted: RowBuffer,
    unsorted_groups: Vec<u32>,
    context: Context,
}

#[derive(Clone, Default)]
struct Joined {
    bytes: Option<Vec<u8>>,
    is_cut: bool,
}

impl Concat {
    /// Adds `rows` of `args`, in that order, to the strings of their `groups`.
    fn append(
        &mut self,
        args: &Batch,
        groups: &[u32],
        rows: impl Iterator<Item = usize>,
    ) -> Result<()> {
        let values = args.arrays().iter().take(self.how.values(args.arrays().len()));
        let values = values.map(|array| array.as_binary_view_opt().ok_or_else(wrong_argument));
        let values = values.collect::<Result<Vec<_>>>()?;
        let nulls = NullBuffer::union_many(values.iter().map(|array| array.nulls()));
        let max_bytes = self.how.max_bytes.min(MAX_BYTES) as usize;
        for row in rows.filter(|&row| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row))) {
            let joined = &mut self.strings[groups[row] as usize];
            if joined.is_cut {
                continue;
            }
            let separator = joined.bytes.is_some().then_some(self.how.separator.as_bytes());
            let bytes = joined.bytes.get_or_insert_default();
            let capacity = bytes.capacity();
            let mut parts =
                separator.into_iter().chain(values.iter().map(|array| array.value(row)));
            joined.is_cut = parts.any(|part| {
                let fitting = prefix(part, max_bytes - bytes.len(), self.is_text);
                bytes.extend_from_slice(fitting);
                fitting.len() < part.len()
            });
            self.bytes += bytes.capacity() - capacity;
            self.appended += 1;
            if joined.is_cut {
                let message = format!("Row {} was cut by GROUP_CONCAT()", self.appended);
                self.context.tolerate(Code::ConcatenationCut.error(message))?;
            }
        }
        Ok(())
    }
}

/// As much of `string` as fits in `room` bytes; of text, only whole characters.
fn prefix(string: &[u8], room: usize, is_text: bool) -> &[u8] {
    match string.get(..room) {
        Some(cut) if is_text => {
            cut.utf8_chunks().next().map_or(cut, |chunk| chunk.valid().as_bytes())
        }
        Some(cut) => cut,
        None => string,
    }
}

impl Accumulator for Concat {
    fn update(&mut self, rows: &Rows) -> Result<()> {
        self.strings.resize(rows.groups, Joined::default());
        if self.how.descending.is_empty() {
            return self.append(rows.args, &rows.grouping.ids, 0..rows.args.rows());
        }
        self.unsorted_groups.extend(&rows.grouping.ids);
        self.unsorted.push(rows.args)
    }

    fn finish(mut self: Box<Self>) -> Result<ArrayRef> {
        if let Some(args) = self.unsorted.take()? {
            let columns = args.columns().iter().skip(self.how.values(args.columns().len()));
            let keys: Vec<_> = (columns.zip(&self.how.descending))
                .map(|(&column, &descending)| SortKey { column, descending })
                .collect();
            let order = KeyOrder::new(&args, &keys)?.sort(usize::MAX, &self.context)?;
            let groups = std::mem::take(&mut self.unsorted_groups);
            self.append(&args, &groups, order.into_iter().map(|row| row as usize))?;
        }
        let strings = self.strings.into_iter().map(|joined| joined.bytes);
        Ok(Arc::new(strings.collect::<BinaryViewArray>()))
    }

    fn memory(&self) -> usize {
        let unsorted = self.unsorted.memory() + allocated(&self.unsorted_groups);
        allocated(&self.strings) + self.bytes + unsorted
    }
}

#[cfg(test)]
mod tests {
    use itertools::Itertools;
    use proptest::prelude::*;
    use proptest::sample::select;

    use super::*;
    use crate::expr::Expr;
    use crate::operators::Step;
    use crate::operators::aggregate::{Aggregate, AggregateFunction, Aggregation};
    use crate::operators::testing::*;
    use crate::types::Value;

    const TYPES: [DataType; 4] = [DataType::Bool, DataType::Text, DataType::Bool, DataType::Int];

    /// The uncut result for the rows of one group, which are its key, two values and a sort key.
    fn model(mut rows: Vec<&Row>, distinct: bool, descending: Option<bool>) -> Option<String> {
        rows.retain(|row| !row[1].is_null() && !row[2].is_null());
        let mut kept: Vec<&Row> = Vec::new();
        for row in rows {
            if !distinct || kept.iter().all(|other| compare_rows(&other[1..3], &row[1..3]).is_ne())
            {
                kept.push(row);
            }
        }
        if let Some(descending) = descending {
            kept.sort_by(|a, b| directed(compare(&a[3], &b[3]), descending));
        }
        let mut strings = kept.iter().map(|row| match &row[1..3] {
            [Value::Text(text), Value::Bool(flag)] => format!("{text}{}", u8::from(*flag)),
            other => panic!("{other:?}"),
        });
        (!kept.is_empty()).then(|| strings.join("€"))
    }

    proptest! {
        #![proptest_config(config(400))]

        #[test]
        fn joins_the_values_of_each_group(
            mut table in table(columns(0, &TYPES), 40),
            (distinct, descending, streamed) in any::<(bool, Option<bool>, bool)>(),
            max_bytes in select(&[4, 5, 6, 30, u64::MAX][..]),
        ) {
            table.rows.sort_by(|a, b| compare(&a[0], &b[0]));
            let mut cuts = 0;
            let expected = table.rows.chunk_by(|a, b| a[0] == b[0]).map(|rows| {
                let string = model(rows.iter().collect(), distinct, descending).map(|mut string| {
                    cuts += usize::from(string.len() as u64 > max_bytes);
                    while string.len() as u64 > max_bytes {
                        string.pop();
                    }
                    string
                });
                vec![rows[0][0].clone(), string.map_or(Value::Null, Value::Text)]
            });
            let expected = expected.collect_vec();

            let descending = Vec::from_iter(descending);
            let args = table.columns[1..3 + descending.len()].iter().copied().map(Expr::from);
            let how = Concatenation { separator: "€".into(), descending, max_bytes };
            let concat = Aggregate::new(AggregateFunction::GroupConcat(how), args.collect(), distinct)?;
            let aggregation = Aggregation {
                groups: vec![(table.columns[0], table.columns[0].into())],
                aggregates: vec![(column(9, concat.ty), concat)],
            };
            let step = if streamed { Step::StreamAgg(aggregation) } else { Step::HashAgg(aggregation) };
            let context = Context::default();
            prop_assert_eq!(rows_of(step.open(table.open(), &context))?, expected);
            let warnings = context.take_warnings().iter().map(|warning| warning.code).collect_vec();
            prop_assert_eq!(warnings, vec![Code::ConcatenationCut; cuts]);
        }
    }
}
