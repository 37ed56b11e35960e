//! What one statement's expressions and operators share.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::budget::{Buffers, Charge};
use crate::named_locks::LockHolder;
use crate::quota::{Allowance, Quota, Reservation};
use crate::types::TimeZone;
use crate::user_variables::UserVariables;
use crate::{Error, Result};

/// MySQL's default `max_error_count`.
const MAX_WARNINGS: usize = 1024;

const PARALLEL_ROWS: usize = 100_000;

/// The threads that this process can run at once.
pub static CORES: LazyLock<usize> =
    LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));

/// The part of a [`Context`] that travels to the storage nodes.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Settings {
    /// The statement's start, in microseconds since 1970-01-01 00:00:00 UTC.
    pub now: i64,
    /// The session's.
    pub time_zone: TimeZone,
    /// Set for writes without IGNORE, where a lossy conversion or a division by zero is an error.
    pub strict: bool,
    /// Set for INSERT IGNORE and UPDATE IGNORE, where a value that does not fit is stored as the
    /// nearest that does, and a row with a duplicate key is skipped, each with a warning.
    pub ignore: bool,
    pub allowance: Allowance,
}

impl Settings {
    /// The statement's start, on the session's clock.
    pub fn local_now(&self) -> i64 {
        self.time_zone.local(self.now)
    }
}

/// Stops a running statement from another thread.
#[derive(Clone, Debug, Default)]
pub struct Canceller {
    is_cancelled: Arc<AtomicBool>,
    deadline: Option<Instant>,
}

impl Canceller {
    /// One that also cancels by itself once `time` has passed.
    pub fn after(time: Duration) -> Self {
        Self { deadline: Some(Instant::now() + time), ..Self::default() }
    }

    pub fn cancel(&self) {
        self.is_cancelled.store(true, Ordering::Relaxed);
    }

    pub fn reset(&self) {
        self.is_cancelled.store(false, Ordering::Relaxed);
    }

    /// Fails if the statement should stop.
    pub fn check(&self) -> Result<()> {
        let is_late = || self.deadline.is_some_and(|end| Instant::now() > end);
        if self.is_cancelled.load(Ordering::Relaxed) || is_late() {
            return Err(Error::interrupted());
        }
        Ok(())
    }
}

/// One statement's settings, warnings, cancellation, quota and variables. Clones share all but the first.
#[derive(Clone, Debug)]
pub struct Context {
    pub settings: Settings,
    canceller: Canceller,
    warnings: Arc<Mutex<Vec<Error>>>,
    pub quota: Arc<Quota>,
    /// The session's. They stay at the root.
    pub variables: Arc<Mutex<UserVariables>>,
    /// The session's. They too stay at the root.
    pub named_locks: Option<Arc<LockHolder>>,
    /// The most threads that one operator may share its work among.
    pub threads: usize,
    /// The input rows that an operator handles alone before it uses `threads`.
    pub parallel_rows: usize,
    /// The mode `NO_AUTO_VALUE_ON_ZERO`: only NULL asks for an AUTO_INCREMENT value.
    pub keeps_zero: bool,
}

/// What a statement has done to its context, before work that may have to run again.
pub struct Checkpoint {
    warnings: usize,
    variables: UserVariables,
}

impl Default for Context {
    fn default() -> Self {
        Self::new(Settings::default(), Canceller::default())
    }
}

impl Context {
    pub fn new(settings: Settings, canceller: Canceller) -> Self {
        Self {
            settings,
            canceller,
            warnings: Arc::default(),
            quota: Arc::new(Quota::new(settings.allowance)),
            variables: Arc::default(),
            named_locks: None,
            threads: 1,
            parallel_rows: PARALLEL_ROWS,
            keeps_zero: false,
        }
    }

    /// An operator's part of the quota, which starts empty.
    pub fn reservation(&self) -> Reservation {
        Reservation::new(self.charge())
    }

    /// Memory that counts against the process's budget, but not against the statement's quota.
    pub fn charge(&self) -> Charge {
        Charge::new(self.quota.clone(), self.canceller.clone())
    }

    /// As [`Self::charge`], for batches on their way.
    pub fn buffers(&self) -> Buffers {
        Buffers::new(self.quota.account.budget)
    }

    /// Waits until the process has room for one more large statement, unless this is one already.
    pub fn admit(&self) -> Result<()> {
        self.quota.account.admit(&self.canceller)
    }

    /// For work whose memory the caller has reserved.
    pub(crate) fn without_quota(&self) -> Self {
        Self { quota: Arc::new(self.quota.lifted()), ..self.clone() }
    }

    /// One whose warnings are not the statement's.
    pub fn with_own_warnings(&self) -> Self {
        Self { warnings: Arc::default(), ..self.clone() }
    }

    pub fn checkpoint(&self) -> Checkpoint {
        Checkpoint {
            warnings: self.warnings.lock().len(),
            variables: self.variables.lock().clone(),
        }
    }

    /// Takes back the warnings and assignments of an attempt. Fails if no other should follow.
    pub fn return_to(&self, checkpoint: &Checkpoint) -> Result<()> {
        self.warnings.lock().truncate(checkpoint.warnings);
        self.variables.lock().return_to(&checkpoint.variables);
        self.check_cancelled()
    }

    /// Has the statement count as cancelled from that moment on.
    pub fn set_deadline(&mut self, deadline: Instant) {
        self.canceller.deadline = Some(deadline);
    }

    pub fn canceller(&self) -> &Canceller {
        &self.canceller
    }

    pub fn check_cancelled(&self) -> Result<()> {
        self.canceller.check()
    }

    pub fn warn(&self, warning: Error) {
        let mut warnings = self.warnings.lock();
        if warnings.len() < MAX_WARNINGS {
            warnings.push(warning);
        }
    }

    /// Whether a further warning would be kept.
    pub fn has_room_to_warn(&self) -> bool {
        self.warnings.lock().len() < MAX_WARNINGS
    }

    /// Reports a problem that strict mode refuses and a plain query only warns of.
    pub fn tolerate(&self, problem: Error) -> Result<()> {
        if self.settings.strict {
            return Err(problem);
        }
        self.warn(problem);
        Ok(())
    }

    pub fn take_warnings(&self) -> Vec<Error> {
        std::mem::take(&mut self.warnings.lock())
    }
}
