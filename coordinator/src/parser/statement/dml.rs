//! The statements that read or write rows. Each write is read from after its first word.

use sqlparser::tokenizer::Token;
use unnestdb_common::{Code, Result};

use crate::parser::ast::{
    ColumnName, DataStatement, Delete, Expr, Hint, Insert, InsertSource, OnDuplicate, TableName,
    TableRef, TargetRows, Update, With,
};
use crate::parser::cursor::Cursor;

impl Cursor<'_, '_> {
    /// `None` if another kind of statement comes next.
    pub(super) fn data_statement(&mut self) -> Result<Option<DataStatement>> {
        let with = self.after("WITH", Self::common_tables)?;
        self.refuse_named("", &["TABLE", "VALUES ROW"])?;
        Ok(Some(if self.eat("UPDATE") {
            DataStatement::Update(Box::new(self.update(with)?))
        } else if self.eat("DELETE") {
            DataStatement::Delete(Box::new(self.delete(with)?))
        } else if with.is_some() || self.at_any(&["SELECT", "("]) {
            DataStatement::Query(self.query_under(with)?)
        } else if self.eat("INSERT") {
            DataStatement::Insert(Box::new(self.insert()?))
        } else if self.eat("REPLACE") {
            DataStatement::Insert(Box::new(self.replace()?))
        } else {
            return Ok(None);
        }))
    }

    fn insert(&mut self) -> Result<Insert> {
        self.modifiers(&["LOW_PRIORITY", "HIGH_PRIORITY", "DELAYED"]);
        let ignore = self.eat("IGNORE");
        let mut insert = Insert { ignore, ..self.new_rows()? };
        let row_alias = match insert.source {
            InsertSource::Values(_) => self.after("AS", Self::row_alias)?,
            InsertSource::Query(_) => None,
        };
        if self.eat("ON DUPLICATE KEY") {
            self.expect("UPDATE")?;
            insert.on_duplicate =
                OnDuplicate::Update { row_alias, assignments: self.assignments()? };
        }
        Ok(insert)
    }

    fn replace(&mut self) -> Result<Insert> {
        self.modifiers(&["LOW_PRIORITY", "DELAYED"]);
        Ok(Insert { on_duplicate: OnDuplicate::Replace, ..self.new_rows()? })
    }

    /// What INSERT and REPLACE share: the table and its rows.
    fn new_rows(&mut self) -> Result<Insert> {
        self.eat("INTO");
        let table = self.table_name()?;
        self.refuse(&["PARTITION"], "partitioned tables")?;
        let (columns, source) = if self.eat("SET") {
            let assignments = self.list(|c| Ok((c.inserted_column(&table)?, c.assigned()?)))?;
            let (columns, row) = assignments.into_iter().unzip();
            (Some(columns), InsertSource::Values(vec![row]))
        } else {
            (self.inserted_columns(&table)?, self.insert_source()?)
        };
        Ok(Insert { table, columns, source, ignore: false, on_duplicate: OnDuplicate::Fail })
    }

    fn row_alias(&mut self) -> Result<(String, Vec<String>)> {
        let name = self.name()?;
        let columns = self.at("(").then(|| self.parenthesized(|c| c.list(Self::name)));
        Ok((name, columns.transpose()?.unwrap_or_default()))
    }

    fn inserted_columns(&mut self, table: &TableName) -> Result<Option<Vec<String>>> {
        if self.eat("( )") || !self.at("(") || self.at_any(&["( SELECT", "( WITH", "( ("]) {
            return Ok(None);
        }
        self.parenthesized(|c| c.list(|c| c.inserted_column(table))).map(Some)
    }

    /// The tree has no place for a column's qualifier, so it is checked here.
    fn inserted_column(&mut self, target: &TableName) -> Result<String> {
        let ColumnName { table, name } = self.column_name()?;
        let Some(table) = table else { return Ok(name) };
        let databases = table.database.as_ref().zip(target.database.as_ref());
        if table.name == target.name && databases.is_none_or(|(written, own)| written == own) {
            return Ok(name);
        }
        let message = format!("Unknown column '{}.{name}' in 'field list'", table.name);
        Err(Code::UnknownColumn.error(message))
    }

    fn insert_source(&mut self) -> Result<InsertSource> {
        self.refuse_named("", &["VALUES ROW"])?;
        if !self.eat_any(&["VALUES", "VALUE"]) {
            return self.query().map(InsertSource::Query);
        }
        let row = |c: &mut Self| if c.at(")") { Ok(Vec::new()) } else { c.list(Self::value) };
        self.list(|c| c.parenthesized(row)).map(InsertSource::Values)
    }

