//! SHOW and DESCRIBE, from after that word.

use unnestdb_common::types::Value;
use unnestdb_common::{Code, Result};

use crate::parser::ast::{ColumnName, Expr, Overview, Scope, Show, Statement, TableName};
use crate::parser::cursor::Cursor;

const UNSUPPORTED: &[&str] = &[
    "BINARY LOGS",
    "BINLOG EVENTS",
    "COUNT",
    "CREATE EVENT",
    "CREATE FUNCTION",
    "CREATE PROCEDURE",
    "CREATE TRIGGER",
    "CREATE USER",
    "ENGINE",
    "ERRORS LIMIT",
    "EXTENDED",
    "FUNCTION CODE",
    "MASTER",
    "OPEN TABLES",
    "PLUGINS",
    "PRIVILEGES",
    "PROCEDURE CODE",
    "PROFILE",
    "PROFILES",
    "RELAYLOG EVENTS",
    "REPLICA",
    "REPLICAS",
    "SLAVE",
    "WARNINGS LIMIT",
];

impl Cursor<'_, '_> {
    pub(super) fn show(&mut self) -> Result<Statement> {
        let scope = self.scope();
        self.refuse_named("SHOW", UNSUPPORTED)?;
        let statement = if self.eat("STATUS") {
            return self.overview(Overview::Status, "Variable_name");
        } else if scope.is_some() || self.at("VARIABLES") {
            self.expect("VARIABLES")?;
            let like = self.shown_like()?;
            Statement::ShowVariables { scope: scope.unwrap_or(Scope::Session), like }
        } else if self.eat("WARNINGS") {
            return Ok(Statement::ShowWarnings);
        } else if self.eat("ERRORS") {
            return Ok(Statement::ShowErrors);
        } else if self.eat("GRANTS") {
            let user = self.after("FOR", Self::user)?.flatten();
            self.refuse(&["USING"], "roles")?;
            return Ok(Statement::ShowGrants(user));
        } else if self.eat("CLUSTER NODES") {
            Statement::ShowNodes
        } else if self.eat("CLUSTER SHARDS") {
            Statement::ShowShards
        } else if let Some((overview, named_by)) = self.overview_subject()? {
            return self.overview(overview, named_by);
        } else if self.eat_any(&["COLUMNS", "FIELDS"]) {
            let columns = Statement::ShowOverview(Overview::Columns(self.shown_table()?));
            return self.like_or_where(columns, "Field");
        } else {
            Statement::Show(self.show_catalog()?)
        };
        Ok(filtered(statement, self.after("WHERE", Self::expr)?))
    }

    pub(super) fn describe(&mut self) -> Result<Statement> {
        let columns = Statement::ShowOverview(Overview::Columns(self.table_name()?));
        let pattern = (!self.at_end()).then(|| self.word_or_string()).transpose()?;
        Ok(filtered(columns, pattern.map(|pattern| is_like("Field", &pattern))))
    }

    /// Also gives the column that LIKE goes by.
    fn overview_subject(&mut self) -> Result<Option<(Overview, &'static str)>> {
        Ok(Some(if self.eat_any(&["FULL COLUMNS", "FULL FIELDS"]) {
            (Overview::FullColumns(self.shown_table()?), "Field")
        } else if self.eat("TABLE STATUS") {
            (Overview::TableStatus(self.shown_database()?), "Name")
        } else if self.eat_any(&["TRIGGERS", "FULL TRIGGERS"]) {
            (Overview::Triggers(self.shown_database()?), "Table")
        } else if self.eat("EVENTS") {
            (Overview::Events(self.shown_database()?), "Name")
        } else if self.eat_any(&["FUNCTION STATUS", "PROCEDURE STATUS"]) {
            (Overview::Routines, "Name")
        } else if let Some(phrase) = self.eat_one_of(&["PROCESSLIST", "FULL PROCESSLIST"]) {
            (Overview::Processes { full: phrase != "PROCESSLIST" }, "User")
        } else if self.eat_any(&["ENGINES", "STORAGE ENGINES"]) {
            (Overview::Engines, "Engine")
        } else if self.eat_character_set_keyword() {
            (Overview::CharacterSets, "Charset")
        } else if self.eat("COLLATION") {
            (Overview::Collations, "Collation")
        } else {
            return Ok(None);
        }))
    }

    fn overview(&mut self, overview: Overview, named_by: &str) -> Result<Statement> {
        self.like_or_where(Statement::ShowOverview(overview), named_by)
    }

    /// A pattern for names, which is matched where no KILL reaches.
    pub(super) fn shown_like(&mut self) -> Result<Option<String>> {
        const MAX_BYTES: usize = 4096;
        let pattern = self.after("LIKE", Self::string)?;
        if pattern.as_ref().is_some_and(|pattern| pattern.len() > MAX_BYTES) {
            let message = format!("The pattern of a SHOW statement has over {MAX_BYTES} bytes");
            return Err(Code::WrongArguments.error(message));
        }
        Ok(pattern)
    }

    fn like_or_where(&mut self, show: Statement, named_by: &str) -> Result<Statement> {
        let filter = match self.shown_like()? {
            Some(pattern) => Some(is_like(named_by, &pattern)),
            None => self.after("WHERE", Self::expr)?,
        };
        Ok(filtered(show, filter))
    }

    fn show_catalog(&mut self) -> Result<Show> {
        if self.eat_any(&["DATABASES", "SCHEMAS"]) {
            Ok(Show::Databases { like: self.shown_like()? })
        } else if let Some(phrase) = self.eat_one_of(&["TABLES", "FULL TABLES"]) {
            let database = self.shown_database()?;
            let like = self.shown_like()?;
            Ok(Show::Tables { database, full: phrase != "TABLES", like })
        } else if self.eat_any(&["CREATE DATABASE", "CREATE SCHEMA"]) {
            let if_not_exists = self.eat("IF NOT EXISTS");
            Ok(Show::CreateDatabase { name: self.name()?, if_not_exists })
        } else if self.eat_any(&["INDEX", "INDEXES", "KEYS"]) {
            self.shown_table().map(Show::Indexes)
        } else if self.eat("CREATE VIEW") {
            self.table_name().map(Show::CreateView)
        } else {
            self.expect("CREATE TABLE")?;
            self.table_name().map(Show::CreateTable)
        }
    }

    fn shown_table(&mut self) -> Result<TableName> {
        self.expect_one_of(&["FROM", "IN"])?;
        let TableName { database, name } = self.table_name()?;
        Ok(TableName { database: self.shown_database()?.or(database), name })
    }

    fn shown_database(&mut self) -> Result<Option<String>> {
        self.eat_any(&["FROM", "IN"]).then(|| self.name()).transpose()
    }
}

fn filtered(show: Statement, filter: Option<Expr>) -> Statement {
    match filter {
        Some(filter) => Statement::ShowWhere { show: Box::new(show), filter },
        None => show,
    }
}

/// The names of tables match only in their own case, and all others in any.
fn is_like(column: &str, pattern: &str) -> Expr {
    let call = |name: &str, args| Expr::Call { name: name.into(), args, distinct: false };
    let name = Expr::Column(ColumnName { table: None, name: column.into() });
    let (name, pattern) = match column {
        "Name" | "Table" => (name, pattern.to_owned()),
        _ => (call("lower", vec![name]), pattern.to_lowercase()),
    };
    call("like", vec![name, Expr::Literal(Value::Text(pattern))])
}
