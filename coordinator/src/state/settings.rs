//! What a session's variables mean to the planner, the operators and the protocols.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use unnestdb_common::Context;
use unnestdb_common::context::{CORES, Settings};
use unnestdb_common::quota::Allowance;

use super::variables::{self, LOCK_WAIT_TIMEOUT, sql_mode};
use super::{Blacklists, SessionState};
use crate::kv::LockWait;
use crate::planner::plan::Options;

impl SessionState {
    pub fn autocommit(&self) -> bool {
        self.variables.is_on("autocommit")
    }

    pub fn lock_wait(&self) -> LockWait {
        LockWait::For(Duration::from_secs(self.variables.number(LOCK_WAIT_TIMEOUT)))
    }

    /// How long the client may be idle, and how long it may leave a result unread.
    pub fn network_timeouts(&self) -> (Duration, Duration) {
        let seconds = |name| Duration::from_secs(self.variables.number(name));
        (seconds("wait_timeout"), seconds("net_write_timeout"))
    }

    pub fn options(&self) -> Options {
        let Blacklists { mut rules, pushdown } = self.globals.blacklists.read().clone();
        rules.0.extend(self.variables.disabled_rules());
        Options {
            in_to_join: self.variables.is_on("tidb_opt_insubq_to_join_and_agg"),
            full_group_by: self.variables.has_mode(sql_mode::FULL_GROUP_BY),
            time_zone: self.variables.time_zone(),
            collation: self.variables.collation(),
            max_recursion_depth: self.variables.number("cte_max_recursion_depth"),
            large_rows: self.variables.number("unnest_large_rows") as f64,
            longest_range: None,
            rules,
            pushdown,
            nodes: self.globals.cluster.node_count(),
            threads: self.threads(),
        }
    }

    /// The context of a new statement. `holds_locks` says whether its transaction has locked rows.
    pub fn context(&self, holds_locks: bool) -> Context {
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        let allowance = Allowance {
            memory: self.variables.number(variables::MEMORY_QUOTA),
            disk: self.variables.number(variables::SPILL_QUOTA),
            wait_seconds: self.variables.number(variables::MEMORY_WAIT_TIMEOUT) as u32,
            may_queue: true,
            holds_locks,
            is_short: false,
        };
        let settings = Settings {
            now: now.as_micros() as i64,
            time_zone: self.variables.time_zone(),
            allowance,
            ..Settings::default()
        };
        let mut context = Context::new(settings, self.canceller());
        context.variables = self.user_variables.clone();
        context.named_locks = Some(self.named_locks.clone());
        context.threads = self.threads().min(*CORES);
        // The root's operators use threads from ten times the rows that make a table large.
        context.parallel_rows =
            (self.variables.number("unnest_large_rows") as usize).saturating_mul(10);
        context.keeps_zero = self.variables.has_mode(sql_mode::KEEPS_ZERO);
        context
    }

    /// The most threads for one statement in each process, which also keeps within its own cores.
    fn threads(&self) -> usize {
        match self.variables.number("unnest_threads") {
            0 => usize::MAX,
            threads => threads as usize,
        }
    }
}
