//! The character sets in which a session's client sends and reads text.

use std::sync::atomic::Ordering;

use unnestdb_common::types::Value;
use unnestdb_common::{Context, Error, Result};

use super::SessionState;
use super::variables::CHARACTER_SET;
use crate::parser::CharacterSet;
use crate::parser::ast::Scope;

const CLIENT: &str = "character_set_client";
const RESULTS: &str = "character_set_results";
const ALL: [&str; 3] = [CLIENT, CHARACTER_SET, RESULTS];

impl SessionState {
    /// For a protocol that converts its text, when the session has begun or been reset.
    pub fn start_in(&mut self, set: CharacterSet) -> Result<()> {
        self.process.converts_text.store(true, Ordering::Relaxed);
        if set.is_utf8() {
            return Ok(());
        }
        let (value, context) = (Value::Text(set.name.into()), Context::default());
        ALL.iter().try_for_each(|name| self.variables.set(name, &value, &context))
    }

    /// The character set of the client's statements.
    pub fn client_character_set(&self) -> CharacterSet {
        self.character_set_in(CLIENT)
    }

    /// The character set in which a string is taken for bytes.
    pub fn connection_character_set(&self) -> CharacterSet {
        self.character_set_in(CHARACTER_SET)
    }

    pub fn results_character_set(&self) -> CharacterSet {
        self.character_set_in(RESULTS)
    }

    fn character_set_in(&self, variable: &str) -> CharacterSet {
        let value = self.variables.is_set(variable).then(|| self.variables.get(variable));
        let Some(Ok(Value::Text(name))) = value else { return CharacterSet::UTF8 };
        CharacterSet::converted(&name).unwrap_or(CharacterSet::UTF8)
    }

    /// Refuses a character set that no conversion would follow: gRPC's text is always UTF-8, and a
    /// MySQL client's log-in overrides any global value.
    pub fn check_character_set(&self, scope: Scope, name: &str, value: &Value) -> Result<()> {
        let converts =
            scope == Scope::Session && self.process.converts_text.load(Ordering::Relaxed);
        if converts || !ALL.contains(&name) {
            return Ok(());
        }
        match CharacterSet::converted(&value.to_string().to_lowercase()) {
            Some(set) => {
                Err(Error::unsupported(format!("{name} = {}, globally or over gRPC", set.name)))
            }
            None => Ok(()),
        }
    }
}
