//! Turns a statement's syntax into a physical plan, with no I/O.
//!
//! The `binder` makes a logical `plan`, the `optimizer` rewrites it, and the `physical` planner
//! chooses its indexes, join methods and push-downs. The last two weigh their choices by `cost`.

pub mod binder;
mod cost;
pub mod optimizer;
pub mod physical;
pub mod plan;
