//! Takes a query or a write from its syntax tree to its result: bind, run the subqueries that go
//! first, optimize, plan, execute.

use itertools::Itertools;
use unnestdb_common::budget::Charge;
use unnestdb_common::codec::Key;
use unnestdb_common::expr::{Column, Expr};
use unnestdb_common::interrupt::interruptible;
use unnestdb_common::operators::{BoxedOperator, drain};
use unnestdb_common::types::Value;
use unnestdb_common::{Batch, Code, Context, Error, Result};

use super::Session;
use super::listing::{send_table, text_row};
use super::parse_memory::TEXT_COPIES;
use super::plan_cache::{KeptPlan, PlanCache};
use super::writing::Writing;
use crate::executor::{Executor, Profile};
use crate::explain::{Explanation, Planned, RanFirst, Trace};
use crate::kv::{KeysToLock, Runs};
use crate::parser::ast::{DataStatement, ExplainFormat};
use crate::planner::binder::{Action, Bound, BoundSet, Locks, OnDuplicate, ResultColumn, bind};
use crate::planner::optimizer::{Optimizer, take_summaries};
use crate::planner::physical::{Physical, Planner};
use crate::planner::plan::{Definitions, FirstSubquery, Options, Plan, Symbols};
use crate::statement::load::SetClause;
use crate::statement::{Outcome, ResultSink};
use crate::table::{Changes, SqlTransaction};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    Execute,
    Explain { analyze: bool, format: ExplainFormat },
}

/// What a statement did.
pub struct Ran {
    pub outcome: Outcome,
    /// The changes of a write, for the caller to apply.
    pub changes: Option<Changes>,
    /// The keys of the rows that a SELECT ... FOR UPDATE has read.
    locked_rows: KeysToLock,
    pub used_table: bool,
    pub is_from_cache: bool,
}

impl Ran {
    /// The keys to lock.
    pub fn keys(&self) -> impl Iterator<Item = &Key> {
        self.changes.iter().flat_map(Changes::keys).chain(&self.locked_rows.keys)
    }

    /// Further keys to lock.
    pub fn runs(&self) -> impl Iterator<Item = &Runs> {
        self.changes.iter().map(|changes| &changes.runs).chain([&self.locked_rows.runs])
    }
}

pub struct Run<'a> {
    session: &'a Session,
    transaction: &'a SqlTransaction,
    context: &'a Context,
    options: Options,
    symbols: Symbols,
    /// The values of the subqueries that have run.
    known: Definitions,
    known_strings: Charge,
    traces: bool,
    locks: Locks,
    locked_rows: KeysToLock,
    outcome: Outcome,
}

impl<'a> Run<'a> {
    pub fn new(session: &'a Session, context: &'a Context) -> Result<Self> {
        Ok(Self {
            session,
            transaction: session
                .transaction
                .as_ref()
                .ok_or_else(|| Error::internal("a statement has no transaction"))?,
            context,
            options: session.options(),
            symbols: Symbols::default(),
            known: Definitions::default(),
            known_strings: context.charge(),
            traces: false,
            locks: Locks::default(),
            locked_rows: KeysToLock::default(),
            outcome: Outcome::default(),
        })
    }

    pub fn statement(
        self,
        statement: &DataStatement,
        (parameters, plans): (&[Value], Option<&PlanCache>),
        mode: Mode,
        sink: &mut dyn ResultSink,
    ) -> Result<Ran> {
        let Self { session, transaction, context, .. } = self;
        interruptible(context.canceller(), || {
            let find = |plans: &PlanCache| {
                plans.find(
                    (session, &self.options),
                    statement,
                    transaction.catalog(),
                    parameters,
                    context,
                )
            };
            match plans.and_then(find) {
                Some((kept, is_from_cache)) => {
                    Ok(Ran { is_from_cache, ..self.run_kept(&kept, parameters, sink)? })
                }
                None => self.plan_and_run(statement, parameters, mode, sink),
            }
        })
    }

    fn run_kept(
        mut self,
        kept: &KeptPlan,
        values: &[Value],
        sink: &mut dyn ResultSink,
    ) -> Result<Ran> {
        let profile = Profile::new(&kept.plan);
        let executor = Executor::new(self.transaction.snapshot(), self.context, &profile);
        let root = executor.given(&kept.parameters, values).open(&kept.plan)?;
        let changes = self.execute(root, (&kept.action, None), Some(sink))?;
        Ok(self.finish(&profile, changes, kept.reads_table))
    }

