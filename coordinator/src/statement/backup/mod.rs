//! A copy of everything in a cluster, at one snapshot, as one stream of bytes.
//!
//! It holds definitions and rows, and no keys or index entries, so it fits a cluster of any size.
//! After a `Manifest`, each table's rows follow in its order, as `frames`.

mod frames;
mod migrate;
mod restore;
mod rows;

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use unnestdb_common::expr::Column;
use unnestdb_common::ids::ColumnId;
use unnestdb_common::types::{Collation, DataType, Value};
use unnestdb_common::{Batch, Context, Error, Result};

use super::{ResultSink, Upload};
use crate::accounts::Account;
use crate::catalog::{Table, View};
use crate::planner::binder::ResultColumn;
use crate::table::{Counters, Store, read_all};
use frames::{FrameReader, FrameWriter, Kind, damaged};
pub(crate) use restore::restore;

/// The most bytes of a backup in one row.
const PIECE_BYTES: usize = 1 << 20;

/// It is JSON, so a later release can add to it with `#[serde(default)]`.
#[derive(Serialize, Deserialize)]
struct Manifest {
    databases: Vec<String>,
    /// One for each database, or none.
    #[serde(default)]
    collations: Vec<Collation>,
    tables: Vec<(Arc<Table>, Counters)>,
    views: Vec<Arc<View>>,
    accounts: Vec<Arc<Account>>,
}

/// What a backup holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Contents {
    pub tables: u64,
    pub rows: u64,
}

/// ADMIN BACKUP: the backup goes to the client as rows of one binary column.
pub(super) fn send(store: &Arc<Store>, context: &Context, sink: &mut dyn ResultSink) -> Result<()> {
    let column = Column { id: ColumnId(0), ty: DataType::Binary };
    sink.columns(&[ResultColumn::computed("backup", column.ty)])?;
    back_up(store, context, |bytes| {
        bytes.chunks(PIECE_BYTES).try_for_each(|piece| {
            sink.rows(&Batch::from_rows(&[column], &[vec![Value::Binary(piece.into())]])?)
        })
    })
}

/// Gives the backup to `send`, a piece at a time. Writers carry on meanwhile.
fn back_up(
    store: &Arc<Store>,
    context: &Context,
    send: impl FnMut(&[u8]) -> Result<()>,
) -> Result<()> {
    let transaction = store.begin()?;
    let catalog = transaction.catalog();
    let tables = catalog.all_tables().map(|table| Ok((table.clone(), catalog.counters(table)?)));
    let manifest = Manifest {
        databases: catalog.database_names().map(str::to_owned).collect(),
        collations: catalog.database_names().map(|name| catalog.collation(name)).collect(),
        tables: tables.collect::<Result<_>>()?,
        views: catalog.all_views().cloned().collect(),
        accounts: catalog.accounts().iter().cloned().collect(),
    };
    let (mut frames, mut contents) = (FrameWriter::new(send)?, Contents::default());
    frames.write(Kind::Manifest, &to_json(&manifest)?)?;
    for (table, _) in &manifest.tables {
        let read = read_all(table, 0..table.fields.len());
        let mut reader = transaction.snapshot().read(read, Arc::default(), context);
        while let Some(batch) = reader.next()? {
            contents.rows += batch.rows() as u64;
            frames.write(Kind::Rows, &rows::encode(table, &batch)?)?;
        }
        contents.tables += 1;
        frames.write(Kind::EndOfTable, &[])?;
    }
    frames.write(Kind::End, &to_json(&contents)?)
}

/// Reads a backup to its end, and checks every checksum.
pub fn verify(input: &mut dyn Upload) -> Result<Contents> {
    let mut frames = FrameReader::new(input)?;
    loop {
        if let (Kind::End, contents) = frames.read()? {
            return from_json(&contents);
        }
    }
}

fn to_json(value: &impl Serialize) -> Result<Vec<u8>> {
    serde_json::to_vec(value).map_err(Error::internal)
}

fn from_json<T: serde::de::DeserializeOwned>(json: &[u8]) -> Result<T> {
    serde_json::from_slice(json).map_err(damaged)
}
