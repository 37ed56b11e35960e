//! The statements that wait for admission or for working memory.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use itertools::Itertools;
use parking_lot::MutexGuard;

use super::{Account, Budget};
use crate::context::Canceller;
use crate::{Code, Result};

/// How often a waiting statement looks whether it has been cancelled.
const CANCEL_CHECK: Duration = Duration::from_millis(100);
/// A statement that has not asked for memory for this long loses its turn. It may be waiting for its
/// client, or for a statement that is queued behind it in this process or another.
const TURN_LAPSE: Duration = Duration::from_secs(10);
/// While the processors are all taken, one more statement is admitted each time this has passed, so
/// that long statements delay the others but do not shut them out.
const OVERLOAD_PACE: Duration = Duration::from_secs(5);

#[derive(Debug)]
pub(super) struct Queues {
    /// By [`Queue`], each in the order of its tickets.
    waiters: [VecDeque<Waiter>; 2],
    last_ticket: u64,
    /// When a statement was last admitted from the queue.
    last_admission: Option<Instant>,
    /// The ticket of the statement that may fill the working memory, and when it last asked for some.
    turn: Option<(u64, Instant)>,
}

#[derive(Clone, Copy)]
enum Queue {
    Admission,
    Memory,
}

/// Several threads of one statement share its ticket.
#[derive(Debug)]
struct Waiter {
    ticket: u64,
    thread: Thread,
    /// Its statement's working memory.
    held: usize,
}

impl Queues {
    pub const fn new() -> Self {
        Self {
            waiters: [VecDeque::new(), VecDeque::new()],
            last_ticket: 0,
            last_admission: None,
            turn: None,
        }
    }

    fn is_first(&self, queue: Queue, ticket: u64) -> bool {
        self.waiters[queue as usize].front().is_some_and(|first| first.ticket == ticket)
    }

    fn take_turn(&mut self, ticket: u64) -> bool {
        match self.turn {
            Some((holder, _)) if holder == ticket => return true,
            Some((_, asked)) if asked.elapsed() < TURN_LAPSE => return false,
            _ if !self.is_first(Queue::Memory, ticket) => return false,
            _ => self.turn = Some((ticket, Instant::now())),
        }
        true
    }

    /// The memory that does not come free until a statement that waits for more gives up.
    fn stuck_bytes(&self) -> usize {
        let waiters = self.waiters[Queue::Memory as usize].iter();
        waiters.dedup_by(|left, right| left.ticket == right.ticket).map(|waiter| waiter.held).sum()
    }

    fn wake_first(&self) {
        self.waiters.iter().filter_map(VecDeque::front).for_each(|first| first.thread.unpark());
    }
}

impl Budget {
    pub(super) fn is_nobody_queued(&self) -> bool {
        self.waiting.load(SeqCst) == 0
            || self.queues.lock().waiters[Queue::Admission as usize].is_empty()
    }

    pub(super) fn queue_for_admission(
        &self,
        account: &Account,
        canceller: &Canceller,
    ) -> Result<()> {
        let start = Instant::now();
        self.wait(Queue::Admission, account, canceller, |queues, ticket| {
            let since = queues.last_admission.map_or(start, |last| last.max(start));
            if queues.is_first(Queue::Admission, ticket)
                && self.has_buffers()
                && (self.has_processors() || since.elapsed() >= OVERLOAD_PACE)
            {
                queues.last_admission = Some(Instant::now());
                account.enter();
            }
            Ok(account.is_admitted())
        })
    }

    /// Takes `bytes` of working memory for a charge that then has `total`, once it needs no turn for
    /// that or has one. A statement that may not wait needs no turn.
    pub(super) fn queue_for_memory(
        &self,
        account: &Account,
        (total, bytes): (usize, usize),
        holder: &str,
        canceller: &Canceller,
    ) -> Result<()> {
        let limit = self.working_limit();
        if account.timeout.is_zero() || account.held.load(Relaxed).saturating_add(bytes) > limit {
            return self.try_take(bytes, limit).then_some(()).ok_or_else(|| self.too_large(holder));
        }
        self.wait(Queue::Memory, account, canceller, |queues, ticket| {
            if self.try_take(bytes, self.limit_without_turn(total)) {
                return Ok(true);
            }
            if !queues.take_turn(ticket) {
                return Ok(false);
            }
            if self.try_take(bytes, limit) {
                queues.turn = Some((ticket, Instant::now()));
                return Ok(true);
            }
            let is_deadlocked = queues.stuck_bytes().saturating_add(bytes) > limit;
            if is_deadlocked { Err(self.too_large(holder)) } else { Ok(false) }
        })
    }

    /// Stands in a queue until `attempt`, which is given the statement's ticket, succeeds or fails.
    fn wait(
        &self,
        queue: Queue,
        account: &Account,
        canceller: &Canceller,
        attempt: impl Fn(&mut Queues, u64) -> Result<bool>,
    ) -> Result<()> {
        let (start, thread, mut queues) = (Instant::now(), thread::current(), self.queues.lock());
        if account.ticket.load(Relaxed) == 0 {
            queues.last_ticket += 1;
            account.ticket.store(queues.last_ticket, Relaxed);
        }
        let (id, ticket) = (thread.id(), account.ticket.load(Relaxed));
        let waiters = &mut queues.waiters[queue as usize];
        let position = waiters.partition_point(|waiter| waiter.ticket <= ticket);
        waiters.insert(position, Waiter { ticket, thread, held: account.held.load(Relaxed) });
        self.waiting.fetch_add(1, SeqCst);
        let mut has_parked = false;
        let outcome = loop {
            match canceller.check().and_then(|()| attempt(&mut queues, ticket)) {
                Ok(false) if start.elapsed() < account.timeout => {}
                Ok(false) => {
                    break Err(Code::MemoryBudgetExceeded.error(format!(
                        "Other statements have held the server's --memory-budget for longer than \
                         unnest_memory_wait_timeout, which is {} seconds",
                        account.timeout.as_secs()
                    )));
                }
                done => break done.map(drop),
            }
            has_parked = true;
            MutexGuard::unlocked(&mut queues, || thread::park_timeout(CANCEL_CHECK));
        };
        self.waiting.fetch_sub(1, SeqCst);
        queues.waiters[queue as usize].retain(|waiter| waiter.thread.id() != id);
        if has_parked {
            queues.wake_first();
        }
        outcome
    }

    pub(super) fn renew_turn(&self, account: &Account) {
        if let Some((holder, asked)) = &mut self.queues.lock().turn
            && *holder == account.ticket.load(Relaxed)
        {
            *asked = Instant::now();
        }
    }

    pub(super) fn end_turn(&self, account: &Account) {
        let mut queues = self.queues.lock();
        if queues.turn.take_if(|(holder, _)| *holder == account.ticket.load(Relaxed)).is_some() {
            queues.wake_first();
        }
    }

    /// For whoever has given memory back.
    pub(super) fn wake(&self) {
        if self.waiting.load(SeqCst) > 0 {
            self.queues.lock().wake_first();
        }
    }
}
