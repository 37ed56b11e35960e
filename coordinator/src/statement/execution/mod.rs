//! Takes a query or a write from its syntax tree to an open operator.
//!
//! `isolation` chooses the snapshot, and makes an [`Execution`] for each attempt. That finds its plan in
//! the `plan_cache`, or binds the statement, runs the subqueries that go first, and plans the rest.
//! The statement's own module pulls the rows, and [`Execution::finish`] gives what it has done.

mod environment;
pub mod isolation;
mod plan_cache;

use std::sync::Arc;

use unnestdb_common::budget::Charge;
use unnestdb_common::expr::{Column, Expr};
use unnestdb_common::operators::{BoxedOperator, drain};
use unnestdb_common::types::Value;
use unnestdb_common::{Batch, Code, Context, Result};

use super::memory::TEXT_COPIES;
use super::result::send_listing;
use super::{Outcome, ResultSink};
use crate::catalog::{Listing, text_row};
use crate::executor::{Executor, Profile};
use crate::explain::{Explanation, Planned, RanFirst};
use crate::kv::KeysToLock;
use crate::parser::ast::{DataStatement, ExplainFormat};
use crate::planner::binder::{Action, Binder, Bound, Locks, OnDuplicate};
use crate::planner::optimizer::take_summaries;
use crate::planner::physical::Physical;
use crate::planner::plan::{Definitions, FirstSubquery, Plan, Symbols};
use crate::planner::{Pipeline, Trace};
use crate::state::SessionState;
use crate::table::{Changes, SqlTransaction};
pub use environment::SessionView;
pub use plan_cache::PlanCache;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    Execute,
    Explain { analyze: bool, format: ExplainFormat },
}

impl Mode {
    /// False for an EXPLAIN without ANALYZE.
    pub fn executes(self) -> bool {
        !matches!(self, Self::Explain { analyze: false, .. })
    }
}

pub struct StatementPlan {
    pub root: Arc<Physical>,
    /// The free columns that take the parameters' values. Only a cached plan has any.
    parameters: Vec<Column>,
    pub action: Action,
    /// The keys that `root` gives for a SELECT ... FOR UPDATE to lock.
    pub locks: Locks,
    /// The plan of ON DUPLICATE KEY UPDATE, which gives the columns that it assigns.
    pub upsert: Option<Physical>,
    reads_table: bool,
}

/// What one attempt at a statement did.
#[derive(Default)]
pub struct Effects {
    pub outcome: Outcome,
    /// The changes of a write, which its transaction does not have yet.
    pub changes: Option<Changes>,
    /// The keys of the rows that a SELECT ... FOR UPDATE has read.
    locked_rows: KeysToLock,
    used_table: bool,
    is_from_cache: bool,
}

/// One attempt at a statement, on one snapshot.
pub struct Execution<'a> {
    state: &'a SessionState,
    pub transaction: &'a SqlTransaction,
    pub context: &'a Context,
    parameters: &'a [Value],
    plans: Option<&'a PlanCache>,
    pipeline: Pipeline<'a>,
    /// The subqueries that have run first, their values, and the memory of those values.
    first: Vec<RanFirst>,
    known: Definitions,
    known_strings: Charge,
    trace: Trace,
    pub effects: Effects,
}

impl<'a> Execution<'a> {
    pub fn new(
        state: &'a SessionState,
        transaction: &'a SqlTransaction,
        context: &'a Context,
        parameters: &'a [Value],
        plans: Option<&'a PlanCache>,
    ) -> Self {
        Self {
            state,
            transaction,
            context,
            parameters,
            plans,
            pipeline: Pipeline::new(Symbols::default(), state.options(), context),
            first: Vec::new(),
            known: Definitions::default(),
            known_strings: context.charge(),
            trace: Trace::new(),
            effects: Effects::default(),
        }
    }

    pub fn plan(&mut self, statement: &DataStatement, mode: Mode) -> Result<Arc<StatementPlan>> {
        let Some((plan, is_from_cache)) = self.plans.and_then(|plans| plans.find(statement, self))
        else {
            return self.plan_for_values(statement, mode).map(Arc::new);
        };
        self.effects.is_from_cache = is_from_cache;
        Ok(plan)
    }

