//! Shares an operator's work among threads.
//!
//! The thread that wants a job's result runs whatever job no worker has begun, rather than wait.
//! So when the processors are busy with other things, the work is done much as if by one thread.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Weak};
use std::thread::JoinHandle;

use parking_lot::Mutex;

use crate::{Error, Result};

/// The stack of any thread that runs a statement or part of one, since expressions are recursive.
pub const STACK_BYTES: usize = 256 << 20;

/// A queue of jobs, whose results come out in the order that the jobs went in.
pub(super) struct Jobs<T> {
    /// A job is locked while it runs.
    queue: VecDeque<Arc<Mutex<Job<T>>>>,
    sender: Option<Sender<Weak<Mutex<Job<T>>>>>,
    workers: Vec<JoinHandle<()>>,
}

struct Job<T> {
    work: Option<Box<dyn FnOnce() -> Result<T> + Send>>,
    result: Option<Result<T>>,
}

impl<T> Job<T> {
    fn run(&mut self) {
        if let Some(work) = self.work.take() {
            let panicked = |_| Err(Error::internal("an operator's thread panicked"));
            self.result = Some(catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(panicked));
        }
    }
}

impl<T: Send + 'static> Jobs<T> {
    /// The caller is one of the `threads`. There are fewer if the system refuses to start them.
    pub fn new(threads: usize) -> Self {
        let (sender, receiver) = channel();
        let receiver = Arc::new(Mutex::new(receiver));
        let workers = (1..threads).map_while(|_| {
            let receiver = receiver.clone();
            let thread =
                std::thread::Builder::new().name("operator".into()).stack_size(STACK_BYTES);
            thread.spawn(move || serve::<T>(&receiver)).ok()
        });
        Self { queue: VecDeque::new(), sender: Some(sender), workers: workers.collect() }
    }

    pub fn threads(&self) -> usize {
        self.workers.len() + 1
    }

    /// The jobs whose results have not been taken.
    pub fn pending(&self) -> usize {
        self.queue.len()
    }

    pub fn push(&mut self, work: impl FnOnce() -> Result<T> + Send + 'static) {
        let job = Arc::new(Mutex::new(Job { work: Some(Box::new(work)), result: None }));
        if let Some(sender) = &self.sender {
            // It fails only if there are no workers, and then `pop` runs the job.
            sender.send(Arc::downgrade(&job)).ok();
        }
        self.queue.push_back(job);
    }

    /// The result of the oldest job, if there is one.
    pub fn pop(&mut self) -> Result<Option<T>> {
        let Some(oldest) = self.queue.pop_front() else { return Ok(None) };
        let later = self.queue.iter().take_while(|_| oldest.is_locked());
        later.filter_map(|job| job.try_lock()).for_each(|mut job| job.run());
        let mut job = oldest.lock();
        job.run();
        job.result.take().transpose()
    }
}

fn serve<T>(receiver: &Mutex<Receiver<Weak<Mutex<Job<T>>>>>) {
    let next = || receiver.lock().recv().ok();
    for job in std::iter::from_fn(next).filter_map(|job| job.upgrade()) {
        if let Some(mut job) = job.try_lock() {
            job.run();
        }
    }
}

/// Abandons the jobs that have not begun, and waits for the others.
impl<T> Drop for Jobs<T> {
    fn drop(&mut self) {
        self.queue.clear();
        self.sender = None;
        for worker in self.workers.drain(..) {
            worker.join().ok();
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Barrier;

    use super::*;

    #[test]
    fn jobs_run_side_by_side_and_end_in_order() {
        let (mut jobs, all_running) = (Jobs::new(3), Arc::new(Barrier::new(2)));
        for number in 0..2 {
            let all_running = all_running.clone();
            jobs.push(move || {
                all_running.wait();
                Ok(number)
            });
        }
        jobs.push(|| panic!("on purpose"));
        assert_eq!([jobs.pop(), jobs.pop()], [Ok(Some(0)), Ok(Some(1))]);
        assert!(jobs.pop().is_err());
        assert_eq!(jobs.pop(), Ok(None));
    }
}
