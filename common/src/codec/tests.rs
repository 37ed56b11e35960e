//! Properties of the three codecs.

use std::cmp::Ordering;
use std::collections::BTreeSet;
use std::ops::Bound::{self, Excluded, Included, Unbounded};

use bytes::Bytes;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};

use super::*;
use crate::Batch;
use crate::expr::Column;
use crate::ids::{ColumnId, FieldId, IndexId, ShardId, TableId};
use crate::task::ScanColumn;
use crate::types::{Coding, DataType, Decimal, Value, Weights};

const SPACE: Keyspace = Keyspace { table: TableId(7), index: IndexId(1) };
const TYPES: &[DataType] = &[
    DataType::Bool,
    DataType::Int,
    DataType::UInt,
    DataType::Decimal { scale: 2 },
    DataType::Float,
    DataType::Double,
    DataType::Text,
    DataType::Collated(Weights::General),
    DataType::Collated(Weights::Unicode400),
    DataType::Binary,
    DataType::Date,
    DataType::Time { fsp: 6 },
    DataType::Coded(Coding::Bits(64)),
    DataType::DateTime { fsp: 6 },
];

/// Values of every magnitude, among which ties and near ties are common.
fn value(ty: DataType) -> BoxedStrategy<Value> {
    let int = (any::<i64>(), 0..64).prop_map(|(value, shift)| value >> shift);
    let present = match ty {
        DataType::Null => Just(Value::Null).boxed(),
        DataType::Bool => any::<bool>().prop_map(Value::Bool).boxed(),
        DataType::Int => int.prop_map(Value::Int).boxed(),
        DataType::UInt => int.prop_map(|value| Value::UInt(value.cast_unsigned())).boxed(),
        DataType::Decimal { scale } => (any::<i128>(), 1..128)
            .prop_map(move |(units, shift)| {
                Value::Decimal(Decimal { units: units >> shift, scale })
            })
            .boxed(),
        DataType::Float => any::<f32>().prop_map(Value::Float).boxed(),
        DataType::Double => any::<f64>().prop_map(Value::Double).boxed(),
        DataType::Text => "(a{150})?[\0 aé]{0,3}".prop_map(Value::Text).boxed(),
        DataType::Collated(weights) => {
            "[\0 aAéßs😀]{0,3}".prop_map(move |text| Value::Collated(text, weights)).boxed()
        }
        DataType::Binary => vec(select(&[0, 1, 32, 255][..]), 0..4).prop_map(Value::Binary).boxed(),
        DataType::Time { fsp } => int.prop_map(move |micros| Value::Time { micros, fsp }).boxed(),
        DataType::Coded(coding) => {
            int.prop_map(move |code| Value::Coded(code.cast_unsigned(), coding)).boxed()
        }
        DataType::Json => int.prop_map(|number| Value::Json(number.to_string())).boxed(),
        DataType::Date => int.prop_map(Value::Date).boxed(),
        DataType::DateTime { fsp } => {
            int.prop_map(move |micros| Value::DateTime { micros, fsp }).boxed()
        }
    };
    prop_oneof![1 => Just(Value::Null), 5 => present].boxed()
}

/// One to three fields, with ids of one and two bytes, and rows for them.
fn table() -> impl Strategy<Value = (Vec<ScanColumn>, Vec<Vec<Value>>)> {
    vec(select(TYPES), 1..4).prop_flat_map(|types| {
        let row: Vec<_> = types.iter().copied().map(value).collect();
        let fields = (0..).zip(types).map(|(position, ty)| field(position * 100, ty));
        (Just(fields.collect::<Vec<_>>()), vec(row, 3..20))
    })
}

fn field(id: u32, ty: DataType) -> ScanColumn {
    ScanColumn { column: Column { id: ColumnId(id), ty }, field: FieldId(id), missing: Value::Null }
}

fn batch_of(fields: &[ScanColumn], rows: &[Vec<Value>]) -> Batch {
    let columns: Vec<_> = fields.iter().map(|field| field.column).collect();
    Batch::from_rows(&columns, rows).unwrap()
}

fn rows_of(batch: &Batch) -> Vec<Vec<Value>> {
    batch.each_row().collect()
}

fn encode(fields: &[ScanColumn], row: &[Value]) -> Vec<u8> {
    encode_row(fields.iter().map(|field| field.field).zip(row).rev())
}

