//! Deletions, and every kind of file damaged in every way.

use std::fs::File;
use std::io::Write;

use tempfile::TempDir;

use super::*;

#[test]
fn deletions_bring_a_compaction_about_once_they_are_a_share_of_the_versions() {
    let folder = tempfile::tempdir().unwrap();
    let engine = Engine::for_tests(folder.path());
    let mut edit = engine.edit();
    (0..200_000_u32).for_each(|key| edit.put(Family::Versions, &key.to_be_bytes(), b""));
    for (deleted, left_waiting) in [(0..5_000_u32, 5_000), (5_000..15_000, 0)] {
        deleted.for_each(|key| edit.delete(Family::Versions, &key.to_be_bytes()));
        edit.write().unwrap();
        engine.reclaim().unwrap();
        assert_eq!(engine.deletions.versions.load(Ordering::Relaxed), left_waiting);
    }
}

#[test]
fn deleted_ranges_do_not_pile_up_in_the_write_buffer() {
    let folder = tempfile::tempdir().unwrap();
    let engine = Engine::for_tests(folder.path());
    for round in 0..2000_u32 {
        let mut edit = engine.edit();
        let keys = (round.to_be_bytes().into(), (round + 1).to_be_bytes().into());
        edit.delete_range(Family::Records, &keys);
        edit.write().unwrap();
        engine.reclaim().unwrap();
    }
    let property = rocksdb::properties::NUM_ENTRIES_ACTIVE_MEM_TABLE;
    let held = engine.db.property_int_value_cf(engine.handle(Family::Records), property);
    assert!(held.unwrap().unwrap() < 512);
}

const KEYS: u32 = 40;

/// Synced keys in a table file, a blob file, an ingested file, a closed WAL and the last WAL.
fn filled() -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    let engine = Engine::for_tests(folder.path());
    let put = |family, keys: std::ops::Range<u32>, bytes| {
        for key in keys {
            let mut edit = engine.edit();
            edit.put(family, &key.to_be_bytes(), &vec![key as u8; bytes]);
            edit.write().and_then(|()| engine.sync()).unwrap();
        }
    };
    put(Family::Records, 0..1, 20 << 10);
    put(Family::Versions, 1..10, 8);
    Family::ALL.into_iter().for_each(|family| engine.flush(family).unwrap());
    put(Family::Versions, 10..20, 8);
    engine.flush(Family::Node).unwrap();
    put(Family::Versions, 20..KEYS - 1, 8);

    let path = folder.path().join("new.sst");
    let mut writer = file_writer(&path).unwrap();
    writer.put((KEYS - 1).to_be_bytes(), [KEYS as u8 - 1]).and_then(|()| writer.finish()).unwrap();
    engine.ingest(vec![path]).unwrap();
    folder
}

fn files_of(folder: &TempDir) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder.path().join("rocksdb")).unwrap();
    let names = entries.map(|entry| Path::new("rocksdb").join(entry.unwrap().file_name()));
    names.chain([SYNC_POINT_FILE.into()]).collect()
}

/// Opens a copy in which one file has been changed, and tells whether that is reported. If it is
/// not, every key must be there.
fn is_reported(original: &TempDir, file: &Path, change: impl FnOnce(&Path)) -> bool {
    let copy = tempfile::tempdir().unwrap();
    fs::create_dir(copy.path().join("rocksdb")).unwrap();
    for name in files_of(original) {
        fs::copy(original.path().join(&name), copy.path().join(&name)).unwrap();
    }
    change(&copy.path().join(file));
    let read_all = |engine: Engine| {
        Family::ALL
            .into_iter()
            .try_for_each(|family| engine.scrub_step(family, &[], &[]).map(drop))?;
        for key in 0..KEYS {
            let family = if key == 0 { Family::Records } else { Family::Versions };
            let found = engine.freeze().get(family, &key.to_be_bytes())?.map(|value| value[0]);
            assert_eq!(found, Some(key as u8), "a change to {} was missed", file.display());
        }
        Ok(())
    };
    let open = || Engine::open(&copy.path().join("rocksdb"), 1 << 24).and_then(read_all);
    let Err(error) = open() else { return false };
    assert_eq!(error.code, Code::Damaged, "{}: {error}", file.display());
    assert!(open().is_err(), "a restart forgot the damage to {}", file.display());
    true
}

