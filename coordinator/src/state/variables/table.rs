//! Every system variable, with the values that it takes.
//!
//! One can be set only to a value that UnnestDB then follows. The exceptions are those that dumps and
//! drivers set, and that cannot change an answer here. `docs/reference/sql.md` lists them.

use std::sync::LazyLock;

use foldhash::HashMap;
use unnestdb_common::types::{Collation, Value};
use unnestdb_common::{Code, Result};

use super::sql_mode;
use crate::state::{
    LOGIN_TIMEOUT, MAX_CONNECTIONS, MAX_PREPARED, MAX_REQUEST_BYTES, SERVER_VERSION,
};

pub const AUTO_ANALYZE: &str = "tidb_enable_auto_analyze";
/// In milliseconds.
pub const SLOW_THRESHOLD: &str = "tidb_slow_log_threshold";
/// In seconds.
pub const GC_INTERVAL: &str = "unnest_gc_interval";
/// In seconds.
pub const LOCK_WAIT_TIMEOUT: &str = "innodb_lock_wait_timeout";
/// In bytes.
pub const MEMORY_QUOTA: &str = "tidb_mem_quota_query";
/// In bytes.
pub const SPILL_QUOTA: &str = "unnest_spill_quota";
/// In seconds.
pub const MEMORY_WAIT_TIMEOUT: &str = "unnest_memory_wait_timeout";
pub const SELECT_LIMIT: &str = "sql_select_limit";
pub const TRANSACTION_MODE: &str = "tidb_txn_mode";
pub const ISOLATION: &str = "transaction_isolation";
pub const READ_ONLY: &str = "transaction_read_only";
/// These have no value of a session's own.
pub const GLOBAL_ONLY: [&str; 3] = [AUTO_ANALYZE, GC_INTERVAL, SLOW_THRESHOLD];
/// Setting it also resets the collation.
pub const CHARACTER_SET: &str = "character_set_connection";
pub const COLLATION: &str = "collation_connection";
pub(super) const DATABASE_COLLATION: &str = "collation_database";
pub(super) const DISABLED_RULES: &str = "unnest_disabled_rules";
pub(super) const FROM_BINDING: &str = "last_plan_from_binding";
pub(super) const FROM_CACHE: &str = "last_plan_from_cache";
pub(super) const SQL_MODE: &str = "sql_mode";
pub(super) const TIME_ZONE: &str = "time_zone";
const YEAR_SECONDS: u64 = 365 * 86_400;
/// NULL and `binary` ask for no conversion, which only results can do without.
const RESULT_SETS: &[&str] = &[
    "utf8mb4", "utf8", "utf8mb3", "ascii", "latin1", "latin2", "latin7", "cp1250", "cp1251",
    "cp1256", "cp1257", "koi8r", "macroman", "binary", "NULL",
];
const CLIENT_SETS: &[&str] = RESULT_SETS.split_at(RESULT_SETS.len() - 2).0;

/// The values that a variable takes, starting with its default.
#[derive(Clone, Copy)]
pub(super) enum Domain {
    Switch(bool),
    /// A switch whose other position is not implemented.
    Stuck(bool),
    Number {
        default: u64,
        least: u64,
        most: u64,
    },
    /// Names of the optimizer's rules, with commas between; none by default.
    Rules,
    Modes,
    Collations,
    TimeZones,
    /// The names that are implemented.
    OneOf(&'static [&'static str]),
    /// It stays empty, with a warning.
    Unheeded,
    ReadOnlyText(&'static str),
    ReadOnlyNumber(u64),
}

const fn seconds(default: u64, least: u64) -> Domain {
    Domain::Number { default, least, most: YEAR_SECONDS }
}

