//! The plain values that a statement names and the catalog stores.
//!
//! The parser and the catalog both use them, and so neither needs to know the other. A change to
//! one that derives `Serialize` is a change to the stored format.

mod constraint;
mod name;
mod plugin;
mod privilege;

pub use constraint::{Constraint, ForeignKey, Rule};
pub use name::{AccountName, TableName, identifier};
pub use plugin::Plugin;
pub use privilege::Privilege;
