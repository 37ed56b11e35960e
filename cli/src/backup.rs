//! `unnest backup` and `unnest restore`.

use std::fs::File;
use std::io::{Read, Write, stdout};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use bytes::Bytes;
use tempfile::NamedTempFile;
use unnestdb_common::Code;
use unnestdb_coordinator::statement::Upload;
use unnestdb_coordinator::statement::backup::{Contents, verify};
use unnestdb_proto::sql::value::Kind;
use unnestdb_proto::sql::{Column, Row};

use crate::client::{Client, Connection, Receiver};
use crate::lifetime::stop_signal;

const CHUNK_BYTES: u64 = 1 << 20;

#[derive(clap::Args)]
pub struct BackupOptions {
    /// The file to write, which must not exist yet.
    file: PathBuf,
    #[command(flatten)]
    connection: Connection,
}

#[derive(clap::Args)]
pub struct RestoreOptions {
    /// A file that `unnest backup` wrote.
    file: PathBuf,
    /// Only check the file's checksums, without a cluster.
    #[arg(long)]
    check: bool,
    #[command(flatten)]
    connection: Connection,
}

/// The file gets its name only once it is whole, checked and on disk. Only its owner may read it.
pub async fn back_up(BackupOptions { file, connection }: BackupOptions) -> Result<()> {
    ensure!(!file.exists(), "{} exists already", file.display());
    let cannot_write = || format!("cannot write {}", file.display());
    let folder = file.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
    let mut draft = Draft(NamedTempFile::new_in(folder).with_context(cannot_write)?);
    let (mut client, signalled) =
        (Client::connect(&connection.target()?, "").await?, stop_signal()?);
    let result = tokio::select! {
        summary = client.execute("ADMIN BACKUP", &mut draft) => summary,
        () = signalled => Err(anyhow!("cancelled")),
    };
    client.close().await;
    result?;

    let contents = check(draft.0.path())?;
    let keep = || {
        draft.0.as_file().sync_all()?;
        draft.0.persist_noclobber(&file)?;
        File::open(folder)?.sync_all()
    };
    keep().with_context(cannot_write)?;
    Ok(writeln!(stdout(), "Backed up {} to {}", describe(contents), file.display())?)
}

pub async fn restore(options: RestoreOptions) -> Result<()> {
    let contents = describe(check(&options.file)?);
    if options.check {
        return Ok(writeln!(stdout(), "The backup is whole, with {contents}")?);
    }
    let mut source = Source(File::open(&options.file)?);
    let chunks = tokio_stream::iter(std::iter::from_fn(move || source.read().transpose()));
    let mut client = Client::connect(&options.connection.target()?, "").await?;
    let signalled = stop_signal()?;
    let result = tokio::select! {
        summary = client.import("ADMIN RESTORE LOCAL INFILE 'backup'", chunks) => summary,
        () = signalled => Err(anyhow!("cancelled; nothing is restored unless the whole file had been sent")),
    };
    client.close().await;
    result?;
    Ok(writeln!(stdout(), "Restored {contents}")?)
}

fn check(path: &Path) -> Result<Contents> {
    let file = File::open(path).with_context(|| format!("cannot open {}", path.display()))?;
    verify(&mut Source(file)).map_err(|error| anyhow!("{}: {}", path.display(), error.message))
}

fn describe(Contents { tables, rows }: Contents) -> String {
    format!("{rows} row{} in {tables} tables", if rows == 1 { "" } else { "s" })
}

struct Draft(NamedTempFile);

impl Receiver for Draft {
    fn columns(&mut self, _: Vec<Column>) -> Result<()> {
        Ok(())
    }

    fn rows(&mut self, rows: Vec<Row>) -> Result<()> {
        for value in rows.into_iter().flat_map(|row| row.values) {
            let Some(Kind::BinaryValue(bytes)) = value.kind else {
                bail!("the server sent no backup")
            };
            self.0.write_all(&bytes).context("cannot write the backup")?;
        }
        Ok(())
    }
}

struct Source(File);

impl Source {
    fn read(&mut self) -> std::io::Result<Option<Bytes>> {
        let mut chunk = Vec::new();
        (&self.0).take(CHUNK_BYTES).read_to_end(&mut chunk)?;
        Ok((!chunk.is_empty()).then(|| chunk.into()))
    }
}

impl Upload for Source {
    fn next_chunk(&mut self) -> unnestdb_common::Result<Option<Bytes>> {
        self.read().map_err(|error| Code::Unknown.error(error.to_string()))
    }
}
