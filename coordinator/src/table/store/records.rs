//! The catalog's records in the meta shard.
//!
//! Each is a row of one field that holds JSON, so a later release can add to a record with
//! `#[serde(default)]` and still read the old ones.

use std::collections::HashMap;
use std::ops::Bound;
use std::sync::Arc;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use unnestdb_common::codec::{Key, KeyRange, Keyspace, Sharding, encode_row};
use unnestdb_common::expr::Column;
use unnestdb_common::ids::{ColumnId, FieldId, IndexId, TableId};
use unnestdb_common::task::{ScanColumn, ScanOrder, Task};
use unnestdb_common::types::{Collation, DataType, Value};
use unnestdb_common::{Code, Context, Error, Result};

use super::live::LiveTable;
use super::migrate;
use crate::accounts::Account;
use crate::catalog::{Table, View};
use crate::kv::{Read, Transaction};
use crate::table::{Analysis, Edit, LiveCatalog, SchemaChange};
use crate::terms::AccountName;

const KEYSPACE: Keyspace = Keyspace { table: TableId(1), index: IndexId::PRIMARY };
const JSON_FIELD: FieldId = FieldId(0);
/// Raise it when an earlier program would misread a record, or ignore something that it must not.
const FORMAT: u32 = 2;

type Write = (Key, Option<Bytes>);

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Record {
    /// Every schema change writes this one, so two of them from one snapshot cannot both commit.
    Header {
        next_id: u32,
        /// Format 1 did not name itself.
        #[serde(default)]
        format: u32,
    },
    Database {
        name: String,
        #[serde(default)]
        collation: Collation,
    },
    Table(Arc<Table>),
    View(Arc<View>),
    Account(Arc<Account>),
    Counter {
        table: TableId,
        field: FieldId,
        reserved: u64,
    },
    Analysis {
        table: TableId,
        #[serde(rename = "message", with = "crate::table::statistics::message")]
        analysis: Arc<Analysis>,
    },
}

impl Record {
    pub fn put(&self) -> Result<Write> {
        let key = match self {
            Self::Header { .. } => key("header", []),
            Self::Database { name, .. } => database_key(name),
            Self::Table(table) => table_key(table),
            Self::View(view) => view_key(view),
            Self::Account(account) => account_key(&account.name),
            Self::Counter { table, field, .. } => counter_key(*table, *field),
            Self::Analysis { table, .. } => analysis_key(*table),
        };
        let json = Value::Binary(serde_json::to_vec(self).map_err(Error::internal)?);
        Ok((key, Some(encode_row([(JSON_FIELD, &json)]).into())))
    }
}

fn json_column() -> ScanColumn {
    let column = Column { id: ColumnId(0), ty: DataType::Binary };
    ScanColumn { column, field: JSON_FIELD, missing: Value::Null }
}

fn key<const N: usize>(kind: &str, identity: [Value; N]) -> Key {
    let columns: Vec<_> = std::iter::once(name(kind)).chain(identity).collect();
    Key::new(KEYSPACE, Sharding::Meta, &columns)
}

fn name(name: &str) -> Value {
    Value::Binary(name.into())
}

fn database_key(database: &str) -> Key {
    key("database", [name(database)])
}

fn table_key(table: &Table) -> Key {
    key("table", [name(&table.database), name(&table.name)])
}

fn view_key(view: &View) -> Key {
    key("view", [name(&view.database), name(&view.name)])
}

fn account_key(account: &AccountName) -> Key {
    key("account", [name(&account.user), name(&account.host)])
}

fn counter_key(table: TableId, field: FieldId) -> Key {
    key("counter", [Value::UInt(table.0.into()), Value::UInt(field.0.into())])
}

fn analysis_key(table: TableId) -> Key {
    key("analysis", [Value::UInt(table.0.into())])
}

