use itertools::Itertools;
use unnestdb_common::codec::push_entry;
use unnestdb_common::ids::{IndexId, TableId};

use super::*;

const ROWS: Keyspace = Keyspace { table: TableId(7), index: IndexId(0) };
const INDEX: Keyspace = Keyspace { table: TableId(7), index: IndexId(1) };

/// The keys of a thousand differ only after their heads.
fn entry(space: Keyspace, number: u32) -> (Vec<u8>, Vec<u8>) {
    let columns = format!("{:020}{:03}", number / 1000 * 10_000, number % 1000);
    ([&space.prefix(), columns.as_bytes()].concat(), number.to_string().repeat(20).into_bytes())
}

fn piece(space: Keyspace, numbers: impl Iterator<Item = u32>) -> Vec<u8> {
    let mut piece = Vec::new();
    numbers.map(|n| entry(space, n)).for_each(|(key, value)| push_entry(&mut piece, &key, &value));
    piece
}

#[test]
fn any_number_of_runs_comes_out_in_order() {
    const PIECES: u32 = 3 * FAN_IN as u32;
    const ENTRIES: u32 = 20 * PIECES;
    let folder = tempfile::tempdir().unwrap();
    let mut staging = Staging::new(folder.path()).unwrap();
    for number in 0..PIECES {
        let scattered = (number..ENTRIES).step_by(PIECES as usize).rev();
        staging.add(INDEX, &piece(INDEX, scattered)).unwrap();
        staging.add(ROWS, &piece(ROWS, 20 * number..20 * (number + 1))).unwrap();
    }
    let runs = staging.spaces.values().map(|staged| staged.runs.len()).collect_vec();
    assert_eq!(runs, [1, PIECES as usize]);

    let mut found = Vec::new();
    for sorted in staging.sorted() {
        let (_, mut merge) = sorted.unwrap();
        while let Some((key, value)) = merge.entry() {
            found.push((key.to_vec(), value.to_vec()));
            merge.advance().unwrap();
        }
    }
    let expected = [ROWS, INDEX].into_iter().cartesian_product(0..ENTRIES);
    assert!(found == expected.map(|(space, number)| entry(space, number)).collect_vec());
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 0);
}

#[test]
fn a_piece_that_is_cut_short_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let mut staging = Staging::new(folder.path()).unwrap();
    let whole = piece(ROWS, 0..2);
    assert!(staging.add(ROWS, &whole[..whole.len() - 1]).is_err());
    assert!(staging.sorted().next().is_none());
}
