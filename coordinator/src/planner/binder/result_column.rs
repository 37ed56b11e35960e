//! A column of a query's result, as its client is told of it.

use std::sync::Arc;

use unnestdb_common::types::{ColumnType, DataType};

use crate::catalog::Table;

#[derive(Clone, Debug, PartialEq)]
pub struct ResultColumn {
    pub name: String,
    pub ty: DataType,
    /// The stored column that this one shows as it is, if any.
    pub origin: Option<Origin>,
    pub is_never_null: bool,
}

impl ResultColumn {
    pub fn computed(name: &str, ty: DataType) -> Self {
        Self { name: name.to_owned(), ty, origin: None, is_never_null: false }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Origin {
    pub database: String,
    pub table: String,
    /// The table's name in the query.
    pub alias: String,
    pub field: String,
    pub ty: ColumnType,
    /// The table and the field's position. Under a view, the names above are the view's own.
    pub(crate) stored: (Arc<Table>, usize),
}
