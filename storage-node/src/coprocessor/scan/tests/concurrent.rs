//! Readers against a writer that moves money between accounts.

use std::sync::atomic::AtomicBool;
use std::thread;

use itertools::Itertools;
use parking_lot::Mutex;
use rand::prelude::*;

use super::*;

const ACCOUNTS: i64 = 90;
const TRANSFERS: usize = 600;

/// An account's id, its balance, and the number of the transfer that last changed it.
fn account(id: i64, balance: i64, transfer: usize) -> (i64, Option<Row>) {
    (id, Some([id, balance, transfer as i64].map(Value::Int).to_vec()))
}

/// Transfers commit or roll back.
fn write(fixture: &Fixture, acknowledged: &Mutex<Vec<(i64, usize)>>) {
    let mut rng = StdRng::seed_from_u64(1);
    let mut balances = [0; ACCOUNTS as usize];
    for transfer in 1..=TRANSFERS {
        let from = rng.random_range(0..ACCOUNTS - 3);
        let (to, amount) = (from + rng.random_range(1..=3), rng.random_range(1..100));
        let after =
            [(from, -amount), (to, amount)].map(|(id, gain)| (id, balances[id as usize] + gain));
        let rows = after.map(|(id, balance)| account(id, balance, transfer));
        if rng.random_bool(0.2) {
            let start = fixture.prewrite(space(1), &[account(from, i64::from(u32::MAX), transfer)]);
            fixture.end(start, Outcome::RolledBack);
        }
        fixture.commit(space(1), &rows);
        after.iter().for_each(|&(id, balance)| balances[id as usize] = balance);
        acknowledged.lock().push((from, transfer));
        // Lets the readers past the locks now and then.
        thread::sleep(std::time::Duration::from_micros(500));
    }
}

/// Gives the number of rows that came from the cache.
fn read(fixture: &Fixture, acknowledged: &Mutex<Vec<(i64, usize)>>, done: &AtomicBool) -> u64 {
    let fields = fields(&[DataType::Int; 2]);
    let (mut cached_rows, mut snapshots) = (0, Vec::new());
    for round in (0..).take_while(|_| !done.load(Ordering::SeqCst)) {
        let latest = acknowledged.lock().last().copied();
        // Scans of fewer fields leave segments to be widened later.
        fixture.scan(fixture.job(space(1), &fields[..round % 3]));
        let job = || ScanJob { order: ScanOrder::Ascending, ..fixture.job(space(1), &fields) };
        let newest = job();
        let snapshot = newest.snapshot;
        let Some((batches, stats)) = fixture.scan(newest) else { continue };
        let rows = rows_of(&batches);
        let number = |value: &Value| value.as_decimal().unwrap().units;
        assert_eq!(rows.len(), ACCOUNTS as usize);
        assert_eq!(rows.iter().map(|row| number(&row[1])).sum::<i128>(), 0);
        assert!(
            latest.is_none_or(|(id, transfer)| number(&rows[id as usize][2]) >= transfer as i128)
        );
        cached_rows += stats.cached_rows;

        snapshots.push((snapshot, rows));
        for (age, cached) in [(0, false), (round % 8, true)] {
            let (snapshot, rows) = &snapshots[(snapshots.len() - 1).saturating_sub(age)];
            if let Some((again, _)) = fixture.scan(ScanJob { snapshot: *snapshot, cached, ..job() })
            {
                assert_eq!(&rows_of(&again), rows);
            }
        }
    }
    cached_rows
}

#[test]
fn no_reader_gets_a_stale_or_an_uncommitted_row() {
    let fixture = Fixture::new(limits(1 << 30, 12));
    fixture.commit(space(1), &(0..ACCOUNTS).map(|id| account(id, 0, 0)).collect_vec());
    let (acknowledged, done) = (Mutex::default(), AtomicBool::new(false));
    let cached_rows = thread::scope(|scope| {
        let readers = [(); 3].map(|()| scope.spawn(|| read(&fixture, &acknowledged, &done)));
        let written = scope.spawn(|| write(&fixture, &acknowledged)).join();
        done.store(true, Ordering::SeqCst);
        written.unwrap();
        readers.map(|reader| reader.join().unwrap())
    });
    assert!(cached_rows.iter().sum::<u64>() > 0);
}
