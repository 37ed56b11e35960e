//! Brings a data directory of format 3 to format 4, in place. No other module knows format 3.
//!
//! The two have the same keys and versions. They differ in the values of all the other records,
//! which were postcard and are protobuf. A crash at any point leaves a directory that the next
//! start finishes:
//!
//! 1. `FORMAT` becomes `3-to-4`, which a program of format 3 refuses.
//! 2. The `files` beside the database are replaced one by one, each atomically.
//! 3. The records are rewritten in batches. Each batch also stores how far the work has got, so no
//!    record is converted twice.
//! 4. Once all of that is synced, `FORMAT` becomes `4`.

mod files;
mod format3;
#[cfg(test)]
mod tests;

use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use unnestdb_common::Result;
use unnestdb_common::wire::pb::MigrationProgress;

use crate::directory::{self, FORMAT_VERSION};
use crate::engine::{Engine, Family, disk_failure};
use crate::node::stored_place;
use crate::watermarks::WatermarkStore;

const OLD_VERSION: &str = "3";
const UNDER_WAY: &str = "3-to-4";
/// In [`Family::Node`]. It stays there, since deleting it would be one more step to crash in.
const PROGRESS: &[u8] = b"migration-from-3";
/// Above every key of the converted families.
const PAST_THE_END: &[u8] = &[u8::MAX];

/// A batch ends at either of these, which bounds the memory however large a staged load is.
const BATCH_RECORDS: usize = 256;
const BATCH_BYTES: usize = 4 << 20;

/// Does nothing to a directory that is new, or of another format.
pub fn run(directory: &Path, engine_bytes: usize) -> Result<()> {
    run_in_steps(directory, engine_bytes, &mut || ())
}

/// Calls `after_step` whenever the directory has changed, so that tests can crash there.
fn run_in_steps(directory: &Path, engine_bytes: usize, after_step: &mut dyn FnMut()) -> Result<()> {
    let version = directory::read_format(directory).map_err(disk_failure)?;
    if !matches!(version.as_deref(), Some(OLD_VERSION | UNDER_WAY)) {
        return Ok(());
    }
    tracing::info!("migrating {} to format {FORMAT_VERSION}", directory.display());
    directory::write_format(directory, UNDER_WAY).map_err(disk_failure)?;
    after_step();

    let database = directory::database_in(directory).map_err(disk_failure)?;
    files::convert_small_files(directory, after_step)?;
    let engine = Arc::new(Engine::open(&database, engine_bytes)?);
    after_step();
    files::convert_raft_snapshots(&database, after_step)?;

    let mut progress = engine.record(Family::Node, PROGRESS)?.unwrap_or_default();
    for family in [Family::Node, Family::Records, Family::Log] {
        while convert_batch(&engine, family, &mut progress)? {
            after_step();
        }
    }
    // This is the migration's only sync. It must not count as one of the node's last run, which would
    // make an old copy of the directory seem newer than it is.
    let node = stored_place(&engine)?.map(|place| place.identity.node);
    WatermarkStore::open(engine, node)?;
    after_step();
    directory::write_format(directory, FORMAT_VERSION).map_err(disk_failure)
}

/// Gives false if the family had been converted already.
fn convert_batch(
    engine: &Engine,
    family: Family,
    progress: &mut MigrationProgress,
) -> Result<bool> {
    let next_key = progress.next_keys.entry(family.name().to_owned()).or_default();
    if next_key == PAST_THE_END {
        return Ok(false);
    }
    let (mut records, mut edit) = (engine.passing_iterator(family, &[]), engine.edit());
    let (mut count, mut bytes) = (0, 0);
    records.seek(&next_key);
    while let Some((key, value)) = records.item()
        && count < BATCH_RECORDS
        && bytes < BATCH_BYTES
    {
        if (family, key) != (Family::Node, PROGRESS) {
            edit.put(family, key, &format3::convert_record(family, key, value)?);
        }
        (count, bytes) = (count + 1, bytes + value.len());
        records.next();
    }
    engine.check(None, records.status())?;
    *next_key = Bytes::copy_from_slice(records.key().unwrap_or(PAST_THE_END));
    edit.put_record(Family::Node, PROGRESS, progress);
    edit.write()?;
    engine.flush_wal().map(|()| true)
}