fn key(columns: &[Value]) -> Key {
    Key::new(SPACE, Sharding::FirstColumn, columns)
}

fn sql_order(left: &[Value], right: &[Value]) -> Ordering {
    let columns = left.iter().zip(right).map(|(left, right)| left.compare(right));
    columns.fold(Ordering::Equal, Ordering::then)
}

fn bound(kind: u8, value: &Value) -> Bound<&Value> {
    [Unbounded, Included(value), Excluded(value)][usize::from(kind)]
}

proptest! {
    #![proptest_config(ProptestConfig { failure_persistence: None, ..ProptestConfig::with_cases(1000) })]

    #[test]
    fn keys_sort_as_their_columns_do((_, rows) in table()) {
        for (left, right) in itertools::iproduct!(&rows, &rows) {
            let order = sql_order(left, right);
            prop_assert_eq!(key(left).bytes().cmp(key(right).bytes()), order);
            prop_assert_eq!(key(left).cmp(&key(right)), order);
        }
    }

    #[test]
    fn no_key_is_a_prefix_of_another((_, rows) in table(), kept in any::<Index>()) {
        for (left, right) in itertools::iproduct!(&rows, &rows) {
            let (short, long) = (key(&left[..kept.index(left.len())]), key(right));
            prop_assert!(!long.bytes().starts_with(short.bytes()));
        }
    }

    #[test]
    fn a_range_holds_exactly_the_keys_within_its_bounds(
        (fields, rows) in table(), column in any::<Index>(), low in 0..3u8, high in 0..3u8,
    ) {
        let column = column.index(fields.len());
        let prefix = &rows[0][..column];
        let (low, high) = (bound(low, &rows[1][column]), bound(high, &rows[2][column]));
        let range = KeyRange::new(Sharding::FirstColumn, prefix, low, high);
        for row in &rows {
            let is_beyond = |bound: Bound<&Value>, side| match bound {
                Unbounded => true,
                Included(edge) => row[column].compare(edge) != Ordering::reverse(side),
                Excluded(edge) => row[column].compare(edge) == side,
            };
            let expected = sql_order(prefix, row).is_eq()
                && is_beyond(low, Ordering::Greater)
                && is_beyond(high, Ordering::Less);
            let key = key(row);
            let span = range.span(SPACE);
            prop_assert_eq!(span.is_some_and(|s| (s.start..s.end).contains(key.bytes())), expected);
            prop_assert!(!expected || range.shards(12).any(|shard| shard == key.shard(12)));
        }
    }

    #[test]
    fn a_short_range_asks_the_shard_of_each_of_its_integers(
        bits in 0..40u32, negative: bool, before in 0..600i64, after in 0..600i64,
    ) {
        let edge = if negative { -1 << bits } else { 1 << bits };
        let (low, high) = (Value::Int(edge - before), Value::Int(edge + after));
        for sharding in [Sharding::FirstColumn, Sharding::RowIdBlock] {
            let range = KeyRange::new(sharding, &[], Included(&low), Included(&high));
            let asked = BTreeSet::from_iter(range.shards(1000));
            for id in edge - before..=edge + after {
                prop_assert!(asked.contains(&Key::new(SPACE, sharding, &[Value::Int(id)]).shard(1000)));
            }
        }
    }

    #[test]
    fn rows_round_trip_in_any_choice_of_fields((fields, rows) in table(), picks in vec(any::<Index>(), 0..5)) {
        let picks: Vec<_> = picks.iter().map(|pick| pick.index(fields.len())).collect();
        let wanted: Vec<_> = picks.iter().map(|&pick| fields[pick].clone()).collect();
        let expected: Vec<Vec<_>> =
            rows.iter().map(|row| picks.iter().map(|&pick| row[pick].clone()).collect()).collect();
        let mut decoder = RowDecoder::new(&wanted, 0);
        for (row, expected) in rows.iter().zip(&expected) {
            let bytes = encode(&fields, row);
            prop_assert_eq!(&decode_row(&bytes, &wanted).unwrap(), expected);
            decoder.push(&bytes).unwrap();
        }
        prop_assert_eq!(rows_of(&decoder.finish()), expected);
    }

    #[test]
    fn both_row_decoders_judge_garbage_alike(ty in select(TYPES), bytes in vec(prop_oneof![0..12u8, any::<u8>()], 0..24)) {
        let fields = [field(1, ty), field(5, ty)];
        let pushed = RowDecoder::new(&fields, 0).push(&bytes);
        prop_assert_eq!(decode_row(&bytes, &fields).map(drop), pushed);
    }

    #[test]
    fn batches_round_trip((fields, rows) in table()) {
        let batch = batch_of(&fields, &rows).slice(1, rows.len() - 2);
        let decoded = BatchDecoder::new(batch.columns()).decode(&encode_batch(&batch).unwrap());
        prop_assert_eq!(rows_of(&decoded.unwrap()), &rows[1..rows.len() - 1]);
    }

    #[test]
    fn a_damaged_batch_is_refused_or_readable((fields, rows) in table(), damage in vec(any::<(Index, u8)>(), 1..4)) {
        let batch = batch_of(&fields, &rows);
        let intact = encode_batch(&batch).unwrap();
        let decoder = BatchDecoder::new(batch.columns());
        for (place, byte) in damage {
            let mut bytes = intact.to_vec();
            *place.get_mut(&mut bytes) = byte;
            if let Ok(decoded) = decoder.decode(&bytes.into()) {
                prop_assert_eq!(rows_of(&decoded).len(), rows.len());
            }
        }
        prop_assert!(decoder.decode(&intact.slice(..intact.len() / 4)).is_err());
    }
}

