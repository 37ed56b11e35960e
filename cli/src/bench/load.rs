//! Puts the TPC-H data into a cluster, unless all of it is there already.

use std::time::Instant;

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use serde::Serialize;
use tokio::sync::mpsc;
use tokio::task::spawn_blocking;
use tokio_stream::wrappers::ReceiverStream;
use tpchgen::text::TextPool;
use unnestdb_coordinator::parser::split_script;

use super::answers::rows_of;
use super::data::{SCHEMA, Scale, TABLES, Table};
use crate::client::{Client, SqlError};

/// Holds each table's number of rows. It is filled last, so it marks a load that finished.
const RECEIPT: &str = "bench_loaded";
const NO_SUCH_TABLE: u16 = 1146;
const CHUNKS_AHEAD: usize = 8;

/// One timed part of a load.
#[derive(Serialize)]
pub struct Step {
    pub name: String,
    pub seconds: f64,
}

impl Step {
    fn finished(name: String, started: Instant) -> Self {
        let seconds = started.elapsed().as_secs_f64();
        eprintln!("{name}: {seconds:.2} s");
        Self { name, seconds }
    }
}

/// Makes the scale's database the session's current one. Gives no steps if it was loaded already.
pub async fn ensure_loaded(client: &mut Client, scale: Scale) -> Result<Vec<Step>> {
    let database = scale.database();
    client.query(&format!("CREATE DATABASE IF NOT EXISTS {database}")).await?;
    client.query(&format!("USE {database}")).await?;
    if is_loaded(client).await? {
        eprintln!("using the data in {database}");
        return Ok(Vec::new());
    }
    load(client, scale).await.with_context(|| format!("cannot load {database}"))
}

async fn is_loaded(client: &mut Client) -> Result<bool> {
    for Table { name, .. } in TABLES {
        let sql = format!(
            "SELECT row_count = (SELECT COUNT(*) FROM {name}) FROM {RECEIPT} WHERE name = '{name}'"
        );
        match client.query(&sql).await {
            Ok((result, _)) if rows_of(&result) == [["1"]] => {}
            Ok(_) => return Ok(false),
            Err(error) => {
                let code = error.downcast_ref::<SqlError>().map(|error| error.code);
                return if code == Some(NO_SUCH_TABLE) { Ok(false) } else { Err(error) };
            }
        }
    }
    Ok(true)
}

async fn load(client: &mut Client, scale: Scale) -> Result<Vec<Step>> {
    for name in [RECEIPT].into_iter().chain(TABLES.iter().map(|table| table.name)) {
        client.query(&format!("DROP TABLE IF EXISTS {name}")).await?;
    }
    let (statements, _) = split_script(SCHEMA);
    let (indexes, tables): (Vec<_>, Vec<_>) =
        statements.into_iter().partition(|sql| sql.starts_with("create index"));
    for sql in tables {
        client.query(sql).await?;
    }
    // The generator's start takes seconds, which are no part of the first table's load.
    spawn_blocking(TextPool::get_or_init_default).await?;

    let (mut steps, mut counts) = (Vec::new(), Vec::new());
    for table in TABLES {
        let started = Instant::now();
        let rows = import(client, table, scale).await?;
        steps.push(Step::finished(format!("load {} ({rows} rows)", table.name), started));
        counts.push(format!("('{}', {rows})", table.name));
    }
    let analyses = TABLES.iter().map(|table| format!("analyze table {}", table.name));
    for sql in indexes.into_iter().map(String::from).chain(analyses) {
        let started = Instant::now();
        client.query(&sql).await?;
        steps.push(Step::finished(sql, started));
    }
    let columns = "name VARCHAR(16) PRIMARY KEY, row_count BIGINT NOT NULL";
    client.query(&format!("CREATE TABLE {RECEIPT} ({columns})")).await?;
    client.query(&format!("INSERT INTO {RECEIPT} VALUES {}", counts.join(", "))).await?;
    Ok(steps)
}

/// Streams a table's rows as they are generated, and gives their number.
async fn import(client: &mut Client, table: &'static Table, scale: Scale) -> Result<u64> {
    let (sender, receiver) = mpsc::channel(CHUNKS_AHEAD);
    let generator = spawn_blocking(move || {
        let mut rows = 0;
        for chunk in table.chunks(scale) {
            if sender.blocking_send(Ok(Bytes::from(chunk.text))).is_err() {
                break;
            }
            rows += chunk.rows;
        }
        rows
    });
    let name = table.name;
    let sql = format!("LOAD DATA LOCAL INFILE '{name}' INTO TABLE {name} FIELDS TERMINATED BY '|'");
    let loaded = client.import(&sql, ReceiverStream::new(receiver)).await?.affected_rows;
    let generated = generator.await?;
    ensure!(loaded == generated, "{name} took {loaded} of its {generated} rows");
    Ok(loaded)
}