/// The writes that store `change`.
pub(crate) fn writes(change: &SchemaChange) -> Result<Vec<Write>> {
    let mut writes = vec![Record::Header { next_id: change.next_id, format: FORMAT }.put()?];
    for edit in &change.edits {
        match edit {
            Edit::PutDatabase(name, collation) => {
                writes.push(Record::Database { name: name.clone(), collation: *collation }.put()?)
            }
            Edit::DropDatabase(name) => writes.push((database_key(name), None)),
            Edit::CreateTable { table, counters } => {
                writes.push(Record::Table(table.clone()).put()?);
                for (field, reserved) in counters.bounds() {
                    writes.push(Record::Counter { table: table.id, field, reserved }.put()?);
                }
            }
            Edit::AlterTable { old, new } => {
                writes.extend([(table_key(old), None), Record::Table(new.clone()).put()?]);
            }
            Edit::DropTable(table) => {
                let counters =
                    table.counted_fields().map(|(_, field)| counter_key(table.id, field.id));
                let keys = counters.chain([table_key(table), analysis_key(table.id)]);
                writes.extend(keys.map(|key| (key, None)));
            }
            Edit::CreateView(view) => writes.push(Record::View(view.clone()).put()?),
            Edit::DropView(view) => writes.push((view_key(view), None)),
            Edit::PutAccount(account) => writes.push(Record::Account(account.clone()).put()?),
            Edit::DropAccount(name) => writes.push((account_key(name), None)),
        }
    }
    Ok(writes)
}

/// All the records, of which a new cluster has none, and the writes that bring them into [`FORMAT`].
pub(crate) fn scan(snapshot: &Transaction) -> Result<(Vec<Record>, Vec<Write>)> {
    let columns = vec![json_column()];
    let everything = KeyRange::new(Sharding::Meta, &[], Bound::Unbounded, Bound::Unbounded);
    let read = Read::new(Task::scan(KEYSPACE, columns, ScanOrder::Any), vec![everything]);
    let mut reader = snapshot.read(read, Arc::default(), &Context::default());
    let mut rows = Vec::new();
    while let Some(batch) = reader.next()? {
        rows.extend(batch.each_row().flatten());
    }
    decode(&rows)
}

/// Statistics that cannot be read are left out, so the background analysis makes them anew.
fn decode(rows: &[Value]) -> Result<(Vec<Record>, Vec<Write>)> {
    let (mut records, mut migrated, mut failure) = (Vec::new(), Vec::new(), None);
    for json in rows.iter().map(|row| row.as_bytes().unwrap_or_default()) {
        match serde_json::from_slice(json) {
            Ok(Record::Header { format, .. }) if format > FORMAT => {
                return Err(Code::NotSupported.error(format!(
                    "The catalog has format {format}, and this release reads formats up to {FORMAT}. \
                     Run the release that wrote it, or a later one"
                )));
            }
            Ok(record) => records.push(record),
            Err(cause) if json.starts_with(br#"{"Analysis":"#) => {
                match migrate::analysis_of_format_1(json) {
                    Some(record) => migrated.push(records.push_mut(record).put()?),
                    None => tracing::warn!("a table's statistics are unreadable: {cause}"),
                }
            }
            // A header that comes later may explain it.
            Err(cause) => failure = Some(cause),
        }
    }
    match failure {
        None => Ok((records, migrated)),
        Some(cause) => {
            Err(Error::internal(format!("a record of the catalog is unreadable: {cause}")))
        }
    }
}

/// The catalog that `records` describe. The tables that `known` has keep their live state.
pub(crate) fn assemble(records: Vec<Record>, known: &LiveCatalog) -> LiveCatalog {
    let LiveCatalog { mut catalog, mut live } = LiveCatalog::default();
    let (mut tables, mut views) = (Vec::new(), Vec::new());
    let mut stored = HashMap::<TableId, LiveTable>::new();
    for record in records {
        match record {
            Record::Header { next_id, .. } => catalog.next_id = next_id,
            Record::Database { name, collation } => catalog.put_database(&name, collation),
            Record::Table(table) => tables.push(table),
            Record::View(view) => views.push(view),
            Record::Account(account) => catalog.accounts.put(account),
            Record::Counter { table, field, reserved } => {
                stored.entry(table).or_default().counters.get_mut().resume(field, reserved);
            }
            Record::Analysis { table, analysis } => {
                stored
                    .entry(table)
                    .or_default()
                    .statistics
                    .get_mut()
                    .set_analysis(analysis, <_>::default());
            }
        }
    }
    for table in tables {
        let state = known.live.get(&table.id).cloned();
        let state = state.unwrap_or_else(|| Arc::new(stored.remove(&table.id).unwrap_or_default()));
        live.insert_mut(table.id, state);
        catalog.put_table(table);
    }
    views.into_iter().for_each(|view| catalog.put_view(view));
    LiveCatalog { catalog, live }
}

#[cfg(test)]
mod tests {
    use unnestdb_common::codec::decode_row;

    use super::*;
    use crate::parser::{self, ast::Statement};
    use crate::table::{FieldStatistics, Histogram};