    fn update(&mut self, with: Option<With>) -> Result<Update> {
        let hints = self.source.hints_after(self.parser.get_current_token().span);
        self.modifiers(&["LOW_PRIORITY"]);
        let ignore = self.eat("IGNORE");
        let from = self.joined_tables()?;
        self.expect("SET")?;
        let assignments = self.assignments()?;
        let mut rows = self.target_rows(with, hints, from)?;
        if matches!(rows.from, TableRef::Join(_))
            && let Some(clause) = self.eat_one_of(&["ORDER BY", "LIMIT"])
        {
            return Err(Code::WrongUsage.error(format!("Incorrect usage of UPDATE and {clause}")));
        }
        self.order_and_limit(&mut rows)?;
        Ok(Update { ignore, rows, assignments })
    }

    fn delete(&mut self, with: Option<With>) -> Result<Delete> {
        let hints = self.source.hints_after(self.parser.get_current_token().span);
        self.modifiers(&["LOW_PRIORITY", "QUICK"]);
        self.refuse_named("DELETE", &["IGNORE"])?;
        let starts_with_from = self.eat("FROM");
        let tables = self.list(Self::delete_target)?;
        let ends_in_star = self.parser.get_current_token().token == Token::Mul;
        if let [name] = tables.as_slice()
            && starts_with_from
            && !ends_in_star
            && !self.at("USING")
        {
            let from = self.only_table(name.clone())?;
            let mut rows = self.target_rows(with, hints, from)?;
            self.order_and_limit(&mut rows)?;
            return Ok(Delete { tables: Vec::new(), rows });
        }
        self.expect(if starts_with_from { "USING" } else { "FROM" })?;
        let from = self.joined_tables()?;
        Ok(Delete { tables, rows: self.target_rows(with, hints, from)? })
    }

    /// `table` or `database.table`, with or without `.*`.
    fn delete_target(&mut self) -> Result<TableName> {
        let mut target = TableName { database: None, name: self.name()? };
        if !self.at(". *") && self.eat(".") {
            target = TableName { database: Some(target.name), name: self.name()? };
        }
        self.eat(". *");
        Ok(target)
    }

    /// The table of a DELETE from a single one, from after its name.
    fn only_table(&mut self, name: TableName) -> Result<TableRef> {
        let alias = (self.eat("AS") || self.at_name()).then(|| self.name()).transpose()?;
        self.refuse(&["PARTITION"], "partitioned tables")?;
        Ok(TableRef::Table { name, alias, index_hints: Vec::new() })
    }

    /// Passes the words that only concern MySQL's table locks.
    pub(super) fn modifiers(&mut self, harmless: &[&str]) {
        while let Some(modifier) = self.eat_one_of(harmless) {
            self.source.warn_no_effect(modifier);
        }
    }

    fn target_rows(
        &mut self,
        with: Option<With>,
        hints: Vec<Hint>,
        from: TableRef,
    ) -> Result<TargetRows> {
        let filter = self.after("WHERE", Self::expr)?;
        Ok(TargetRows { with, hints, from, filter, order_by: Vec::new(), limit: None })
    }

    /// The clauses that only a write to a single table may have.
    fn order_and_limit(&mut self, rows: &mut TargetRows) -> Result<()> {
        rows.order_by = self.order_by()?;
        rows.limit = self.after("LIMIT", Self::row_limit)?;
        Ok(())
    }

    pub(super) fn assignments(&mut self) -> Result<Vec<(ColumnName, Expr)>> {
        self.list(|c| Ok((c.column_name()?, c.assigned()?)))
    }

    fn column_name(&mut self) -> Result<ColumnName> {
        let TableName { database: first, name: second } = self.table_name()?;
        Ok(match first {
            Some(_) if self.eat(".") => {
                let table = Some(TableName { database: first, name: second });
                ColumnName { table, name: self.name()? }
            }
            _ => {
                let table = first.map(|name| TableName { database: None, name });
                ColumnName { table, name: second }
            }
        })
    }

    fn assigned(&mut self) -> Result<Expr> {
        self.expect_one_of(&["=", ":="])?;
        self.value()
    }

    /// An expression, or DEFAULT.
    pub(super) fn value(&mut self) -> Result<Expr> {
        if *self.peek_second() != Token::LParen && self.eat("DEFAULT") {
            return Ok(Expr::Default);
        }
        self.expr()
    }
}
