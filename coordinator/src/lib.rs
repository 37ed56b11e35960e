//! The coordinator: everything that runs as `task: root`.
//!
//! A statement comes in through a [`server`] to a [`session`], and goes through the [`parser`],
//! the `planner` and the `executor`, in that order. It reads and writes through a [`kv`] transaction
//! on the [`cluster`]. docs/internals/architecture.md follows one all the way.

pub mod accounts;
pub mod catalog;
pub mod cluster;
mod executor;
mod explain;
pub mod kv;
mod metrics;
pub mod parser;
mod planner;
pub mod server;
pub mod session;
pub mod statement;
pub mod table;
pub mod terms;
