//! Windows as the planner sees them: functions, frames, their types and their text in EXPLAIN.

use itertools::Itertools;

use crate::expr::{Column, Expr};
use crate::operators::SortKey;
use crate::operators::aggregate::Aggregate;
use crate::types::DataType;

/// Adds a column for each call to rows that come sorted by `partition` and then by `order`.
#[derive(Clone, Debug, PartialEq)]
pub struct Window {
    pub partition: Vec<Column>,
    pub order: Vec<SortKey>,
    pub calls: Vec<(Column, WindowCall)>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct WindowCall {
    pub function: WindowFunction,
    /// Only `Nth`, `Last` and `Aggregate` look at it.
    pub frame: Frame,
}

#[derive(Clone, Debug, PartialEq)]
pub enum WindowFunction {
    RowNumber,
    Rank,
    DenseRank,
    PercentRank,
    CumeDist,
    /// At least one bucket.
    Ntile(u64),
    /// LEAD, or LAG for negative `rows`. Both expressions have the same type.
    Shift {
        value: Expr,
        rows: i64,
        default: Expr,
    },
    /// The value in the frame's n-th row, from 1.
    Nth {
        value: Expr,
        n: u64,
    },
    Last(Expr),
    /// Never DISTINCT.
    Aggregate(Aggregate),
}

/// The rows of the partition from `start` to `end`, both included. It may be empty.
#[derive(Clone, Debug, PartialEq)]
pub struct Frame {
    pub start: Edge,
    pub end: Edge,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Edge {
    /// The partition's first row as a start, and its last as an end.
    Unbounded,
    /// This many rows after the current one; before it, if negative.
    Rows(i64),
    /// The current row's first peer as a start, and its last as an end.
    Peers,
    /// For a window with one sort key, which `key` gives in the type of `bound`: as a start, the
    /// first row whose key does not sort before the current row's `bound`; as an end, the last
    /// whose key does not sort after it. A row whose key is NULL has its peers as its edge.
    Value {
        key: Expr,
        bound: Expr,
        /// Where a bound lies that is NULL because it overflowed: before the partition, or after it.
        preceding: bool,
    },
}

impl Frame {
    pub const WHOLE_PARTITION: Self = Self { start: Edge::Unbounded, end: Edge::Unbounded };
}

impl WindowFunction {
    pub fn ty(&self) -> DataType {
        match self {
            Self::RowNumber | Self::Rank | Self::DenseRank | Self::Ntile(_) => DataType::Int,
            Self::PercentRank | Self::CumeDist => DataType::Double,
            Self::Shift { value, .. } | Self::Nth { value, .. } | Self::Last(value) => value.ty(),
            Self::Aggregate(aggregate) => aggregate.ty,
        }
    }

    fn describe(&self, name: &impl Fn(Column) -> String) -> String {
        match self {
            Self::RowNumber => "row_number()".into(),
            Self::Rank => "rank()".into(),
            Self::DenseRank => "dense_rank()".into(),
            Self::PercentRank => "percent_rank()".into(),
            Self::CumeDist => "cume_dist()".into(),
            Self::Ntile(buckets) => format!("ntile({buckets})"),
            Self::Shift { value, rows, default } => {
                let function = if *rows < 0 { "lag" } else { "lead" };
                let (value, default) = (value.describe(name), default.describe(name));
                format!("{function}({value}, {}, {default})", rows.unsigned_abs())
            }
            Self::Nth { value, n: 1 } => format!("first_value({})", value.describe(name)),
            Self::Nth { value, n } => format!("nth_value({}, {n})", value.describe(name)),
            Self::Last(value) => format!("last_value({})", value.describe(name)),
            Self::Aggregate(Aggregate { function, args, .. }) => {
                let args = args.iter().map(|arg| arg.describe(name)).join(", ");
                format!("{}({})", function.name(), if args.is_empty() { "1" } else { &args })
            }
        }
    }
}

impl Edge {
    /// `outwards` is the direction in which an unbounded edge lies.
    fn describe(&self, outwards: &str, name: &impl Fn(Column) -> String) -> String {
        match self {
            Self::Unbounded => format!("unbounded {outwards}"),
            Self::Rows(0) | Self::Peers => "current row".into(),
            Self::Rows(rows @ ..0) => format!("{} preceding", rows.unsigned_abs()),
            Self::Rows(rows) => format!("{rows} following"),
            Self::Value { bound, .. } => bound.describe(name),
        }
    }
}

/// Lists the expressions of a call, with `&` or with `&mut`.
macro_rules! exprs_of {
    ($call:expr) => {{
        let WindowCall { function, frame: Frame { start, end } } = $call;
        let mut exprs = match function {
            WindowFunction::Shift { value, default, .. } => vec![value, default],
            WindowFunction::Nth { value, .. } | WindowFunction::Last(value) => vec![value],
            WindowFunction::Aggregate(Aggregate { args, .. }) => Vec::from_iter(args),
            _ => Vec::new(),
        };
        for edge in [start, end] {
            if let Edge::Value { key, bound, .. } = edge {
                exprs.extend([key, bound]);
            }
        }
        exprs
    }};
}

impl WindowCall {
    /// The function's expressions and the frame's.
    pub fn exprs(&self) -> Vec<&Expr> {
        exprs_of!(self)
    }

    pub fn exprs_mut(&mut self) -> Vec<&mut Expr> {
        exprs_of!(self)
    }

    /// As EXPLAIN shows it: `sum(test.t.a) rows between 1 preceding and current row`.
    pub fn describe(&self, name: &impl Fn(Column) -> String) -> String {
        use WindowFunction::{Aggregate, Last, Nth};
        let function = self.function.describe(name);
        if !matches!(self.function, Nth { .. } | Last(_) | Aggregate(_)) {
            return function;
        }
        let Frame { start, end } = &self.frame;
        let counts_rows = matches!(start, Edge::Rows(_)) || matches!(end, Edge::Rows(_));
        let unit = if counts_rows { "rows" } else { "range" };
        let (start, end) = (start.describe("preceding", name), end.describe("following", name));
        format!("{function} {unit} between {start} and {end}")
    }
}