    /// Runs DDL, and gives the catalog in memory, the one that a restart would load, and the number
    /// of records.
    fn restart_after(script: &[&str]) -> (LiveCatalog, LiveCatalog, usize) {
        let mut catalog = LiveCatalog::for_tests("");
        let mut shard: HashMap<_, _> =
            writes(&SchemaChange::first()).unwrap().into_iter().collect();
        for sql in script {
            let Statement::Ddl(ddl) = parser::parse(sql).unwrap().statement else {
                panic!("{sql}")
            };
            let change =
                crate::statement::ddl::plan(&catalog, &ddl, Some("test"), &Context::default())
                    .unwrap();
            shard.extend(writes(&change).unwrap());
            catalog = catalog.changed(&change);
        }
        let rows =
            shard.values().flatten().flat_map(|row| decode_row(row, &[json_column()]).unwrap());
        let (records, _) = decode(&rows.collect::<Vec<_>>()).unwrap();
        let count = records.len();
        (catalog, assemble(records, &LiveCatalog::default()), count)
    }

    #[test]
    fn definitions_and_counters_survive_a_restart() {
        let (before, after, _) = restart_after(&[
            "CREATE DATABASE empty_one",
            "CREATE TABLE t (id INT AUTO_INCREMENT UNIQUE, d DOUBLE DEFAULT 1.0715660391465826e-75,
                 n DECIMAL(38,0) DEFAULT 99999999999999999999999999999999999999) AUTO_INCREMENT=8",
            "CREATE INDEX i ON t (d)",
            "CREATE VIEW empty_one.v (a) AS SELECT 1",
            "CREATE OR REPLACE VIEW empty_one.v (b) AS SELECT d FROM t",
        ]);
        assert_eq!((&after.databases, after.next_id), (&before.databases, before.next_id));
        assert_eq!(after.find_view("empty_one", "v").unwrap().query, "SELECT d FROM t");
        let table = after.test_table("t");
        let counters = after.live(table).unwrap().counters.lock();
        assert_eq!(counters.last(table.fields[0].id), 7);
        assert!(counters.last(table.fields[3].id) > 0, "the first block of row ids is skipped");
        assert_eq!(before.statistics(table.id).rows, Some(0));
        assert_eq!(after.statistics(table.id).rows, None);
    }

    fn decode_all(records: &[&str]) -> Result<(Vec<Record>, Vec<Write>)> {
        decode(&Vec::from_iter(records.iter().map(|&json| Value::Binary(json.into()))))
    }

    #[test]
    fn a_newer_catalog_is_refused_before_its_unknown_records() {
        let newer = decode_all(&[r#"{"Trigger":{}}"#, r#"{"Header":{"next_id":9,"format":3}}"#]);
        assert!(newer.unwrap_err().message.contains("The catalog has format 3"));
        let broken = decode_all(&[r#"{"Trigger":{}}"#, r#"{"Header":{"next_id":9}}"#]);
        assert!(broken.unwrap_err().message.contains("unreadable"));
    }

    #[test]
    fn statistics_come_back_whole_or_are_left_out() {
        let histogram = Histogram {
            frequent: vec![(Value::Int(3), 0.5)],
            bounds: vec![Value::Int(1)],
            rest: 0.5,
        };
        let sample = vec![Value::Null, Value::Int(3)];
        let field = FieldStatistics { distinct: 2, nulls: 1, histogram, sample, ..<_>::default() };
        let (fields, combinations) = ([(FieldId(4), field)], [(vec![FieldId(4), FieldId(0)], 6)]);
        let analysis =
            Analysis { rows: 7, fields: fields.into(), combinations: combinations.into() };
        let record = Record::Analysis { table: TableId(5), analysis: analysis.into() };
        let (records, migrated) = decode_all(&[
            r#"{"Analysis":{"table":6,"message":"/w=="}}"#,
            r#"{"Analysis":{"table":7,"analysis":"ff"}}"#,
            &serde_json::to_string(&record).unwrap(),
        ])
        .unwrap();
        assert_eq!((format!("{records:?}"), migrated.len()), (format!("{:?}", [record]), 0));
    }

    #[test]
    fn a_drop_leaves_only_the_header() {
        let (before, after, records) = restart_after(&[
            "CREATE TABLE t (a INT)",
            "CREATE VIEW v (a) AS SELECT 1",
            "DROP DATABASE test",
        ]);
        assert!(!after.has_database("test"));
        assert_eq!((records, after.next_id), (1, before.next_id));
    }
}