#[test]
fn equal_values_have_one_key() {
    assert_eq!(key(&[Value::Int(300)]), key(&[Value::UInt(300)]));
    assert_eq!(key(&[Value::Double(-0.0)]), key(&[Value::Double(0.0)]));
    assert_eq!(key(&[Value::Text("a  ".into())]), key(&[Value::Text("a".into())]));
    assert_ne!(key(&[Value::Binary(b"a ".into())]), key(&[Value::Binary(b"a".into())]));
    assert!(key(&[Value::Int(-1)]) < key(&[Value::UInt(u64::MAX)]));
}

#[test]
fn the_stored_format_is_as_documented() {
    let columns = [Value::Int(300), Value::Null, Value::Text("a\0".into()), Value::Int(-2)];
    let expected = b"\0\0\0\x07\0\0\0\x01 \x42\x01\x2c \x01 \x03a\0\xff\0\0 \x3e\xfe \0";
    let unspaced: Bytes = expected.iter().copied().filter(|&byte| byte != b' ').collect();
    assert_eq!(*key(&columns).bytes(), unspaced);
    let row = encode_row((1..).map(FieldId).zip(&columns));
    assert_eq!(row, [1, 3, 0x01, 0x2c, 2, 0, 3, 3, b'a', 0, 4, 2, 0xfe]);
}

#[test]
fn keys_spread_over_the_data_shards_and_row_ids_move_in_blocks() {
    let shards = |sharding, ids: std::ops::Range<i64>| -> BTreeSet<_> {
        ids.map(|id| Key::new(SPACE, sharding, &[Value::Int(id)]).shard(12)).collect()
    };
    assert_eq!(shards(Sharding::FirstColumn, 0..200), (1..=12).map(ShardId).collect());
    assert_eq!(shards(Sharding::RowIdBlock, 64..128).len(), 1);
    assert_eq!(shards(Sharding::RowIdBlock, 0..20_000).len(), 12);
    assert_eq!(shards(Sharding::Meta, 0..200), [ShardId::META].into());
    let whole = |sharding| KeyRange::new(sharding, &[], Unbounded, Unbounded);
    assert!(whole(Sharding::Meta).shards(12).eq([ShardId::META]));
    assert!(whole(Sharding::FirstColumn).shards(12).eq((1..=12).map(ShardId)));
}

#[test]
fn neighbouring_integers_share_a_shard_and_a_table_still_spreads_evenly() {
    let shard = |id| key(&[Value::Int(id)]).shard(12);
    for block in [256..258, 1024..1032, 65_536..65_792, 1 << 40..(1 << 40) + 256, -258..-256] {
        assert_eq!(BTreeSet::from_iter(block.clone().map(shard)).len(), 1, "{block:?}");
    }
    for rows in [1000, 100_000, 1_000_000] {
        let mut counts = [0; 3];
        (1..=rows).for_each(|id| counts[usize::from(shard(id).0 % 3)] += 1);
        assert!(counts.iter().all(|count| *count < rows * 2 / 5), "{counts:?}");
    }
    let (low, high) = (Value::Int(65_536), Value::Int(65_792));
    let range = KeyRange::new(Sharding::FirstColumn, &[], Included(&low), Included(&high));
    assert!(range.shards(12).eq([shard(65_536), shard(65_792)]));
}

