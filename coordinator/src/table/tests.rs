use std::collections::HashMap;

use bytes::Bytes;
use unnestdb_common::codec::{Key, encode_row};
use unnestdb_common::types::Value::{self, Int, Null, UInt};
use unnestdb_common::{Code, Result};

use super::buffer::{Buffer, RowChange};
use super::entry::Entry;
use super::{LiveCatalog, Row, generate};
use crate::catalog::Table;

pub(super) fn table(columns: &str) -> Table {
    Table::clone(LiveCatalog::for_tests(&format!("CREATE TABLE t ({columns})")).test_table("t"))
}

pub(super) fn text(text: &str) -> Value {
    Value::Text(text.into())
}

pub(super) fn ints<const N: usize>(values: [i64; N]) -> Row {
    values.map(Int).into()
}

/// Stands in for the nodes.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Stored(HashMap<Key, Bytes>);

impl Stored {
    pub fn with(table: &Table, rows: &[Row]) -> Self {
        let mut stored = Self::default();
        stored.run(rows.iter().map(|row| RowChange::insert(table, row))).unwrap();
        stored
    }

    /// Runs one statement, and gives the number of keys that it wrote.
    fn run<'a>(&mut self, changes: impl IntoIterator<Item = RowChange<'a>>) -> Result<usize> {
        let changes: Vec<_> = changes.into_iter().collect();
        let mut buffer = Buffer::default();
        buffer.prefetch(&changes, &|keys| Ok(self.get(keys)))?;
        changes.into_iter().try_for_each(|change| buffer.apply(change))?;
        Ok(self.commit(buffer))
    }

    pub fn get(&self, keys: &[Key]) -> Vec<Option<Bytes>> {
        keys.iter().map(|key| self.0.get(key).cloned()).collect()
    }

    /// Gives the number of keys written.
    pub fn commit(&mut self, buffer: Buffer) -> usize {
        let writes = buffer.into_writes();
        for (key, value) in &writes {
            match value {
                Some(value) => self.0.insert(key.clone(), value.clone()),
                None => self.0.remove(key),
            };
        }
        writes.len()
    }

    fn insert_error(&mut self, table: &Table, rows: &[Row]) -> String {
        self.run(rows.iter().map(|row| RowChange::insert(table, row))).unwrap_err().message
    }
}

#[test]
fn only_a_unique_entry_without_nulls_leaves_the_primary_key_out_of_its_key() {
    let table = table("id INT PRIMARY KEY, a INT, UNIQUE (a), KEY (a)");
    let check = |index: usize, row: &[Value], columns: &[Value]| {
        let index = &table.indexes[index];
        let expected = Key::new(table.keyspace(index), table.sharding(index), columns);
        assert_eq!(Entry { table: &table, index, row }.key(), expected);
    };
    check(0, &ints([1, 7]), &ints([1]));
    check(1, &ints([1, 7]), &ints([7]));
    check(1, &[Int(1), Null], &[Null, Int(1)]);
    check(2, &ints([1, 7]), &ints([7, 1]));
}

#[test]
fn an_entry_holds_its_whole_parts_and_the_primary_key() {
    let table = table("id INT PRIMARY KEY, a TEXT, b INT, c INT, KEY (a(2), c)");
    let row = [Int(1), text("long"), Int(2), Int(3)];
    let entry = Entry { table: &table, index: &table.indexes[1], row: &row };
    assert_eq!(entry.value(), encode_row([0, 3].map(|at| (table.fields[at].id, &row[at]))));
}

#[test]
fn a_prefix_counts_characters_of_text_and_bytes_of_binaries() {
    let table = table("a TEXT, b BLOB, KEY (a(2), b(2))");
    let index = &table.indexes[1];
    assert_eq!(index.key_value(0, text("日本語")), text("日本"));
    assert_eq!(index.key_value(0, text("é")), text("é"));
    assert_eq!(index.key_value(1, Value::Binary("éa".into())), Value::Binary("é".into()));
    assert_eq!(index.key_value(1, Null), Null);
}

