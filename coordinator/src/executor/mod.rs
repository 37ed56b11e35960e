//! Runs a physical plan.
//!
//! The operators that need no cluster are in `unnestdb_common::operators`. This module opens them,
//! and adds those that send requests: the readers, IndexJoin and Apply.

mod apply;
mod dispatch;
mod join;
mod profile;
mod ranges;
mod reader;
mod rows;
mod shared;

use std::rc::Rc;

use unnestdb_common::expr::{Column, Expr};
use unnestdb_common::operators::join::{JoinSpec, RuntimeFilter};
use unnestdb_common::operators::{BoxedOperator, Step, from_batches, max_one_row, measured};
use unnestdb_common::types::Value;
use unnestdb_common::{Batch, Context, Error, Result};

use crate::kv::Transaction;
use crate::planner::physical::{Op, Physical};
use crate::planner::plan::{Definitions, SharedId};
pub use profile::{Choice, Profile};

/// What the operators of one plan are opened with. Opening does no I/O; the first pull does.
#[derive(Clone)]
pub struct Executor<'a> {
    transaction: &'a Transaction,
    context: &'a Context,
    profile: &'a Profile,
    /// The values of the outer rows of the Applies above.
    bindings: Rc<Definitions>,
    /// The outer rows of the IndexJoin above.
    lookup_rows: Option<Batch>,
    /// The runtime filters that the joins above have made.
    filters: Vec<RuntimeFilter>,
    /// The shared rows that the operators above have defined.
    shared: Vec<(SharedId, shared::SharedRows<'a>)>,
}

impl<'a> Executor<'a> {
    pub fn new(transaction: &'a Transaction, context: &'a Context, profile: &'a Profile) -> Self {
        Self {
            transaction,
            context,
            profile,
            bindings: Rc::default(),
            lookup_rows: None,
            filters: Vec::new(),
            shared: Vec::new(),
        }
    }

    /// An executor under which each of the free `columns` has its value in `values`.
    pub fn given(&self, columns: &[Column], values: &[Value]) -> Self {
        let mut bindings = Definitions::clone(&self.bindings);
        bindings.extend(
            columns
                .iter()
                .zip(values)
                .map(|(column, value)| (*column, Expr::Literal(value.clone(), column.ty))),
        );
        Self { bindings: Rc::new(bindings), ..self.clone() }
    }

    pub fn open(&self, node: &'a Physical) -> Result<BoxedOperator<'a>> {
        let input = |position: usize| self.open(&node.inputs[position]);
        let operator = match &node.op {
            Op::Values(rows) => from_batches(self.values(&node.output, rows)?),
            Op::Reader(reader) => self.reader(node, reader),
            Op::Broadcast { .. } => rows::renamed(input(0)?, &node.output, &node.output),
            Op::Scan(_) => return Err(Error::internal("a scan is not under a reader")),
            Op::Step(step) => self.bound_step(step).open(input(0)?, self.context),
            Op::MaxOneRow => max_one_row(input(0)?),
            Op::Union(sources) => self.union(node, sources),
            Op::With(id) => self.sharing(*id, input(0)?).open(&node.inputs[1])?,
            Op::SharedScan(id, sources) => self.shared_scan(*id, sources, &node.output)?,
            Op::Recursion(recursion) => self.recursion(node, recursion)?,
            Op::Join(spec, method) => self.join(node, spec, method)?,
        };
        Ok(measured(operator, self.profile.root_stats(node), self.context))
    }

    /// Puts the outer rows' values in place of their columns.
    fn bind<'e>(&self, exprs: impl IntoIterator<Item = &'e mut Expr>) {
        if !self.bindings.is_empty() {
            exprs.into_iter().for_each(|expr| self.bindings.substitute(expr));
        }
    }

    fn bound_step(&self, step: &Step) -> Step {
        let mut step = step.clone();
        self.bind(step.exprs_mut());
        step
    }

    fn bound_spec(&self, spec: &JoinSpec) -> JoinSpec {
        let mut spec = spec.clone();
        self.bind(spec.exprs_mut());
        spec
    }
}
