//! `--memory-budget`: its default, and how a server divides it.

mod allocator;
mod watch;

use anyhow::{Context, Result, ensure};
use bytesize::ByteSize;
use sysinfo::{ProcessRefreshKind, ProcessesToUpdate, System};
use unnestdb_common::budget::BUDGET;
use unnestdb_common::context::CORES;

/// Of the cgroup's or the machine's memory. The rest is for the system and its page cache.
const DEFAULT_PERCENT: usize = 75;
/// With less, the program's own code and threads would leave nothing for statements.
const LEAST_BYTES: usize = 128 << 20;
/// Of a node's budget.
const CACHE_PERCENT: usize = 30;
const ENGINE_PERCENT: usize = 12;
/// Part of what a server's code and connections take.
const RESERVE_BYTES: usize = 192 << 20;
/// More large statements at once would finish no sooner, and could starve the threads that answer
/// heartbeats.
const STATEMENTS_PER_CORE: usize = 3;

#[derive(Clone, Copy, Default, clap::Args)]
#[group(id = "memory")]
pub struct Options {
    /// The most memory to use, such as 4GiB, which a playground divides among its servers; by
    /// default 75% of the cgroup's limit or the machine's memory.
    #[arg(long, env = "UNNEST_MEMORY_BUDGET", value_name = "SIZE")]
    memory_budget: Option<ByteSize>,
}

impl Options {
    pub fn budget(self) -> Result<usize> {
        self.share(1)
    }

    /// The budget of each of so many servers.
    pub fn share(self, servers: usize) -> Result<usize> {
        let Some(given) = self.memory_budget else {
            return Ok((percent(available()?, DEFAULT_PERCENT) / servers).max(LEAST_BYTES));
        };
        let least = ByteSize((LEAST_BYTES * servers) as u64);
        ensure!(given >= least, "--memory-budget must be at least {least}");
        Ok(usize::try_from(given.as_u64())? / servers)
    }
}

/// The machine's memory, or the tightest limit of the cgroups that this process is in.
fn available() -> Result<usize> {
    let (mut system, pid) = (System::new(), sysinfo::get_current_pid().ok());
    system.refresh_memory();
    let (own, nothing) = (ProcessesToUpdate::Some(pid.as_slice()), ProcessRefreshKind::nothing());
    system.refresh_processes_specifics(own, false, nothing);
    let cgroups =
        [pid.and_then(|pid| system.process(pid)?.cgroup_limits()), system.cgroup_limits()];
    let limits = cgroups.into_iter().flatten().map(|limits| limits.total_memory);
    let least = limits.chain([system.total_memory()]).filter(|&bytes| bytes > 0).min();
    Ok(least.context("cannot tell how much memory there is; give --memory-budget")?.try_into()?)
}

/// Keeps this process, a coordinator, within `budget`.
pub fn limit_coordinator(budget: usize) -> Result<()> {
    BUDGET.set_limits(working_bytes(budget), budget / 4);
    BUDGET.set_running_limit(STATEMENTS_PER_CORE * *CORES);
    tracing::info!(budget, "memory");
    watch::start(budget)
}

/// A node's column cache, and RocksDB's block cache and write buffers.
pub struct Caches {
    pub cache_bytes: usize,
    pub engine_bytes: usize,
}

/// Keeps this process, a node, within `budget`.
pub fn limit_node(budget: usize, cache_size: Option<ByteSize>) -> Result<Caches> {
    let cache_bytes = cache_size.map(|size| usize::try_from(size.as_u64())).transpose()?;
    let cache_bytes = cache_bytes.unwrap_or(percent(budget, CACHE_PERCENT));
    let engine_bytes = percent(budget, ENGINE_PERCENT);
    let for_tasks = (budget - engine_bytes).saturating_sub(cache_bytes).max(budget / 4);
    let total = cache_bytes.saturating_add(engine_bytes + for_tasks);
    if total > budget {
        tracing::warn!("--cache-size raises the memory budget to {}", ByteSize(total as u64));
    }
    BUDGET.set_limits(working_bytes(for_tasks), for_tasks / 3);
    tracing::info!(budget = total, cache_bytes, engine_bytes, "memory");
    watch::start(total)?;
    Ok(Caches { cache_bytes, engine_bytes })
}

/// What operators may hold of `bytes`. They make copies as they grow and finish, which are not counted.
fn working_bytes(bytes: usize) -> usize {
    (bytes / 2).saturating_sub(RESERVE_BYTES).max(bytes / 4)
}

fn percent(bytes: usize, percent: usize) -> usize {
    bytes / 100 * percent
}
