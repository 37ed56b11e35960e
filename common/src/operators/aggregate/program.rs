//! Works out what an aggregation's functions have in common, so as to compute it once.

use foldhash::{HashMap, HashMapExt};

use super::{Aggregate, AggregateFunction, Aggregation};
use crate::expr::{Column, Expr};
use crate::ids::ColumnId;
use crate::operators::keys::evaluate_all;
use crate::{Batch, Context, Result};

const GROWTH: usize = 8;

/// An aggregation without repeats among its aggregates or their arguments.
///
/// In `SUM(a * b), COUNT(a * b), SUM(a * b * c)`, the first product is `shared` as a column `t`,
/// which leaves `SUM(t), COUNT(t), SUM(t * c)`.
pub(super) struct Program {
    keys: Vec<Expr>,
    /// Each may read those before it.
    shared: Vec<(Column, Expr)>,
    pub aggregates: Vec<Aggregate>,
    /// For each of the aggregation's aggregates, the one of `aggregates` that computes it.
    pub sources: Vec<usize>,
    pub output: Vec<Column>,
    pub is_volatile: bool,
    /// Whether a group's state grows with its rows.
    pub keeps_values: bool,
}

impl Program {
    pub fn new(aggregation: Aggregation) -> Self {
        let output = aggregation.output();
        let is_volatile = aggregation.exprs().any(Expr::is_volatile);
        let keys: Vec<_> = aggregation.groups.into_iter().map(|(_, expr)| expr).collect();
        let mut aggregates: Vec<_> =
            aggregation.aggregates.into_iter().map(|(_, call)| call).collect();
        let (mut sources, mut shared) = ((0..aggregates.len()).collect(), Vec::new());
        if aggregates.len() > 1 && !is_volatile {
            sources = remove_repeats(&mut aggregates);
            shared = share_arguments(&mut aggregates);
        }
        let keeps_values = aggregates.iter().any(|call| {
            call.distinct || matches!(call.function, AggregateFunction::GroupConcat(_))
        });
        Self { keys, shared, aggregates, sources, output, is_volatile, keeps_values }
    }

    pub fn is_grouped(&self) -> bool {
        !self.keys.is_empty()
    }

    /// What to reserve for groups that take `bytes`. Those that keep values need room to grow,
    /// since a group that is in memory stays there.
    pub fn claim(&self, bytes: usize) -> usize {
        if self.keeps_values && self.is_grouped() { GROWTH * bytes } else { bytes }
    }

    pub fn evaluate_keys(&self, batch: &Batch, context: &Context) -> Result<Batch> {
        evaluate_all(&self.keys, batch, context)
    }

    /// The arguments of each of `aggregates`.
    pub fn evaluate_arguments(&self, mut batch: Batch, context: &Context) -> Result<Vec<Batch>> {
        for (column, expr) in &self.shared {
            let array = expr.evaluate(&batch, context)?;
            batch = batch.beside(&Batch::new([*column], vec![array], batch.rows()));
        }
        self.aggregates.iter().map(|call| evaluate_all(&call.args, &batch, context)).collect()
    }
}

/// Gives the position, among those that remain, of each aggregate's equal.
fn remove_repeats(aggregates: &mut Vec<Aggregate>) -> Vec<usize> {
    let mut positions = HashMap::new();
    let sources = aggregates.iter().map(|aggregate| {
        let next = positions.len();
        *positions.entry(aggregate).or_insert(next)
    });
    let sources: Vec<_> = sources.collect();
    let (mut source, mut kept) = (sources.iter(), 0);
    aggregates.retain(|_| {
        let is_first = source.next() == Some(&kept);
        kept += usize::from(is_first);
        is_first
    });
    sources
}

/// Turns into a column each computed argument that a later one equals or contains. Only whole
/// arguments are shared, since they are evaluated for every row in any case.
fn share_arguments(aggregates: &mut [Aggregate]) -> Vec<(Column, Expr)> {
    let mut known = HashMap::new();
    let mut computed = Vec::new();
    let mut is_reused = false;
    let mut rewritten = Vec::new();
    for arg in aggregates.iter().flat_map(|aggregate| &aggregate.args) {
        let mut expr = arg.clone();
        is_reused |= replace_known(&mut expr, &known);
        if expr.as_call().is_some() {
            let column = Column { id: ColumnId(u32::MAX - computed.len() as u32), ty: expr.ty() };
            known.insert(arg, column);
            computed.push((column, std::mem::replace(&mut expr, column.into())));
        }
        rewritten.push(expr);
    }
    if !is_reused {
        return Vec::new();
    }
    let args = aggregates.iter_mut().flat_map(|aggregate| &mut aggregate.args);
    args.zip(rewritten).for_each(|(arg, expr)| *arg = expr);
    computed
}

/// Tells whether it replaced anything.
fn replace_known(expr: &mut Expr, known: &HashMap<&Expr, Column>) -> bool {
    if let Some(&column) = known.get(&*expr) {
        *expr = column.into();
        return true;
    }
    let Expr::Call(call) = expr else { return false };
    call.args.iter_mut().map(|arg| usize::from(replace_known(arg, known))).sum::<usize>() > 0
}
