//! Keeps a prepared statement's plan, if one plan is the best for all values.
//!
//! That holds where every table is read by a whole unique key, and for one short range of such a key.
//! Parameters are then free columns, which the executor binds as it does an outer row's. Nothing that
//! can differ at the next execution is folded into such a plan: no subquery that runs first, no
//! variable, and not the time.

use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use unnestdb_common::expr::{Column, Expr, Function};
use unnestdb_common::types::{DataType, Value};
use unnestdb_common::{Context, Result};

use super::{Execution, SessionView, StatementPlan};
use crate::parser::ast::DataStatement;
use crate::planner::Pipeline;
use crate::planner::binder::{Action, Binder, Bound, OnDuplicate};
use crate::planner::plan::{Options, Plan};
use crate::table::LiveCatalog;

/// A range that spans more integers is planned for its bounds.
const SHORT_RANGE: u32 = 1000;

#[derive(Default)]
pub struct PlanCache(Mutex<Option<Entry>>);

/// A plan, and what it was made under. Any change to the schema or to the accounts makes a new catalog.
struct Entry {
    catalog: Weak<LiveCatalog>,
    options: Options,
    types: Vec<DataType>,
    /// `None` if the statement must be planned for its values each time.
    plan: Option<Arc<StatementPlan>>,
    /// The positions of the parameters that bound the plan's range, if it has one.
    bounds: Option<[usize; 2]>,
}

impl PlanCache {
    /// The plan for an execution of `statement`, and whether an earlier one made it.
    pub(super) fn find(
        &self,
        statement: &DataStatement,
        execution: &Execution,
    ) -> Option<(Arc<StatementPlan>, bool)> {
        let Execution { state, parameters, .. } = *execution;
        let (catalog, options) = (execution.transaction.catalog(), &execution.pipeline.options);
        // Privileges go by the current catalog, even in an older transaction.
        if !Arc::ptr_eq(catalog, &state.globals.store.catalog()) {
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
            bounds: None,
        };
        // If the statement is at fault, planning it for its values will say so.
        entry.fill(statement, execution).ok();
        Some((kept.insert(entry).plan_for(parameters)?, false))
    }
}

impl Entry {
    fn plan_for(&self, values: &[Value]) -> Option<Arc<StatementPlan>> {
        let is_short = self.bounds.is_none_or(|bounds| match bounds.map(|at| values[at].units()) {
            [Some(low), Some(high)] => high.saturating_sub(low) < SHORT_RANGE.into(),
            _ => false,
        });
        self.plan.clone().filter(|_| is_short)
    }

    /// Makes the plan, if one will do for all values.
    fn fill(&mut self, statement: &DataStatement, execution: &Execution) -> Result<()> {
        let (state, catalog) = (execution.state, execution.transaction.catalog());
        let options = Options { longest_range: Some(SHORT_RANGE), ..self.options.clone() };
        let (session, access) = (SessionView::new(state), state.access());
        let (Bound { symbols, first, plan, action, locks, reads_table, .. }, parameters) =
            Binder::new(catalog, &session, &access, &options)
                .bind_for_any(statement, &self.types)?;
        let has_more_plans = !first.is_empty()
            || matches!(statement, DataStatement::Query(query) if query.locking.is_some())
            || matches!(action, Action::Insert { on_duplicate: OnDuplicate::Update(_), .. });
        let varies = |expr: &Expr| expr.reads_clock() || !uses_plainly(expr, &parameters);
        if has_more_plans
            || session.was_read.get()
            || plan.nodes().flat_map(Plan::exprs).any(varies)
        {
            return Ok(());
        }
        let context = Context::new(execution.context.settings, state.canceller());
        let mut pipeline = Pipeline::new(symbols, options, &context);
        let (root, _) = pipeline.plan(plan, &action.columns())?;
        let warns = !context.take_warnings().is_empty()
            || pipeline.symbols.hints.warnings().next().is_some();
        let position =
            |bound: &Expr| parameters.iter().position(|it| bound.as_column() == Some(*it));
        self.bounds =
            root.key_bounds().and_then(|[low, high]| Some([position(low)?, position(high)?]));
        if (root.reads_only_by_key() || self.bounds.is_some()) && !warns {
            let root = Arc::new(root);
            self.plan = Some(Arc::new(StatementPlan {
                root,
                parameters,
                action,
                locks,
                upsert: None,
                reads_table,
            }));
        }
        Ok(())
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
