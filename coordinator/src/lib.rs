//! The coordinator: everything that runs as `task: root`.
//!
//! A statement comes in through a [`server`] to a [`session`], which has the [`parser`] read it and
//! hands it to its module in [`statement`]. That takes it through the `planner` and the `executor`,
//! and reads and writes a [`table`] through a [`kv`] transaction on the [`cluster`]. Imports point
//! down only, and `layers.rs` has their order.
//! docs/internals/architecture.md follows one statement all the way.

pub mod accounts;
pub mod catalog;
pub mod cluster;
mod executor;
mod explain;
pub mod kv;
#[cfg(test)]
mod layers;
mod metrics;
pub mod parser;
mod planner;
pub mod server;
pub mod session;
mod state;
pub mod statement;
pub mod table;
pub mod terms;
