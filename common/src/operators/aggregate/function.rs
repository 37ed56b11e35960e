//! The aggregate functions as the planner sees them: names, types, and how they split into parts.

use super::Sampling;
use crate::expr::{Column, Expr};
use crate::types::{DataType, Value};
use crate::{Code, Error, Result};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Aggregate {
    pub function: AggregateFunction,
    pub args: Vec<Expr>,
    pub distinct: bool,
    pub ty: DataType,
}

/// There is no AVG: the binder writes it as SUM over COUNT.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum AggregateFunction {
    /// Counts the rows in which no argument is NULL; `COUNT(*)` has no arguments.
    Count,
    /// Adds up partial counts.
    MergeCounts,
    Sum,
    Min,
    Max,
    /// The value in the group's first row, NULL or not.
    FirstRow,
    BitAnd,
    BitOr,
    BitXor,
    VarPop,
    VarSamp,
    StddevPop,
    StddevSamp,
    /// Its arguments are the values to concatenate, then the keys to sort the rows by.
    GroupConcat(Concatenation),
    /// A small binary summary of the distinct values, for ANALYZE.
    Sketch,
    /// Estimates the number of distinct values behind partial sketches, as an Int.
    MergeSketches,
    /// A binary sample of the rows, for ANALYZE, which [`Sampled::rows`](super::Sampled::rows) reads.
    Sample(Sampling),
    MergeSamples(Sampling),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Concatenation {
    pub separator: String,
    /// One for each sort key.
    pub descending: Vec<bool>,
    /// `group_concat_max_len`.
    pub max_bytes: u64,
}

impl Concatenation {
    /// How many of `args` arguments are values, and not sort keys.
    pub fn values(&self, args: usize) -> usize {
        args.saturating_sub(self.descending.len())
    }
}

impl AggregateFunction {
    /// What computes the aggregate that SQL calls by this lower-case name: one function, or two
    /// whose quotient it is.
    pub fn computing(name: &str) -> Option<Vec<Self>> {
        if name == "avg" {
            Some(vec![Self::Sum, Self::Count])
        } else {
            Self::named(name).map(|only| vec![only])
        }
    }

    fn named(name: &str) -> Option<Self> {
        Some(match name {
            "count" => Self::Count,
            "sum" => Self::Sum,
            "min" => Self::Min,
            "max" => Self::Max,
            "bit_and" => Self::BitAnd,
            "bit_or" => Self::BitOr,
            "bit_xor" => Self::BitXor,
            "var_pop" | "variance" => Self::VarPop,
            "var_samp" => Self::VarSamp,
            "stddev_pop" | "stddev" | "std" => Self::StddevPop,
            "stddev_samp" => Self::StddevSamp,
            _ => return None,
        })
    }