#[test]
fn the_first_duplicate_in_row_order_is_reported() {
    let table = table("id INT PRIMARY KEY, a INT, b INT, UNIQUE ab (a, b)");
    let mut stored = Stored::with(&table, &[ints([1, 1, 1])]);
    assert_eq!(
        stored.insert_error(&table, &[ints([2, 5, 6]), ints([3, 5, 6]), ints([1, 7, 7])]),
        "Duplicate entry '5-6' for key 't.ab'"
    );
    assert_eq!(
        stored.insert_error(&table, &[ints([1, 1, 1])]),
        "Duplicate entry '1' for key 't.PRIMARY'"
    );
}

#[test]
fn a_duplicate_is_shown_as_its_key_holds_it() {
    let table = table("id INT PRIMARY KEY, a TEXT, b VARBINARY(4), UNIQUE k (a(1), b)");
    let row = |id, a| vec![Int(id), text(a), Value::Binary(vec![b'z', 0xfe])];
    assert_eq!(
        Stored::default().insert_error(&table, &[row(1, "ab"), row(2, "ac")]),
        r"Duplicate entry 'a-z\xFE' for key 't.k'"
    );
}

#[test]
fn an_update_may_take_a_key_that_an_earlier_row_gave_up() {
    let table = table("id INT PRIMARY KEY, a INT UNIQUE");
    let (old, new) = ([ints([1, 10]), ints([2, 20])], [ints([2, 10]), ints([3, 20])]);
    let changes = || old.iter().zip(&new).map(|(old, new)| RowChange::update(&table, old, new));
    let mut stored = Stored::with(&table, &old);
    assert_eq!(stored.run(changes()).unwrap_err().code, Code::DuplicateEntry);
    stored.run(changes().rev()).unwrap();
    assert_eq!(stored.0, Stored::with(&table, &new).0);
}

#[test]
fn an_update_writes_only_the_entries_that_change() {
    let table = table("id INT PRIMARY KEY, a VARCHAR(5) UNIQUE, b INT, c INT, KEY (b)");
    let old = vec![Int(1), text("x"), Int(2), Int(3)];
    // 'x ' has the same key as 'x', but the entry's value must change.
    for (position, value, keys) in [(3, Int(9), 1), (2, Int(9), 3), (1, text("x "), 2)] {
        let mut new = old.clone();
        new[position] = value;
        let mut stored = Stored::with(&table, std::slice::from_ref(&old));
        assert_eq!(stored.run([RowChange::update(&table, &old, &new)]), Ok(keys));
        assert_eq!(stored.0, Stored::with(&table, &[new]).0);
    }
}

#[test]
fn a_delete_removes_every_entry() {
    let table = table("a INT UNIQUE, b INT, KEY (b)");
    let row = vec![Null, Int(2), Int(1)];
    let mut stored = Stored::with(&table, std::slice::from_ref(&row));
    assert_eq!(stored.run([RowChange::delete(&table, &row)]), Ok(3));
    assert!(stored.0.is_empty());
}

#[test]
fn generated_values_follow_the_explicit_ones_before_them() {
    let table = table("id INT AUTO_INCREMENT PRIMARY KEY");
    let mut values = [Int(1), Null, Int(-5), Int(200), Null, Int(900)];
    assert_eq!(generate::fill(&table.fields[0], values.iter_mut(), 100), Ok(201));
    assert_eq!(values.to_vec(), ints([1, 101, -5, 200, 201, 900]));
}

#[test]
fn generation_stops_at_the_end_of_the_range() {
    for (ty, max, value) in
        [("TINYINT", 127, Int(127)), ("BIGINT UNSIGNED", u64::MAX, UInt(u64::MAX))]
    {
        let table = table(&format!("id {ty} AUTO_INCREMENT PRIMARY KEY"));
        let mut values = [Null, Null];
        let error = generate::fill(&table.fields[0], values.iter_mut(), max - 1).unwrap_err();
        assert_eq!((error.code, values), (Code::AutoIncrementExhausted, [value, Null]));
    }
}
