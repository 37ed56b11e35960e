//! A session's user variables.

use std::collections::HashMap;
use std::sync::Arc;

use crate::Result;
use crate::budget::ClientMemory;
use crate::types::Value;

/// What a variable takes beside its name and its string.
const ENTRY_BYTES: usize = 160;

/// By their names in lower case. Clones share their values.
#[derive(Debug, Default)]
pub struct UserVariables {
    values: HashMap<String, Arc<Value>>,
    bytes: usize,
    memory: ClientMemory,
}

impl UserVariables {
    pub fn get(&self, name: &str) -> Arc<Value> {
        self.values.get(name).cloned().unwrap_or_else(|| Arc::new(Value::Null))
    }

    /// The bytes of the strings that a statement names, once for each mention. It may count too many,
    /// since it takes any `@` for the start of a variable.
    pub fn bytes_named_in(&self, sql: &str) -> usize {
        if self.values.is_empty() {
            return 0;
        }
        let names = sql.split('@').skip(1).filter_map(|rest| match rest.chars().next()? {
            quote @ ('\'' | '"' | '`') => rest.split(quote).nth(1),
            _ => rest.split(|it: char| !it.is_alphanumeric() && !"_$.".contains(it)).next(),
        });
        names
            .filter_map(|name| self.values.get(&name.to_lowercase()))
            .map(|it| it.string_bytes())
            .sum()
    }

    /// Changes nothing if the process's budget has no room for the value.
    pub fn set(&mut self, name: &str, value: Value) -> Result<()> {
        let size = |value: &Value| ENTRY_BYTES + name.len() + value.string_bytes();
        let bytes = self.bytes + size(&value) - self.values.get(name).map_or(0, |old| size(old));
        self.memory.require(bytes, "the user variable")?;
        self.bytes = bytes;
        self.values.insert(name.to_owned(), Arc::new(value));
        Ok(())
    }

    /// Goes back to the values of a clone.
    pub fn return_to(&mut self, earlier: &Self) {
        self.values.clone_from(&earlier.values);
        self.bytes = earlier.bytes;
        self.memory.set(self.bytes);
    }
}

impl Clone for UserVariables {
    fn clone(&self) -> Self {
        Self { values: self.values.clone(), bytes: self.bytes, memory: ClientMemory::default() }
    }
}
