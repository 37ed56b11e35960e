//! What kernels are written with, and the kernels of the comparisons.
//!
//! A kernel takes an [`Invocation`], gets a typed reader for each argument, and gives a closure to
//! one of the invocation's loops. The loops visit only the live rows, so a kernel never sees a row
//! that a CASE sent elsewhere, nor a NULL argument unless its definition says `sees_nulls_after`.

pub mod compare;
mod held;
mod invocation;
mod merge;
mod slices;
mod speculate;
mod trees;
pub mod utf8;
mod vector;
pub mod views;

pub use held::HeldStrings;
pub use invocation::{Invocation, MAX_STRING_BYTES, Written};
pub use merge::merge;
pub use vector::{Exacts, Native, Numbers, Strings, Vector};
