//! Statements. sqlparser refuses many of MySQL's and misreads others, so we read them token by token.

mod account;
mod admin;
mod control;
mod create_table;
mod create_view;
mod ddl;
mod dml;
mod load;
mod set;
mod show;

use sqlparser::tokenizer::Token;
use unnestdb_common::{Error, Result};

use super::ast::{Begin, ExplainFormat, Show, Statement};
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
    "KILL",
    "LOAD INDEX",
    "LOAD XML",
    "LOCK INSTANCE",
    "LOCK TABLE",
    "LOCK TABLES",
    "OPTIMIZE",
    "PURGE",
    "RELEASE SAVEPOINT",
    "RENAME",
    "REPAIR",
    "RESET",
    "RESIGNAL",
    "RESTART",
    "SAVEPOINT",
    "SHUTDOWN",
    "SIGNAL",
    "START REPLICA",
    "START SLAVE",
    "STOP",
    "TRUNCATE",
    "UNINSTALL",
    "UNLOCK",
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
        } else if self.eat_any(&["BEGIN WORK", "BEGIN"]) {
            let is_optimistic = self.at("OPTIMISTIC");
            let is_chosen = self.eat_any(&["OPTIMISTIC", "PESSIMISTIC"]);
            Ok(Statement::Begin(Begin {
                snapshot: false,
                is_optimistic: is_chosen.then_some(is_optimistic),
            }))
        } else if self.eat("START TRANSACTION") {
            self.transaction_options()
        } else if self.eat("COMMIT") {
            self.completion("COMMIT").map(|()| Statement::Commit)
        } else if self.eat("ROLLBACK") {
            self.completion("ROLLBACK").map(|()| Statement::Rollback)
        } else {
            self.refuse_named("", UNSUPPORTED)?;
            Err(self.unexpected())
        }
    }

    fn explain(&mut self) -> Result<Statement> {
        if self.at_name() && !self.at("FORMAT =") {
            let table = self.table_name()?;
            if self.at_name() || matches!(self.peek().token, Token::SingleQuotedString(_)) {
                return Err(Error::unsupported("DESCRIBE of chosen columns"));
            }
            return Ok(Statement::Show(Show::Columns(table)));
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

    fn transaction_options(&mut self) -> Result<Statement> {
        const SNAPSHOT: &str = "WITH CONSISTENT SNAPSHOT";
        let option = |c: &mut Self| {
            c.refuse(&["READ ONLY"], "read-only transactions")?;
            c.expect_one_of(&[SNAPSHOT, "READ WRITE"])
        };
        let snapshot = !self.at_end() && self.list(option)?.contains(&SNAPSHOT);
        Ok(Statement::Begin(Begin { snapshot, is_optimistic: None }))
    }

    /// What may follow COMMIT or ROLLBACK.
    fn completion(&mut self, verb: &str) -> Result<()> {
        self.eat("WORK");
        self.refuse(&["TO"], "SAVEPOINT")?;
        self.eat("AND NO CHAIN");
        self.refuse_named(verb, &["AND CHAIN", "RELEASE"])?;
        self.eat("NO RELEASE");
        Ok(())
    }
}
