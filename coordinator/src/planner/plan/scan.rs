//! The logical read of a table.

use std::sync::Arc;

use unnestdb_common::expr::Column;

use super::estimate::Source;
use super::{Columns, Hinted};
use crate::catalog::{Index, Table};
use crate::parser::ast::JoinMethod;
use crate::table::TableStatistics;

#[derive(Clone, Debug, PartialEq)]
pub struct Scan {
    pub table: Arc<Table>,
    pub alias: String,
    /// A column for each of the table's fields.
    pub fields: Vec<Column>,
    /// Those of `fields` that the plan reads.
    pub used: Vec<Column>,
    pub rows: f64,
    pub analyzed: bool,
    /// Positions in the table's indexes: those that USE, FORCE and IGNORE INDEX leave.
    pub usable_indexes: Vec<usize>,
    /// How this table is to be joined.
    pub join_hint: Option<Hinted<JoinMethod>>,
}

impl Scan {
    pub fn new(
        table: Arc<Table>,
        alias: String,
        statistics: &TableStatistics,
        columns: &mut Columns,
    ) -> Self {
        let source = Source::new(table.clone(), statistics.clone());
        let fields: Vec<Column> = (table.fields.iter().enumerate())
            .map(|(position, field)| {
                let name = [&table.database, &alias, &field.name].map(String::as_str).join(".");
                columns.add_stored(field.data_type(), name, source.field(position))
            })
            .collect();
        Self {
            alias,
            used: fields.clone(),
            fields,
            rows: source.rows,
            analyzed: statistics.analysis.is_some(),
            usable_indexes: (0..table.indexes.len()).collect(),
            join_hint: None,
            table,
        }
    }

    pub fn index_columns(&self, index: &Index) -> Vec<Column> {
        index.parts.iter().map(|part| self.fields[part.field]).collect()
    }

    /// The columns of each unique index. Rows with a NULL in them may still repeat.
    pub fn unique_keys(&self) -> impl Iterator<Item = Vec<Column>> {
        self.table
            .indexes
            .iter()
            .filter(|index| index.unique)
            .map(|index| self.index_columns(index))
    }
}