#[test]
fn a_flipped_bit_a_cut_or_a_missing_file_is_reported_or_loses_nothing() {
    let (original, mut reported) = (filled(), Vec::new());
    for file in files_of(&original) {
        let size = fs::metadata(original.path().join(&file)).unwrap().len();
        let is_data = !["LOG", "OPTIONS"].iter().any(|it| file.to_str().unwrap().contains(it));
        let mut findings =
            usize::from(is_reported(&original, &file, |it| fs::remove_file(it).unwrap()));
        for _ in (0..6).filter(|_| is_data && size > 0) {
            let at = rand::random_range(0..size);
            let cut =
                |it: &Path| File::options().write(true).open(it).unwrap().set_len(at).unwrap();
            let flip = |it: &Path| {
                let mut bytes = fs::read(it).unwrap();
                bytes[at as usize] ^= 1 << rand::random_range(0..8);
                fs::write(it, bytes).unwrap();
            };
            findings += usize::from(is_reported(&original, &file, cut));
            findings += usize::from(is_reported(&original, &file, flip));
        }
        reported.extend((findings > 6).then(|| file.display().to_string()));
    }
    for (kind, count) in [(".log", 2), (".sst", 3), (".blob", 1), ("MANIFEST", 1), ("CURRENT", 1)] {
        assert!(reported.iter().filter(|it| it.contains(kind)).count() >= count, "{reported:?}");
    }
}

#[test]
fn a_record_with_the_type_of_a_recycled_log_is_reported_and_hangs_nothing() {
    let folder = filled();
    let size = |file: &PathBuf| fs::metadata(folder.path().join(file)).unwrap().len();
    let logs =
        files_of(&folder).into_iter().filter(|it| it.extension().is_some_and(|it| it == "log"));
    let flip = |it: &Path| {
        let mut bytes = fs::read(it).unwrap();
        // RocksDB loops only after a first record.
        let second = 7 + usize::from(u16::from_le_bytes([bytes[4], bytes[5]]));
        assert_eq!(bytes[second + 6], 1);
        bytes[second + 6] ^= 4;
        fs::write(it, bytes).unwrap();
    };
    assert!(is_reported(&folder, &logs.max_by_key(size).unwrap(), flip));
}

#[test]
fn the_torn_end_of_a_write_that_was_never_synced_is_dropped() {
    let folder = filled();
    let engine = Engine::for_tests(folder.path());
    engine.sync().unwrap();
    let mut edit = engine.edit();
    edit.put(Family::Versions, b"torn", &[0; 100]);
    edit.write().unwrap();
    drop(edit);
    drop(engine);
    let logs =
        files_of(&folder).into_iter().filter(|it| it.extension().is_some_and(|it| it == "log"));
    let tear = |it: &Path| {
        let log = File::options().write(true).open(it).unwrap();
        log.set_len(log.metadata().unwrap().len() - 50).unwrap();
    };
    let leave_unwritten = |it: &Path| {
        tear(it);
        File::options().append(true).open(it).unwrap().write_all(&[7; 50]).unwrap();
    };
    let last = logs.max().unwrap();
    assert!(!is_reported(&folder, &last, tear));
    assert!(!is_reported(&folder, &last, leave_unwritten));
}

#[tokio::test]
async fn a_check_names_the_unreadable_shards_although_their_blocks_are_cached() {
    let folder = tempfile::tempdir().unwrap();
    let engine = std::sync::Arc::new(Engine::for_tests(folder.path()));
    let shards = [1, 2, 3, 4].map(ShardId);
    let key = |shard, row: u32| [&shard_prefix(shard)[..], &row.to_be_bytes()].concat();
    let tables = shards.map(|shard| {
        let (before, path) = (files_of(&folder), folder.path().join("new.sst"));
        let mut writer = file_writer(&path).unwrap();
        for row in 0..1000 {
            writer.put(key(shard, row), rand::random::<[u8; 200]>()).unwrap();
        }
        writer.finish().unwrap();
        engine.ingest(vec![path]).unwrap();
        (0..1000).for_each(|row| _ = engine.record::<()>(Family::Versions, &key(shard, row)));
        let is_table = |it: &PathBuf| it.extension().is_some_and(|it| it == "sst");
        let table = files_of(&folder).into_iter().find(|it| is_table(it) && !before.contains(it));
        folder.path().join(table.unwrap())
    });
    for table in [&tables[0], &tables[2]] {
        let mut bytes = fs::read(table).unwrap();
        bytes[100_000] ^= 1;
        fs::write(table, bytes).unwrap();
    }
    assert_eq!(engine.verify(&shards).await.unwrap_err().code, Code::Damaged);
    assert_eq!(shards.map(|shard| engine.damage.affects(shard)), [true, false, true, false]);
    engine.verify(&[shards[1], shards[3]]).await.unwrap();

    engine.damage.note(None, "a fault that is no one shard's");
    assert!(engine.damage.affects(shards[1]));
}