#[test]
fn a_field_that_a_row_lacks_takes_its_missing_value() {
    let row = encode_row([(FieldId(1), &Value::Null), (FieldId(3), &Value::Int(5))]);
    let fields =
        [4, 2, 3, 1].map(|id| ScanColumn { missing: Value::Int(9), ..field(id, DataType::Int) });
    let expected = [Value::Int(9), Value::Int(9), Value::Int(5), Value::Null];
    assert_eq!(decode_row(&row, &fields).unwrap(), expected);
    let mut decoder = RowDecoder::new(&fields, 1);
    decoder.push(&row).unwrap();
    assert_eq!(decoder.finish().row(0), expected);
}

#[test]
fn a_batch_without_columns_keeps_its_rows() {
    let bytes = encode_batch(&Batch::new([], Vec::new(), 77)).unwrap();
    assert_eq!(BatchDecoder::new(&[]).decode(&bytes).unwrap().rows(), 77);
}

#[test]
fn strings_that_a_slice_dropped_are_not_sent() {
    let rows = vec![vec![Value::Text("x".repeat(1000))]; 100];
    let batch = batch_of(&[field(1, DataType::Text)], &rows).slice(50, 1);
    assert!(encode_batch(&batch).unwrap().len() < 2000);
}

#[test]
fn a_column_is_sent_at_the_width_that_its_range_needs() {
    const DAY: i64 = 86_400_000_000;
    let decimal =
        |units: i64| Value::Decimal(crate::types::Decimal { units: units.into(), scale: 2 });
    let kinds: [fn(i64) -> Value; 3] = [Value::Int, decimal, |days| Value::Date(days * DAY)];
    for make in kinds {
        for (range, width) in [(255, 1), (256, 2), (65_535, 2), (65_536, 4)] {
            let rows: Vec<_> = (0..100).map(|row| vec![make(row % 2 * range - 70_000)]).collect();
            let batch = batch_of(&[field(1, rows[0][0].data_type())], &rows);
            let bytes = encode_batch(&batch).unwrap();
            assert_eq!(bytes.len(), 19 + 100 * width);
            assert_eq!(rows_of(&BatchDecoder::new(batch.columns()).decode(&bytes).unwrap()), rows);
        }
    }
}

#[test]
fn a_string_that_rows_share_is_sent_once() {
    let rows =
        [vec![Value::Text("x".repeat(1000))], vec![Value::Null], vec![Value::Text("y".into())]];
    let picks = (0..60).map(|row| row % 3).collect::<Vec<u32>>().into();
    let batch = batch_of(&[field(1, DataType::Text)], &rows).take(&picks).unwrap();
    let (bytes, decoder) = (encode_batch(&batch).unwrap(), BatchDecoder::new(batch.columns()));
    assert!(bytes.len() < 2100);
    assert_eq!(rows_of(&decoder.decode(&bytes).unwrap()), rows_of(&batch));
    for place in 0..bytes.len() {
        let mut damaged = bytes.to_vec();
        damaged[place] ^= 0x81;
        assert!(decoder.decode(&damaged.into()).map_or(true, |batch| rows_of(&batch).len() == 60));
        assert!(decoder.decode(&bytes.slice(..place)).is_err());
    }
}

/// Stored data depends on the hash. The shards here were worked out with xxHash's C library.
#[test]
fn the_hash_that_chooses_shards_is_stable() {
    let shard = |sharding, value| Key::new(SPACE, sharding, &[value]).shard(1000).0;
    assert_eq!(shard(Sharding::FirstColumn, Value::Int(300)), 472);
    assert_eq!(shard(Sharding::FirstColumn, Value::Text("abc".into())), 902);
    assert_eq!(shard(Sharding::FirstColumn, Value::Null), 716);
    assert_eq!(shard(Sharding::RowIdBlock, Value::Int(300)), 78);
    assert_eq!(shard(Sharding::FirstColumn, Value::Int(70_001)), 599);
}
