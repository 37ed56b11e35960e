//! Compares the process's resident memory with its budget, which catches what statements do not
//! count, and publishes the budget's metrics.

use std::thread;
use std::time::Duration;

use anyhow::Result;
use prometheus::register_int_gauge;
use sysinfo::{ProcessRefreshKind, ProcessesToUpdate, System};
use unnestdb_common::budget::BUDGET;

use super::allocator::{HugePages, Retention};
use super::percent;

const INTERVAL: Duration = Duration::from_millis(100);
/// The interval while no large statement runs and the budget is far off.
const IDLE_INTERVAL: Duration = Duration::from_millis(500);
/// From this share of the budget on, freed memory goes back to the system at once.
const SPARING_PERCENT: usize = 50;
/// From this share of the budget on, statements spill early and few are admitted.
const PRESSED_PERCENT: usize = 70;
/// Huge pages speed large hash tables up, but make each busy connection's thread take 2 MiB. So
/// they are used only while the budget has room for that.
const HUGE_PAGE_HEADROOM: usize = 2 << 30;

pub fn start(budget: usize) -> Result<()> {
    let limit = register_int_gauge!("unnest_memory_budget_bytes", "The process's memory budget.")?;
    limit.set(i64::try_from(budget).unwrap_or(i64::MAX));
    let help = "The memory that statements, transactions and sessions are counted as holding.";
    let held = register_int_gauge!("unnest_memory_statement_bytes", help)?;
    let help = "The statements that wait for memory, or on a node their threads.";
    let waiting = register_int_gauge!("unnest_memory_waiting_statements", help)?;

    let (mut system, pid) = (System::new(), sysinfo::get_current_pid().ok());
    let mut resident = move || {
        let only_memory = ProcessRefreshKind::nothing().without_tasks().with_memory();
        let own = ProcessesToUpdate::Some(pid.as_slice());
        system.refresh_processes_specifics(own, false, only_memory);
        pid.and_then(|pid| system.process(pid)).map_or(0, |process| process.memory() as usize)
    };
    let (mut huge_pages, mut retention) = (HugePages::new(), Retention::default());
    huge_pages.allow(budget > HUGE_PAGE_HEADROOM);
    thread::Builder::new().name("memory".into()).spawn(move || {
        loop {
            let (resident, usage) = (resident(), BUDGET.usage());
            BUDGET.set_pressed(resident > percent(budget, PRESSED_PERCENT));
            huge_pages.allow(budget.saturating_sub(resident) > HUGE_PAGE_HEADROOM);
            let is_ample = resident < percent(budget, SPARING_PERCENT);
            retention.allow(is_ample);
            held.set((usage.working_bytes + usage.buffer_bytes + usage.client_bytes) as i64);
            waiting.set(usage.waiting as i64);
            let is_idle = usage.admitted == 0 && is_ample;
            thread::sleep(if is_idle { IDLE_INTERVAL } else { INTERVAL });
        }
    })?;
    Ok(())
}
