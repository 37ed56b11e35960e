//! `unnest sql`: statements from an argument, a file, a pipe or a person, run in one session.

mod script;
mod shell;

use std::io::{self, BufWriter, IsTerminal};
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow};
use tokio::runtime::Handle;
use unnestdb_proto::sql::Summary;

use self::script::Script;
use crate::client::{Client, Connection, Target};
use crate::encoding;
use crate::lifetime::stop_signal;
use crate::output::{Format, Printer};

#[derive(clap::Args)]
pub struct Options {
    /// The database to start in [default: test].
    #[arg(short = 'D', long, value_name = "NAME")]
    database: Option<String>,
    /// Run these statements and exit.
    #[arg(short, long, value_name = "SQL", conflicts_with = "file", allow_hyphen_values = true)]
    execute: Option<String>,
    /// Run the statements in this file and exit.
    #[arg(short, long)]
    file: Option<PathBuf>,
    /// How to print results.
    #[arg(long, value_enum, default_value_t = Format::Table)]
    format: Format,
    #[command(flatten)]
    encoding: encoding::Options,
    #[command(flatten)]
    connection: Connection,
}

impl Options {
    async fn connect(&self, target: &Target) -> Result<Client> {
        Client::connect(target, self.database.as_deref().unwrap_or_default()).await
    }
}

pub async fn run(options: Options) -> Result<()> {
    let script = if let Some(sql) = &options.execute {
        Script::from_argument(sql)
    } else if let Some(path) = &options.file {
        let file =
            std::fs::File::open(path).with_context(|| format!("cannot open {}", path.display()))?;
        Script::read(file, path.display().to_string(), &options.encoding)?
    } else if io::stdin().is_terminal() {
        return shell::run(&options).await;
    } else {
        Script::read(io::stdin(), "stdin".into(), &options.encoding)?
    };
    let client = options.connect(&options.connection.target()?).await?;
    let signalled = stop_signal()?;
    // On a thread of its own, so that a signal is heard even while standard output is blocked.
    let mut runner = client.clone();
    let run = move || Handle::current().block_on(script.run(&mut runner, options.format));
    let result = tokio::select! {
        result = tokio::task::spawn_blocking(run) => result?,
        () = signalled => Err(anyhow!("the script was cancelled")),
    };
    client.close().await;
    result
}

/// Runs one statement, and prints its result and its warnings. Gives the number of rows too, if
/// there was a result set.
async fn run_statement(
    client: &mut Client,
    sql: &str,
    format: Format,
) -> Result<(Option<u64>, Summary)> {
    let mut printer = Printer::new(format, BufWriter::new(io::stdout()));
    let summary = client.execute(sql, &mut printer).await?;
    let rows = printer.finish()?;
    for warning in &summary.warnings {
        eprintln!("Warning {} ({}): {}", warning.code, warning.sqlstate, warning.message);
    }
    Ok((rows, summary))
}
