//! Binds window functions. They run after HAVING, and before the rest of the select list.

use itertools::Itertools;
use unnestdb_common::expr::{Column, Expr};
use unnestdb_common::operators::SortKey;
use unnestdb_common::operators::aggregate::{Aggregate, AggregateFunction};
use unnestdb_common::operators::window::{Window, WindowCall, WindowFunction};
use unnestdb_common::types::{DataType, Value};
use unnestdb_common::{Code, Result};

use super::Binder;
use super::aggregate::quotient_or_only;
use super::frame::signed;
use super::named_windows::resolved;
use super::scope::Clause;
use super::subquery::Pending;
use crate::parser::ast::{self};
use crate::planner::plan::{Columns, Plan};

/// The calls of one window function in the text, of which AVG makes two.
pub struct WindowUse {
    partition: Vec<Expr>,
    /// Each with whether it descends.
    order: Vec<(Expr, bool)>,
    calls: Vec<(Column, WindowCall)>,
    pub pending: Vec<Pending>,
}

impl WindowUse {
    pub fn parts_mut(&mut self) -> (Vec<&mut Expr>, &mut [Pending]) {
        let order = self.order.iter_mut().map(|(expr, _)| expr);
        let calls = self.calls.iter_mut().flat_map(|(_, call)| call.exprs_mut());
        (self.partition.iter_mut().chain(order).chain(calls).collect(), &mut self.pending)
    }
}

/// Puts the windows on `plan`. Functions over the same window share one sort.
pub fn compute_windows(mut plan: Plan, uses: Vec<WindowUse>, columns: &mut Columns) -> Plan {
    let mut merged: Vec<WindowUse> = Vec::new();
    for mut each in uses {
        plan = plan.attach(each.pending.drain(..));
        match merged
            .iter_mut()
            .find(|other| other.partition == each.partition && other.order == each.order)
        {
            Some(other) => other.calls.append(&mut each.calls),
            None => merged.push(each),
        }
    }
    merged.into_iter().fold(plan, |plan, WindowUse { partition, order, calls, .. }| {
        let (available, mut defined) = (plan.output_set(), Vec::new());
        let mut column_of = |expr: Expr| {
            let (column, expr) = columns.reuse_or_define(expr, &available);
            defined.push((column, expr));
            column
        };
        let partition = partition.into_iter().map(&mut column_of).collect();
        let order = order
            .into_iter()
            .map(|(expr, descending)| SortKey { column: column_of(expr), descending })
            .collect();
        Plan::Window {
            input: Box::new(plan.extend(defined)),
            window: Window { partition, order, calls },
        }
    })
}

impl Binder<'_> {
    pub(super) fn window_call(&mut self, call: &ast::WindowCall) -> Result<Expr> {
        let block = self.block();
        if !matches!(block.clause, Clause::Select | Clause::OrderBy)
            || block.in_aggregate
            || block.in_window
        {
            return Err(Code::WindowNotAllowed.error(format!(
                "You cannot use the window function '{}' in this context.",
                call.name
            )));
        }
        let spec = resolved(&call.window, &block.named_windows, 0)?;
        // Its expressions are evaluated for every row, whatever branch the call is in.
        let outer = (std::mem::take(&mut block.guards), std::mem::take(&mut block.pending));
        block.in_window = true;

        let partition =
            spec.partition_by.iter().map(|key| self.window_key(key)).collect::<Result<_>>()?;
        let order = spec
            .order_by
            .iter()
            .map(|key| Ok((self.window_key(&key.expr)?, key.descending)))
            .collect::<Result<Vec<_>>>()?;
        let frame = self.frame(spec.frame.as_ref(), &order)?;
        let functions = self.window_functions(call)?;
        let calls = (functions.into_iter())
            .map(|function| {
                (
                    self.symbols.columns.add(function.ty()),
                    WindowCall { function, frame: frame.clone() },
                )
            })
            .collect_vec();

        let values = calls.iter().map(|(column, _)| Expr::from(*column)).collect_vec();
        let block = self.block();
        (block.guards, block.in_window) = (outer.0, false);
        let pending = std::mem::replace(&mut block.pending, outer.1);
        block.windows.push(WindowUse { partition, order, calls, pending });
        quotient_or_only(values)
    }

    fn window_key(&mut self, key: &ast::Expr) -> Result<Expr> {
        if let ast::Expr::Literal(Value::Int(_)) = key {
            return Err(Code::WindowOrdinal.error("Window: ORDER BY or PARTITION BY uses legacy position indication which is not supported, use expression."));
        }
        self.shareable(key)
    }

    /// One function, or the sum and the count of an AVG.
    fn window_functions(&mut self, call: &ast::WindowCall) -> Result<Vec<WindowFunction>> {
        let name = call.name.as_str();
        let function = match (name, &call.args[..]) {
            ("row_number", []) => WindowFunction::RowNumber,
            ("rank", []) => WindowFunction::Rank,
            ("dense_rank", []) => WindowFunction::DenseRank,
            ("percent_rank", []) => WindowFunction::PercentRank,
            ("cume_dist", []) => WindowFunction::CumeDist,
            ("ntile", [buckets]) => WindowFunction::Ntile(self.count(buckets, 1, name)?),
            ("first_value", [value]) => WindowFunction::Nth { value: self.scalar(value)?, n: 1 },
            ("nth_value", [value, n]) => {
                WindowFunction::Nth { value: self.scalar(value)?, n: self.count(n, 1, name)? }
            }
            ("last_value", [value]) => WindowFunction::Last(self.scalar(value)?),
            ("lead" | "lag", [value, rest @ ..]) if rest.len() <= 2 => {
                let value = self.scalar(value)?;
                let rows = signed(
                    rest.first().map_or(Ok(1), |rows| self.count(rows, 0, name))?,
                    name == "lag",
                );
                let default =
                    rest.get(1).map_or(Ok(Value::Null.into()), |default| self.scalar(default))?;
                let ty = DataType::common([value.ty(), default.ty()]);
                WindowFunction::Shift { value: value.cast(ty), rows, default: default.cast(ty) }
            }
            (_, args) => {
                let functions = AggregateFunction::computing(name).ok_or_else(|| {
                    Code::Syntax
                        .error(format!("{name} with these arguments is not a window function"))
                })?;
                let args = args.iter().map(|arg| {
                    let arg = self.aggregate_argument(&functions, arg)?;
                    Ok(self.computed_once(arg))
                });
                let args = args.collect::<Result<Vec<_>>>()?;
                let aggregate = |function| {
                    Aggregate::new(function, args.clone(), false).map(WindowFunction::Aggregate)
                };
                return functions.into_iter().map(aggregate).collect();
            }
        };
        Ok(vec![function])
    }
}
