//! The released directory of format 3, with a crash after each step of its migration.

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;
use std::process::Command;

use tempfile::TempDir;
use unnestdb_common::Code;
use unnestdb_common::codec::push_entry;
use unnestdb_common::ids::ShardId;
use unnestdb_common::wire::{Wire, pb};

use super::*;
use crate::cache::Limits;
use crate::engine::{SYNC_POINT_FILE, shard_prefix};
use crate::node::Node;

const ENGINE_BYTES: usize = 16 << 20;

type Contents = BTreeMap<(&'static str, Vec<u8>), Vec<u8>>;

fn run_program(command: &mut Command) {
    assert!(command.status().unwrap().success(), "{command:?}");
}

/// The first node's directory.
fn released() -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    let archive =
        concat!(env!("CARGO_MANIFEST_DIR"), "/../integration-tests/formats/data-3.tar.gz");
    let arguments = ["-xzf", archive, "--strip-components=1", "node-1"];
    run_program(Command::new("tar").current_dir(&folder).args(arguments));
    folder
}

/// What a process that is killed now would leave. RocksDB may delete an obsolete file meanwhile.
fn copy_of(directory: &Path) -> TempDir {
    let is_copied = |copy: &TempDir| {
        let mut cp = Command::new("cp");
        cp.arg("-r").arg(directory.join(".")).arg(copy.path()).status().unwrap().success()
    };
    (0..5).map(|_| tempfile::tempdir().unwrap()).find(is_copied).unwrap()
}

fn contents_of(engine: &Engine) -> Contents {
    let mut contents = Contents::new();
    for family in Family::ALL {
        let mut entries = engine.iterator(family, &[]);
        entries.seek_to_first();
        while let Some((key, value)) = entries.item() {
            contents.insert((family.name(), key.to_vec()), value.to_vec());
            entries.next();
        }
    }
    contents.remove(&(Family::Node.name(), b"syncs".to_vec()));
    contents
}

fn open(directory: &Path) -> Result<Node> {
    Node::open(directory, Limits::new(0), ENGINE_BYTES)
}

/// Gives the contents after the migration, and its number of steps.
fn migrate_with_crashes(directory: &Path) -> (Contents, usize) {
    let mut crashed = Vec::new();
    run_in_steps(directory, ENGINE_BYTES, &mut || crashed.push(copy_of(directory))).unwrap();
    let expected = contents_of(&open(directory).unwrap().engine);
    for (step, copy) in crashed.iter().enumerate() {
        assert_eq!(directory::read_format(copy.path()).unwrap().unwrap(), UNDER_WAY);
        assert!(contents_of(&open(copy.path()).unwrap().engine) == expected, "after step {step}");
        assert_eq!(directory::read_format(copy.path()).unwrap().unwrap(), FORMAT_VERSION);
    }
    (expected, crashed.len())
}

/// A small file of format 3.
fn checked(content: &impl serde::Serialize) -> Vec<u8> {
    let content = postcard::to_stdvec(content).unwrap();
    postcard::to_stdvec(&(crc32fast::hash(&content), content)).unwrap()
}

#[test]
fn a_crash_after_any_step_changes_nothing_of_the_result() {
    let directory = released();
    let before = contents_of(&Engine::for_tests(copy_of(directory.path()).path()));
    let (after, steps) = migrate_with_crashes(directory.path());
    assert!(steps >= 6, "{steps}");
    for (key @ (family, _), old) in &before {
        assert_eq!(after[key] == *old, *family == Family::Versions.name(), "{key:?}");
    }
}

/// Leaves shard 0 as a crash would just after it was wiped, with all of its data in a Raft snapshot.
fn begin_install(directory: &Path) -> (PathBuf, u32) {
    let engine = Engine::for_tests(directory);
    let (mut file, mut checksum, mut edit) = (Vec::new(), crc32fast::Hasher::new(), engine.edit());
    let contents = contents_of(&engine);
    for (number, family) in [(0, Family::Records), (1, Family::Versions)] {
        let mut chunk = vec![number];
        for ((name, key), value) in &contents {
            if *name == family.name() && key.starts_with(&shard_prefix(ShardId::META)) {
                push_entry(&mut chunk, key, value);
                edit.delete(family, key);
            }
        }
        checksum.update(&chunk);
        file.extend((chunk.len() as u64).to_le_bytes().into_iter().chain(chunk));
    }
    edit.write().and_then(|()| engine.flush_wal()).unwrap();
    let path = engine.folder(ShardId::META).join("image");
    fs::write(&path, file).unwrap();
    fs::remove_file(directory.join(SYNC_POINT_FILE)).unwrap();
    (path, checksum.finalize())
}

#[test]
fn a_raft_snapshot_that_was_being_installed_is_converted_and_installed() {
    let expected = contents_of(&open(released().path()).unwrap().engine);
    let directory = released();
    let (path, checksum) = begin_install(directory.path());

    fs::write(path.with_extension("crc"), checked(&(checksum ^ 1))).unwrap();
    let refused = open(copy_of(directory.path()).path()).err();
    assert_eq!(refused.map(|error| error.code), Some(Code::Damaged));

    fs::write(path.with_extension("crc"), checked(&checksum)).unwrap();
    assert!(migrate_with_crashes(directory.path()).0 == expected);
}

#[test]
fn a_sync_point_of_format_3_still_shows_lost_writes() {
    let directory = released();
    let (syncs, no_manifest) = (5_u64, (0_u64, 0_u64, 0_u32));
    fs::write(directory.path().join(SYNC_POINT_FILE), checked(&(syncs, no_manifest))).unwrap();
    let error = open(directory.path()).err().unwrap();
    assert!(error.message.contains("with 5 acknowledged groups of writes"), "{error}");
}

#[test]
fn the_watermarks_are_kept_and_the_migration_does_not_raise_them() {
    let directory = released();
    let engine = Engine::for_tests(directory.path());
    let (node, incarnation, is_running) = (1_u32, (2_u64, 77_u64, 66_u64, 0_u64), true);
    let stored = postcard::to_stdvec(&(vec![(node, vec![(incarnation, 1_u64)])], is_running));
    let mut edit = engine.edit();
    edit.put(Family::Node, b"watermarks", &stored.unwrap());
    edit.write().and_then(|()| (0..3).try_for_each(|_| engine.sync())).unwrap();
    drop(engine);

    migrate_with_crashes(directory.path());
    let expected =
        pb::Watermark { node, number: 2, id: 77, directory: 66, first_sync: 0, syncs: 3 };
    assert_eq!(open(directory.path()).unwrap().watermarks.report().to_proto(), [expected]);
}
