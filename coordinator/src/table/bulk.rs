//! Adds rows, or the entries of a new index, a batch at a time and without holding on to them.

use std::sync::Arc;

use itertools::Itertools;
use unnestdb_common::codec::{EntryLayout, string_in_key};
use unnestdb_common::ids::ColumnId;
use unnestdb_common::protocol::Duplicate;
use unnestdb_common::types::{DataType, Value};
use unnestdb_common::{Batch, Context, Error, Result};

use super::entry::{self, Entry};
use super::{Failure, SqlTransaction, generate};
use crate::catalog::{Index, Table};
use crate::kv::{Load, Transaction};

/// Inserts any number of rows into one table, as a transaction of its own.
pub(crate) struct BulkWriter {
    table: Arc<Table>,
    load: Load,
    rows: u64,
    generated_id: Option<u64>,
}

impl BulkWriter {
    /// `transaction` writes nothing else, and every method is given the same.
    pub fn new(transaction: &SqlTransaction, table: &Arc<Table>) -> Result<Self> {
        let load = begin_load(transaction.snapshot(), table)?;
        Ok(Self { table: table.clone(), load, rows: 0, generated_id: None })
    }

    /// The batch has [`Table::columns`], and NULL only where
    /// that is allowed or asks for a generated value.
    pub fn insert(
        &mut self,
        transaction: &SqlTransaction,
        batch: &Batch,
        context: &Context,
    ) -> Result<()> {
        let mut arrays = batch.arrays().to_vec();
        for (position, field) in self.table.counted_fields() {
            transaction.advance_counter(&self.table, field, |last| {
                let (last, first) =
                    generate::fill_array(field, &mut arrays[position], last, context)?;
                self.generated_id = self.generated_id.or(first.filter(|_| !field.hidden));
                Ok(last)
            })?;
        }
        self.rows += batch.rows() as u64;
        self.load.add(&Batch::new(batch.columns(), arrays, batch.rows()), context)
    }

    /// Gives the number of rows, and the first AUTO_INCREMENT value that was generated. Error 1062.
    pub fn commit(self, transaction: SqlTransaction) -> Result<(u64, Option<u64>), Failure> {
        let (Self { table, load, rows, generated_id }, mut taken) = (self, None);
        let commit = || {
            commit_entries(load, &table).map_err(|failure| {
                taken = failure.taken;
                failure.error
            })
        };
        let committed = transaction.commit_load(&table, rows, commit);
        committed.map(|()| (rows, generated_id)).map_err(|error| Failure { error, taken })
    }
}

/// A load into all the indexes of `table`, on the same cluster as `transaction`.
pub(crate) fn begin_load(transaction: &Transaction, table: &Table) -> Result<Load> {
    transaction.begin_load(layouts(table))
}

pub(crate) fn layouts(table: &Table) -> Vec<EntryLayout> {
    table.indexes.iter().map(|index| layout(table, index)).collect()
}

/// Says for whole batches what [`Entry`] says for one row. A column's id is its field's position.
pub(crate) fn layout(table: &Table, index: &Index) -> EntryLayout {
    let column = |position: usize| ColumnId(position as u32);
    let covered = table.fields.iter().enumerate().filter(|(at, _)| table.covers(index, *at));
    EntryLayout {
        space: table.keyspace(index),
        sharding: table.sharding(index),
        parts: index.parts.iter().map(|part| (column(part.field), part.prefix)).collect(),
        unique: index.unique,
        tiebreak: table.primary().parts.iter().map(|part| column(part.field)).collect(),
        cells: covered.map(|(at, field)| (field.id, column(at))).sorted().collect(),
    }
}

