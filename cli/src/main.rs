//! `unnest`: UnnestDB's servers, its local playground and its SQL client, in one binary.

mod backup;
mod bench;
mod client;
mod cluster;
mod config;
mod coordinator;
mod demo;
mod encoding;
mod import;
mod lifetime;
mod logging;
mod memory;
mod monitor;
mod output;
mod playground;
mod port;
mod secrets;
mod server;
mod sql;
mod storage_node;
mod text_file;

use std::io::{self, ErrorKind, Write};
use std::process::ExitCode;
use std::time::Duration;

use clap::{CommandFactory, Parser, Subcommand};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// How long the end of a command waits for work that is left on other threads.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(1);

/// A distributed SQL database in which no subquery has to be rewritten by hand.
#[derive(Parser)]
#[command(name = "unnest", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    config: config::Options,
    #[command(flatten)]
    logging: logging::Options,
}

#[derive(Subcommand)]
enum Command {
    /// Run a local cluster: one coordinator and several storage nodes.
    Playground(playground::Options),
    /// Run SQL over gRPC: from the command line, from a file, or in a shell.
    Sql(sql::Options),
    /// Add the rows of a CSV file to a table, all of them or none.
    Import(import::Options),
    /// Copy everything in a cluster, at one moment, to a file.
    Backup(backup::BackupOptions),
    /// Bring a backup into a cluster of any size, all of it or none.
    Restore(backup::RestoreOptions),
    /// Start a cluster, load a bookshop, and show subqueries being unnested.
    Demo,
    /// Run a benchmark, and check its answers.
    #[command(subcommand)]
    Bench(bench::Command),
    /// Run a coordinator, which serves clients on top of storage nodes.
    Coordinator(coordinator::Options),
    /// Run a storage node.
    StorageNode(storage_node::Options),
    /// Look at a running cluster, or add or remove a storage node.
    #[command(subcommand)]
    Cluster(cluster::Command),
    /// Make a cluster's secrets and certificates, unless they are there already.
    Secrets(secrets::Options),
    /// Exit with 0 if a server on this machine is serving, or standing by.
    Health(monitor::HealthOptions),
    /// Print a script that completes this program's commands in a shell.
    Completions { shell: clap_complete::Shell },
}

impl Command {
    async fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Playground(options) => playground::run(options).await,
            Self::Sql(options) => sql::run(options).await,
            Self::Import(options) => import::run(options).await,
            Self::Backup(options) => backup::back_up(options).await,
            Self::Restore(options) => backup::restore(options).await,
            Self::Demo => demo::run().await,
            Self::Bench(command) => bench::run(command).await,
            Self::Coordinator(options) => coordinator::run(options).await,
            Self::StorageNode(options) => storage_node::run(options).await,
            Self::Cluster(command) => cluster::run(command).await,
            Self::Secrets(options) => secrets::run(&options),
            Self::Health(options) => monitor::probe(options).await,
            Self::Completions { shell } => {
                // Not straight to standard output, where a closed pipe would make it panic.
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Arguments::command(), "unnest", &mut script);
                Ok(io::stdout().write_all(&script)?)
            }
        }
    }
}

fn main() -> ExitCode {
    match run(config::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            report(&error);
            ExitCode::FAILURE
        }
    }
}

fn run(Arguments { command, logging, .. }: Arguments) -> anyhow::Result<()> {
    let slow_query_log = match &command {
        Command::Coordinator(options) => options.slow_query_log.as_deref(),
        _ => None,
    };
    logging::start(logging, slow_query_log)?;
    if let Err(error) = unnestdb_common::open_files::raise_limit() {
        tracing::warn!("cannot raise the limit on open files: {error}");
    }
    let runtime = unnestdb_coordinator::server::runtime()?;
    let is_coordinator = matches!(command, Command::Coordinator(_));
    let result = runtime.block_on(command.run());
    if is_coordinator {
        // It has no files to close, and a thread that still waits on a stopped runtime panics.
        std::mem::forget(runtime);
    } else {
        runtime.shutdown_timeout(SHUTDOWN_TIMEOUT);
    }
    result
}

fn report(error: &anyhow::Error) {
    // A reader such as `head` has seen all that it wants.
    if error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == ErrorKind::BrokenPipe)
    {
        return;
    }
    if logging::is_json() {
        return tracing::error!("{error:#}");
    }
    let prefix = if error.is::<client::SqlError>() { "" } else { "error: " };
    eprintln!("{prefix}{error:#}");
}
