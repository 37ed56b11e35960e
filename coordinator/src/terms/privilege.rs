//! The privileges that GRANT can give.

use serde::{Deserialize, Serialize};

macro_rules! privileges {
    ($($name:ident = $text:literal,)*) => {
        /// In the order in which SHOW GRANTS lists them.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
        pub enum Privilege { $($name,)* }

        impl Privilege {
            pub fn all() -> impl DoubleEndedIterator<Item = Self> {
                [$(Self::$name,)*].into_iter()
            }

            pub fn name(self) -> &'static str {
                match self { $(Self::$name => $text,)* }
            }
        }
    };
}

privileges! {
    Select = "SELECT",
    Insert = "INSERT",
    Update = "UPDATE",
    Delete = "DELETE",
    Create = "CREATE",
    Drop = "DROP",
    Process = "PROCESS",
    Index = "INDEX",
    Alter = "ALTER",
    ShowDatabases = "SHOW DATABASES",
    Super = "SUPER",
    CreateView = "CREATE VIEW",
    ShowView = "SHOW VIEW",
    CreateUser = "CREATE USER",
    GrantOption = "GRANT OPTION",
}

impl Privilege {
    /// Whether it is about the cluster, and so cannot be granted on a database or a table.
    pub fn is_global_only(self) -> bool {
        matches!(self, Self::Process | Self::ShowDatabases | Self::Super | Self::CreateUser)
    }
}
