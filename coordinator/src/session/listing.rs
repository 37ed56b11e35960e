//! Small results that the coordinator makes up, or queries for itself.

use unnestdb_common::expr::{self, Column};
use unnestdb_common::ids::ColumnId;
use unnestdb_common::types::Value;
use unnestdb_common::{Batch, Result};

use super::run::Mode;
use super::sinks::Collected;
use super::{Request, Session};
use crate::catalog::{Listing, type_of_column};
use crate::parser::ast::{DataStatement, Query};
use crate::planner::binder::ResultColumn;
use crate::statement::ResultSink;

impl Session {
    /// Runs a query that is a part of the request's statement.
    pub(super) fn list(&mut self, query: Query, request: &Request) -> Result<Listing> {
        let (mut rows, context) = (Collected::default(), request.context.clone());
        let mut request =
            Request { parameters: request.parameters, plans: None, context, sink: &mut rows };
        self.run_in_transaction(
            &DataStatement::Query(Box::new(query)),
            Mode::Execute,
            &mut request,
        )?;
        Ok(rows.0)
    }
}

/// Whether a lower-case text passes the LIKE clause of a SHOW statement.
pub(super) fn is_like(text: &str, pattern: Option<&str>) -> bool {
    pattern.is_none_or(|pattern| expr::is_like(text, &pattern.to_lowercase()))
}

/// Sends a result that the coordinator made up itself. A column's values share one type.
pub(super) fn send_table(
    sink: &mut dyn ResultSink,
    names: &[impl AsRef<str>],
    rows: &[Vec<Value>],
) -> Result<()> {
    let (mut described, mut columns) = (Vec::new(), Vec::new());
    for (position, name) in names.iter().enumerate() {
        let ty = type_of_column(rows, position);
        described.push(ResultColumn::computed(name.as_ref(), ty));
        columns.push(Column { id: ColumnId(position as u32), ty });
    }
    sink.columns(&described)?;
    if rows.is_empty() { Ok(()) } else { sink.rows(&Batch::from_rows(&columns, rows)?) }
}

pub(super) fn text_row<T: Into<String>>(cells: impl IntoIterator<Item = T>) -> Vec<Value> {
    cells.into_iter().map(|cell| Value::Text(cell.into())).collect()
}
