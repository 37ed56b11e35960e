//! Statements. sqlparser refuses many of MySQL's and misreads others, so we read them token by token.

mod account;
mod admin;
mod alter_table;
mod constraint;
mod control;
mod create_table;
mod create_view;
mod ddl;
mod dml;
mod load;
mod set;
mod show;
mod transaction;

use sqlparser::tokenizer::Token;
use unnestdb_common::{Error, Result};

use super::ast::{Ddl, ExplainFormat, Statement};
use super::cursor::Cursor;

/// How the statements start that MySQL has, or TiDB has for its optimizer, and we do not.
const UNSUPPORTED: &[&str] = &[
    "ADMIN",
    "BINLOG",
    "CACHE INDEX",
    "CALL",
    "CHANGE",
    "CHECK TABLE",
    "CHECKSUM TABLE",
    "CLONE",
    "DO",
    "FLUSH",
    "GET DIAGNOSTICS",
    "HANDLER",
    "HELP",
    "IMPORT TABLE",
    "INSTALL",
    "LOAD INDEX",
    "LOAD XML",
    "LOCK INSTANCE",
    "OPTIMIZE",
    "PURGE",
    "RENAME USER",
    "REPAIR",
    "RESET",
    "RESIGNAL",
    "RESTART",
    "SHUTDOWN",
    "SIGNAL",
    "START REPLICA",
    "START SLAVE",
    "STOP",
    "UNINSTALL",
    "UNLOCK INSTANCE",
    "XA",
];

impl Cursor<'_, '_> {
    /// A statement that takes up all the tokens.
    pub(super) fn whole_statement(&mut self) -> Result<Statement> {
        let statement = self.statement()?;
        self.eat(";");
        if self.peek().token == Token::EOF { Ok(statement) } else { Err(self.unexpected()) }
    }

    fn statement(&mut self) -> Result<Statement> {
        if let Some(statement) = self.data_statement()? {
            Ok(Statement::Data(statement))
        } else if let Some(control) = self.control()? {
            Ok(Statement::Control(control))
        } else if let Some(admin) = self.admin()? {
            Ok(Statement::Admin(admin))
        } else if let Some(change) = self.account_change()? {
            Ok(Statement::Account(change))
        } else if self.eat("FLUSH PRIVILEGES") {
            Ok(Statement::FlushPrivileges)
        } else if self.eat_any(&["EXPLAIN", "DESCRIBE", "DESC"]) {
            self.explain()
        } else if self.eat("CREATE") {
            self.create().map(Statement::Ddl)
        } else if self.eat("DROP") {
            self.drop().map(Statement::Ddl)
        } else if self.eat("ALTER") {
            self.alter().map(Statement::Ddl)
        } else if self.eat("LOAD DATA") {
            self.load_data().map(Statement::LoadData)
        } else if self.eat("ANALYZE") {
            self.analyze()
        } else if self.eat("SHOW") {
            self.show()
        } else if self.eat("SET") {
            self.set().map(Statement::Set)
        } else if self.eat("USE") {
            self.name().map(Statement::Use)
        } else if let Some(statement) = self.transaction_statement()? {
            Ok(statement)
        } else if self.eat_any(&["RENAME TABLE", "RENAME TABLES"]) {
            let pair = |c: &mut Self| {
                let old = c.table_name()?;
                c.expect("TO")?;
                Ok((old, c.table_name()?))
            };
            Ok(Statement::Ddl(Ddl::RenameTables(self.list(pair)?)))
        } else if self.eat_any(&["TRUNCATE TABLE", "TRUNCATE"]) {
            Ok(Statement::Ddl(Ddl::Truncate(self.table_name()?)))
        } else if self.eat("KILL") {
            self.eat("TIDB");
            let is_only_query = self.eat_one_of(&["QUERY", "CONNECTION"]) == Some("QUERY");
            Ok(Statement::Kill { session: self.unsigned()?, is_only_query })
        } else {
            self.refuse_named("", UNSUPPORTED)?;
            Err(self.unexpected())
        }
    }

    fn explain(&mut self) -> Result<Statement> {
        if self.at_name() && !self.at("FORMAT =") {
            return self.describe();
        }
        let analyze = self.eat("ANALYZE");
        let format = match self.after("FORMAT =", Self::word_or_string)?.as_deref() {
            None | Some("traditional" | "row") => ExplainFormat::Row,
            Some("brief") => ExplainFormat::Brief,
            Some("dot") => ExplainFormat::Dot,
            Some("trace") if analyze => {
                return Err(Error::unsupported("EXPLAIN ANALYZE FORMAT=trace"));
            }
            Some("trace") => ExplainFormat::Trace,
            Some(other) => return Err(Error::unsupported(format!("EXPLAIN FORMAT={other}"))),
        };
        self.refuse_named("EXPLAIN", &["FOR CONNECTION", "INTO"])?;
        let statement = self.data_statement()?.ok_or_else(|| self.unexpected())?;
        Ok(Statement::Explain { statement, analyze, format })
    }

    fn analyze(&mut self) -> Result<Statement> {
        self.eat_any(&["NO_WRITE_TO_BINLOG", "LOCAL"]);
        self.expect_one_of(&["TABLE", "TABLES"])?;
        let tables = self.list(Self::table_name)?;
        self.refuse_named("ANALYZE TABLE ...", &["UPDATE HISTOGRAM", "DROP HISTOGRAM"])?;
        Ok(Statement::Analyze(tables))
    }
}
