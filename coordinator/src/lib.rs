//! The coordinator: everything that runs as `task: root`.
//!
//! A statement comes in through a [`server`] to a [`session`], and goes through the [`parser`],
//! `binder`, `optimizer`, `physical` planner and `executor`, in that order. It reads and writes
//! through a [`transaction`] on the [`cluster`]. docs/architecture.md follows one all the way.

pub mod accounts;
pub mod backup;
mod binder;
pub mod catalog;
pub mod cluster;
pub mod ddl;
mod executor;
mod explain;
mod load;
mod metrics;
mod optimizer;
pub mod parser;
mod physical;
mod plan;
pub mod server;
pub mod session;
pub mod transaction;
pub mod write;
