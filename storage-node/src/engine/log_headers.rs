//! Finds the one kind of damage on which RocksDB's reader of logs loops for ever.
//!
//! A flipped bit can give a record one of the types of a recycled log. `log::Reader` then reports
//! the record without moving past it. We never recycle logs, so such a type is always damage.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

const BLOCK_BYTES: usize = 32 << 10;
/// A checksum of four bytes, a length of two, and the type.
const HEADER_BYTES: usize = 7;
const RECYCLED_TYPES: [u8; 6] = [5, 6, 7, 8, 11, 131];

/// A write-ahead log or a manifest of `database` that has such a record.
pub fn find_recycled_record(database: &Path) -> io::Result<Option<PathBuf>> {
    if !database.exists() {
        return Ok(None);
    }
    for entry in fs::read_dir(database)? {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy().into_owned();
        if !name.ends_with(".log") && !name.starts_with("MANIFEST-") {
            continue;
        }
        let (file, mut block) = (File::open(entry.path())?, Vec::with_capacity(BLOCK_BYTES));
        while (&file).take(BLOCK_BYTES as u64).read_to_end(&mut block)? > 0 {
            if has_recycled_record(&block) {
                return Ok(Some(entry.path()));
            }
            block.clear();
        }
    }
    Ok(None)
}

fn has_recycled_record(mut block: &[u8]) -> bool {
    while let Some((&[.., low, high, kind], rest)) = block.split_first_chunk::<HEADER_BYTES>() {
        if RECYCLED_TYPES.contains(&kind) {
            return true;
        }
        block = rest.get(usize::from(u16::from_le_bytes([low, high]))..).unwrap_or_default();
    }
    false
}
