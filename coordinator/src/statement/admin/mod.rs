//! ANALYZE and ADMIN, which look after the data and the cluster.

pub mod blacklists;

use std::collections::HashMap;
use std::sync::Arc;

use unnestdb_common::types::Value;
use unnestdb_common::{Context, Result};

use super::{Outcome, Request, backup};
use crate::catalog::{Listing, text_row};
use crate::parser::ast::Admin;
use crate::state::Globals;
use crate::table::{self, Store};
use crate::terms::TableName;

pub fn analyze(names: &[TableName], request: &mut Request) -> Result<()> {
    request.commit()?;
    let (store, mut rows) = (&request.state.globals.store, Vec::new());
    let catalog = store.catalog();
    let tables = names.iter().map(|name| catalog.table(name, request.state.database()));
    for table in tables.collect::<Result<Vec<_>>>()? {
        store.analyze(table, &request.context)?;
        let name = format!("{}.{}", table.database, table.name);
        rows.push(text_row([&name, "analyze", "status", "OK"]));
    }
    request.send(&Listing::new("Table Op Msg_type Msg_text", rows))
}

pub fn execute(admin: &Admin, request: &mut Request) -> Result<Outcome> {
    request.commit()?;
    let Globals { store, cluster, .. } = &*request.state.globals;
    let context = &request.context;
    match admin {
        Admin::CheckTables(names) => {
            let transaction = store.begin()?;
            for name in names {
                let table = transaction.catalog().table(name, request.state.database())?;
                table::check_table(transaction.snapshot(), table, context)?;
            }
        }
        Admin::CheckReplicas => request.send(&check_replicas(store, context)?)?,
        Admin::AddNode(address) => {
            let node = Value::UInt(cluster.add_node(address)?.0.into());
            request.send(&Listing::new("node", [[node]]))?;
        }
        Admin::RemoveNode(node) => cluster.remove_node(*node, context)?,
        Admin::Backup => backup::send(store, context, request.sink)?,
        Admin::Restore(file) => {
            let restored = backup::restore(store, request.sink.open_file(file)?, context)?;
            super::system_tables::open(&request.state.globals)?;
            return Ok(Outcome { affected_rows: restored.rows, ..Outcome::default() });
        }
    }
    Ok(Outcome::default())
}

fn check_replicas(store: &Arc<Store>, context: &Context) -> Result<Listing> {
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
    Ok(Listing::new("shard replicas entries", counts.into_iter().map(|row| row.map(Value::UInt))))
}