    fn plan_and_run(
        mut self,
        statement: &DataStatement,
        parameters: &[Value],
        mode: Mode,
        sink: &mut dyn ResultSink,
    ) -> Result<Ran> {
        let (catalog, access) = (self.transaction.catalog(), self.session.access());
        let Bound { symbols, first, plan, action, locks, reads_table, has_closed_view } =
            bind(statement, catalog, self.session, &access, &self.options, parameters)?;
        if has_closed_view && mode != Mode::Execute {
            return Err(Code::ViewNotExplainable
                .error("EXPLAIN/SHOW can not be issued; lacking privileges for underlying table"));
        }
        self.symbols = symbols;
        self.traces = matches!(mode, Mode::Explain { format: ExplainFormat::Trace, .. });
        let (plan, first) = self.run_all_first(first, plan)?;
        let mut columns = action.columns();
        self.locks = locks;
        if let Some(plan) = self.locks.plan.take() {
            self.find_locked_rows(plan, mode)?;
        }
        columns.extend(self.locks.columns());
        let (plan, trace) = self.optimize(plan, &columns)?;
        let plan = self.planner().plan(&plan, &columns);
        let main = Planned { trace, profile: Profile::new(&plan), plan };
        let upsert = self.plan_upsert(&action)?;
        self.symbols.hints.warnings().for_each(|warning| self.context.warn(warning));

        let work = (&action, upsert.as_ref());
        let executor = Executor::new(self.transaction.snapshot(), self.context, &main.profile);
        let open = || executor.open(&main.plan);
        let changes = match mode {
            Mode::Execute => self.execute(open()?, work, Some(sink))?,
            Mode::Explain { analyze, format } => {
                let changes = if analyze { self.execute(open()?, work, None)? } else { None };
                let explanation = Explanation {
                    columns: &self.symbols.columns,
                    context: self.context,
                    main: &main,
                    write: action.describe(),
                    first: &first,
                };
                let (names, rows) = explanation.print(format, analyze);
                send_table(sink, names, &rows.into_iter().map(text_row).collect_vec())?;
                changes
            }
        };
        Ok(self.finish(&main.profile, changes, reads_table))
    }

    /// Runs the subqueries that go first. Gives the plan with their values.
    fn run_all_first(
        &mut self,
        subqueries: Vec<FirstSubquery>,
        mut plan: Plan,
    ) -> Result<(Plan, Vec<RanFirst>)> {
        let mut ran: Vec<_> =
            subqueries.into_iter().map(|subquery| self.run_first(subquery)).try_collect()?;
        plan.substitute(&self.known);
        let (plan, summaries) = take_summaries(plan, &mut self.symbols.columns, &self.options)?;
        for summary in summaries {
            ran.push(self.run_first(summary)?);
        }
        Ok((plan, ran))
    }

    pub fn plan_set_clause(mut self, bound: BoundSet) -> Result<SetClause> {
        let BoundSet { symbols, first, plan, columns } = bound;
        self.symbols = symbols;
        let (plan, _) = self.run_all_first(first, plan)?;
        let (plan, _) = self.optimize(plan, &columns.new)?;
        Ok(SetClause { plan: self.planner().plan(&plan, &columns.new), columns })
    }

    fn finish(self, profile: &Profile, changes: Option<Changes>, reads_table: bool) -> Ran {
        let Self { mut outcome, locked_rows, .. } = self;
        profile.add_work_to(&mut outcome.nodes);
        let used_table = reads_table || changes.is_some();
        Ran { outcome, changes, locked_rows, used_table, is_from_cache: false }
    }

    /// Runs a plan of the locks' own, which leaves none for the main plan to give.
    fn find_locked_rows(&mut self, plan: Plan, mode: Mode) -> Result<()> {
        let locks = std::mem::take(&mut self.locks);
        if matches!(mode, Mode::Explain { analyze: false, .. }) {
            return Ok(());
        }
        let (plan, _) = self.optimize(plan, &locks.columns())?;
        let plan = self.planner().plan(&plan, &locks.columns());
        let profile = Profile::new(&plan);
        let mut root =
            Executor::new(self.transaction.snapshot(), self.context, &profile).open(&plan)?;
        while let Some(batch) = root.next()? {
            locks.add_keys(&batch, &mut self.locked_rows.keys)?;
            self.locked_rows.pack_if_full(self.transaction.snapshot(), self.context)?;
        }
        Ok(())
    }

