//! Queries.

use unnestdb_common::types::Value;

use super::{Expr, TableName, WindowSpec};

#[derive(Clone, Debug, PartialEq)]
pub struct Query {
    pub with: Option<With>,
    pub body: QueryBody,
    pub order_by: Vec<OrderBy>,
    pub limit: Option<Limit>,
    /// Only a query that is a whole statement has it.
    pub locking: Option<Locking>,
}

impl Query {
    /// The milliseconds that a hint on the first SELECT gives the query. 0 lifts the limit.
    pub fn time_limit(&self) -> Option<u32> {
        let mut body = &self.body;
        let first = loop {
            body = match body {
                QueryBody::Select(select) => break select,
                QueryBody::Nested(query) => &query.body,
                QueryBody::SetOperation { left, .. } => left,
            };
        };
        first.hints.iter().find_map(|hint| match hint {
            Hint::TimeLimit(milliseconds) => Some(*milliseconds),
            _ => None,
        })
    }
}

/// FOR UPDATE.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Locking {
    Wait,
    NoWait,
}

#[derive(Clone, Debug, PartialEq)]
pub enum QueryBody {
    Select(Box<Select>),
    /// A query in parentheses.
    Nested(Box<Query>),
    /// INTERSECT binds more tightly than the other two, which group to the left.
    SetOperation {
        op: SetOperator,
        all: bool,
        left: Box<QueryBody>,
        right: Box<QueryBody>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SetOperator {
    Union,
    Intersect,
    Except,
}

#[derive(Clone, Debug, PartialEq)]
pub struct With {
    pub recursive: bool,
    pub tables: Vec<Cte>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Cte {
    pub name: String,
    /// Empty without a column list.
    pub columns: Vec<String>,
    pub query: Query,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Select {
    pub hints: Vec<Hint>,
    pub distinct: bool,
    pub items: Vec<SelectItem>,
    /// `None` without FROM, and for `FROM DUAL`. Commas are inner joins of the lowest precedence.
    pub from: Option<TableRef>,
    pub filter: Option<Expr>,
    pub group_by: Vec<Expr>,
    /// `WITH ROLLUP`.
    pub rollup: bool,
    pub having: Option<Expr>,
    /// The WINDOW clause.
    pub windows: Vec<(String, WindowSpec)>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum SelectItem {
    /// `*` or `t.*`.
    Wildcard(Option<TableName>),
    /// `name` is the alias, or else what MySQL calls the column: a column's name, a string
    /// literal's value, or the expression's text as it was written.
    Expr { expr: Expr, name: String, aliased: bool },
}

#[derive(Clone, Debug, PartialEq)]
pub enum TableRef {
    Table {
        name: TableName,
        alias: Option<String>,
        index_hints: Vec<IndexHint>,
    },
    /// `columns` is empty without a column list.
    Derived {
        query: Box<Query>,
        alias: String,
        columns: Vec<String>,
        lateral: bool,
    },
    Join(Box<Join>),
    /// What a SHOW statement gave, for its WHERE to read.
    Rows {
        names: Vec<String>,
        rows: Vec<Vec<Value>>,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub struct Join {
    pub kind: JoinKind,
    pub left: TableRef,
    pub right: TableRef,
    pub constraint: JoinConstraint,
}

#[derive(Clone, Debug, PartialEq)]
pub enum JoinConstraint {
    On(Option<Expr>),
    Using(Vec<String>),
    Natural,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum JoinKind {
    Inner,
    Left,
    Right,
}

#[derive(Clone, Debug, PartialEq)]
pub struct OrderBy {
    pub expr: Expr,
    pub descending: bool,
}

/// Each is an integer literal that is not negative, or a parameter.
#[derive(Clone, Debug, PartialEq)]
pub struct Limit {
    pub count: Expr,
    pub offset: Option<Expr>,
}

/// `USE INDEX`, `FORCE INDEX` or `IGNORE INDEX`.
#[derive(Clone, Debug, PartialEq)]
pub struct IndexHint {
    pub ignore: bool,
    pub indexes: Vec<String>,
}

/// An optimizer hint, from a `/*+ ... */` comment.
#[derive(Clone, Debug, PartialEq)]
pub enum Hint {
    NoDecorrelate,
    SemiJoinRewrite,
    Join {
        method: JoinMethod,
        tables: Vec<String>,
    },
    Aggregate(AggregateMethod),
    /// MAX_EXECUTION_TIME, in milliseconds.
    TimeLimit(u32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum JoinMethod {
    /// HASH_JOIN
    Hash,
    /// INL_JOIN
    Index,
    /// MERGE_JOIN
    Merge,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AggregateMethod {
    /// HASH_AGG
    Hash,
    /// STREAM_AGG
    Stream,
}

impl Query {
    /// `SELECT item [FROM from] [WHERE filter]`.
    pub fn plain(item: SelectItem, from: Option<TableRef>, filter: Option<Expr>) -> Self {
        let select = Select {
            hints: Vec::new(),
            distinct: false,
            items: vec![item],
            from,
            filter,
            group_by: Vec::new(),
            rollup: false,
            having: None,
            windows: Vec::new(),
        };
        let body = QueryBody::Select(Box::new(select));
        Self { with: None, body, order_by: Vec::new(), limit: None, locking: None }
    }
}
