//! What the log and the metrics are told of each statement.
//!
//! The log gets no value that a client sent: it has the text redacted, and of an error only the
//! number, since a message may quote the text. The errors of the cluster itself come in full.

use std::time::Duration;

use unnestdb_common::ids::QueryId;
use unnestdb_common::{Code, Result};

use crate::kv::NodeWork;
use crate::metrics;
use crate::parser::ast::{DataStatement, Statement};
use crate::parser::redact;
use crate::state::SessionState;
use crate::state::variables::SLOW_THRESHOLD;
use crate::statement::Outcome;

/// The `tracing` target of the slow-query log's events.
pub const SLOW_QUERY_TARGET: &str = "slow_query";

/// `kind` is `None` for a text that did not parse, which cannot be redacted for certain.
pub fn report(
    state: &SessionState,
    query: QueryId,
    kind: Option<&'static str>,
    sql: &str,
    time: Duration,
    result: &Result<Outcome>,
) {
    let (seconds, error) = (time.as_secs_f64(), result.as_ref().err());
    metrics::STATEMENT_SECONDS.with_label_values(&[kind.unwrap_or("invalid")]).observe(seconds);
    if let Some(error) = error {
        metrics::STATEMENT_ERRORS.with_label_values(&[error.code.number().to_string()]).inc();
        if matches!(
            error.code,
            Code::Unknown | Code::NodeUnavailable | Code::OutcomeUnknown | Code::Damaged
        ) {
            tracing::warn!(query_id = %query, cause = error.message, "a statement failed");
        }
    }

    let mut work = NodeWork::default();
    result.iter().flat_map(|outcome| outcome.nodes.values()).for_each(|node| work.add(node));
    macro_rules! log {
            ($level:ident, $target:expr, $message:literal) => {
                tracing::$level!(
                    target: $target,
                    query_id = %query,
                    session = state.process.id,
                    client = state.login.client().plain(),
                    database = state.database(),
                    seconds,
                    node_seconds = work.busy.as_secs_f64(),
                    rows_scanned = work.rows_scanned,
                    bytes_received = work.bytes_sent,
                    error = error.map(|error| error.code.number()),
                    sql = kind.map(|_| redact(sql)),
                    $message
                )
            };
        }
    if time >= Duration::from_millis(state.globals.variables.read().number(SLOW_THRESHOLD)) {
        metrics::SLOW_STATEMENTS.inc();
        log!(info, SLOW_QUERY_TARGET, "slow statement");
    } else {
        log!(debug, module_path!(), "statement");
    }
}

pub fn kind_of(statement: &Statement) -> &'static str {
    match statement {
        Statement::Data(DataStatement::Query(_)) => "select",
        Statement::Data(DataStatement::Insert(_)) => "insert",
        Statement::Data(DataStatement::Update(_)) => "update",
        Statement::Data(DataStatement::Delete(_)) => "delete",
        Statement::LoadData(_) => "load",
        Statement::Ddl(_) => "ddl",
        Statement::Commit => "commit",
        _ => "other",
    }
}
