//! Moves hints from one statement to another of the same shape.

use super::{
    DataStatement, Expr, Hint, IndexHint, Insert, InsertSource, JoinConstraint, OnDuplicate,
    OrderBy, Query, QueryBody, Select, SelectItem, TableRef, TargetRows, WindowSpec, With,
};

/// The hints of each query block and of each table of a statement, with or without any.
#[derive(Clone, Debug, PartialEq)]
pub struct StatementHints {
    blocks: Vec<Vec<Hint>>,
    tables: Vec<Vec<IndexHint>>,
}

impl DataStatement {
    pub fn into_hints(mut self) -> StatementHints {
        let Sites { blocks, tables } = Sites::of(&mut self);
        StatementHints {
            blocks: blocks.into_iter().map(std::mem::take).collect(),
            tables: tables.into_iter().map(std::mem::take).collect(),
        }
    }

    /// This statement with `hints` in place of its own.
    pub fn with_hints(mut self, hints: &StatementHints) -> Self {
        let Sites { blocks, tables } = Sites::of(&mut self);
        blocks.into_iter().zip(&hints.blocks).for_each(|(site, hints)| site.clone_from(hints));
        tables.into_iter().zip(&hints.tables).for_each(|(site, hints)| site.clone_from(hints));
        self
    }
}

/// The places where a hint can stand, in an order that depends only on the statement's shape.
#[derive(Default)]
struct Sites<'a> {
    blocks: Vec<&'a mut Vec<Hint>>,
    tables: Vec<&'a mut Vec<IndexHint>>,
}

impl<'a> Sites<'a> {
    fn of(statement: &'a mut DataStatement) -> Self {
        let mut sites = Self::default();
        match statement {
            DataStatement::Query(query) => sites.query(query),
            DataStatement::Insert(insert) => sites.insert(insert),
            DataStatement::Update(update) => {
                sites.target_rows(&mut update.rows);
                sites.exprs(update.assignments.iter_mut().map(|(_, value)| value));
            }
            DataStatement::Delete(delete) => sites.target_rows(&mut delete.rows),
        }
        sites
    }

    fn insert(&mut self, insert: &'a mut Insert) {
        match &mut insert.source {
            InsertSource::Values(rows) => self.exprs(rows.iter_mut().flatten()),
            InsertSource::Query(query) => self.query(query),
        }
        if let OnDuplicate::Update { assignments, .. } = &mut insert.on_duplicate {
            self.exprs(assignments.iter_mut().map(|(_, value)| value));
        }
    }

    fn target_rows(&mut self, rows: &'a mut TargetRows) {
        self.with(rows.with.as_mut());
        self.blocks.push(&mut rows.hints);
        self.table(&mut rows.from);
        self.exprs(&mut rows.filter);
        self.order(&mut rows.order_by);
    }

    fn with(&mut self, with: Option<&'a mut With>) {
        let tables = with.into_iter().flat_map(|with| &mut with.tables);
        tables.for_each(|table| self.query(&mut table.query));
    }

    fn query(&mut self, query: &'a mut Query) {
        self.with(query.with.as_mut());
        self.body(&mut query.body);
        self.order(&mut query.order_by);
    }

    fn body(&mut self, body: &'a mut QueryBody) {
        match body {
            QueryBody::Select(select) => self.select(select),
            QueryBody::Nested(query) => self.query(query),
            QueryBody::SetOperation { left, right, .. } => {
                self.body(left);
                self.body(right);
            }
        }
    }

    fn select(&mut self, select: &'a mut Select) {
        self.blocks.push(&mut select.hints);
        for item in &mut select.items {
            if let SelectItem::Expr { expr, .. } = item {
                self.expr(expr);
            }
        }
        select.from.iter_mut().for_each(|from| self.table(from));
        self.exprs(select.filter.iter_mut().chain(&mut select.group_by).chain(&mut select.having));
        select.windows.iter_mut().for_each(|(_, window)| self.window(window));
    }

    fn table(&mut self, table: &'a mut TableRef) {
        match table {
            TableRef::Table { index_hints, .. } => self.tables.push(index_hints),
            TableRef::Derived { query, .. } => self.query(query),
            TableRef::Rows { .. } => {}
            TableRef::Join(join) => {
                self.table(&mut join.left);
                self.table(&mut join.right);
                if let JoinConstraint::On(condition) = &mut join.constraint {
                    self.exprs(condition);
                }
            }
        }
    }

    fn window(&mut self, window: &'a mut WindowSpec) {
        self.exprs(&mut window.partition_by);
        self.order(&mut window.order_by);
    }

    fn order(&mut self, keys: &'a mut [OrderBy]) {
        self.exprs(keys.iter_mut().map(|key| &mut key.expr));
    }

    fn exprs(&mut self, exprs: impl IntoIterator<Item = &'a mut Expr>) {
        exprs.into_iter().for_each(|expr| self.expr(expr));
    }

    fn expr(&mut self, expr: &'a mut Expr) {
        match expr {
            Expr::Column(_)
            | Expr::Literal(_)
            | Expr::Bits(_)
            | Expr::Parameter(_)
            | Expr::SystemVariable { .. }
            | Expr::UserVariable { .. }
            | Expr::Default => {}
            Expr::AssignVariable { value, .. }
            | Expr::Not(value)
            | Expr::IsNull(value)
            | Expr::IsTrue(value)
            | Expr::Collate(value, _)
            | Expr::Cast { value, .. } => self.expr(value),
            Expr::And(args) | Expr::Or(args) | Expr::Row(args) | Expr::Call { args, .. } => {
                self.exprs(args)
            }
            Expr::Compare { left, right, .. } | Expr::NullSafeEq(left, right) => {
                self.exprs([left, right].map(Box::as_mut))
            }
            Expr::Between { value, low, high } => self.exprs([value, low, high].map(Box::as_mut)),
            Expr::InList { value, list } => {
                self.expr(value);
                self.exprs(list);
            }
            Expr::Case { operand, branches, otherwise } => {
                self.exprs(operand.as_deref_mut());
                self.exprs(branches.iter_mut().flat_map(|(when, then)| [when, then]));
                self.exprs(otherwise.as_deref_mut());
            }
            Expr::Window(call) => {
                self.exprs(&mut call.args);
                self.window(&mut call.window);
            }
            Expr::GroupConcat(call) => {
                self.exprs(&mut call.args);
                self.order(&mut call.order_by);
            }
            Expr::Subquery(query) | Expr::Exists(query) => self.query(query),
            Expr::Quantified { value, query, .. } => {
                self.expr(value);
                self.query(query);
            }
        }
    }
}
