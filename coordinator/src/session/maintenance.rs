//! The statements that look after the data and the cluster.

use std::collections::HashMap;

use unnestdb_common::expr::Column;
use unnestdb_common::ids::ColumnId;
use unnestdb_common::types::{DataType, Value};
use unnestdb_common::{Batch, Result};

use super::listing::{send_table, text_row};
use super::{Engine, Request, Session};
use crate::parser::ast::{Admin, TableName};
use crate::planner::binder::ResultColumn;
use crate::statement::{Outcome, backup};
use crate::table;

/// The most bytes of a backup in one row.
const PIECE_BYTES: usize = 1 << 20;

impl Session {
    pub(super) fn analyze(&mut self, names: &[TableName], request: &mut Request) -> Result<()> {
        self.commit()?;
        let catalog = self.engine.store.catalog();
        let tables = names.iter().map(|name| catalog.table(name, self.database()));
        let mut rows = Vec::new();
        for table in tables.collect::<Result<Vec<_>>>()? {
            self.engine.store.analyze(table, &request.context)?;
            let name = format!("{}.{}", table.database, table.name);
            rows.push(text_row([&name, "analyze", "status", "OK"]));
        }
        send_table(request.sink, &["Table", "Op", "Msg_type", "Msg_text"], &rows)
    }

    pub(super) fn admin(&mut self, admin: &Admin, request: &mut Request) -> Result<Outcome> {
        self.commit()?;
        let Engine { store, cluster, .. } = &*self.engine;
        let Request { context, sink, .. } = request;
        match admin {
            Admin::CheckTables(names) => {
                let transaction = store.begin()?;
                for name in names {
                    let table = transaction.catalog().table(name, self.database())?;
                    table::check_table(transaction.snapshot(), table, context)?;
                }
            }
            Admin::CheckReplicas => {
                let transaction = store.begin()?;
                let indexes = transaction.catalog().all_tables().flat_map(|table| {
                    table.indexes.iter().map(move |index| (table.keyspace(index), (table, index)))
                });
                let indexes: HashMap<_, _> = indexes.collect();
                let name = |space| {
                    let (table, index) = indexes.get(&space)?;
                    Some(format!("index '{}' of '{}.{}'", index.name, table.database, table.name))
                };
                let counts = transaction.snapshot().compare_replicas(name, context)?;
                let rows =
                    Vec::from_iter(counts.into_iter().map(|row| row.map(Value::UInt).into()));
                send_table(*sink, &["shard", "replicas", "entries"], &rows)?;
            }
            Admin::AddNode(address) => {
                let node = Value::UInt(cluster.add_node(address)?.0.into());
                send_table(*sink, &["node"], &[vec![node]])?;
            }
            Admin::RemoveNode(node) => cluster.remove_node(*node, context)?,
            Admin::Backup => {
                let column = Column { id: ColumnId(0), ty: DataType::Binary };
                sink.columns(&[ResultColumn::computed("backup", column.ty)])?;
                backup::back_up(store, context, |bytes| {
                    bytes.chunks(PIECE_BYTES).try_for_each(|piece| {
                        sink.rows(&Batch::from_rows(
                            &[column],
                            &[vec![Value::Binary(piece.into())]],
                        )?)
                    })
                })?;
            }
            Admin::Restore(file) => {
                let restored = backup::restore(store, sink.open_file(file)?, context)?;
                self.engine.open_system_tables()?;
                return Ok(Outcome { affected_rows: restored.rows, ..Outcome::default() });
            }
        }
        Ok(Outcome::default())
    }
}
