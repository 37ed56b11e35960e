//! Binds a SELECT's items.

use itertools::Itertools;
use unnestdb_common::expr::Expr;
use unnestdb_common::{Code, Result};

use super::Binder;
use super::scope::{Clause, Item, Named};
use crate::catalog::is_information_schema;
use crate::parser::ast;
use crate::planner::plan::ColumnSet;

/// The text of each select item, to recognize it in GROUP BY and ORDER BY. `None` for part of a `*`.
pub(super) type Written<'a> = Vec<Option<&'a ast::Expr>>;

impl Binder<'_> {
    pub(super) fn select_list<'s>(
        &mut self,
        items: &'s [ast::SelectItem],
        available: &ColumnSet,
    ) -> Result<Written<'s>> {
        self.block().clause = Clause::Select;
        let mut written = Vec::new();
        for item in items {
            match item {
                ast::SelectItem::Wildcard(table) => {
                    for named in self.wildcard(table.as_ref())? {
                        let expr = self.seen(named.column.into());
                        let (column, expr) = self.symbols.columns.reuse_or_define(expr, available);
                        self.add_item(expr, Named { column, ..named }, (false, false));
                        written.push(None);
                    }
                }
                ast::SelectItem::Expr { expr: text, name, aliased } => {
                    let earlier = (self.block().grouping.calls, self.block().windows.len());
                    let expr = self.scalar(text)?;
                    let (column, expr) = self.symbols.columns.reuse_or_define(expr, available);
                    let shown = expr.as_stored_time().and_then(Expr::as_column).unwrap_or(column);
                    let block = self.block();
                    let source = block.columns.iter().find(|named| named.column == shown);
                    let origin = source.and_then(|named| named.origin.clone());
                    // MySQL heads these with its own spelling, which clients use as a key.
                    let listed = source.filter(|named| {
                        !aliased
                            && matches!(text, ast::Expr::Column(_))
                            && named.database.as_deref().is_some_and(is_information_schema)
                    });
                    let name = listed.map_or(name, |named| &named.name).clone();
                    let has = (block.grouping.calls > earlier.0, block.windows.len() > earlier.1);
                    self.add_item(expr, Named { origin, ..Named::computed(name, column) }, has);
                    written.push(Some(text));
                }
            }
        }
        Ok(written)
    }

    fn add_item(&mut self, expr: Expr, named: Named, (has_aggregate, has_window): (bool, bool)) {
        self.note_firmness(named.column, &expr);
        let pending = self.take_pending();
        let block = self.block();
        let uses = std::mem::take(&mut block.used_items);
        let has_aggregate =
            has_aggregate || uses.iter().any(|used| block.items[*used].has_aggregate);
        let has_window = has_window || uses.iter().any(|used| block.items[*used].has_window);
        block.items.push(Item {
            named,
            expr,
            key_expr: None,
            pending,
            uses,
            has_aggregate,
            has_window,
            before_having: false,
        });
    }

    fn wildcard(&mut self, table: Option<&ast::TableName>) -> Result<Vec<Named>> {
        let columns = self.block().columns.iter().filter(|named| named.answers_to(table));
        let columns = columns.cloned().collect_vec();
        match table {
            _ if !columns.is_empty() => Ok(columns),
            Some(table) => Err(Code::UnknownTable.error(format!("Unknown table '{}'", table.name))),
            None => Err(Code::NoTablesUsed.error("No tables used")),
        }
    }
}
