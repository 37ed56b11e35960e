//! What a session's variables mean to the planner, the operators and the protocols.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use unnestdb_common::Context;
use unnestdb_common::context::{CORES, Settings};
use unnestdb_common::quota::Allowance;

use super::{Blacklists, SessionState};
use crate::kv::LockWait;
use crate::planner::plan::Options;

impl SessionState {
    pub fn autocommit(&self) -> bool {
        self.variables.resolved().autocommit
    }

    pub fn lock_wait(&self) -> LockWait {
        LockWait::For(self.variables.resolved().row_lock_timeout)
    }

    /// How long the client may be idle, and how long it may leave a result unread.
    pub fn network_timeouts(&self) -> (Duration, Duration) {
        let set = self.variables.resolved();
        (set.idle_timeout, set.write_timeout)
    }

    pub fn options(&self) -> Options {
        let Blacklists { mut rules, pushdown } = self.globals.blacklists.read().clone();
        rules.0.extend(self.variables.disabled_rules());
        let set = self.variables.resolved();
        Options {
            in_to_join: set.in_to_join,
            full_group_by: set.full_group_by,
            time_zone: set.time_zone,
            collation: set.collation,
            max_recursion_depth: set.max_recursion_depth,
            large_rows: set.large_rows as f64,
            longest_range: None,
            rules,
            pushdown,
            nodes: self.globals.cluster.node_count(),
            threads: set.threads,
        }
    }

    /// The context of a new statement. `holds_locks` says whether its transaction has locked rows.
    pub fn context(&self, holds_locks: bool) -> Context {
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        let set = self.variables.resolved();
        let settings = Settings {
            now: now.as_micros() as i64,
            time_zone: set.time_zone,
            allowance: Allowance { holds_locks, ..set.allowance },
            ..Settings::default()
        };
        let mut context = Context::new(settings, self.canceller());
        context.variables = self.user_variables.clone();
        context.named_locks = Some(self.named_locks.clone());
        context.threads = set.threads.min(*CORES);
        // The root's operators use threads from ten times the rows that make a table large.
        context.parallel_rows = (set.large_rows as usize).saturating_mul(10);
        context.keeps_zero = set.keeps_zero;
        context
    }
}