    pub fn open<'p>(
        &self,
        plan: &'p StatementPlan,
        profile: &'p Profile,
    ) -> Result<BoxedOperator<'p>>
    where
        'a: 'p,
    {
        self.executor(profile).given(&plan.parameters, self.parameters).open(&plan.root)
    }

    /// Adds the rows of `batch` to those that the statement must lock.
    pub fn lock_later(&mut self, locks: &Locks, batch: &Batch) -> Result<()> {
        locks.add_keys(batch, &mut self.effects.locked_rows.keys)?;
        self.effects.locked_rows.pack_if_full(self.transaction.snapshot(), self.context)
    }

    /// Under EXPLAIN, the plan and its `profile` go to `sink`.
    pub fn finish(
        self,
        plan: &StatementPlan,
        profile: Profile,
        mode: Mode,
        sink: &mut dyn ResultSink,
    ) -> Result<Effects> {
        let Self { mut effects, context, trace, .. } = self;
        profile.add_work_to(&mut effects.outcome.nodes);
        effects.used_table = plan.reads_table || effects.changes.is_some();
        if let Mode::Explain { analyze, format } = mode {
            let explanation = Explanation {
                columns: &self.pipeline.symbols.columns,
                context,
                main: &Planned { trace, plan: plan.root.clone(), profile },
                write: plan.action.describe(),
                first: &self.first,
            };
            let (names, rows) = explanation.print(format, analyze);
            let names = names.iter().map(ToString::to_string).collect();
            send_listing(sink, &Listing { names, rows: rows.into_iter().map(text_row).collect() })?;
        }
        Ok(effects)
    }

    fn plan_for_values(&mut self, statement: &DataStatement, mode: Mode) -> Result<StatementPlan> {
        let (session, access) = (SessionView::new(self.state), self.state.access());
        let binder =
            Binder::new(self.transaction.catalog(), &session, &access, &self.pipeline.options);
        let Bound { symbols, first, plan, action, mut locks, reads_table, has_closed_view } =
            binder.bind(statement, self.parameters)?;
        if has_closed_view && mode != Mode::Execute {
            return Err(Code::ViewNotExplainable
                .error("EXPLAIN/SHOW can not be issued; lacking privileges for underlying table"));
        }
        self.pipeline.traces = matches!(mode, Mode::Explain { format: ExplainFormat::Trace, .. });
        let plan = self.run_subqueries_first(symbols, first, plan)?;
        if let Some(plan) = locks.plan.take() {
            let locks = std::mem::take(&mut locks);
            if mode.executes() {
                self.find_rows_to_lock(plan, &locks)?;
            }
        }
        let root;
        (root, self.trace) = self.physical(plan, &[action.columns(), locks.columns()].concat())?;
        let upsert = self.plan_upsert(&action)?;
        self.pipeline.symbols.hints.warnings().for_each(|warning| self.context.warn(warning));
        Ok(StatementPlan {
            root: root.into(),
            parameters: Vec::new(),
            action,
            locks,
            upsert,
            reads_table,
        })
    }

    /// Takes what the binder made, and runs the subqueries that go first. Gives the rest of the plan.
    pub fn run_subqueries_first(
        &mut self,
        symbols: Symbols,
        first: Vec<FirstSubquery>,
        mut plan: Plan,
    ) -> Result<Plan> {
        self.pipeline.symbols = symbols;
        first.into_iter().try_for_each(|subquery| self.evaluate_subquery(subquery))?;
        plan.substitute(&self.known);
        let Pipeline { symbols, options, .. } = &mut self.pipeline;
        let (plan, summaries) = take_summaries(plan, &mut symbols.columns, options)?;
        summaries.into_iter().try_for_each(|summary| self.evaluate_subquery(summary))?;
        Ok(plan)
    }

    /// As [`Pipeline::plan`], with the values of the subqueries that have run.
    pub fn physical(&mut self, mut plan: Plan, required: &[Column]) -> Result<(Physical, Trace)> {
        plan.substitute(&self.known);
        self.pipeline.plan(plan, required)
    }

    /// For a SELECT ... FOR UPDATE that merges rows, and so needs a second `plan` to give their keys.
    fn find_rows_to_lock(&mut self, plan: Plan, locks: &Locks) -> Result<()> {
        let (plan, _) = self.physical(plan, &locks.columns())?;
        let profile = Profile::new(&plan);
        let mut root = self.executor(&profile).open(&plan)?;
        while let Some(batch) = root.next()? {
            self.lock_later(locks, &batch)?;
        }
        Ok(())
    }

    fn plan_upsert(&mut self, action: &Action) -> Result<Option<Physical>> {
        let Action::Insert { on_duplicate: OnDuplicate::Update(upsert), .. } = action else {
            return Ok(None);
        };
        let assigned = upsert.plan.output_set().among(upsert.target.new.clone());
        Ok(Some(self.physical(upsert.plan.clone(), &assigned)?.0))
    }

    /// An error becomes the subquery's value, to be raised if a row needs it.
    fn evaluate_subquery(
        &mut self,
        FirstSubquery { mut plan, values }: FirstSubquery,
    ) -> Result<()> {
        let (columns, targets): (Vec<Column>, Vec<Column>) = values.into_iter().unzip();
        plan.substitute(&self.known);
        let (plan, trace) = self.pipeline.plan_scalar(plan, &columns)?;
        let profile = Profile::new(&plan);
        let row =
            self.executor(&profile).open(&plan).and_then(|mut root| drain(&mut *root)).and_then(
                |batches| {
                    batches.first().map(|batch| Ok(batch.select(&columns)?.row(0))).transpose()
                },
            );
        profile.add_work_to(&mut self.effects.outcome.nodes);
        let bytes: usize = row.iter().flatten().flatten().map(Value::string_bytes).sum();
        self.known_strings.require_more(bytes * TEXT_COPIES, "the values of its subqueries")?;
        let mut values = Vec::new();
        for (position, target) in targets.into_iter().enumerate() {
            let value = match &row {
                Ok(Some(row)) => Expr::Literal(row[position].clone(), target.ty),
                Ok(None) => Expr::null(target.ty),
                Err(error) if matches!(error.code, Code::Interrupted | Code::NodeUnavailable) => {
                    return Err(error.clone());
                }
                Err(error) => Expr::raise(error.clone(), target.ty),
            };
            values.push((target, value));
        }
        self.known.extend(values.iter().cloned());
        self.first
            .push(RanFirst { planned: Planned { trace, plan: plan.into(), profile }, values });
        Ok(())
    }

    fn executor<'p>(&self, profile: &'p Profile) -> Executor<'p>
    where
        'a: 'p,
    {
        Executor::new(self.transaction.snapshot(), self.context, profile)
    }
}
