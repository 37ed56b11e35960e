//! A view's definition.

use serde::{Deserialize, Serialize};
use unnestdb_common::types::Collation;

use crate::terms::AccountName;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct View {
    pub database: String,
    pub name: String,
    /// A name for each of the query's columns.
    pub columns: Vec<String>,
    /// What the query called each of them when the view was created. A `*` in it keeps meaning
    /// those columns, even over a table that has been created again with more.
    pub selected: Vec<String>,
    /// As it was written. It is bound anew for each statement that reads the view.
    pub query: String,
    /// The database that was current when the view was created.
    pub default_database: Option<String>,
    #[serde(default = "AccountName::root")]
    pub definer: AccountName,
    /// Its query has the privileges of whoever reads it, and not the definer's.
    #[serde(default)]
    pub runs_as_invoker: bool,
    /// That of its creator's connection, which its literals keep.
    #[serde(default)]
    pub collation: Collation,
}
