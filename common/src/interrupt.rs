//! Stops a cancelled statement in code that only computes: the parser, the planner and the kernels.
//!
//! Such code calls [`poll`] in its loops, and returns no error. Once the statement is cancelled,
//! `poll` unwinds the stack to the enclosing [`interruptible`], as rust-analyzer's queries do. So a
//! few polls in what every optimizer rule calls, such as a walk over a plan, stop all of the rules.
//! Outside `interruptible`, a poll does nothing.

use std::cell::{Cell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use crate::context::Canceller;
use crate::{Error, Result};

/// The steps between two looks at the canceller, which may read the clock. A step is a byte of a
/// string or a node of a tree.
const STEPS_PER_CHECK: usize = 1024;

thread_local! {
    static CANCELLER: RefCell<Option<Canceller>> = const { RefCell::new(None) };
    static STEPS_LEFT: Cell<usize> = const { Cell::new(0) };
    /// Outlasts the unwinding, which some code on the way may catch and report as a panic.
    static IS_INTERRUPTED: Cell<bool> = const { Cell::new(false) };
}

/// Runs `work`, which fails with error 1317 at one of its polls after `canceller` has fired. It must
/// leave nothing half done there. Within another `interruptible`, the outer one decides.
pub fn interruptible<T>(canceller: &Canceller, work: impl FnOnce() -> Result<T>) -> Result<T> {
    let is_outermost = CANCELLER.with_borrow(Option::is_none);
    if !is_outermost {
        return work();
    }
    CANCELLER.set(Some(canceller.clone()));
    let outcome = catch_unwind(AssertUnwindSafe(work));
    CANCELLER.set(None);
    if IS_INTERRUPTED.take() {
        return Err(Error::interrupted());
    }
    outcome.unwrap_or_else(|panic| resume_unwind(panic))
}

/// Counts one step of work.
#[inline]
pub fn poll() {
    poll_after(1);
}

/// Counts many steps of work at once.
#[inline]
pub fn poll_after(steps: usize) {
    match STEPS_LEFT.get().checked_sub(steps) {
        Some(left) => STEPS_LEFT.set(left),
        None => poll_now(),
    }
}

/// For work of an unknown length.
#[cold]
pub fn poll_now() {
    STEPS_LEFT.set(STEPS_PER_CHECK);
    let is_cancelled =
        CANCELLER.with_borrow(|it| it.as_ref().is_some_and(|it| it.check().is_err()));
    // To unwind from a destructor during another unwinding would abort the process.
    if is_cancelled && !std::thread::panicking() {
        IS_INTERRUPTED.set(true);
        // Unlike `panic!`, this logs nothing.
        resume_unwind(Box::new(()));
    }
}

/// For the loop over one value's parts. The usual short value never reaches a poll.
#[inline]
pub fn polled<I: Iterator>(items: I) -> impl Iterator<Item = I::Item> {
    items.enumerate().map(|(count, item)| {
        if count % STEPS_PER_CHECK == STEPS_PER_CHECK - 1 {
            poll_now();
        }
        item
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cancelled() -> Canceller {
        let canceller = Canceller::default();
        canceller.cancel();
        canceller
    }

    fn count() -> Result<usize> {
        Ok(polled(0..10 * STEPS_PER_CHECK).count())
    }

    #[test]
    fn only_cancelled_work_is_interrupted() {
        assert_eq!(interruptible(&cancelled(), count), Err(Error::interrupted()));
        assert_eq!(count(), Ok(10 * STEPS_PER_CHECK));
        assert_eq!(interruptible(&Canceller::default(), count), count());
    }

    #[test]
    fn code_on_the_way_cannot_hide_an_interruption() {
        let ignoring = || Ok(interruptible(&Canceller::default(), count).is_ok());
        assert_eq!(interruptible(&cancelled(), ignoring), Err(Error::interrupted()));
        let catching = || Ok(catch_unwind(count).is_ok());
        assert_eq!(interruptible(&cancelled(), catching), Err(Error::interrupted()));
    }

    #[test]
    fn a_panic_stays_a_panic() {
        let panicking = || interruptible::<()>(&cancelled(), || panic!("on purpose"));
        assert!(catch_unwind(panicking).is_err());
        assert!(count().is_ok());
    }
}
