//! `unnest cluster`.

use std::io::{Write, stdout};
use std::time::Duration;

use anyhow::{Result, ensure};
use bytesize::ByteSize;
use serde_json::{Map, Value, json};
use unnestdb_proto::sql::value::Kind;

use crate::client::{Client, Connection};
use crate::output::{empty_table, text_of};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Show the nodes and the shards, with their sizes and health; fail if a node is down or damaged, or
    /// a shard lacks a replica.
    Status {
        /// Print one JSON object, with sizes in bytes.
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        connection: Connection,
    },
    /// Compare the contents of every shard's replicas, and fail if they differ.
    Check {
        #[command(flatten)]
        connection: Connection,
    },
    /// Add a running storage node that has a new data directory; it gets shards in the background.
    AddNode {
        /// Where the coordinators and the other nodes reach it.
        #[arg(value_name = "HOST:PORT")]
        address: String,
        #[command(flatten)]
        connection: Connection,
    },
    /// Move a storage node's shards to the others, and wait until it can be switched off.
    RemoveNode {
        /// Its number, as `status` shows it.
        node: u32,
        #[command(flatten)]
        connection: Connection,
    },
}

/// A row of a SHOW statement, by the names of its columns.
type Record = Map<String, Value>;

pub async fn run(command: Command) -> Result<()> {
    let (Command::Status { connection, .. }
    | Command::Check { connection }
    | Command::AddNode { connection, .. }
    | Command::RemoveNode { connection, .. }) = &command;
    let mut client = Client::connect(&connection.target()?, "").await?;
    let result = match &command {
        Command::Status { json, .. } => show_status(&mut client, *json).await,
        Command::Check { .. } => check(&mut client).await,
        Command::AddNode { address, .. } => add_node(&mut client, address).await,
        Command::RemoveNode { node, .. } => remove_node(&mut client, *node).await,
    };
    client.close().await;
    result
}

async fn show_status(client: &mut Client, json: bool) -> Result<()> {
    let nodes = list(client, "SHOW CLUSTER NODES").await?;
    let shards = list(client, "SHOW CLUSTER SHARDS").await?;
    let problems = nodes.iter().filter_map(|node| Some(node.get("problem")?.as_str()?.to_owned()));
    let mut problems: Vec<_> = problems.collect();
    let up = nodes.len() - problems.len();
    problems.extend(shards.iter().filter_map(|shard| {
        let fault = match shard.get("state")?.as_str()? {
            "down" => "has no leader",
            "degraded" => "lacks a replica, or has one that is behind or damaged",
            _ => return None,
        };
        Some(format!("Shard {} {fault}", shard.get("shard")?))
    }));
    if json {
        let status = json!({ "healthy": problems.is_empty(), "nodes": nodes, "shards": shards });
        writeln!(stdout(), "{status:#}")?;
    } else {
        writeln!(stdout(), "{}\n{}", table(&nodes), table(&shards))?;
        writeln!(stdout(), "{up} of {} nodes are up", nodes.len())?;
    }
    ensure!(problems.is_empty(), "the cluster is not healthy:\n{}", problems.join("\n"));
    Ok(())
}

async fn check(client: &mut Client) -> Result<()> {
    let shards = list(client, "ADMIN CHECK REPLICAS").await?;
    Ok(writeln!(stdout(), "{}\nThe replicas of all {} shards agree", table(&shards), shards.len())?)
}

async fn add_node(client: &mut Client, address: &str) -> Result<()> {
    ensure!(!address.contains(['\'', '\\']), "'{address}' is not a storage node's host:port");
    let added = list(client, &format!("ADMIN ADD NODE '{address}'")).await?;
    let node = added.first().and_then(|row| row.get("node")).unwrap_or(&Value::Null);
    Ok(writeln!(stdout(), "Added node {node} at {address}")?)
}

async fn remove_node(client: &mut Client, node: u32) -> Result<()> {
    client.query(&format!("ADMIN REMOVE NODE {node}")).await?;
    Ok(writeln!(stdout(), "Removed node {node}; it can be switched off")?)
}

async fn list(client: &mut Client, sql: &str) -> Result<Vec<Record>> {
    let (result, _) = client.query(sql).await?;
    let records = result.rows.iter().map(|row| {
        let values = row.values.iter().map(|value| match value.kind {
            Some(Kind::UintValue(number)) => number.into(),
            _ => text_of(value).into(),
        });
        result.columns.iter().map(|column| column.name.clone()).zip(values).collect()
    });
    Ok(records.collect())
}

/// With sizes and times as people write them. The problems are too long for it, and follow it.
fn table(records: &[Record]) -> comfy_table::Table {
    let is_shown = |(name, _): &(&String, &Value)| *name != "problem";
    let mut table = empty_table();
    let names =
        records.iter().take(1).flatten().filter(is_shown).map(|(name, _)| match name.as_str() {
            "bytes" => "size",
            name => name.trim_end_matches("_bytes").trim_end_matches("_seconds"),
        });
    table.set_header(names);
    for record in records {
        table.add_row(record.iter().filter(is_shown).map(|(name, value)| match value.as_u64() {
            Some(bytes) if name.ends_with("bytes") => ByteSize(bytes).to_string(),
            Some(seconds) if name.ends_with("seconds") => {
                format!("{:#}", indicatif::HumanDuration(Duration::from_secs(seconds)))
            }
            Some(number) => number.to_string(),
            None => value.as_str().unwrap_or_default().to_owned(),
        }));
    }
    table
}
