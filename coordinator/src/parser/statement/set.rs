//! SET, from after that word. Each of its forms becomes the variables that it assigns.

use sqlparser::tokenizer::Token;
use unnestdb_common::Result;
use unnestdb_common::types::Value;

use crate::parser::ast::{Expr, Scope, Setting};
use crate::parser::cursor::Cursor;

const ISOLATION_LEVELS: &[&str] =
    &["REPEATABLE READ", "READ COMMITTED", "READ UNCOMMITTED", "SERIALIZABLE"];

impl Cursor<'_, '_> {
    pub(super) fn set(&mut self) -> Result<Vec<Setting>> {
        self.refuse_named("SET", &["ROLE", "DEFAULT ROLE", "RESOURCE GROUP"])?;
        if self.eat("TRANSACTION") {
            return self.list(|c| {
                c.characteristic().map(|(name, value)| Setting::NextTransaction { name, value })
            });
        }
        // GLOBAL or SESSION holds for the rest of the list, until the next one.
        let mut scope = Scope::Session;
        let settings = self.list(|c| {
            c.refuse_named("SET", &["PERSIST", "PERSIST_ONLY"])?;
            scope = c.scope().unwrap_or(scope);
            c.settings(scope)
        })?;
        Ok(settings.into_iter().flatten().collect())
    }

    pub(super) fn scope(&mut self) -> Option<Scope> {
        let word = self.eat_one_of(&["GLOBAL", "SESSION", "LOCAL"])?;
        Some(if word == "GLOBAL" { Scope::Global } else { Scope::Session })
    }

    fn settings(&mut self, scope: Scope) -> Result<Vec<Setting>> {
        if self.eat("TRANSACTION") {
            return self.list(|c| {
                c.characteristic().map(|(name, value)| setting(scope, name, Expr::Literal(value)))
            });
        }
        if self.eat("NAMES") {
            let names = self.character_set_value()?;
            let collation = self.after("COLLATE", Self::character_set_value)?;
            let mut settings = connection_settings(names.clone(), names);
            settings.extend(collation.map(|c| setting(Scope::Session, "collation_connection", c)));
            return Ok(settings);
        }
        if self.eat_character_set_keyword() {
            return Ok(connection_settings(self.character_set_value()?, Expr::Default));
        }
        let setting = if self.at("@") {
            self.marked_setting()?
        } else {
            let name = self.name()?;
            self.system_setting(scope, &name)?
        };
        Ok(vec![setting])
    }

    /// The setting of `@name`, `@@name` or `@@scope.name`.
    fn marked_setting(&mut self) -> Result<Setting> {
        self.refuse(&["@ @ PERSIST .", "@ @ PERSIST_ONLY ."], "SET PERSIST")?;
        match self.simple_expr()? {
            Expr::SystemVariable { scope, name } => {
                self.system_setting(scope.unwrap_or(Scope::Session), &name)
            }
            Expr::UserVariable { name, .. } => {
                self.expect_one_of(&["=", ":="])?;
                Ok(Setting::User { name, value: self.expr()? })
            }
            _ => Err(self.unexpected()),
        }
    }

    fn system_setting(&mut self, scope: Scope, name: &str) -> Result<Setting> {
        self.expect_one_of(&["=", ":="])?;
        Ok(setting(scope, name, self.setting_value()?))
    }

    fn setting_value(&mut self) -> Result<Expr> {
        let stands_alone =
            matches!(self.peek_second(), Token::Comma | Token::SemiColon | Token::EOF);
        if stands_alone
            && (self.at_name() || self.at_any(&["ON", "ALL", "BINARY", "ROW", "SYSTEM"]))
        {
            return self.word().map(text);
        }
        self.value()
    }

    fn character_set_value(&mut self) -> Result<Expr> {
        if self.eat("DEFAULT") { Ok(Expr::Default) } else { self.word_or_string().map(text) }
    }

    /// Gives a variable and its value.
    fn characteristic(&mut self) -> Result<(&'static str, Value)> {
        if let Some(access) = self.eat_one_of(&["READ ONLY", "READ WRITE"]) {
            return Ok(("transaction_read_only", Value::Bool(access == "READ ONLY")));
        }
        self.expect("ISOLATION LEVEL")?;
        let level = self.expect_one_of(ISOLATION_LEVELS)?.replace(' ', "-");
        Ok(("transaction_isolation", Value::Text(level)))
    }
}

fn text(value: String) -> Expr {
    Expr::Literal(Value::Text(value))
}

fn setting(scope: Scope, name: &str, value: Expr) -> Setting {
    Setting::System { scope, name: name.to_ascii_lowercase(), value }
}

fn connection_settings(client: Expr, connection: Expr) -> Vec<Setting> {
    vec![
        setting(Scope::Session, "character_set_client", client.clone()),
        setting(Scope::Session, "character_set_connection", connection),
        setting(Scope::Session, "character_set_results", client),
    ]
}
