//! The functions that must not run on the storage nodes.

use std::collections::BTreeSet;

use unnestdb_common::expr::{Builtin, Expr};
use unnestdb_common::operators::aggregate::AggregateFunction;

/// The names in EXPLAIN that the registry of functions does not find, or not by every spelling
/// that TiDB takes, each followed by those spellings.
const SPELLINGS: &[&str] = &[
    "and &&",
    "or ||",
    "not !",
    "eq =",
    "ne != <>",
    "lt <",
    "le <=",
    "gt >",
    "ge >=",
    "nulleq <=>",
    "isnull",
    "istrue isfalse",
    "in",
    "case if nullif",
    "coalesce ifnull",
    "cast convert",
    "plus +",
    "minus -",
    "mul *",
    "div /",
    "mod %",
    "bitand &",
    "bitor |",
    "bitxor ^",
    "bitneg ~",
    "leftshift <<",
    "rightshift >>",
    "regexp_like regexp rlike",
    "firstrow",
    "group_concat",
];

/// Functions and aggregates, by their names in EXPLAIN.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct PushdownBlacklist(BTreeSet<&'static str>);

impl PushdownBlacklist {
    /// Adds what goes by a lower-case name or an operator. False if nothing does.
    pub fn add(&mut self, name: &str) -> bool {
        let spelled = SPELLINGS.iter().find(|row| row.split(' ').any(|each| each == name));
        let function = spelled
            .and_then(|row| row.split(' ').next())
            .or_else(|| Builtin::callable(name).map(Builtin::name));
        let aggregates = AggregateFunction::computing(name).unwrap_or_default();
        self.0.extend(function.into_iter().chain(aggregates.iter().map(AggregateFunction::name)));
        function.is_some() || !aggregates.is_empty()
    }

    pub fn allows(&self, expr: &Expr) -> bool {
        let mut calls = expr.nodes().filter_map(Expr::as_call);
        self.0.is_empty() || calls.all(|(function, _)| !self.0.contains(function.name()))
    }

    pub fn allows_aggregate(&self, function: &AggregateFunction) -> bool {
        !self.0.contains(function.name())
    }
}
