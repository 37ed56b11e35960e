//! Brings a backup into a cluster, whole or not at all.
//!
//! Each table is bulk-loaded under an id that the catalog does not have yet, small ones many to a load.
//! One schema change then makes all of them visible. What a failure leaves under those ids is collected
//! as a dropped table is.

use std::sync::Arc;

use unnestdb_common::ids::{IndexId, TableId};
use unnestdb_common::protocol::Duplicate;
use unnestdb_common::{Code, Context, Error, Result};

use super::frames::{FrameReader, Kind, damaged};
use super::{Contents, Manifest, from_json, migrate, rows};
use crate::catalog::Table;
use crate::kv::Load;
use crate::statement::Upload;
use crate::table::{self, Edit, LiveCatalog, SchemaChange, Store};

/// Every cluster has its tables, so the backup's take their place.
const SYSTEM_DATABASE: &str = "mysql";

pub fn restore(store: &Store, input: &mut dyn Upload, context: &Context) -> Result<Contents> {
    let mut frames = FrameReader::new(input)?;
    let manifest: Manifest = from_json(&frames.expect(Kind::Manifest)?)?;
    let (mut contents, mut tables) = (Contents::default(), Vec::new());
    let fill = |_: &LiveCatalog, change: &mut SchemaChange| {
        store.commit_change(store.begin_raw()?, &change.ids_only())?;
        tables.extend(change.created_tables().cloned());
        let mut rest = &tables[..];
        while !rest.is_empty() {
            let (mut load, first) = (store.begin_raw()?.begin_load(Vec::new())?, rest);
            while !load.is_large()
                && let Some(table) = rest.split_off_first()
            {
                contents.rows += add_rows(&mut load, table, &mut frames, context)?;
                contents.tables += 1;
            }
            load.commit(|found| duplicate_in(&first[..first.len() - rest.len()], &found))?;
        }
        if from_json::<Contents>(&frames.expect(Kind::End)?)? != contents {
            return Err(damaged("it has other rows than it says"));
        }
        store.begin_raw()
    };
    store.change_schema(context, |catalog| plan(catalog, manifest), fill)?;
    for table in tables {
        store.analyze(&table, context).unwrap_or_else(|problem| context.warn(problem));
    }
    Ok(contents)
}

/// An account that the cluster has stays as it is, so nobody is locked out.
fn plan(catalog: &LiveCatalog, manifest: Manifest) -> Result<SchemaChange> {
    let Manifest { databases, collations, tables, views, accounts } = manifest;
    let check_free = |database: &str, name: &str| {
        if catalog.find(database, name).is_none() && catalog.find_view(database, name).is_none() {
            return Ok(());
        }
        let message = format!("Table '{database}.{name}' already exists; nothing was restored");
        Err(Code::TableExists.error(message))
    };
    let mut change = SchemaChange::new(catalog);
    let collations = collations.into_iter().chain(std::iter::repeat_with(<_>::default));
    let databases =
        databases.into_iter().zip(collations).filter(|(name, _)| !catalog.has_database(name));
    change.edits.extend(databases.map(|(name, collation)| Edit::PutDatabase(name, collation)));
    for (table, counters) in tables {
        match catalog.find(&table.database, &table.name) {
            Some(old) if old.database == SYSTEM_DATABASE => {
                change.edits.push(Edit::DropTable(old.clone()))
            }
            _ => check_free(&table.database, &table.name)?,
        }
        let mut table = Table { id: TableId(change.take_id()?), ..Table::clone(&table) };
        (0..).zip(&mut table.indexes).for_each(|(id, index)| index.id = IndexId(id));
        change.edits.push(Edit::CreateTable { table: Arc::new(table), counters });
    }
    for view in views {
        check_free(&view.database, &view.name)?;
        change.edits.push(Edit::CreateView(view));
    }
    let accounts = accounts.into_iter().filter(|new| catalog.accounts().get(&new.name).is_none());
    change.edits.extend(accounts.map(Edit::PutAccount));
    Ok(change)
}

fn duplicate_in(tables: &[Arc<Table>], found: &[Duplicate]) -> Error {
    let table = tables.iter().find(|table| found.iter().any(|it| it.space.table == table.id));
    let name = table.map(|table| format!("{}.{}", table.database, table.name)).unwrap_or_default();
    Code::DuplicateEntry.error(format!("The backup has a key twice in table '{name}'"))
}

fn add_rows(
    load: &mut Load,
    table: &Table,
    frames: &mut FrameReader,
    context: &Context,
) -> Result<u64> {
    load.switch_to(table::layouts(table));
    let mut count = 0;
    loop {
        let batch = match frames.read()? {
            (Kind::Rows, frame) if frames.format == 1 => migrate::rows_of_format_1(table, &frame)?,
            (Kind::Rows, frame) => rows::decode(table, &frame)?,
            (Kind::EndOfTable, _) => return Ok(count),
            _ => return Err(damaged("a table has no end")),
        };
        count += batch.rows() as u64;
        load.add(&batch, context)?;
    }
}
