//! The variables that every statement reads, looked up once after each SET.

use std::time::Duration;

use unnestdb_common::quota::Allowance;
use unnestdb_common::types::{Collation, TimeZone};

use super::{
    LOCK_WAIT_TIMEOUT, MEMORY_QUOTA, MEMORY_WAIT_TIMEOUT, READ_ONLY, SELECT_LIMIT, SPILL_QUOTA,
    Variables, sql_mode,
};

#[derive(Clone)]
pub struct Resolved {
    pub autocommit: bool,
    pub is_read_only: bool,
    pub in_to_join: bool,
    pub full_group_by: bool,
    pub keeps_zero: bool,
    pub time_zone: TimeZone,
    pub collation: Collation,
    pub max_recursion_depth: u64,
    pub large_rows: u64,
    /// The most for one statement in each process, which also keeps within its own cores.
    pub threads: usize,
    pub select_limit: u64,
    /// `max_execution_time`, with 0 for no limit.
    pub max_milliseconds: u64,
    pub row_lock_timeout: Duration,
    pub metadata_timeout: Duration,
    pub idle_timeout: Duration,
    pub write_timeout: Duration,
    pub allowance: Allowance,
}

impl Resolved {
    pub(super) fn of(variables: &Variables) -> Self {
        let seconds = |name| Duration::from_secs(variables.number(name));
        Self {
            autocommit: variables.is_on("autocommit"),
            is_read_only: variables.is_on(READ_ONLY),
            in_to_join: variables.is_on("tidb_opt_insubq_to_join_and_agg"),
            full_group_by: variables.has_mode(sql_mode::FULL_GROUP_BY),
            keeps_zero: variables.has_mode(sql_mode::KEEPS_ZERO),
            time_zone: variables.time_zone(),
            collation: variables.collation(),
            max_recursion_depth: variables.number("cte_max_recursion_depth"),
            large_rows: variables.number("unnest_large_rows"),
            threads: match variables.number("unnest_threads") {
                0 => usize::MAX,
                threads => threads as usize,
            },
            select_limit: variables.number(SELECT_LIMIT),
            max_milliseconds: variables.number("max_execution_time"),
            row_lock_timeout: seconds(LOCK_WAIT_TIMEOUT),
            metadata_timeout: seconds("lock_wait_timeout"),
            idle_timeout: seconds("wait_timeout"),
            write_timeout: seconds("net_write_timeout"),
            allowance: Allowance {
                memory: variables.number(MEMORY_QUOTA),
                disk: variables.number(SPILL_QUOTA),
                wait_seconds: variables.number(MEMORY_WAIT_TIMEOUT) as u32,
                may_queue: true,
                ..Allowance::default()
            },
        }
    }
}
