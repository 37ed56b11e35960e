//! Resolves a statement's names and types, and builds its first plan.
//!
//! For `SELECT * FROM t WHERE t.a < (SELECT SUM(u.a) FROM u WHERE u.b = t.b)`, [`select`] opens a
//! [`scope::Block`] and has [`from`] put `t`'s columns in it. [`expr`] binds the comparison and
//! meets the subquery, for which [`subquery`] opens a second block, where `t.b` resolves to the
//! first. The subquery's plan waits in the outer block until its clause is bound, and is then put
//! on top of the scan of `t` as an Apply, below the filter that reads its value.
//!
//! The binder does no I/O, and its plan is right as it stands.

mod action;
mod aggregate;
mod change;
mod collation;
mod cte;
mod expr;
mod frame;
mod from;
mod grouping;
mod hints;
mod insert;
mod join;
mod load;
mod locking;
mod named_windows;
mod privileges;
mod query;
mod recursion;
mod result_column;
mod row;
mod scope;
mod select;
mod select_list;
mod set_operation;
mod subquery;
mod time_zone;
mod variables;
mod view;
mod window;

use std::collections::HashMap;
use std::sync::Arc;

use unnestdb_common::expr::{Column, Firmness};
use unnestdb_common::interrupt::poll;
use unnestdb_common::types::{Collation, DataType, TimeZone, Value};
use unnestdb_common::{Code, Result};

use super::plan::{FirstSubquery, Options, Plan, Symbols};
use crate::accounts::Access;
use crate::catalog::Listing;
use crate::parser::{CharacterSet, ast};
use crate::planner::plan::{ColumnSet, RUN_FIRST};
use crate::table::LiveCatalog;
pub use action::{Action, OnDuplicate, Target, Upsert};
pub use insert::listed_fields;
pub use load::{BoundSet, SetColumns};
pub use locking::Locks;
use privileges::Checker;
pub use result_column::{Origin, ResultColumn};
use scope::{Block, Named};

const MAX_NESTING: usize = 2_500;

/// What a statement can see of its session.
pub trait Environment {
    fn database(&self) -> Option<&str>;
    fn system_variable(&self, scope: Option<ast::Scope>, name: &str) -> Result<Value>;
    /// The connection's character set, in which a string is taken for bytes.
    fn character_set(&self) -> CharacterSet {
        CharacterSet::UTF8
    }
    fn user_variable(&self, name: &str) -> Arc<Value>;
    /// The value of a function such as `DATABASE()`, if `name` is one.
    fn session_function(&self, name: &str) -> Option<Value>;
    /// The current catalog, if that is no longer `then`.
    fn later_catalog(&self, then: &LiveCatalog) -> Option<Arc<LiveCatalog>>;
    /// A table that is not stored, if this names one.
    fn virtual_table(&self, database: &str, name: &str) -> Option<Listing>;
}

pub struct Bound {
    pub symbols: Symbols,
    /// To run in this order, before `plan`.
    pub first: Vec<FirstSubquery>,
    pub plan: Plan,
    pub action: Action,
    pub locks: Locks,
    pub reads_table: bool,
    /// It reads a view whose inside the session may not see, which EXPLAIN would show.
    pub has_closed_view: bool,
}

/// Binds one statement.
pub struct Binder<'a> {
    catalog: &'a LiveCatalog,
    /// The current catalog, if the statement's is an older one.
    later_catalog: Option<Arc<LiveCatalog>>,
    environment: &'a dyn Environment,
    checker: Checker<'a>,
    parameters: &'a [Value],
    /// The columns that stand for the parameters, in a plan for the plan cache.
    free_parameters: Vec<Column>,
    runs_first: bool,
    full_group_by: bool,
    /// The connection's collation.
    collation: Collation,
    /// How firmly a text column holds its collation, where that is less than a table's column does.
    firmness: HashMap<Column, Firmness>,
    /// The columns that hold stored TIMESTAMPs; `None` if the session is in UTC as they are.
    in_utc: Option<ColumnSet>,
    /// The statement is an INSERT IGNORE or the like.
    ignores: bool,
    /// How many strings have been bound as text whose UTF-8 differs from the bytes that were sent.
    recoded_strings: usize,
    /// The database of a table that is named without one.
    database: Option<String>,
    symbols: Symbols,
    /// The CTEs that are visible, outermost first.
    ctes: Vec<cte::Cte>,
    /// The views that are being expanded.
    views: Vec<String>,
    tables_read: usize,
    /// The expressions and tables that are being bound, one inside another.
    nesting: usize,
    /// The type that each user variable was last given in this statement.
    variable_types: HashMap<String, DataType>,
    /// The user variables that take the fields of a line in LOAD DATA.
    line_variables: HashMap<String, Column>,
    /// The statement's own `MAX_EXECUTION_TIME` has not been met yet.
    expects_time_limit: bool,
    /// The query blocks that are open, outermost first. A block's position is its *depth*.
    blocks: Vec<Block>,
    /// What has been resolved so far, from which an aggregate learns the block it belongs to.
    references: Vec<aggregate::Reference>,
    first: Vec<FirstSubquery>,
    /// The free columns that stand for the values of `first`, and for parameters.
    first_values: ColumnSet,
}

