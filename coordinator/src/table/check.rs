//! ADMIN CHECK TABLE: each row must have its entry in every index, and no index any other.

use std::sync::Arc;

use itertools::Itertools;
use unnestdb_common::{Code, Context, Error, Result};

use super::entry::{Entry, decode};
use super::read_all;
use super::scan::read_index;
use crate::catalog::{Index, Table};
use crate::kv::Transaction;

/// Error 8223, for the first difference.
pub(crate) fn check_table(snapshot: &Transaction, table: &Table, context: &Context) -> Result<()> {
    let columns = table.columns();
    let mut reader = snapshot.read(read_all(table, 0..columns.len()), Arc::default(), context);
    let mut row_count = 0;
    while let Some(batch) = reader.next()? {
        let batch = batch.select(&columns)?;
        let rows = batch.each_row().collect_vec();
        // The primary index is asked too, in case a row lies under another key than its own.
        let entries = rows.iter().flat_map(|row| Entry::all(table, row)).collect_vec();
        let keys = entries.iter().map(|entry| entry.key()).collect_vec();
        for (entry, stored) in entries.into_iter().zip(snapshot.get(&keys, context)?) {
            let fault = match stored {
                None => "has no entry",
                Some(stored) if decode(table, &stored)? != decode(table, &entry.value())? => {
                    "has a wrong entry"
                }
                Some(_) => continue,
            };
            let row = Entry { index: table.primary(), ..entry }.printed();
            return Err(inconsistent(
                table,
                entry.index,
                format!("{fault} for the row '{row:.64}'"),
            ));
        }
        row_count += rows.len();
    }
    for index in &table.indexes[1..] {
        let read = read_index(table, index, [table.primary().parts[0].field].into_iter());
        let (mut reader, mut entries) = (snapshot.read(read, Arc::default(), context), 0);
        while let Some(batch) = reader.next()? {
            entries += batch.rows();
        }
        if entries != row_count {
            return Err(inconsistent(
                table,
                index,
                format!("has {entries} entries for {row_count} rows"),
            ));
        }
    }
    Ok(())
}

fn inconsistent(table: &Table, index: &Index, fault: String) -> Error {
    let (database, table, index) = (&table.database, &table.name, &index.name);
    Code::Inconsistent
        .error(format!("Data inconsistency in table '{database}.{table}': index '{index}' {fault}"))
}
