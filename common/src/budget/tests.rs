use std::sync::Arc;
use std::thread;

use super::*;
use crate::Context;
use crate::context::Canceller;
use crate::quota::{Allowance, Quota};

const MIB: usize = 1 << 20;

/// It has 64 MiB of working memory, and admits one statement at a time.
fn budget() -> &'static Budget {
    let budget = Box::leak(Box::new(Budget::new()));
    budget.set_limits(64 * MIB, MIB);
    budget
}

fn statement(budget: &'static Budget, wait_seconds: u32) -> (Context, Canceller) {
    let allowance = Allowance { wait_seconds, may_queue: true, ..Allowance::default() };
    let canceller = Canceller::default();
    let mut context = Context::new(<_>::default(), canceller.clone());
    context.quota = Arc::new(Quota::within(budget, allowance));
    (context, canceller)
}

fn await_waiters(budget: &Budget, count: usize) {
    while budget.usage().waiting != count {
        thread::yield_now();
    }
}

#[test]
fn statements_are_admitted_in_order_and_short_ones_pass_them() {
    let (budget, order) = (budget(), Mutex::new(Vec::new()));
    let (first, _) = statement(budget, 600);
    first.admit().unwrap();
    thread::scope(|scope| {
        for number in 1..=3 {
            let order = &order;
            scope.spawn(move || {
                let (context, _) = statement(budget, 600);
                context.admit().unwrap();
                order.lock().push(number);
            });
            await_waiters(budget, number);
        }
        let (short, _) = statement(budget, 600);
        assert_eq!(short.reservation().require(200 << 10, "it"), Ok(()));
        first.quota.leave();
    });
    assert_eq!((order.into_inner(), budget.usage()), (vec![1, 2, 3], Usage::default()));
}

#[test]
fn a_statement_that_waits_for_its_client_leaves_its_processor_to_another() {
    let budget = budget();
    budget.set_limits(64 * MIB, 64 * MIB);
    budget.set_running_limit(1);
    let [first, second] = [(); 2].map(|()| statement(budget, 600).0);
    first.admit().unwrap();
    let holder = Allowance { may_queue: true, holds_locks: true, ..Allowance::default() };
    assert!(!Account::new(first.quota.account.budget, holder).must_queue());
    assert!(!first.quota.while_paused(|| second.quota.must_queue()));
    assert!(second.quota.must_queue());
}

#[test]
fn a_wait_ends_with_a_kill_or_its_timeout() {
    let budget = budget();
    let [(first, _), (killed, canceller), (late, _)] = [600, 600, 1].map(|s| statement(budget, s));
    first.admit().unwrap();
    thread::scope(|scope| {
        let waiter = scope.spawn(|| killed.admit());
        await_waiters(budget, 1);
        canceller.cancel();
        assert_eq!(waiter.join().unwrap().unwrap_err().code, Code::Interrupted);
    });
    assert_eq!(late.admit().unwrap_err().code, Code::MemoryBudgetExceeded);
}

#[test]
fn statements_that_cannot_spill_take_turns_and_all_finish() {
    let budget = budget();
    thread::scope(|scope| {
        for _ in 0..16 {
            scope.spawn(|| {
                let mut charge = statement(budget, 600).0.charge();
                // A charge of 1 MiB is small, and the others would hold it beyond their quarter.
                for size in 2..=45 {
                    charge.require(size * MIB, "it").unwrap();
                    assert!(budget.usage().working_bytes <= 64 * MIB);
                    thread::yield_now();
                }
            });
        }
    });
    assert_eq!(budget.usage(), Usage::default());
}

#[test]
fn a_statement_fails_if_no_wait_could_help() {
    let budget = budget();
    let [mut first, mut second] = [(); 2].map(|()| statement(budget, 600).0.charge());
    assert_eq!(first.require(65 * MIB, "it").unwrap_err().code, Code::MemoryBudgetExceeded);
    second.require(15 * MIB, "it").unwrap();
    first.require(40 * MIB, "it").unwrap();
    thread::scope(|scope| {
        let waiter = scope.spawn(|| second.require(30 * MIB, "it"));
        await_waiters(budget, 1);
        assert_eq!(first.require(50 * MIB, "it").unwrap_err().code, Code::MemoryBudgetExceeded);
        drop(first);
        assert_eq!(waiter.join().unwrap(), Ok(()));
    });
}

#[test]
fn operators_spill_sooner_beside_other_statements_and_under_pressure() {
    let budget = budget();
    let [mut first, second] = [(); 2].map(|()| statement(budget, 600).0.reservation());
    assert_eq!((first.fits(16 * MIB), second.room()), (Ok(true), 8 * MIB));
    budget.set_pressed(true);
    assert_eq!(second.room(), budget.guaranteed());
}
