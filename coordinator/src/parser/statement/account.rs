//! CREATE, ALTER and DROP USER, SET PASSWORD, GRANT and REVOKE.

use sqlparser::tokenizer::Token;
use unnestdb_common::{Error, Result};

use crate::parser::ast::{
    AccountChange, Grant, GrantLevel, Identified, TableName, User, UserChange,
};
use crate::parser::cursor::Cursor;
use crate::terms::{AccountName, Plugin, Privilege};

/// MySQL's privileges for what UnnestDB lacks.
const OTHER_PRIVILEGES: &[&str] = &[
    "ALTER ROUTINE",
    "CREATE ROLE",
    "CREATE ROUTINE",
    "CREATE TABLESPACE",
    "CREATE TEMPORARY TABLES",
    "DROP ROLE",
    "EVENT",
    "EXECUTE",
    "FILE",
    "LOCK TABLES",
    "PROXY",
    "REFERENCES",
    "RELOAD",
    "REPLICATION CLIENT",
    "REPLICATION SLAVE",
    "SHUTDOWN",
    "TRIGGER",
];

const OTHER_USER_OPTIONS: &[&str] = &[
    "AND",
    "ATTRIBUTE",
    "COMMENT",
    "DEFAULT ROLE",
    "DISCARD OLD PASSWORD",
    "FAILED_LOGIN_ATTEMPTS",
    "PASSWORD",
    "PASSWORD_LOCK_TIME",
    "REPLACE",
    "RETAIN CURRENT PASSWORD",
    "WITH",
];

impl Cursor<'_, '_> {
    pub(super) fn account_change(&mut self) -> Result<Option<AccountChange>> {
        Ok(Some(if self.eat("CREATE USER") {
            AccountChange::Create(self.user_change("IF NOT EXISTS")?)
        } else if self.eat("ALTER USER") {
            AccountChange::Alter(self.user_change("IF EXISTS")?)
        } else if self.eat("DROP USER") {
            let if_exists = self.eat("IF EXISTS");
            AccountChange::Drop { users: self.list(Self::user)?, if_exists }
        } else if self.eat("SET PASSWORD") {
            AccountChange::Alter(self.set_password()?)
        } else if self.eat("GRANT") {
            let mut grant = self.grant("TO")?;
            grant
                .privileges
                .extend(self.eat("WITH GRANT OPTION").then_some(Privilege::GrantOption));
            self.refuse_named("GRANT ...", &["AS"])?;
            AccountChange::Grant(grant)
        } else if self.eat_any(&[
            "REVOKE ALL , GRANT OPTION FROM",
            "REVOKE ALL PRIVILEGES , GRANT OPTION FROM",
        ]) {
            AccountChange::RevokeEverything(self.list(Self::user)?)
        } else if self.eat("REVOKE") {
            self.refuse_named("REVOKE", &["IF EXISTS"])?;
            let revoke = self.grant("FROM")?;
            self.refuse_named("REVOKE ...", &["IGNORE UNKNOWN USER"])?;
            AccountChange::Revoke(revoke)
        } else {
            return Ok(None);
        }))
    }

    /// `name`, `'name'@'host'` or CURRENT_USER.
    pub(super) fn user(&mut self) -> Result<User> {
        if self.eat_any(&["CURRENT_USER ( )", "CURRENT_USER", "USER ( )"]) {
            return Ok(None);
        }
        let user = if self.at_name() { self.name()? } else { self.string()? };
        let host = self.after("@", Self::word_or_string)?.filter(|host| !host.is_empty());
        Ok(Some(AccountName { user, host: host.unwrap_or_else(|| "%".into()) }))
    }

    fn user_change(&mut self, condition: &str) -> Result<UserChange> {
        let is_conditional = self.eat(condition);
        let users = self.list(|c| Ok((c.user()?, c.identified()?)))?;
        let requires_tls = self.after("REQUIRE", |c| {
            c.refuse_named("REQUIRE", &["X509", "CIPHER", "ISSUER", "SUBJECT"])?;
            Ok(c.expect_one_of(&["SSL", "NONE"])? == "SSL")
        })?;
        let is_locked =
            self.after("ACCOUNT", |c| Ok(c.expect_one_of(&["LOCK", "UNLOCK"])? == "LOCK"))?;
        self.refuse_named("an account's", OTHER_USER_OPTIONS)?;
        Ok(UserChange { is_conditional, users, requires_tls, is_locked })
    }

    fn identified(&mut self) -> Result<Identified> {
        if !self.eat("IDENTIFIED") {
            return Ok(Identified::default());
        }
        let plugin = self.after("WITH", |c| Plugin::named(&c.word_or_string()?))?;
        self.refuse_named("IDENTIFIED", &["AS", "BY RANDOM PASSWORD"])?;
        match self.after("BY", Self::string)? {
            None if plugin.is_none() => Err(self.unexpected()),
            password => Ok(Identified { plugin, password }),
        }
    }

    fn set_password(&mut self) -> Result<UserChange> {
        let user = self.after("FOR", Self::user)?.flatten();
        self.refuse_named("SET PASSWORD", &["TO RANDOM"])?;
        self.expect("=")?;
        let identified = Identified { plugin: None, password: Some(self.string()?) };
        self.refuse_named("SET PASSWORD ...", &["REPLACE", "RETAIN"])?;
        Ok(UserChange { users: vec![(user, identified)], ..UserChange::default() })
    }

    /// From the privileges to the users, who come after `preposition`.
    fn grant(&mut self, preposition: &str) -> Result<Grant> {
        let all = self.eat_any(&["ALL PRIVILEGES", "ALL"]);
        let privileges = if all { Vec::new() } else { self.list(Self::privilege)? };
        self.expect("ON")?;
        self.refuse(&["PROCEDURE", "FUNCTION"], "stored routines")?;
        self.eat("TABLE");
        let level = self.grant_level()?;
        self.expect(preposition)?;
        let users = self.list(Self::user)?;
        Ok(Grant { all, privileges: privileges.into_iter().flatten().collect(), level, users })
    }

    /// `None` for USAGE.
    fn privilege(&mut self) -> Result<Option<Privilege>> {
        self.refuse_named("the privilege", OTHER_PRIVILEGES)?;
        // Backwards, to try CREATE VIEW before CREATE.
        let privilege = Privilege::all().rev().find(|privilege| self.eat(privilege.name()));
        if privilege.is_none() && !self.eat("USAGE") {
            let is_role =
                self.at_name() || matches!(self.peek().token, Token::SingleQuotedString(_));
            return Err(if is_role {
                Error::unsupported("roles and dynamic privileges")
            } else {
                self.unexpected()
            });
        }
        self.refuse(&["("], "privileges on columns")?;
        Ok(privilege)
    }

    fn grant_level(&mut self) -> Result<GrantLevel> {
        if self.eat("* . *") {
            return Ok(GrantLevel::Global);
        }
        if self.eat("*") {
            return Ok(GrantLevel::Database(None));
        }
        let first = self.name()?;
        if self.eat(". *") {
            if first.contains('%') {
                return Err(Error::unsupported("wildcards in the database of a GRANT"));
            }
            // `_` is no wildcard here, but scripts for MySQL escape it.
            return Ok(GrantLevel::Database(Some(first.replace("\\_", "_"))));
        }
        Ok(GrantLevel::Table(match self.after(".", Self::name)? {
            Some(name) => TableName { database: Some(first), name },
            None => TableName { database: None, name: first },
        }))
    }
}
