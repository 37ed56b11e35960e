//! Query blocks, and which column a name means.

use itertools::Itertools;
use unnestdb_common::expr::{Column, Expr};
use unnestdb_common::interrupt::poll;
use unnestdb_common::{Code, Error, Result};

use super::aggregate::Reference;
use super::from::BaseTable;
use super::grouping::Grouping;
use super::subquery::Pending;
use super::window::WindowUse;
use super::{Binder, Origin};
use crate::catalog::same_name;
use crate::parser::ast;

/// A column as SQL sees it.
#[derive(Clone, Debug)]
pub struct Named {
    pub database: Option<String>,
    pub table: Option<String>,
    pub name: String,
    pub column: Column,
    pub origin: Option<Origin>,
    /// Only `table.name` and `table.*` mean it, as for a column that USING has merged.
    pub qualified_only: bool,
}

impl Named {
    pub fn computed(name: String, column: Column) -> Self {
        Self { database: None, table: None, name, column, origin: None, qualified_only: false }
    }

    /// Whether a name or a `*` with this qualifier can mean it.
    pub fn answers_to(&self, table: Option<&ast::TableName>) -> bool {
        poll();
        table.map_or(!self.qualified_only, |table| self.is_in(table))
    }

    fn is_in(&self, table: &ast::TableName) -> bool {
        self.table.as_ref() == Some(&table.name)
            && (table.database.is_none() || table.database == self.database)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Clause {
    #[default]
    From,
    On,
    Where,
    /// The values of INSERT and UPDATE.
    Values,
    Select,
    GroupBy,
    Having,
    OrderBy,
}

impl Clause {
    pub fn allows_aggregates(self) -> bool {
        matches!(self, Self::Select | Self::Having | Self::OrderBy)
    }

    fn name(self) -> &'static str {
        match self {
            Self::From => "from clause",
            Self::On => "on clause",
            Self::Where => "where clause",
            Self::Values | Self::Select => "field list",
            Self::GroupBy => "group statement",
            Self::Having => "having clause",
            Self::OrderBy => "order clause",
        }
    }

    pub fn unknown_column(self, name: impl std::fmt::Display) -> Error {
        Code::UnknownColumn.error(format!("Unknown column '{name}' in '{}'", self.name()))
    }

    fn ambiguous_column(self, name: impl std::fmt::Display) -> Error {
        Code::AmbiguousColumn.error(format!("Column '{name}' in {} is ambiguous", self.name()))
    }
}

/// An item of the select list.
pub struct Item {
    pub named: Named,
    pub expr: Expr,
    /// What it was before grouping, if GROUP BY has taken it over as a key.
    pub key_expr: Option<Expr>,
    /// What `expr` needs, until a clause that comes earlier in the plan claims it.
    pub pending: Vec<Pending>,
    /// Earlier items that its subqueries read.
    pub uses: Vec<usize>,
    pub has_aggregate: bool,
    pub has_window: bool,
    /// HAVING or a window reads it, so it is computed before them.
    pub before_having: bool,
}

impl Item {
    /// Its expression over the columns of FROM.
    pub fn ungrouped(&self) -> &Expr {
        self.key_expr.as_ref().unwrap_or(&self.expr)
    }
}

/// Where a name stands, seen from a block that it may belong to.
#[derive(Clone, Copy)]
struct Standing {
    in_subquery: bool,
    /// In the arguments of an aggregate, here or in that subquery.
    in_aggregate: bool,
}

/// One SELECT, or a write, while it is being bound.
#[derive(Default)]
pub struct Block {
    /// The columns of FROM that the current clause can see.
    pub columns: Vec<Named>,
    /// The columns to the left of the table being bound, which a LATERAL one can see.
    pub lateral: Vec<Named>,
    pub tables: Vec<BaseTable>,
    pub clause: Clause,
    pub items: Vec<Item>,
    /// The items that the item being bound has read.
    pub used_items: Vec<usize>,
    /// What the expressions bound so far need put below them.
    pub pending: Vec<Pending>,
    /// The conditions under which a row reaches the expression being bound.
    pub guards: Vec<Expr>,
    pub grouping: Grouping,
    /// An aggregate's arguments are being bound.
    pub in_aggregate: bool,
    pub named_windows: Vec<(String, ast::WindowSpec)>,
    pub windows: Vec<WindowUse>,
    /// A window function's arguments or window are being bound.
    pub in_window: bool,
    /// Under ON DUPLICATE KEY UPDATE, the row that could not be inserted.
    pub proposed: Vec<Named>,
    /// An expression has named one of its columns.
    pub is_read: bool,
}

impl Block {
    pub fn find_column(&self, name: &ast::ColumnName) -> Result<Option<&Named>> {
        find_column(&self.columns, name, self.clause)
    }

    /// The position of the select item that an unqualified name means.
    pub fn find_item(&self, name: &ast::ColumnName) -> Result<Option<usize>> {
        let named = |(_, item): &(usize, &Item)| {
            name.table.is_none() && same_name(&item.named.name, &name.name)
        };
        let found = self
            .items
            .iter()
            .enumerate()
            .filter(named)
            .unique_by(|(_, item)| &item.expr)
            .at_most_one();
        Ok(found
            .map_err(|_| self.clause.ambiguous_column(&name.name))?
            .map(|(position, _)| position))
    }