    fn planner(&mut self) -> Planner<'_> {
        Planner::new(&mut self.symbols, &self.options, self.context.settings.strict)
    }

    fn optimize(&mut self, mut plan: Plan, required: &[Column]) -> Result<(Plan, Trace)> {
        plan.substitute(&self.known);
        let mut trace = Trace::default();
        let mut observe = |stage, plan: &Plan| {
            if self.traces {
                trace.record(stage, plan);
            }
        };
        observe("bound", &plan);
        let (symbols, options) = (&mut self.symbols, &self.options);
        let plan = Optimizer { symbols, context: self.context, options, required }
            .optimize(plan, observe)?;
        Ok((plan, trace))
    }

    /// The plan of ON DUPLICATE KEY UPDATE, which gives the columns that it assigns.
    fn plan_upsert(&mut self, action: &Action) -> Result<Option<Physical>> {
        let Action::Insert { on_duplicate: OnDuplicate::Update(upsert), .. } = action else {
            return Ok(None);
        };
        let assigned = upsert.plan.output_set().among(upsert.target.new.clone());
        let (plan, _) = self.optimize(upsert.plan.clone(), &assigned)?;
        Ok(Some(self.planner().plan(&plan, &assigned)))
    }

    /// An error becomes the subquery's value, to be raised if a row needs it.
    fn run_first(&mut self, subquery: FirstSubquery) -> Result<RanFirst> {
        let (columns, targets): (Vec<Column>, Vec<Column>) = subquery.values.into_iter().unzip();
        let (plan, trace) = self.optimize(subquery.plan, &columns)?;
        let plan = self.planner().plan_scalar(&plan, &columns);
        let profile = Profile::new(&plan);
        let row = (Executor::new(self.transaction.snapshot(), self.context, &profile).open(&plan))
            .and_then(|mut root| drain(&mut *root))
            .and_then(|batches| {
                batches.first().map(|batch| Ok(batch.select(&columns)?.row(0))).transpose()
            });
        profile.add_work_to(&mut self.outcome.nodes);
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
        Ok(RanFirst { planned: Planned { trace, plan, profile }, values })
    }

    /// A query's rows go to `sink`, if there is one.
    fn execute(
        &mut self,
        mut root: BoxedOperator,
        (action, upsert): (&Action, Option<&Physical>),
        sink: Option<&mut (dyn ResultSink + '_)>,
    ) -> Result<Option<Changes>> {
        if let Action::Return(columns) = action {
            let batches = std::iter::from_fn(|| root.next().transpose()).map(|batch| {
                let batch = batch?;
                self.locks.add_keys(&batch, &mut self.locked_rows.keys)?;
                self.locked_rows.pack_if_full(self.transaction.snapshot(), self.context)?;
                Ok(batch)
            });
            return send_rows(batches, columns, sink).map(|()| None);
        }
        let mut writing = Writing::new(self.transaction, self.context, upsert);
        while let Some(batch) = root.next()? {
            writing.write(action, &batch)?;
        }
        let (changes, found_rows) = writing.finish()?;
        self.outcome.affected_rows = changes.affected_rows;
        self.outcome.matched_rows = if let Action::Update(_) = action {
            found_rows
        } else {
            changes.affected_rows + changes.unchanged_rows
        };
        self.outcome.last_insert_id = changes.insert_id;
        Ok(Some(changes))
    }
}

/// The columns are sent only once the first rows are there, so that most errors come before them.
fn send_rows(
    mut batches: impl Iterator<Item = Result<Batch>>,
    columns: &[(Column, ResultColumn)],
    sink: Option<&mut (dyn ResultSink + '_)>,
) -> Result<()> {
    let Some(sink) = sink else { return batches.try_for_each(|batch| batch.map(drop)) };
    let (columns, described): (Vec<_>, Vec<_>) = columns.iter().cloned().unzip();
    let first = batches.next().transpose()?;
    sink.columns(&described)?;
    first
        .map(Ok)
        .into_iter()
        .chain(batches)
        .try_for_each(|batch| sink.rows(&batch?.select(&columns)?))
}
