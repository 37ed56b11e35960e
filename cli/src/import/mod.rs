//! `unnest import`: streams a CSV file into a table, whole or not at all.

mod csv;
mod layout;
mod values;

use std::fs::File;
use std::io::{self, Read, Write};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use bytes::Bytes;
use indicatif::{ProgressBar, ProgressStyle};
use tokio::sync::mpsc;
use tokio::task::spawn_blocking;
use tokio_stream::wrappers::ReceiverStream;
use unnestdb_coordinator::terms::identifier;

use self::csv::{Dialect, Rewriter};
use self::layout::Layout;
use self::values::{Column, Spelling};
use crate::client::{Client, Connection};
use crate::encoding::{self, Decoded};
use crate::lifetime::stop_signal;

/// How many chunks the reader may be ahead of the network.
const CHUNKS_AHEAD: usize = 4;

#[derive(clap::Args)]
pub struct Options {
    /// The table to add the rows to, which must exist.
    table: String,
    /// A CSV file, or - for standard input.
    file: PathBuf,
    /// The table's database [default: test].
    #[arg(short = 'D', long, value_name = "NAME")]
    database: Option<String>,
    /// The first line is a row, and the fields are in the order of the table's columns.
    #[arg(long)]
    no_header: bool,
    /// The header's line, from 1; those above it are left out [default: the one that names most columns].
    #[arg(long, value_name = "N", conflicts_with = "no_header")]
    header_line: Option<NonZeroUsize>,
    /// The character between fields; \t is a tab [default: whichever of , ; \t | fits].
    #[arg(long, value_name = "CHAR", value_parser = delimiter)]
    delimiter: Option<u8>,
    /// The text that means NULL when it is not quoted [default: an empty field].
    #[arg(long, value_name = "TEXT")]
    null: Option<String>,
    /// Drop the spaces before each field, as in `1, Ann`.
    #[arg(long)]
    skip_spaces: bool,
    #[command(flatten)]
    spelling: Spelling,
    #[command(flatten)]
    encoding: encoding::Options,
    #[command(flatten)]
    connection: Connection,
}

fn delimiter(text: &str) -> Result<u8> {
    match text.as_bytes() {
        b"\\t" => Ok(b'\t'),
        &[byte] if !b"\"\r\n".contains(&byte) => Ok(byte),
        _ => bail!("expected one ASCII character other than a quote or a line break"),
    }
}

pub async fn run(options: Options) -> Result<()> {
    let target = options.connection.target()?;
    let (input, progress) = open(&options.file)?;
    let database = options.database.as_deref().unwrap_or_default();
    let mut client = Client::connect(&target, database).await?;
    let signalled = stop_signal()?;
    let result = tokio::select! {
        rows = import(&mut client, &options, input) => rows,
        () = signalled => Err(anyhow!(
            "cancelled; nothing is imported unless the whole file had been sent"
        )),
    };
    progress.finish_and_clear();
    client.close().await;
    let rows = result?;
    let plural = if rows == 1 { "" } else { "s" };
    Ok(writeln!(io::stdout(), "Imported {rows} row{plural} into {}", options.table)?)
}

/// The input, and a bar that follows it if standard error is a terminal.
fn open(path: &Path) -> Result<(Box<dyn Read + Send>, ProgressBar)> {
    let (input, length): (Box<dyn Read + Send>, _) = if path == Path::new("-") {
        (Box::new(io::stdin()), 0)
    } else {
        let file = File::open(path).with_context(|| format!("cannot open {}", path.display()))?;
        let length = file.metadata()?.len();
        (Box::new(file), length)
    };
    let template = match length {
        0 => "{spinner} {bytes} {elapsed}",
        _ => "{wide_bar} {bytes} of {total_bytes} {elapsed}",
    };
    let progress = ProgressBar::new(length).with_style(ProgressStyle::with_template(template)?);
    Ok((Box::new(progress.wrap_read(input)), progress))
}

async fn import(
    client: &mut Client,
    options: &Options,
    input: Box<dyn Read + Send>,
) -> Result<u64> {
    // Unlike a query, this is open to an account that may only insert.
    let (description, _) =
        client.query(&format!("DESCRIBE {}", identifier(&options.table))).await?;
    let columns: Vec<_> = description.rows.iter().map(Column::described).collect();
    let mut input = Decoded::new(input, &options.encoding);
    let opening = spawn_blocking(move || input.next_chunk().map(|text| (text, input)));
    let (mut text, input) = opening.await??;
    let layout = match options.no_header {
        true => Layout::without_header(&text, &columns, options.delimiter)?,
        false => {
            let given = (options.delimiter, options.header_line.map(NonZeroUsize::get));
            Layout::with_header(&text, &columns, given, options.skip_spaces)?
        }
    };
    let (statement, titles, (bytes, lines)) =
        (statement(&options.table, &layout), layout.titles, layout.start);
    let mut dialect = Dialect {
        null: options.null.clone(),
        skips_spaces: options.skip_spaces,
        spelling: options.spelling,
    };
    dialect.spelling.doubts_points = options.delimiter.is_none() && layout.delimiter == b';';

    let (sender, chunks) = mpsc::channel(CHUNKS_AHEAD);
    sender.send(Ok(vec![b'\n'; lines].into())).await?;
    let (mut rewriter, text) = (Rewriter::new(layout, dialect), text.split_off(bytes));
    let reader = spawn_blocking(move || {
        if let Err(error) = send(text, input, &mut rewriter, &sender) {
            // This fails only if the import has ended, and has its own error to tell.
            sender.blocking_send(Err(io::Error::other(error))).ok();
        }
        rewriter.empty_rows
    });
    let rows = client.import(&statement, ReceiverStream::new(chunks)).await?.affected_rows;
    if titles > 0 {
        eprintln!("Note: the header is on line {lines}, and the lines above it were left out");
    }
    if let count @ 1.. = reader.await? {
        eprintln!(
            "Note: empty rows were left out ({count}); --null '' imports them as rows of NULLs"
        );
    }
    Ok(rows)
}

/// Sends `text`, and then the rest of the input.
fn send(
    mut text: Vec<u8>,
    mut input: Decoded<impl Read>,
    rewriter: &mut Rewriter,
    sender: &mpsc::Sender<io::Result<Bytes>>,
) -> Result<()> {
    loop {
        let mut chunk = Vec::with_capacity(text.len() + text.len() / 8);
        rewriter.push(&text, &mut chunk)?;
        if input.has_ended {
            rewriter.finish(&mut chunk)?;
        }
        sender.blocking_send(Ok(chunk.into()))?;
        if input.has_ended {
            return Ok(());
        }
        text = input.next_chunk()?;
    }
}

fn statement(table: &str, layout: &Layout) -> String {
    let names: Vec<_> =
        layout.fields.iter().flatten().map(|column| identifier(&column.name)).collect();
    format!(
        "LOAD DATA LOCAL INFILE 'csv' INTO TABLE {} {} ({})",
        identifier(table),
        csv::CLAUSES,
        names.join(", ")
    )
}
