//! Foreign keys and CHECK constraints, each of which comes with a warning that it is not enforced.

use unnestdb_common::{Code, Result};

use crate::parser::ast::TableName;
use crate::parser::cursor::Cursor;
use crate::parser::tokens::TokenPosition;
use crate::terms::{Constraint, ForeignKey, Rule};

const ACTIONS: &[&str] = &["RESTRICT", "CASCADE", "SET NULL", "SET DEFAULT", "NO ACTION"];

impl Cursor<'_, '_> {
    /// One that stands among the columns, if it is next, after any `CONSTRAINT name`.
    pub(super) fn constraint(&mut self, name: Option<&str>) -> Result<Option<Constraint>> {
        let name = name.unwrap_or_default().to_owned();
        if !self.eat("FOREIGN KEY") {
            return Ok(self.after("CHECK", Self::check)?.map(|rule| Constraint { name, rule }));
        }
        let index = self.at_name().then(|| self.name()).transpose()?;
        let columns = self.parenthesized(|c| c.list(Self::name))?;
        self.expect("REFERENCES")?;
        let name = index.filter(|_| name.is_empty()).unwrap_or(name);
        Ok(Some(Constraint { name, rule: self.references(columns)? }))
    }

    /// One that stands among a column's options, if it is next.
    pub(super) fn column_constraint(&mut self, column: &str) -> Result<Option<Constraint>> {
        if self.eat("REFERENCES") {
            let rule = self.references(vec![column.to_owned()])?;
            return Ok(Some(Constraint { name: String::new(), rule }));
        }
        if !self.eat("CONSTRAINT") && !self.at("CHECK") {
            return Ok(None);
        }
        let name = self.at_name().then(|| self.name()).transpose()?.unwrap_or_default();
        self.expect("CHECK")?;
        Ok(Some(Constraint { name, rule: self.check()? }))
    }

    fn check(&mut self) -> Result<Rule> {
        let condition = self.parenthesized(|c| {
            let start = c.peek().span.bytes().start;
            c.expr()?;
            Ok(c.source.text(start..c.parser.get_current_token().span.bytes().end).to_owned())
        })?;
        if self.eat_one_of(&["ENFORCED", "NOT ENFORCED"]) != Some("NOT ENFORCED") {
            self.source.warn_unenforced("CHECK constraint");
        }
        Ok(Rule::Check(condition))
    }

    fn references(&mut self, columns: Vec<String>) -> Result<Rule> {
        let TableName { database, name: parent } = self.table_name()?;
        let parent_columns = self.parenthesized(|c| c.list(Self::name))?;
        if parent_columns.len() != columns.len() {
            let message =
                "Incorrect foreign key definition: Key reference and table reference don't match";
            return Err(Code::ForeignKeyMismatch.error(message));
        }
        self.after("MATCH", |c| c.expect_one_of(&["FULL", "PARTIAL", "SIMPLE"]))?;
        let mut key = ForeignKey {
            columns,
            database,
            parent,
            parent_columns,
            on_delete: None,
            on_update: None,
        };
        while let Some(event) = self.eat_one_of(&["ON DELETE", "ON UPDATE"]) {
            let action = if event == "ON DELETE" { &mut key.on_delete } else { &mut key.on_update };
            *action = Some(self.expect_one_of(ACTIONS)?.to_owned());
        }
        self.source.warn_unenforced("foreign key");
        Ok(Rule::ForeignKey(key))
    }
}
