//! One module for each kind of statement. Each takes its syntax and a [`Request`].
//!
//! The kinds that have a plan, `query`, `dml` and `load`, share `execution`.

pub(crate) mod account;
pub(crate) mod admin;
pub mod backup;
pub(crate) mod binding;
pub(crate) mod ddl;
mod dml;
mod execution;
pub(crate) mod load;
pub(crate) mod memory;
pub(crate) mod query;
mod request;
mod result;
pub(crate) mod set;
pub(crate) mod show;
mod sinks;
pub(crate) mod system_tables;
pub(crate) mod transaction;

use unnestdb_common::Result;

use crate::parser::ast::DataStatement;
pub(crate) use execution::{Mode, PlanCache};
pub(crate) use request::{Request, contain_panic};
pub use result::{Outcome, ResultSink, Upload};
pub(crate) use sinks::Observed;

/// Executes or explains a query or a write, whose text is `sql`.
pub(crate) fn execute_data(
    statement: &DataStatement,
    sql: &str,
    mode: Mode,
    request: &mut Request,
) -> Result<Outcome> {
    binding::with_bound_hints(statement, sql, request, |statement, request| match statement {
        DataStatement::Query(query) => query::execute(statement, query, mode, request),
        _ => dml::execute(statement, mode, request),
    })
}
