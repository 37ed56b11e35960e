//! Typed scalar expressions: how they are built, evaluated and printed.
//!
//! Take `a + 1 > '5'`, where `a` is an INT column. `Expr::call` finds `plus` in the `registry`, whose
//! row says how to convert the arguments, what the result's type is, and which kernel of `functions`
//! computes it. `Expr::compare` (in `comparison`) would compare a number and a string as doubles,
//! but sees that `'5'` is exactly an integer, and builds `gt(plus(a, 1), 5)`. The optimizer asks
//! `analysis` about the tree and has `simplify` fold it. Then `eval` walks it once for each batch,
//! and hands each kernel whole columns (see `kernel`).

mod analysis;
mod build;
mod coercion;
mod comparison;
mod convert;
mod describe;
mod eval;
mod functions;
mod kernel;
mod narrowing;
mod registry;
mod simplify;
#[cfg(test)]
mod tests;
mod tree;
mod variables;

pub use coercion::{Firmness, text_type};
pub use functions::is_like;
pub(crate) use kernel::HeldStrings;
pub use registry::Builtin;
pub use tree::{Call, Column, Comparison, Expr, Function};
