//! The statements that UnnestDB implements. What this tree cannot say, the parser refuses.

mod account;
mod control;
mod ddl;
mod expr;
mod hint_sites;
mod load;
mod query;

use unnestdb_common::ids::NodeId;
use unnestdb_common::types::Value;

pub use crate::terms::TableName;
pub use account::*;
pub use control::*;
pub use ddl::*;
pub use expr::*;
pub use hint_sites::StatementHints;
pub use load::*;
pub use query::*;

#[derive(Clone, Debug, PartialEq)]
pub enum Statement {
    Data(DataStatement),
    Explain {
        statement: DataStatement,
        analyze: bool,
        format: ExplainFormat,
    },
    Control(Control),
    Admin(Admin),
    Ddl(Ddl),
    Account(AccountChange),
    /// There is never anything for it to do, since a change to an account holds at once.
    FlushPrivileges,
    LoadData(LoadData),
    Analyze(Vec<TableName>),
    Show(Show),
    ShowOverview(Overview),
    /// Keeps the rows of a SHOW statement that pass its WHERE.
    ShowWhere {
        show: Box<Statement>,
        filter: Expr,
    },
    ShowWarnings,
    ShowErrors,
    ShowGrants(User),
    ShowNodes,
    ShowShards,
    ShowVariables {
        scope: Scope,
        like: Option<String>,
    },
    Set(Vec<Setting>),
    Use(String),
    Begin(Begin),
    Commit,
    Rollback,
    Savepoint(String),
    RollbackTo(String),
    ReleaseSavepoint(String),
    LockTables {
        tables: Vec<TableName>,
        is_only_read: bool,
    },
    UnlockTables,
    Kill {
        session: u64,
        is_only_query: bool,
    },
    /// Nothing but comments, which a client that keeps hints sends as a statement of their own.
    Comment,
}

/// A statement that has a plan.
#[derive(Clone, Debug, PartialEq)]
pub enum DataStatement {
    Query(Box<Query>),
    Insert(Box<Insert>),
    Update(Box<Update>),
    Delete(Box<Delete>),
}

impl DataStatement {
    /// Whether it has IGNORE, which turns the errors of bad values and duplicate keys into warnings.
    pub fn ignores(&self) -> bool {
        match self {
            Self::Insert(insert) => insert.ignore,
            Self::Update(update) => update.ignore,
            Self::Query(_) | Self::Delete(_) => false,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Insert {
    pub table: TableName,
    /// `None` without a column list, or with an empty one.
    pub columns: Option<Vec<String>>,
    pub source: InsertSource,
    pub ignore: bool,
    pub on_duplicate: OnDuplicate,
}

#[derive(Clone, Debug, PartialEq)]
pub enum OnDuplicate {
    Fail,
    /// The statement is a REPLACE.
    Replace,
    /// `VALUES(a)` in an assignment is a call of `values`. `row_alias` is `AS name (columns)`.
    Update {
        row_alias: Option<(String, Vec<String>)>,
        assignments: Vec<(ColumnName, Expr)>,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub enum InsertSource {
    /// Also stands for `INSERT ... SET`. A row may be empty, and a value may be [`Expr::Default`].
    Values(Vec<Vec<Expr>>),
    Query(Box<Query>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Update {
    pub ignore: bool,
    pub rows: TargetRows,
    /// A value may be [`Expr::Default`].
    pub assignments: Vec<(ColumnName, Expr)>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Delete {
    /// The tables to delete from; empty in the form for a single table.
    pub tables: Vec<TableName>,
    pub rows: TargetRows,
}

/// The rows that an UPDATE or a DELETE works on.
#[derive(Clone, Debug, PartialEq)]
pub struct TargetRows {
    pub with: Option<With>,
    pub hints: Vec<Hint>,
    pub from: TableRef,
    pub filter: Option<Expr>,
    pub order_by: Vec<OrderBy>,
    pub limit: Option<Limit>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Setting {
    /// The name is in lower case. A bare word such as `ON` arrives as a string, and `DEFAULT` as
    /// [`Expr::Default`]. `SET NAMES` and `SET TRANSACTION` arrive as the variables they set.
    System { scope: Scope, name: String, value: Expr },
    /// `SET TRANSACTION` without a scope, which sets that variable for one transaction.
    NextTransaction { name: &'static str, value: Value },
    /// `@name`, in lower case.
    User { name: String, value: Expr },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    Session,
    Global,
}

/// A SHOW statement that reads the catalog.
#[derive(Clone, Debug, PartialEq)]
pub enum Show {
    Databases { like: Option<String> },
    Tables { database: Option<String>, full: bool, like: Option<String> },
    Indexes(TableName),
    CreateTable(TableName),
    CreateView(TableName),
    CreateDatabase { name: String, if_not_exists: bool },
}

/// A SHOW statement that gives a part of `information_schema`. `None` is the current database.
#[derive(Clone, Debug, PartialEq)]
pub enum Overview {
    /// Also `DESCRIBE t`.
    Columns(TableName),
    FullColumns(TableName),
    TableStatus(Option<String>),
    Triggers(Option<String>),
    Events(Option<String>),
    Routines,
    Processes {
        full: bool,
    },
    Status,
    Engines,
    CharacterSets,
    Collations,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Begin {
    /// The transaction takes its snapshot at once, not at its first read.
    pub snapshot: bool,
    /// `None` leaves it to `tidb_txn_mode`.
    pub is_optimistic: Option<bool>,
    /// `None` leaves it to `transaction_read_only`.
    pub is_read_only: Option<bool>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Admin {
    CheckTables(Vec<TableName>),
    CheckReplicas,
    /// By its address.
    AddNode(String),
    RemoveNode(NodeId),
    Backup,
    /// From the client's file of this name.
    Restore(String),
}
