//! The statements that begin and end transactions and their parts.

use unnestdb_common::Result;

use crate::parser::ast::{Begin, Statement};
use crate::parser::cursor::Cursor;

impl Cursor<'_, '_> {
    pub(super) fn transaction_statement(&mut self) -> Result<Option<Statement>> {
        Ok(Some(if self.eat_any(&["BEGIN WORK", "BEGIN"]) {
            let mode = self.eat_one_of(&["OPTIMISTIC", "PESSIMISTIC"]);
            let is_optimistic = mode.map(|mode| mode == "OPTIMISTIC");
            Statement::Begin(Begin { is_optimistic, ..Begin::default() })
        } else if self.eat("START TRANSACTION") {
            Statement::Begin(self.transaction_options()?)
        } else if self.eat_any(&["COMMIT WORK", "COMMIT"]) {
            self.completion("COMMIT").map(|()| Statement::Commit)?
        } else if self.eat_any(&["ROLLBACK WORK", "ROLLBACK"]) {
            if self.eat_any(&["TO SAVEPOINT", "TO"]) {
                Statement::RollbackTo(self.name()?)
            } else {
                self.completion("ROLLBACK").map(|()| Statement::Rollback)?
            }
        } else if self.eat("SAVEPOINT") {
            Statement::Savepoint(self.name()?)
        } else if self.eat("RELEASE SAVEPOINT") {
            Statement::ReleaseSavepoint(self.name()?)
        } else if self.eat_any(&["LOCK TABLES", "LOCK TABLE"]) {
            self.lock_tables()?
        } else if self.eat_any(&["UNLOCK TABLES", "UNLOCK TABLE"]) {
            Statement::UnlockTables
        } else {
            return Ok(None);
        }))
    }

    fn transaction_options(&mut self) -> Result<Begin> {
        const SNAPSHOT: &str = "WITH CONSISTENT SNAPSHOT";
        if self.at_end() {
            return Ok(Begin::default());
        }
        let options = self.list(|c| c.expect_one_of(&[SNAPSHOT, "READ WRITE", "READ ONLY"]))?;
        let access = options.iter().rfind(|option| **option != SNAPSHOT);
        let is_read_only = access.map(|access| *access == "READ ONLY");
        Ok(Begin { snapshot: options.contains(&SNAPSHOT), is_optimistic: None, is_read_only })
    }

    /// What may follow COMMIT or ROLLBACK.
    fn completion(&mut self, verb: &str) -> Result<()> {
        self.eat("AND NO CHAIN");
        self.refuse_named(verb, &["AND CHAIN", "RELEASE"])?;
        self.eat("NO RELEASE");
        Ok(())
    }

    fn lock_tables(&mut self) -> Result<Statement> {
        let locks = self.list(|c| {
            let table = c.table_name()?;
            if c.eat("AS") || c.at_name() {
                c.name()?;
            }
            let kind = c.expect_one_of(&["READ LOCAL", "READ", "WRITE", "LOW_PRIORITY WRITE"])?;
            Ok((table, kind.starts_with("READ")))
        })?;
        let is_only_read = locks.iter().all(|(_, is_read)| *is_read);
        let tables = locks.into_iter().map(|(table, _)| table).collect();
        Ok(Statement::LockTables { tables, is_only_read })
    }
}
