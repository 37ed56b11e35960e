//! `unnest bench export`: the benchmarks as files.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::data::{SCHEMA, Scale, TABLES};
use super::suite::Suite;

#[derive(clap::Args)]
pub struct Options {
    /// The TPC-H scale factor; 1 is about a gigabyte.
    #[arg(long, default_value = "1")]
    scale: Scale,
    /// Where to write; made if it is missing.
    #[arg(value_name = "DIR")]
    folder: PathBuf,
}

pub fn run(Options { scale, folder }: &Options) -> Result<()> {
    fs::create_dir_all(folder).with_context(|| format!("cannot make {}", folder.display()))?;
    write(&folder.join("schema.sql"), [SCHEMA])?;
    for suite in [Suite::Tpch, Suite::Subqueries] {
        let queries = suite.queries().into_iter();
        let sections = queries.map(|query| format!("-- name: {}\n{};\n\n", query.name, query.sql));
        write(&folder.join(format!("{}.sql", suite.name())), sections)?;
    }
    for table in TABLES {
        let chunks = table.chunks(*scale).map(|chunk| chunk.text);
        write(&folder.join(format!("{}.txt", table.name)), chunks)?;
    }
    Ok(())
}

fn write(path: &Path, parts: impl IntoIterator<Item: AsRef<[u8]>>) -> Result<()> {
    File::create(path)
        .and_then(|mut file| parts.into_iter().try_for_each(|part| file.write_all(part.as_ref())))
        .with_context(|| format!("cannot write {}", path.display()))
}
