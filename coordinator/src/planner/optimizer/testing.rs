//! Plans queries without a cluster.

use std::sync::Arc;

use unnestdb_common::types::Value;
use unnestdb_common::{Context, Error, Result};

use super::Optimizer;
use crate::accounts::Access;
use crate::catalog::Listing;
use crate::parser::ast::{Scope, Statement};
use crate::parser::parse;
use crate::planner::binder::{Binder, Bound, Environment};
use crate::planner::plan::{Options, Plan, Symbols};
use crate::table::LiveCatalog;

pub struct NoSession;

impl Environment for NoSession {
    fn database(&self) -> Option<&str> {
        Some("test")
    }

    fn system_variable(&self, _: Option<Scope>, name: &str) -> Result<Value> {
        Err(Error::unsupported(name))
    }

    fn user_variable(&self, _: &str) -> Arc<Value> {
        Value::Null.into()
    }

    fn session_function(&self, _: &str) -> Option<Value> {
        None
    }

    fn later_catalog(&self, _: &LiveCatalog) -> Option<Arc<LiveCatalog>> {
        None
    }

    fn virtual_table(&self, _: &str, _: &str) -> Option<Listing> {
        None
    }
}

pub fn options() -> Options {
    let (rules, pushdown) = Default::default();
    Options {
        time_zone: <_>::default(),
        collation: <_>::default(),
        in_to_join: true,
        full_group_by: true,
        max_recursion_depth: 1000,
        large_rows: 10_000.0,
        longest_range: None,
        nodes: 3,
        threads: 1,
        rules,
        pushdown,
    }
}

/// The logical plan of a query, after all the rules.
pub fn optimized(catalog: &LiveCatalog, sql: &str) -> (Plan, Symbols) {
    let Statement::Data(statement) = parse(sql).unwrap().statement else { panic!("{sql}") };
    let options = &options();
    let Bound { mut symbols, plan, action, .. } =
        Binder::new(catalog, &NoSession, &Access::unrestricted(), options)
            .bind(&statement, &[])
            .unwrap();
    let (context, required) = (&Context::default(), &action.columns());
    let mut optimizer = Optimizer { symbols: &mut symbols, context, options, required };
    (optimizer.optimize(plan, |_, _| {}).unwrap(), symbols)
}
