//! Statements that change the catalog.

use unnestdb_common::types::{Collation, ColumnType};

use super::{Expr, OnDuplicate, Query, TableName, User};
use crate::terms::Constraint;

#[derive(Clone, Debug, PartialEq)]
pub enum Ddl {
    CreateDatabase {
        name: String,
        if_not_exists: bool,
        collation: Collation,
    },
    AlterDatabase {
        /// `None` for the current one.
        name: Option<String>,
        collation: Option<Collation>,
    },
    DropDatabase {
        name: String,
        if_exists: bool,
    },
    CreateTable(CreateTable),
    CreateTableLike {
        table: TableName,
        if_not_exists: bool,
        model: TableName,
    },
    DropTables {
        tables: Vec<TableName>,
        if_exists: bool,
    },
    CreateIndex {
        table: TableName,
        index: IndexDefinition,
    },
    DropIndex {
        table: TableName,
        name: String,
    },
    AlterTable(AlterTable),
    /// Each old name with its new one, in turn.
    RenameTables(Vec<(TableName, TableName)>),
    Truncate(TableName),
    CreateView(CreateView),
    DropViews {
        views: Vec<TableName>,
        if_exists: bool,
    },
}

impl Ddl {
    pub fn drops_database(&self, database: &str) -> bool {
        matches!(self, Self::DropDatabase { name, .. } if name == database)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct CreateTable {
    pub table: TableName,
    pub if_not_exists: bool,
    pub columns: Vec<ColumnDefinition>,
    /// Includes the keys that are written as column options, in the order of the text.
    pub indexes: Vec<IndexDefinition>,
    pub constraints: Vec<Constraint>,
    /// The table option `AUTO_INCREMENT = n`.
    pub first_auto_value: Option<u64>,
    pub comment: Option<String>,
    /// `None` for the database's.
    pub collation: Option<Collation>,
    pub rows: Option<FirstRows>,
}

impl CreateTable {
    /// One with no columns yet.
    pub fn new(table: TableName) -> Self {
        Self {
            table,
            if_not_exists: false,
            columns: Vec::new(),
            indexes: Vec::new(),
            constraints: Vec::new(),
            first_auto_value: None,
            comment: None,
            collation: None,
            rows: None,
        }
    }
}

/// As in MySQL, it names what the table has before the statement, except in what it adds.
#[derive(Clone, Debug, PartialEq)]
pub struct AlterTable {
    pub table: TableName,
    pub changes: Vec<Alteration>,
    pub new_name: Option<TableName>,
    /// The table option `AUTO_INCREMENT = n`.
    pub next_auto_value: Option<u64>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Alteration {
    AddColumn(ColumnDefinition, Option<ColumnPosition>),
    /// Also MODIFY.
    ChangeColumn {
        old: String,
        new: ColumnDefinition,
        place: Option<ColumnPosition>,
    },
    RenameColumn {
        old: String,
        new: String,
    },
    SetDefault {
        column: String,
        default: Option<Expr>,
    },
    DropColumn(String),
    AddIndex(IndexDefinition),
    RenameIndex {
        old: String,
        new: String,
    },
    DropIndex(String),
    AddConstraint(Constraint),
    DropConstraint(ConstraintKind, String),
    Comment(String),
    /// The table's, for the columns that name none.
    Collation(Collation),
    /// `CONVERT TO`: the columns take the table's collation.
    Convert,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ConstraintKind {
    ForeignKey,
    Check,
    /// Either of those, or a unique key.
    Any,
}

#[derive(Clone, Debug, PartialEq)]
pub enum ColumnPosition {
    First,
    After(String),
}

/// The query that a new table is filled from.
#[derive(Clone, Debug, PartialEq)]
pub struct FirstRows {
    pub query: Box<Query>,
    pub ignore: bool,
    pub on_duplicate: OnDuplicate,
}

#[derive(Clone, Debug, PartialEq)]
pub struct CreateView {
    /// The names of the query's own columns. Empty until the query is bound.
    pub selected: Vec<String>,
    /// The connection's. It too is set when the query is bound.
    pub collation: Collation,
    pub view: TableName,
    pub or_replace: bool,
    pub definer: User,
    /// SQL SECURITY INVOKER.
    pub runs_as_invoker: bool,
    /// Empty without a column list.
    pub columns: Vec<String>,
    /// It has no variables or parameters.
    pub query: Box<Query>,
    /// The query as it was written.
    pub text: String,
}

#[derive(Clone, Debug, PartialEq)]
pub struct ColumnDefinition {
    pub name: String,
    pub ty: ColumnType,
    /// BOOLEAN or TINYINT(1).
    pub is_boolean: bool,
    /// `None` for the table's. It counts only for text.
    pub collation: Option<Collation>,
    /// `None` if the definition says neither NULL nor NOT NULL.
    pub nullable: Option<bool>,
    /// A literal with its sign, a call of `now` for CURRENT_TIMESTAMP and its synonyms, or another
    /// call without arguments.
    pub default: Option<Expr>,
    pub auto_increment: bool,
    /// `ON UPDATE CURRENT_TIMESTAMP`.
    pub on_update_now: bool,
    pub comment: Option<String>,
}

impl ColumnDefinition {
    /// One with no options yet.
    pub fn new(name: String, ty: ColumnType) -> Self {
        Self {
            name,
            ty,
            is_boolean: false,
            collation: None,
            nullable: None,
            default: None,
            auto_increment: false,
            on_update_now: false,
            comment: None,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct IndexDefinition {
    pub kind: IndexKind,
    pub name: Option<String>,
    pub parts: Vec<IndexPart>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IndexKind {
    Primary,
    Unique,
    Plain,
    /// A plain one that a foreign key brings, which gives way to any other that starts with its columns.
    Implied,
}

#[derive(Clone, Debug, PartialEq)]
pub struct IndexPart {
    pub column: String,
    /// `a(10)`: the leading characters, or bytes, that the index holds.
    pub prefix: Option<u32>,
}
