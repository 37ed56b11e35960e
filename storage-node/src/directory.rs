//! The data directory, whose format version is checked before RocksDB touches anything in it.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

/// Raise this with any change to keys, rows, records, commands or the hash that chooses shards.
const FORMAT_VERSION: &str = "3";
const FORMAT_FILE: &str = "FORMAT";

/// Creates or checks the directory, and gives the folder for RocksDB within it.
pub fn prepare(directory: &Path) -> io::Result<PathBuf> {
    let database = directory.join("rocksdb");
    match fs::read_to_string(directory.join(FORMAT_FILE)) {
        Ok(version) if version.trim() == FORMAT_VERSION => {}
        Ok(version) => {
            return Err(io::Error::other(format!(
                "it has format version {}, and this program reads version {FORMAT_VERSION}",
                version.trim()
            )));
        }
        Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
        Err(_) if database.exists() => {
            return Err(io::Error::other(format!("it has data but no {FORMAT_FILE} file")));
        }
        Err(_) => create(directory, &database)?,
    }
    Ok(database)
}

fn create(directory: &Path, database: &Path) -> io::Result<()> {
    fs::create_dir_all(directory)?;
    let draft = directory.join(FORMAT_FILE).with_extension("new");
    let mut file = File::create(&draft)?;
    writeln!(file, "{FORMAT_VERSION}")?;
    file.sync_all()?;
    fs::rename(draft, directory.join(FORMAT_FILE))?;
    fs::create_dir(database)?;
    File::open(directory)?.sync_all()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_this_format_version_is_opened() {
        let parent = tempfile::tempdir().unwrap();
        let directory = parent.path().join("node");
        assert_eq!(prepare(&directory).unwrap(), prepare(&directory).unwrap());

        fs::write(directory.join(FORMAT_FILE), "99\n").unwrap();
        assert!(prepare(&directory).unwrap_err().to_string().contains("format version 99"));
        fs::remove_file(directory.join(FORMAT_FILE)).unwrap();
        assert!(prepare(&directory).unwrap_err().to_string().contains("no FORMAT file"));
    }
}
