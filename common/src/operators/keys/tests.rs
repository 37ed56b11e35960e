//! Holds the table of keys to a map, as it changes between its grid and its slots.

use std::collections::HashMap;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use super::{ABSENT, KeyTable};
use crate::Batch;
use crate::operators::testing::{Row, columns, config, int, integers};
use crate::types::{DataType, Value};

/// Values around a centre, over a range that may or may not suit a grid.
fn values(ty: DataType) -> impl Strategy<Value = Vec<Value>> {
    let centres = select(&[0, 0, 0, 0, 40, i64::MIN, i64::MAX, 0x7FF8 << 48][..]);
    (centres, select(&[1, 3, 3, 30, 30, 5000_i64][..]), 0..3).prop_flat_map(
        move |(centre, reach, nulls)| {
            let value = (-reach..reach, 0..12_usize).prop_map(move |(offset, variant)| match ty {
                _ if variant == 0 && nulls == 0 => Value::Null,
                DataType::Text if reach == 1 => {
                    Value::Text(["a", "b", "", "c"][variant % 4].into())
                }
                DataType::Text => {
                    let width = centre.unsigned_abs() as usize % 17;
                    Value::Text(format!("{offset:width$}{}", " ".repeat(variant / 8)))
                }
                _ => Value::Int(centre.saturating_add(offset)),
            });
            vec(value, 60)
        },
    )
}

fn batches() -> impl Strategy<Value = (Vec<DataType>, Vec<Vec<Row>>)> {
    vec(select(&[DataType::Int, DataType::Int, DataType::Text][..]), 1..3).prop_flat_map(|types| {
        let arrays: Vec<_> = types.iter().map(|&ty| values(ty)).collect();
        let rows = (arrays, 0..60_usize).prop_map(|(arrays, rows)| {
            (0..rows).map(|row| arrays.iter().map(|array| array[row].clone()).collect()).collect()
        });
        (Just(types), vec(rows, 1..6))
    })
}

fn trimmed(row: &Row) -> Row {
    let trim = |value: &Value| match value {
        Value::Text(text) => Value::Text(text.trim_end_matches(' ').into()),
        other => other.clone(),
    };
    row.iter().map(trim).collect()
}

proptest! {
    #![proptest_config(config(300))]

    #[test]
    fn ids_follow_the_first_rows((types, batches) in batches()) {
        let (mut table, mut model) = (KeyTable::default(), HashMap::new());
        for rows in batches.iter().flat_map(|rows| [rows, rows]) {
            let batch = Batch::from_rows(&columns(0, &types), rows)?;
            let found = rows.iter().map(|row| *model.get(&trimmed(row)).unwrap_or(&ABSENT));
            prop_assert_eq!(table.find(&batch)?, found.collect::<Vec<_>>());
            let (mut ids, mut first_rows) = (Vec::new(), Vec::new());
            for (position, row) in (0_u32..).zip(rows) {
                let next = model.len() as u32;
                ids.push(*model.entry(trimmed(row)).or_insert_with(|| {
                    first_rows.push(position);
                    next
                }));
            }
            let grouping = table.insert(&batch)?;
            prop_assert_eq!((grouping.ids, grouping.first_rows), (ids, first_rows));
        }
    }
}

#[test]
fn a_grid_serves_while_the_keys_are_dense() {
    let (mut table, mut all) = (KeyTable::default(), Vec::new());
    let steps = [(0..100, true), (100..900, true), (999_999..1_000_000, false)];
    let filling = [(1000..40_000, false), (40_000..90_000, true), (i64::MIN..i64::MIN + 1, false)];
    for (keys, is_dense) in steps.into_iter().chain(filling) {
        table.insert(&integers(int(0), keys.clone())).unwrap();
        all.extend(keys);
        assert_eq!(table.has_grid(), is_dense, "{} keys", all.len());
        let ids = table.find(&integers(int(0), all.iter().copied().chain([950]))).unwrap();
        assert!(ids.into_iter().eq((0..all.len() as u32).chain([ABSENT])));
    }
}
