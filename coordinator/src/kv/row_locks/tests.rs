use unnestdb_common::ids::ShardId;

use super::*;
use crate::kv::{Entry, Runs};

fn lock(holding: &mut Holding, key: &'static str, watch: &Watch) -> Result<bool> {
    holding.lock([&key.into()].into_iter(), watch, LockWait::Never, &Context::default())
}

#[test]
fn a_watch_sees_only_the_commits_since_it_began_and_leaves_nothing_behind() {
    let locks = RowLocks::default();
    let early = locks.watch();
    for (owner, key, commits) in [(1, "committed", true), (2, "rolled back", false)] {
        let mut holding = locks.holding(Timestamp(owner));
        assert_eq!(lock(&mut holding, key, &early), Ok(true));
        holding.may_have_committed = commits;
    }
    let late = locks.watch();
    assert_eq!(lock(&mut locks.holding(Timestamp(3)), "committed", &early), Ok(false));
    assert_eq!(lock(&mut locks.holding(Timestamp(3)), "rolled back", &early), Ok(true));
    assert_eq!(lock(&mut locks.holding(Timestamp(3)), "committed", &late), Ok(true));
    drop((early, late));
    let table = locks.table.lock();
    assert!(table.holders.is_empty() && table.committed.is_empty() && table.watches.is_empty());
}

/// Locks `keys`, which ascend, as a set.
fn lock_set(
    holding: &mut Holding,
    keys: &[&'static str],
    wait: LockWait,
    watch: &Watch,
) -> Result<bool> {
    let (mut runs, context) = (Runs::default(), Context::default());
    let entry = |&key: &&'static str| Entry { key: key.into(), value: None, base: Timestamp(0) };
    runs.push(keys.iter().map(|key| (ShardId(1), entry(key))).collect(), &context)?;
    holding.lock_runs(&runs, watch, wait, &context)
}

#[test]
fn sets_and_single_locks_exclude_each_other() {
    let locks = RowLocks::default();
    let (watch, [mut single, mut set, mut other]) =
        (locks.watch(), [1, 2, 3].map(|owner| locks.holding(Timestamp(owner))));
    let is_refused = |result: Result<bool>| result.unwrap_err().code == Code::LockNotAvailable;
    assert_eq!(lock(&mut single, "a", &watch), Ok(true));
    assert!(is_refused(lock_set(&mut set, &["a", "b"], LockWait::Never, &watch)));
    assert_eq!(lock(&mut single, "b", &watch), Ok(true));
    for keys in [["c", "d"], ["d", "e"], ["f", "g"]] {
        assert_eq!(lock_set(&mut set, &keys, LockWait::Never, &watch), Ok(true));
    }
    for key in ["c", "e", "g"] {
        assert_eq!(lock(&mut set, key, &watch), Ok(true));
        assert!(is_refused(lock(&mut single, key, &watch)));
        assert!(is_refused(lock_set(&mut other, &[key, "z"], LockWait::Never, &watch)));
    }
    set.may_have_committed = true;
    drop(set);
    assert_eq!(lock(&mut single, "e", &watch), Ok(false));
}

#[test]
fn a_set_waits_for_earlier_holders_and_takes_part_in_deadlocks() {
    let (locks, wait) = (RowLocks::default(), LockWait::For(Duration::from_secs(600)));
    let (watch, [mut single, mut first, mut second]) =
        (locks.watch(), [1, 2, 3].map(|owner| locks.holding(Timestamp(owner))));
    lock(&mut single, "a", &watch).unwrap();
    lock_set(&mut first, &["b", "c"], wait, &watch).unwrap();
    lock(&mut second, "z", &watch).unwrap();
    thread::scope(|scope| {
        let waiter = scope.spawn(|| lock_set(&mut second, &["a", "b", "c", "d"], wait, &watch));
        while locks.table.lock().awaited.is_empty() {
            thread::yield_now();
        }
        let newcomer = lock(&mut locks.holding(Timestamp(4)), "d", &watch);
        assert_eq!(newcomer.unwrap_err().code, Code::LockNotAvailable);
        assert_eq!(lock(&mut single, "d", &watch), Ok(true), "the set waits for it anyway");
        let closing = single.lock([&"z".into()].into_iter(), &watch, wait, &Context::default());
        assert_eq!(closing.unwrap_err().code, Code::Deadlock);
        first.may_have_committed = true;
        drop((single, first));
        assert_eq!(waiter.join().unwrap(), Ok(false));
    });
    drop(second);
    let table = locks.table.lock();
    assert!(table.holders.is_empty() && table.queues.is_empty() && table.sets.is_empty());
}