/// Commits a load into indexes of `table`. Error 1062 names the first of them with a duplicate.
pub(crate) fn commit_entries(load: Load, table: &Table) -> Result<(), Failure> {
    let mut taken = None;
    let committed = load.commit(|duplicates| {
        let first = table.indexes.iter().find_map(|index| {
            let found = duplicates.iter().filter(|found| found.space.index == index.id);
            Some((index, found.min_by_key(|found| &found.key)?))
        });
        taken = first.map(|(_, duplicate)| duplicate.key.clone());
        match first {
            Some((index, duplicate)) => describe(table, index, duplicate),
            None => Error::internal("a duplicate is in none of the table's indexes"),
        }
    });
    committed.map_err(|error| Failure { error, taken })
}

fn describe(table: &Table, index: &Index, duplicate: &Duplicate) -> Error {
    let mut row = match entry::decode(table, &duplicate.value) {
        Ok(row) => row,
        Err(error) => return error,
    };
    // Only the key holds a part that has a prefix.
    for (position, part) in index.parts.iter().enumerate() {
        if let Some(bytes) = part.prefix.and_then(|_| string_in_key(&duplicate.key, position)) {
            row[part.field] = match table.fields[part.field].data_type() {
                // Its weights cannot be turned back into characters.
                DataType::Collated(_) => Value::Text("?".into()),
                DataType::Text => Value::Text(String::from_utf8_lossy(&bytes).into_owned()),
                _ => Value::Binary(bytes),
            };
        }
    }
    Entry { table, index, row: &row }.duplicate()
}

#[cfg(test)]
mod tests {
    use unnestdb_common::codec::push_entry;
    use unnestdb_common::types::{Decimal, Weights};

    use super::*;
    use crate::table::LiveCatalog;

    #[test]
    fn a_batch_gets_the_entries_of_its_rows() {
        const SHARDS: u16 = 5;
        let columns = "i BIGINT, u BIGINT UNSIGNED, d DECIMAL(38, 2), f FLOAT, t TEXT, b BLOB, \
                       day DATE, c VARCHAR(99) COLLATE utf8mb4_unicode_ci, KEY (c), KEY (c(3)), \
                       UNIQUE (t(2), d), KEY (b(2)), KEY (f, day), UNIQUE (u)";
        let catalog = LiveCatalog::for_tests(&format!(
            "CREATE TABLE keyed ({columns}, PRIMARY KEY (i, day)); CREATE TABLE heap ({columns})"
        ));
        let rows = (0..126_usize).map(|n| {
            let magnitude = (1_i128 << n) - i128::from(n % 3 == 0);
            let signed = if n % 2 == 0 { magnitude } else { -magnitude };
            let or_null = |every: usize, value| if n % every == 1 { Value::Null } else { value };
            vec![
                Value::Int(signed as i64),
                or_null(5, Value::UInt(signed as u64)),
                or_null(7, Value::Decimal(Decimal { units: signed, scale: 2 })),
                or_null(9, Value::Float(signed as f32)),
                or_null(11, Value::Text(["", "é ü", "a\0b", "日本語 "][n % 4].repeat(n / 4))),
                or_null(13, Value::Binary(vec![n as u8 % 3; n % 4])),
                Value::Date((n as i64 - 60) * 86_400_000_000),
                Value::Collated(["Éa ", "ß", "\0"][n % 3].repeat(n / 4), Weights::Unicode400),
                Value::Int(n as i64 * 9),
            ]
        });
        let rows = rows.collect_vec();
        for table in ["keyed", "heap"].map(|name| catalog.test_table(name)) {
            let columns = table.columns();
            let batch = Batch::from_rows(&columns, &rows).unwrap();
            for index in &table.indexes {
                let mut expected = vec![Vec::new(); SHARDS.into()];
                for entry in rows.iter().map(|row| Entry { table, index, row }) {
                    let shard = usize::from(entry.key().shard(SHARDS).0);
                    push_entry(&mut expected[shard - 1], entry.key().bytes(), &entry.value());
                }
                let mut found = vec![Vec::new(); SHARDS.into()];
                layout(table, index).encode(&batch, &mut found).unwrap();
                assert!(found == expected, "{}.{}", table.name, index.name);
            }
        }
    }
}
