//! Expressions, before names and types are resolved.

use unnestdb_common::expr::Comparison;
use unnestdb_common::types::{Collation, ColumnType, Value};

use super::{OrderBy, Query, Scope, TableName};

#[derive(Clone, Debug, PartialEq)]
pub struct ColumnName {
    pub table: Option<TableName>,
    pub name: String,
}

/// Parentheses are gone, and a negated form such as `NOT IN` or `IS NOT NULL` is a [`Expr::Not`].
#[derive(Clone, Debug, PartialEq)]
pub enum Expr {
    Column(ColumnName),
    /// A minus sign before a number is part of it. TRUE and FALSE are `Bool`.
    Literal(Value),
    /// `0x41`, `x'41'` or `0b1`: a binary string, or a number where one is needed.
    Bits(Vec<u8>),
    /// The n-th `?` of the statement's text, from 0.
    Parameter(usize),
    /// The name is in lower case.
    SystemVariable {
        scope: Option<Scope>,
        name: String,
    },
    /// The name is in lower case. `assigned` is set if the statement has `@name := ...` anywhere
    /// in an expression, so that the value can change while it runs.
    UserVariable {
        name: String,
        assigned: bool,
    },
    AssignVariable {
        name: String,
        value: Box<Expr>,
    },
    Window(Box<WindowCall>),
    GroupConcat(Box<GroupConcat>),
    /// `DEFAULT`, as a whole value of INSERT, UPDATE or SET.
    Default,
    And(Vec<Expr>),
    Or(Vec<Expr>),
    Not(Box<Expr>),
    Compare {
        op: Comparison,
        left: Box<Expr>,
        right: Box<Expr>,
    },
    NullSafeEq(Box<Expr>, Box<Expr>),
    /// Also `IS UNKNOWN`.
    IsNull(Box<Expr>),
    /// `x IS FALSE` is `(NOT x) IS TRUE`.
    IsTrue(Box<Expr>),
    Between {
        value: Box<Expr>,
        low: Box<Expr>,
        high: Box<Expr>,
    },
    InList {
        value: Box<Expr>,
        list: Vec<Expr>,
    },
    Case {
        operand: Option<Box<Expr>>,
        branches: Vec<(Expr, Expr)>,
        otherwise: Option<Box<Expr>>,
    },
    /// `Text(_)` and `Blob(_)` stand for CHAR and BINARY without a length.
    Cast {
        value: Box<Expr>,
        ty: ColumnType,
    },
    Collate(Box<Expr>, Collation),
    /// `(a, b)` or `ROW(a, b)`.
    Row(Vec<Expr>),
    /// A function, an aggregate or an operator, by its lower-case name. `COUNT(*)` has no arguments.
    Call {
        name: String,
        args: Vec<Expr>,
        distinct: bool,
    },
    Subquery(Box<Query>),
    Exists(Box<Query>),
    /// `value op ANY (query)` or `ALL`. `IN (query)` is `= ANY`.
    Quantified {
        op: Comparison,
        all: bool,
        value: Box<Expr>,
        query: Box<Query>,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub struct GroupConcat {
    pub args: Vec<Expr>,
    pub distinct: bool,
    pub order_by: Vec<OrderBy>,
    pub separator: String,
}

/// `name(args) OVER window`. The name is in lower case.
#[derive(Clone, Debug, PartialEq)]
pub struct WindowCall {
    pub name: String,
    pub args: Vec<Expr>,
    pub window: WindowSpec,
}

#[derive(Clone, Debug, PartialEq)]
pub struct WindowSpec {
    /// The named window that this one builds on. `OVER w` has nothing else.
    pub base: Option<String>,
    pub partition_by: Vec<Expr>,
    pub order_by: Vec<OrderBy>,
    pub frame: Option<Frame>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Frame {
    /// ROWS rather than RANGE.
    pub rows: bool,
    pub start: FrameBound,
    pub end: FrameBound,
}

/// `None` is UNBOUNDED.
#[derive(Clone, Debug, PartialEq)]
pub enum FrameBound {
    Preceding(Option<FrameOffset>),
    CurrentRow,
    Following(Option<FrameOffset>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct FrameOffset {
    pub amount: Expr,
    /// The unit of an INTERVAL, as `date_add` takes it.
    pub unit: Option<String>,
}