pub(super) const VARIABLES: &[(&str, Domain)] = &[
    ("auto_increment_increment", Domain::ReadOnlyNumber(1)),
    ("auto_increment_offset", Domain::ReadOnlyNumber(1)),
    ("autocommit", Domain::Switch(true)),
    ("character_set_client", Domain::OneOf(CLIENT_SETS)),
    (CHARACTER_SET, Domain::OneOf(CLIENT_SETS)),
    // It is that of LOAD DATA's files, for which `mariadb-import` asks for no conversion.
    ("character_set_database", Domain::OneOf(&["utf8mb4", "utf8", "utf8mb3", "binary"])),
    ("character_set_results", Domain::OneOf(RESULT_SETS)),
    ("character_set_server", Domain::ReadOnlyText("utf8mb4")),
    ("character_set_system", Domain::ReadOnlyText("utf8mb4")),
    (COLLATION, Domain::Collations),
    (DATABASE_COLLATION, Domain::ReadOnlyText("utf8mb4_bin")),
    ("collation_server", Domain::ReadOnlyText("utf8mb4_bin")),
    ("connect_timeout", Domain::ReadOnlyNumber(LOGIN_TIMEOUT.as_secs())),
    ("cte_max_recursion_depth", Domain::Number { default: 1000, least: 0, most: u32::MAX as u64 }),
    ("default_storage_engine", Domain::OneOf(&["InnoDB"])),
    ("div_precision_increment", Domain::ReadOnlyNumber(4)),
    ("explicit_defaults_for_timestamp", Domain::Stuck(true)),
    ("foreign_key_checks", Domain::Switch(true)),
    ("group_concat_max_len", Domain::Number { default: 1024, least: 4, most: u64::MAX }),
    ("gtid_mode", Domain::ReadOnlyText("OFF")),
    ("gtid_purged", Domain::Unheeded),
    ("information_schema_stats_expiry", seconds(0, 0)),
    ("init_connect", Domain::ReadOnlyText("")),
    (LOCK_WAIT_TIMEOUT, Domain::Number { default: 50, least: 1, most: 1 << 30 }),
    ("innodb_read_only", Domain::Stuck(false)),
    ("innodb_strict_mode", Domain::Stuck(true)),
    ("interactive_timeout", seconds(28_800, 1)),
    (FROM_BINDING, Domain::ReadOnlyNumber(0)),
    (FROM_CACHE, Domain::ReadOnlyNumber(0)),
    ("license", Domain::ReadOnlyText(env!("CARGO_PKG_LICENSE"))),
    ("local_infile", Domain::Stuck(true)),
    ("lock_wait_timeout", seconds(YEAR_SECONDS, 1)),
    ("log_bin", Domain::Stuck(false)),
    ("lower_case_table_names", Domain::ReadOnlyNumber(0)),
    ("max_allowed_packet", Domain::ReadOnlyNumber(MAX_REQUEST_BYTES as u64)),
    ("max_connections", Domain::ReadOnlyNumber(MAX_CONNECTIONS as u64)),
    ("max_execution_time", Domain::Number { default: 0, least: 0, most: u32::MAX as u64 }),
    ("max_prepared_stmt_count", Domain::ReadOnlyNumber(MAX_PREPARED as u64)),
    ("net_buffer_length", Domain::ReadOnlyNumber(16_384)),
    ("net_read_timeout", seconds(30, 1)),
    ("net_write_timeout", seconds(600, 1)),
    ("performance_schema", Domain::Stuck(false)),
    ("protocol_version", Domain::ReadOnlyNumber(10)),
    ("read_only", Domain::Stuck(false)),
    ("sql_auto_is_null", Domain::Stuck(false)),
    ("sql_log_bin", Domain::Switch(true)),
    (SQL_MODE, Domain::Modes),
    ("sql_notes", Domain::Switch(true)),
    ("sql_quote_show_create", Domain::Stuck(true)),
    ("sql_safe_updates", Domain::Stuck(false)),
    (SELECT_LIMIT, Domain::Number { default: u64::MAX, least: 0, most: u64::MAX }),
    ("super_read_only", Domain::Stuck(false)),
    ("system_time_zone", Domain::ReadOnlyText("UTC")),
    ("terminology_use_previous", Domain::OneOf(&["NONE"])),
    (AUTO_ANALYZE, Domain::Switch(true)),
    (MEMORY_QUOTA, Domain::Number { default: 1 << 30, least: 0, most: u64::MAX }),
    ("tidb_opt_insubq_to_join_and_agg", Domain::Switch(true)),
    (SLOW_THRESHOLD, Domain::Number { default: 300, least: 0, most: u64::MAX }),
    (TRANSACTION_MODE, Domain::OneOf(&["pessimistic", "optimistic"])),
    (TIME_ZONE, Domain::TimeZones),
    (ISOLATION, Domain::OneOf(&["REPEATABLE-READ", "READ-COMMITTED"])),
    (READ_ONLY, Domain::Switch(false)),
    ("unique_checks", Domain::Switch(true)),
    (DISABLED_RULES, Domain::Rules),
    (GC_INTERVAL, Domain::Number { default: 60, least: 1, most: u32::MAX as u64 }),
    ("unnest_large_rows", Domain::Number { default: 10_000, least: 0, most: u64::MAX }),
    (MEMORY_WAIT_TIMEOUT, Domain::Number { default: 300, least: 1, most: 31_536_000 }),
    (SPILL_QUOTA, Domain::Number { default: 16 << 30, least: 0, most: u64::MAX }),
    ("unnest_threads", Domain::Number { default: 0, least: 0, most: 1024 }),
    ("version", Domain::ReadOnlyText(SERVER_VERSION)),
    ("version_comment", Domain::ReadOnlyText("UnnestDB")),
    ("wait_timeout", seconds(28_800, 1)),
];

impl Domain {
    pub fn of(name: &str) -> Result<(&'static str, Self)> {
        static BY_NAME: LazyLock<HashMap<&str, Domain>> =
            LazyLock::new(|| VARIABLES.iter().copied().collect());
        let found = BY_NAME.get_key_value(name).map(|(name, domain)| (*name, *domain));
        found.ok_or_else(|| {
            Code::UnknownSystemVariable.error(format!("Unknown system variable '{name}'"))
        })
    }

    pub fn default_value(self) -> Value {
        match self {
            Self::Modes => Value::Text(sql_mode::DEFAULT.to_owned()),
            Self::Switch(on) | Self::Stuck(on) => Value::Int(on.into()),
            Self::OneOf(names) => Value::Text(names[0].to_owned()),
            Self::ReadOnlyText(text) => Value::Text(text.to_owned()),
            Self::Collations => Value::Text(Collation::default().name().to_owned()),
            Self::TimeZones => Value::Text("+00:00".to_owned()),
            Self::Rules | Self::Unheeded => Value::Text(String::new()),
            Self::Number { default: number, .. } | Self::ReadOnlyNumber(number) => {
                Value::UInt(number)
            }
        }
    }
}
