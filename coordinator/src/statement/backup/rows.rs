//! A batch of a table's rows as an Arrow IPC stream, compressed with LZ4.
//!
//! Each stream has its own schema, so that any Arrow library can read one frame by itself.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, RecordBatch};
use arrow_ipc::CompressionType;
use arrow_ipc::reader::StreamReader;
use arrow_ipc::writer::{IpcWriteOptions, StreamWriter};
use arrow_schema::{Field, Schema};
use itertools::Itertools;
use unnestdb_common::{Batch, Result};

use super::frames::damaged;
use crate::catalog::Table;

fn schema_of(table: &Table) -> Schema {
    let fields = table.fields.iter().zip(table.columns());
    let fields = fields.map(|(field, column)| Field::new(&field.name, column.ty.physical(), true));
    Schema::new(fields.collect_vec())
}

pub fn encode(table: &Table, batch: &Batch) -> Result<Vec<u8>> {
    // The strings' buffers may also hold those of other batches.
    let compacted = |array: &ArrayRef| match array.as_binary_view_opt() {
        Some(strings) => Arc::new(strings.gc()),
        None => array.clone(),
    };
    let arrays = batch.select(&table.columns())?.arrays().iter().map(compacted).collect();
    let rows = RecordBatch::try_new(schema_of(table).into(), arrays)?;
    let options =
        IpcWriteOptions::default().try_with_compression(Some(CompressionType::LZ4_FRAME))?;
    let mut writer = StreamWriter::try_new_with_options(Vec::new(), rows.schema_ref(), options)?;
    writer.write(&rows)?;
    Ok(writer.into_inner()?)
}

pub fn decode(table: &Table, stream: &[u8]) -> Result<Batch> {
    let reader = StreamReader::try_new(stream, None).map_err(damaged)?;
    if *reader.schema() != schema_of(table) {
        return Err(damaged(format!("the rows of '{}' have other columns than it", table.name)));
    }
    let rows = reader.exactly_one().map_err(|_| damaged("a frame has not one batch"))?;
    let rows = rows.map_err(damaged)?;
    Ok(Batch::new(table.columns(), rows.columns().to_vec(), rows.num_rows()))
}

#[cfg(test)]
mod tests {
    use unnestdb_common::types::Value;

    use super::*;
    use crate::table::LiveCatalog;

    #[test]
    fn rows_are_compressed_and_fit_only_their_own_table() {
        let catalog = LiveCatalog::for_tests(
            "CREATE TABLE t (id INT PRIMARY KEY, note TEXT); CREATE TABLE u (id INT PRIMARY KEY)",
        );
        let table = catalog.test_table("t");
        let note = |id| if id % 7 == 0 { Value::Null } else { Value::Text(format!("{id:0100}")) };
        let rows = (0..1000).map(|id| vec![Value::Int(id), note(id)]).collect_vec();
        let batch = Batch::from_rows(&table.columns(), &rows).unwrap();

        let stream = encode(table, &batch.slice(10, 500)).unwrap();
        assert!(stream.len() < 500 * 100 / 4, "{}", stream.len());
        assert_eq!(decode(table, &stream).unwrap().each_row().collect_vec(), rows[10..510]);
        let other = decode(catalog.test_table("u"), &stream).unwrap_err();
        assert!(other.message.contains("other columns"));
        assert!(decode(table, &stream[..stream.len() / 2]).is_err());
    }
}
