//! MySQL's authentication plugins, which decide how a password is stored and proved.

use serde::{Deserialize, Serialize};
use unnestdb_common::{Code, Result};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Plugin {
    #[default]
    CachingSha2,
    Native,
}

impl Plugin {
    pub fn name(self) -> &'static str {
        match self {
            Self::CachingSha2 => "caching_sha2_password",
            Self::Native => "mysql_native_password",
        }
    }

    pub fn named(name: &str) -> Result<Self> {
        let found = [Self::CachingSha2, Self::Native].into_iter().find(|each| each.name() == name);
        found.ok_or_else(|| Code::UnknownPlugin.error(format!("Plugin '{name}' is not loaded")))
    }
}
