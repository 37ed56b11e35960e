//! Keeps a prepared statement's plan, if one plan is the best for all values.
//!
//! That holds where every table is read by a whole unique key, and for one short range of such a key.
//! Parameters are then free columns, which the executor binds as it does an outer row's. Nothing that
//! can differ at the next execution is folded into such a plan: no subquery that runs first, no
//! variable, and not the time.

use std::cell::Cell;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use unnestdb_common::expr::{Column, Expr, Function};
use unnestdb_common::types::{DataType, Value};
use unnestdb_common::{Context, Result};

use super::Session;
use crate::catalog::Listing;
use crate::parser::CharacterSet;
use crate::parser::ast::{DataStatement, Scope};
use crate::planner::binder::{Action, Bound, Environment, OnDuplicate, bind_for_any};
use crate::planner::optimizer::Optimizer;
use crate::planner::physical::{Physical, Planner};
use crate::planner::plan::{Options, Plan};
use crate::table::LiveCatalog;

/// A range that spans more integers is planned for its bounds.
const SHORT_RANGE: u32 = 1000;

#[derive(Default)]
pub struct PlanCache(Mutex<Option<Entry>>);

/// What a plan was made under. Any change to the schema or to the accounts makes a new catalog.
struct Entry {
    catalog: Weak<LiveCatalog>,
    options: Options,
    types: Vec<DataType>,
    /// `None` if the statement must be planned for its values each time.
    plan: Option<Arc<KeptPlan>>,
}

pub struct KeptPlan {
    pub parameters: Vec<Column>,
    pub plan: Physical,
    pub action: Action,
    pub reads_table: bool,
    /// The positions of the parameters that bound its range, if it has one.
    bounds: Option<[usize; 2]>,
}

impl KeptPlan {
    fn suits(&self, values: &[Value]) -> bool {
        self.bounds.is_none_or(|bounds| match bounds.map(|at| values[at].units()) {
            [Some(low), Some(high)] => high.saturating_sub(low) < SHORT_RANGE.into(),
            _ => false,
        })
    }
}

impl PlanCache {
    /// The plan for a statement under `catalog`, and whether an earlier execution made it.
    pub fn find(
        &self,
        (session, options): (&Session, &Options),
        statement: &DataStatement,
        catalog: &Arc<LiveCatalog>,
        parameters: &[Value],
        context: &Context,
    ) -> Option<(Arc<KeptPlan>, bool)> {
        // Privileges go by the current catalog, even in an older transaction.
        if !Arc::ptr_eq(catalog, &session.engine.store.catalog()) {
            return None;
        }
        let types = parameters.iter().map(Value::data_type);
        let mut kept = self.0.lock();
        if let Some(entry) = &*kept
            && entry.catalog.as_ptr() == Arc::as_ptr(catalog)
            && entry.options == *options
            && entry.types.iter().copied().eq(types.clone())
        {
            return Some((entry.plan_for(parameters)?, true));
        }
        let mut entry = Entry {
            catalog: Arc::downgrade(catalog),
            options: options.clone(),
            types: types.collect(),
            plan: None,
        };
        // If the statement is at fault, planning it for its values will say so.
        entry.plan =
            entry.plan_for_any(session, statement, catalog, context).ok().flatten().map(Arc::new);
        Some((kept.insert(entry).plan_for(parameters)?, false))
    }
}

impl Entry {
    fn plan_for(&self, values: &[Value]) -> Option<Arc<KeptPlan>> {
        self.plan.clone().filter(|plan| plan.suits(values))
    }

    fn plan_for_any(
        &self,
        session: &Session,
        statement: &DataStatement,
        catalog: &LiveCatalog,
        context: &Context,
    ) -> Result<Option<KeptPlan>> {
        let options = &Options { longest_range: Some(SHORT_RANGE), ..self.options.clone() };
        let watched = Watched { session, is_read: Cell::new(false) };
        let (Bound { mut symbols, first, plan, action, reads_table, .. }, parameters) =
            bind_for_any(statement, catalog, &watched, &session.access(), options, &self.types)?;
        let has_more_plans = !first.is_empty()
            || matches!(statement, DataStatement::Query(query) if query.locking.is_some())
            || matches!(action, Action::Insert { on_duplicate: OnDuplicate::Update(_), .. });
        let varies = |expr: &Expr| expr.reads_clock() || !uses_plainly(expr, &parameters);
        if has_more_plans || watched.is_read.get() || plan.nodes().flat_map(Plan::exprs).any(varies)
        {
            return Ok(None);
        }
        let (context, required) =
            (Context::new(context.settings, session.canceller()), action.columns());
        let plan =
            Optimizer { symbols: &mut symbols, context: &context, options, required: &required }
                .optimize(plan, |_, _| ())?;
        let plan =
            Planner::new(&mut symbols, options, context.settings.strict).plan(&plan, &required);
        let warns =
            !context.take_warnings().is_empty() || symbols.hints.warnings().next().is_some();
        let position =
            |bound: &Expr| parameters.iter().position(|it| bound.as_column() == Some(*it));
        let bounds =
            plan.key_bounds().and_then(|[low, high]| Some([position(low)?, position(high)?]));
        let is_kept = (plan.reads_only_by_key() || bounds.is_some()) && !warns;
        Ok(is_kept.then_some(KeptPlan { parameters, plan, action, reads_table, bounds }))
    }
}

/// Whether parameters are only stored, or compared with columns of their own type. Anywhere else a
/// literal may be bound otherwise than a column is, as in `ROUND(a, ?)`.
fn uses_plainly(expr: &Expr, parameters: &[Column]) -> bool {
    // Their ids are the statement's first.
    let is_parameter = |column: Column| parameters.last().is_some_and(|last| column.id <= last.id);
    expr.nodes().filter_map(Expr::as_call).all(|(function, args)| match function {
        _ if !args.iter().filter_map(Expr::as_column).any(is_parameter) => true,
        Function::Assign { .. } => true,
        Function::Compare(_) | Function::InList => args.iter().all(|arg| arg.as_column().is_some()),
        _ => false,
    })
}

/// Notices whether a statement reads anything of its session that can change.
struct Watched<'a> {
    session: &'a Session,
    is_read: Cell<bool>,
}

impl Watched<'_> {
    fn read(&self) -> &Session {
        self.is_read.set(true);
        self.session
    }
}

impl Environment for Watched<'_> {
    fn database(&self) -> Option<&str> {
        self.session.database()
    }

    fn system_variable(&self, scope: Option<Scope>, name: &str) -> Result<Value> {
        self.read().system_variable(scope, name)
    }

    fn character_set(&self) -> CharacterSet {
        let set = self.session.connection_character_set();
        self.is_read.update(|is_read| is_read || !set.is_utf8());
        set
    }

    fn user_variable(&self, name: &str) -> Arc<Value> {
        self.read().user_variable(name)
    }

    fn session_function(&self, name: &str) -> Option<Value> {
        self.session.session_function(name).inspect(|_| self.is_read.set(true))
    }

    fn is_replaced(&self, then: &LiveCatalog, database: &str, name: &str) -> bool {
        self.read().is_replaced(then, database, name)
    }

    fn virtual_table(&self, database: &str, name: &str) -> Option<Listing> {
        self.session.virtual_table(database, name).inspect(|_| self.is_read.set(true))
    }
}
