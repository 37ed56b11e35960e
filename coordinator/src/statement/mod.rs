//! One module for each kind of statement.

pub mod backup;
pub mod ddl;
pub(crate) mod load;
