//! Turns a statement's syntax into a physical plan, with no I/O.
//!
//! The `binder` makes a logical `plan`, the `optimizer` rewrites it, and the `physical` planner
//! chooses its indexes, join methods and push-downs. The last two weigh their choices by `cost`.

pub mod binder;
mod cost;
pub mod optimizer;
pub mod physical;
pub mod plan;

use unnestdb_common::expr::Column;
use unnestdb_common::{Context, Result};

use optimizer::Optimizer;
use physical::{Physical, Planner};
use plan::{Options, Plan, Symbols};

/// The logical plan as it was bound, and after each rule that changed it, with that rule's name.
pub type Trace = Vec<(&'static str, Plan)>;

/// Takes each of a statement's bound plans through the optimizer and the physical planner.
pub struct Pipeline<'a> {
    pub symbols: Symbols,
    pub options: Options,
    pub context: &'a Context,
    /// Without it, each [`Trace`] is empty.
    pub traces: bool,
}

impl<'a> Pipeline<'a> {
    pub fn new(symbols: Symbols, options: Options, context: &'a Context) -> Self {
        Self { symbols, options, context, traces: false }
    }

    /// A physical plan that gives at least the `required` columns.
    pub fn plan(&mut self, plan: Plan, required: &[Column]) -> Result<(Physical, Trace)> {
        let (plan, trace) = self.optimize(plan, required)?;
        Ok((self.planner().plan(&plan, required), trace))
    }

    /// As [`Self::plan`], with error 1242 for a second row.
    pub fn plan_scalar(&mut self, plan: Plan, required: &[Column]) -> Result<(Physical, Trace)> {
        let (plan, trace) = self.optimize(plan, required)?;
        Ok((self.planner().plan_scalar(&plan, required), trace))
    }

    fn optimize(&mut self, plan: Plan, required: &[Column]) -> Result<(Plan, Trace)> {
        let mut trace = Trace::new();
        let mut observe = |stage, plan: &Plan| {
            if self.traces && trace.last().is_none_or(|(_, last)| last != plan) {
                trace.push((stage, plan.clone()));
            }
        };
        observe("bound", &plan);
        let (symbols, options, context) = (&mut self.symbols, &self.options, self.context);
        let plan = Optimizer { symbols, context, options, required }.optimize(plan, observe)?;
        Ok((plan, trace))
    }

    fn planner(&mut self) -> Planner<'_> {
        Planner::new(&mut self.symbols, &self.options, self.context.settings.strict)
    }
}