    /// The item at `position` and those it uses, in the order in which they must be computed.
    pub fn item_with_uses(&self, position: usize) -> Vec<usize> {
        let mut needed = vec![false; position + 1];
        needed[position] = true;
        for later in (0..=position).rev() {
            if needed[later] {
                self.items[later].uses.iter().for_each(|used| needed[*used] = true);
            }
        }
        needed.into_iter().positions(|needed| needed).collect()
    }

    /// Makes an item's expression available before grouping, and gives it.
    pub fn item_before_grouping(&mut self, position: usize) -> Expr {
        for position in self.item_with_uses(position) {
            self.grouping.pending.append(&mut self.items[position].pending);
        }
        self.items[position].ungrouped().clone()
    }

    fn compute_before_having(&mut self, position: usize) {
        self.item_with_uses(position)
            .into_iter()
            .for_each(|item| self.items[item].before_having = true);
    }

    /// Gives the name's value, and whether that exists only once the block's rows are grouped.
    fn resolve(
        &mut self,
        name: &ast::ColumnName,
        standing: Standing,
    ) -> Result<Option<(Expr, bool)>> {
        let column = self.find_column(name).map(|found| found.map(|named| named.column));
        let sees_items = match self.clause {
            Clause::GroupBy | Clause::Having | Clause::OrderBy => true,
            Clause::Select => standing.in_subquery,
            _ => false,
        };
        // HAVING prefers a grouped column, then the select list. Elsewhere FROM comes first.
        let prefers_item = self.clause == Clause::Having
            && !standing.in_aggregate
            && !matches!(column, Ok(Some(column)) if self.grouping.groups_by(column));
        if sees_items
            && (prefers_item || matches!(column, Ok(None)))
            && let Some(position) = self.find_item(name)?
        {
            let item = &self.items[position];
            let is_computed_late = self.clause != Clause::Select && !self.in_aggregate;
            let after_grouping = item.has_aggregate || item.has_window || is_computed_late;
            return Ok(Some((self.read_item(position)?, after_grouping)));
        }
        Ok(column?.map(|column| (column.into(), false)))
    }

    fn read_item(&mut self, position: usize) -> Result<Expr> {
        let item = &self.items[position];
        if item.has_window
            && (self.in_aggregate
                || self.in_window
                || matches!(self.clause, Clause::GroupBy | Clause::Having))
        {
            let name = &item.named.name;
            return Err(Code::WindowAliasNotAllowed.error(format!("You cannot use the alias '{name}' of an expression containing a window function in this context.")));
        }
        if self.in_aggregate || self.clause == Clause::GroupBy {
            if item.has_aggregate {
                let name = &item.named.name;
                return Err(Code::IllegalReference.error(format!(
                    "Reference '{name}' not supported (reference to group function)"
                )));
            }
            return Ok(self.item_before_grouping(position));
        }
        match self.clause {
            _ if self.in_window => self.compute_before_having(position),
            Clause::Select => {
                self.used_items.push(position);
                return Ok(self.items[position].expr.clone());
            }
            Clause::Having => self.compute_before_having(position),
            _ => {}
        }
        Ok(self.items[position].named.column.into())
    }
}

impl Binder<'_> {
    /// The innermost open block.
    pub(super) fn block(&mut self) -> &mut Block {
        self.blocks.last_mut().expect("expressions are bound inside a block")
    }

    pub(super) fn in_block<T>(&mut self, bind: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.blocks.push(Block::default());
        let result = bind(self);
        self.blocks.pop();
        result
    }

    /// Looks for the name in each open block, from the inside out.
    pub(super) fn column(&mut self, name: &ast::ColumnName) -> Result<Expr> {
        let mut standing = Standing { in_subquery: false, in_aggregate: false };
        for (depth, block) in self.blocks.iter_mut().enumerate().rev() {
            standing.in_aggregate |= block.in_aggregate;
            if let Some((expr, after_grouping)) = block.resolve(name, standing)? {
                block.is_read = true;
                self.references.push(if after_grouping {
                    Reference::Aggregate { depth }
                } else {
                    Reference::Column { depth }
                });
                return Ok(self.seen(expr));
            }
            standing.in_subquery = true;
        }
        Err(self.block().clause.unknown_column(written(name)))
    }
}

pub fn find_column<'a>(
    columns: &'a [Named],
    name: &ast::ColumnName,
    clause: Clause,
) -> Result<Option<&'a Named>> {
    let found = columns.iter().filter(|named| {
        same_name(&named.name, &name.name) && named.answers_to(name.table.as_ref())
    });
    found.at_most_one().map_err(|_| clause.ambiguous_column(written(name)))
}

pub fn written(name: &ast::ColumnName) -> String {
    let table = name.table.iter().flat_map(|table| table.database.iter().chain([&table.name]));
    table.chain([&name.name]).join(".")
}