impl<'a> Binder<'a> {
    pub fn new(
        catalog: &'a LiveCatalog,
        environment: &'a dyn Environment,
        access: &'a Access,
        options: &Options,
    ) -> Self {
        Self {
            catalog,
            later_catalog: environment.later_catalog(catalog),
            environment,
            checker: Checker::new(access),
            parameters: &[],
            free_parameters: Vec::new(),
            symbols: Symbols::default(),
            runs_first: options.rules.allows(RUN_FIRST),
            full_group_by: options.full_group_by,
            collation: options.collation,
            firmness: HashMap::new(),
            in_utc: (options.time_zone != TimeZone::UTC).then(ColumnSet::default),
            ignores: false,
            recoded_strings: 0,
            database: environment.database().map(str::to_owned),
            blocks: Vec::new(),
            ctes: Vec::new(),
            views: Vec::new(),
            tables_read: 0,
            nesting: 0,
            variable_types: HashMap::new(),
            line_variables: HashMap::new(),
            expects_time_limit: false,
            references: Vec::new(),
            first: Vec::new(),
            first_values: ColumnSet::default(),
        }
    }

    /// As [`Self::bind`], for any values of these types. Also gives the free column that stands for
    /// each. It fails if binding needs a value, as LIMIT does.
    pub fn bind_for_any(
        mut self,
        statement: &ast::DataStatement,
        types: &[DataType],
    ) -> Result<(Bound, Vec<Column>)> {
        let columns: Vec<_> = types.iter().map(|&ty| self.symbols.columns.add(ty)).collect();
        self.first_values.extend(columns.iter().copied());
        self.free_parameters.clone_from(&columns);
        Ok((self.bind(statement, &[])?, columns))
    }

    pub fn bind(
        mut self,
        statement: &ast::DataStatement,
        parameters: &'a [Value],
    ) -> Result<Bound> {
        self.parameters = parameters;
        self.ignores = statement.ignores();
        self.expects_time_limit =
            matches!(statement, ast::DataStatement::Query(query) if query.time_limit().is_some());
        let mut locks = Locks::default();
        let (plan, action) = match statement {
            ast::DataStatement::Query(query) => {
                let relation;
                (relation, locks) = match query.locking {
                    Some(_) => self.locking_query(query)?,
                    None => (self.query(query)?, locks),
                };
                let never_null = relation.plan.not_null();
                let describe = |Named { column, name, origin, .. }| {
                    let is_never_null = never_null.contains(column);
                    (column, ResultColumn { name, ty: column.ty, origin, is_never_null })
                };
                let (columns, described) = relation.columns.into_iter().map(describe).unzip();
                (relation.plan, Action::Return(columns, described))
            }
            ast::DataStatement::Insert(insert) => self.insert(insert)?,
            ast::DataStatement::Update(update) => self.update(update)?,
            ast::DataStatement::Delete(delete) => self.delete(delete)?,
        };
        Ok(Bound {
            symbols: self.symbols,
            first: self.first,
            plan,
            action,
            locks,
            reads_table: self.tables_read > 0,
            has_closed_view: self.checker.has_closed_view,
        })
    }

    /// Binds one level further in. The parser bounds the depth of one text, but views and CTEs
    /// put one text inside another.
    fn nested<T>(&mut self, bind: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        poll();
        if self.nesting == MAX_NESTING {
            return Err(Code::TooDeep.error(format!("With its views and CTEs, the statement is nested more than {MAX_NESTING} levels deep")));
        }
        self.nesting += 1;
        let bound = bind(self);
        self.nesting -= 1;
        bound
    }
}
