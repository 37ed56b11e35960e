//! `unnest bench`: benchmarks over generated TPC-H data, with their answers checked.
//!
//! A benchmark runs once in each configuration: it connects, loads the data unless an earlier run
//! has left it there, and measures. The report then puts the configurations side by side.

mod answers;
mod cluster;
mod data;
mod export;
mod load;
mod lookups;
mod queries;
mod report;
mod suite;
mod tpch;

use anyhow::Result;

use self::suite::Suite;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Time the 22 TPC-H queries.
    Tpch(queries::Options),
    /// Time 16 shapes of subquery over the TPC-H tables.
    Subqueries(queries::Options),
    /// Time concurrent point reads and small writes.
    Lookups(lookups::Options),
    /// Write the data, the schema and the queries to a folder, for another database to run.
    Export(export::Options),
    /// Compare the answers of a run of `make compare`, and write its tables and its chart.
    Report {
        /// The run's work folder.
        dir: std::path::PathBuf,
    },
}

pub async fn run(command: Command) -> Result<()> {
    match command {
        Command::Tpch(options) => queries::run(Suite::Tpch, options).await,
        Command::Subqueries(options) => queries::run(Suite::Subqueries, options).await,
        Command::Lookups(options) => lookups::run(options).await,
        Command::Export(options) => export::run(&options),
        Command::Report { dir } => report::peers::run(&dir),
    }
}
