//! What the coordinator and the storage nodes share: types, codecs, expressions and operators.
//!
//! An expression or an aggregate is implemented once, here, so that a pushed-down task cannot
//! disagree with the root. This crate knows nothing about SQL text, sockets or RocksDB.

pub mod batch;
mod bits;
pub mod budget;
pub mod codec;
pub mod context;
pub mod error;
pub mod expr;
pub mod ids;
pub mod interrupt;
pub mod named_locks;
pub mod open_files;
pub mod operators;
pub mod protocol;
pub mod quota;
pub mod task;
pub mod types;
pub mod user_variables;
pub mod wire;

pub use batch::Batch;
pub use context::Context;
pub use error::{Code, Error, Result};

/// Why registering a Prometheus metric cannot fail, for `expect`.
pub const VALID_METRIC: &str = "a metric has a valid name of its own";
