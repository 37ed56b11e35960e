//! One module for each kind of statement.

pub(crate) mod account;
pub mod backup;
pub mod ddl;
pub(crate) mod load;
mod result;
pub(crate) mod show;

pub use result::{Outcome, ResultSink, Upload};

/// The largest request that either server takes: MySQL's default `max_allowed_packet`.
pub const MAX_REQUEST_BYTES: usize = 64 << 20;