    /// Its name in EXPLAIN.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Count | Self::MergeCounts => "count",
            Self::Sum => "sum",
            Self::Min => "min",
            Self::Max => "max",
            Self::FirstRow => "firstrow",
            Self::BitAnd => "bit_and",
            Self::BitOr => "bit_or",
            Self::BitXor => "bit_xor",
            Self::VarPop => "var_pop",
            Self::VarSamp => "var_samp",
            Self::StddevPop => "stddev_pop",
            Self::StddevSamp => "stddev_samp",
            Self::GroupConcat(_) => "group_concat",
            Self::Sketch => "sketch",
            Self::MergeSketches => "merge_sketches",
            Self::Sample(_) => "sample",
            Self::MergeSamples(_) => "merge_samples",
        }
    }

    /// How many of `args` arguments are values, and not sort keys.
    pub(super) fn values(&self, args: usize) -> usize {
        match self {
            Self::GroupConcat(how) => how.values(args),
            _ => args,
        }
    }

    /// Aggregates are part of MySQL's grammar, so a call of the wrong shape is a syntax error.
    fn check_call(&self, args: usize, distinct: bool) -> Result<()> {
        let fits = match self {
            Self::Count if !distinct => args <= 1,
            Self::Count | Self::Sketch | Self::Sample(_) => args >= 1,
            Self::GroupConcat(how) => how.values(args) >= 1,
            _ => args == 1,
        };
        let problem = if !fits {
            format!("{args} arguments")
        } else if distinct
            && !matches!(
                self,
                Self::Count | Self::Sum | Self::Min | Self::Max | Self::GroupConcat(_)
            )
        {
            "DISTINCT".to_owned()
        } else {
            return Ok(());
        };
        let name = self.name().to_uppercase();
        Err(Code::Syntax
            .error(format!("You have an error in your SQL syntax; {name} does not take {problem}")))
    }

    /// Converts an argument to a type that the function's accumulator reads.
    fn convert(&self, arg: Expr) -> Result<Expr> {
        use DataType::{Binary, Bool, Decimal, Double, Int, Text, UInt};
        let ty = match (self, arg.ty()) {
            // As in MySQL, labels compare as strings here, though they sort by their positions.
            (Self::Min | Self::Max, ty @ DataType::Coded(_)) if ty.decoded().is_text() => {
                ty.decoded()
            }
            (Self::GroupConcat(_), DataType::Coded(coding)) => coding.string_type(),
            (Self::Sum, DataType::Coded(_)) => UInt,
            (
                Self::Count
                | Self::Min
                | Self::Max
                | Self::FirstRow
                | Self::Sketch
                | Self::Sample(_),
                _,
            )
            | (Self::Sum, Int | UInt | Decimal { .. }) => return Ok(arg),
            (Self::MergeCounts, _) | (Self::Sum, Bool) => Int,
            (Self::MergeSketches | Self::MergeSamples(_), _) | (Self::GroupConcat(_), Binary) => {
                Binary
            }
            (Self::GroupConcat(_), ty @ DataType::Collated(_)) => ty,
            (Self::GroupConcat(_), _) => Text,
            (Self::Sum | Self::VarPop | Self::VarSamp | Self::StddevPop | Self::StddevSamp, _) => {
                Double
            }
            (Self::BitAnd | Self::BitOr | Self::BitXor, Binary) => {
                let name = self.name().to_uppercase();
                return Err(Error::unsupported(format!("{name} of binary strings")));
            }
            (Self::BitAnd | Self::BitOr | Self::BitXor, _) => UInt,
        };
        Ok(arg.cast(ty))
    }

    /// `arg` is the common type of the converted values.
    fn result_type(&self, arg: DataType) -> DataType {
        match self {
            Self::Count | Self::MergeCounts | Self::MergeSketches => DataType::Int,
            Self::Sum if matches!(arg, DataType::Int | DataType::UInt) => {
                DataType::Decimal { scale: 0 }
            }
            Self::Sum | Self::Min | Self::Max | Self::FirstRow | Self::GroupConcat(_) => arg,
            Self::BitAnd | Self::BitOr | Self::BitXor => DataType::UInt,
            Self::VarPop | Self::VarSamp | Self::StddevPop | Self::StddevSamp => DataType::Double,
            Self::Sketch | Self::Sample(_) | Self::MergeSamples(_) => DataType::Binary,
        }
    }
}

impl Aggregate {
    /// Checks the arguments and converts them to the types that the function works on.
    pub fn new(function: AggregateFunction, mut args: Vec<Expr>, distinct: bool) -> Result<Self> {
        function.check_call(args.len(), distinct)?;
        let sort_keys = args.split_off(function.values(args.len()));
        let mut args: Vec<_> =
            args.into_iter().map(|arg| function.convert(arg)).collect::<Result<_>>()?;
        let ty = function.result_type(DataType::common(args.iter().map(Expr::ty)));
        args.extend(sort_keys);
        let distinct =
            distinct && !matches!(function, AggregateFunction::Min | AggregateFunction::Max);
        Ok(Self { function, args, distinct, ty })
    }

    /// The aggregate's value for no rows.
    pub fn empty_value(&self) -> Value {
        use AggregateFunction::*;
        match self.function {
            Count | MergeCounts | MergeSketches => Value::Int(0),
            BitAnd => Value::UInt(u64::MAX),
            BitOr | BitXor => Value::UInt(0),
            Sketch | Sample(_) | MergeSamples(_) => Value::Binary(Vec::new()),
            Sum | Min | Max | FirstRow | VarPop | VarSamp | StddevPop | StddevSamp
            | GroupConcat(_) => Value::Null,
        }
    }

    /// The aggregate that combines results of this one, found in `partial`, over parts of a
    /// group. `None` if it cannot be computed in parts.
    ///
    /// `FirstRow` merges rightly only under groups: without them, an empty part gives a NULL that
    /// looks like a first row. `Sketch` merges into an estimate, so its type changes.
    pub fn merger(&self, partial: Column) -> Option<Self> {
        use AggregateFunction::*;
        let function = match self.function {
            _ if self.distinct => return None,
            Count | MergeCounts => MergeCounts,
            Sum | Min | Max | FirstRow | BitAnd | BitOr | BitXor => self.function.clone(),
            Sketch => MergeSketches,
            Sample(how) | MergeSamples(how) => MergeSamples(how),
            VarPop | VarSamp | StddevPop | StddevSamp | MergeSketches | GroupConcat(_) => {
                return None;
            }
        };
        let ty = function.result_type(self.ty);
        Some(Self { function, args: vec![partial.into()], distinct: false, ty })
    }
}
