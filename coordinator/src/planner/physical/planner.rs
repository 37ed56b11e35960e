//! Chooses an operator for each node of the logical plan.

use itertools::Itertools;
use unnestdb_common::expr::{Column, Expr};
use unnestdb_common::operators::join::JoinKey;
use unnestdb_common::operators::window::Window;
use unnestdb_common::operators::{SortKey, Step};

use super::{Op, Physical, Recursion};
use crate::planner::cost;
use crate::planner::plan::Options;
use crate::planner::plan::{self, Branch, ColumnSet, Estimator, Plan, Symbols};

/// What an operator wants of its input.
#[derive(Clone, Default)]
pub(super) struct Request {
    /// Others may come too.
    pub columns: ColumnSet,
    /// The rows' order can reach the user, who expects that of a small table's key.
    pub natural_order: bool,
    pub order: Option<WantedOrder>,
    /// The input is the inner side of an IndexJoin on these keys.
    pub lookup: Vec<JoinKey>,
    /// The operator can stay on the nodes if its input is sharded by one of these.
    pub sharded_by: Vec<Column>,
}

/// An order that the input gives if an index makes that cheaper than doing without.
#[derive(Clone)]
pub(super) struct WantedOrder {
    pub keys: Vec<SortKey>,
    /// What doing without costs, for each row.
    pub penalty: f64,
    /// The rows that will be read.
    pub limit: Option<u64>,
}

impl Request {
    pub fn of(columns: ColumnSet) -> Self {
        Self { columns, ..Self::default() }
    }

    /// A request that passes on only the wish for natural order.
    pub fn for_input(&self, columns: ColumnSet) -> Self {
        Self { natural_order: self.natural_order, ..Self::of(columns) }
    }
}

/// An operator, and whether it gives the order that was wanted.
pub(super) struct Planned {
    pub node: Physical,
    pub ordered: bool,
}

impl From<Physical> for Planned {
    fn from(node: Physical) -> Self {
        Self { node, ordered: false }
    }
}

pub struct Planner<'a> {
    pub(super) symbols: &'a mut Symbols,
    pub(super) options: &'a Options,
    /// Whether a warning is an error, as it is in a write.
    pub(super) strict: bool,
    /// How many operators and runtime filters have been numbered.
    nodes: usize,
    pub(super) filters: u32,
}

impl<'a> Planner<'a> {
    pub fn new(symbols: &'a mut Symbols, options: &'a Options, strict: bool) -> Self {
        Self { symbols, options, strict, nodes: 0, filters: 0 }
    }

    /// A plan that gives at least `columns`.
    pub fn plan(mut self, plan: &Plan, columns: &[Column]) -> Physical {
        let root = self.root(plan, columns);
        self.finish(root)
    }

    /// As [`Self::plan`], with error 1242 for a second row.
    pub fn plan_scalar(mut self, plan: &Plan, columns: &[Column]) -> Physical {
        let mut root = self.root(plan, columns);
        if !plan.has_at_most_one_row() {
            root = self.max_one_row(root);
        }
        self.finish(root)
    }

    fn root(&mut self, plan: &Plan, columns: &[Column]) -> Physical {
        let request =
            Request { natural_order: true, ..Request::of(columns.iter().copied().collect()) };
        self.lower(plan, &request).node
    }

    fn finish(mut self, mut root: Physical) -> Physical {
        self.finish_readers(&mut root);
        root.id = self.nodes + 1;
        root
    }

    pub(super) fn estimator(&self) -> Estimator<'_> {
        Estimator(&self.symbols.columns)
    }

    pub(super) fn node(
        &mut self,
        op: Op,
        inputs: Vec<Physical>,
        output: Vec<Column>,
        estimated_rows: f64,
    ) -> Physical {
        self.nodes += 1;
        Physical { id: self.nodes, op, inputs, output, estimated_rows }
    }

    /// Puts a step directly over `input`, on whichever side that runs.
    pub(super) fn step_over(&mut self, input: Physical, step: Step) -> Physical {
        let rows = input.estimated_rows;
        let rows = match &step {
            Step::Selection(conditions) => self.estimator().filtered(rows, conditions),
            Step::HashAgg(aggregation) | Step::StreamAgg(aggregation) => {
                self.estimator().groups(rows, &aggregation.groups)
            }
            Step::TopN { count, .. } | Step::Limit { count, .. } => rows.min(*count as f64),
            Step::GroupLimit(limit) => self.estimator().within_group_limit(rows, limit),
            Step::Projection(_) | Step::Sort(_) | Step::Window(_) => rows,
        };
        let output = step.output(&input.output);
        self.node(Op::Step(step), vec![input], output, rows)
    }

    pub(super) fn max_one_row(&mut self, input: Physical) -> Physical {
        let output = input.output.clone();
        self.node(Op::MaxOneRow, vec![input], output, 1.0)
    }

    pub(super) fn lower(&mut self, plan: &Plan, request: &Request) -> Planned {
        let mut planned = match plan {
            Plan::Scan(scan) => self.read(scan, &[], request),
            Plan::Values { columns, rows } => self
                .node(Op::Values(rows.clone()), Vec::new(), columns.clone(), rows.len() as f64)
                .into(),
            Plan::Filter { input, conditions } => self.filter(input, conditions, request),
            Plan::Project { input, columns } => self.project(input, columns, request),
            Plan::Aggregate { input, aggregation, hint } => {
                self.aggregate(input, aggregation, *hint, request).into()
            }
            Plan::Join(join) => self.join(join, request).into(),
            Plan::Sort { input, keys } => {
                self.sorted(input, keys, request.for_input(request.columns.clone())).into()
            }
            Plan::Limit { input, offset, count } => {
                self.limit(input, *offset, *count, request).into()
            }
            Plan::Union { columns, branches } => self.union(columns, branches, request).into(),
            Plan::GroupLimit { input, limit } => {
                let columns = request.columns.clone().with(plan.key_columns());
                let sharded_by = limit.partition.clone();
                let below = Request { natural_order: true, sharded_by, ..Request::of(columns) };
                let input = self.lower(input, &below).node;
                self.group_limit(input, limit).into()
            }
            Plan::Window { input, window } => self
                .window(
                    input,
                    window,
                    ColumnSet::read_by(plan.exprs()).with(request.columns.iter()),
                )
                .into(),
            Plan::With { id, definition, body } => {
                let shared =
                    Request { natural_order: true, ..Request::of(body.columns_read_from(*id)) };
                let inputs = vec![
                    self.lower(definition, &shared).node,
                    self.lower(body, &request.for_input(request.columns.clone())).node,
                ];
                let (output, rows) = (inputs[1].output.clone(), inputs[1].estimated_rows);
                self.node(Op::With(*id), inputs, output, rows).into()
            }
            Plan::SharedScan(scan) => {
                let (sources, output) = scan.columns.iter().copied().unzip();
                self.node(Op::SharedScan(scan.id, sources), Vec::new(), output, scan.rows).into()
            }
            Plan::Recursion(recursion) => {
                self.recursion(recursion, self.estimator().rows(plan), request).into()
            }
        };
        if let Op::Reader(_) = planned.node.op {
            planned.node.output.retain(|column| request.columns.contains(*column));
        }
        planned
    }

    fn filter(&mut self, input: &Plan, conditions: &[Expr], request: &Request) -> Planned {
        if let Plan::Scan(scan) = input {
            return self.read(scan, conditions, request);
        }
        let columns = ColumnSet::read_by(conditions).with(request.columns.iter());
        let input = self.lower(input, &Request { columns, ..request.clone() });
        Planned { node: self.selection(input.node, conditions.to_vec()), ..input }
    }

    fn project(&mut self, input: &Plan, columns: &[(Column, Expr)], request: &Request) -> Planned {
        let columns = columns
            .iter()
            .filter(|(column, expr)| request.columns.contains(*column) || expr.assigns_variable())
            .cloned()
            .collect_vec();
        let available = input.output_set();
        let below = Request {
            columns: ColumnSet::read_by(columns.iter().map(|(_, expr)| expr)),
            // What a user variable is given depends on the order of the rows.
            natural_order: request.natural_order
                || columns.iter().any(|(_, expr)| expr.assigns_variable()),
            order: request
                .order
                .clone()
                .filter(|order| order.keys.iter().all(|key| available.contains(key.column))),
            lookup: request.lookup.clone(),
            sharded_by: request.sharded_by.clone(),
        };
        let input = self.lower(input, &below);
        Planned { node: self.projection(input.node, columns), ..input }
    }

    /// Plans `input` so that its rows come in the order of `keys`.
    pub(super) fn sorted(&mut self, input: &Plan, keys: &[SortKey], request: Request) -> Physical {
        let input = self.wanting_order(
            input,
            WantedOrder { keys: keys.to_vec(), penalty: cost::SORTED_ROW, limit: None },
            request,
        );
        if input.ordered {
            input.node
        } else {
            self.step_over(input.node, Step::Sort(keys.to_vec()))
        }
    }

    pub(super) fn wanting_order(
        &mut self,
        input: &Plan,
        order: WantedOrder,
        mut request: Request,
    ) -> Planned {
        request.columns.extend(order.keys.iter().map(|key| key.column));
        self.lower(input, &Request { order: Some(order), ..request })
    }

    fn limit(&mut self, input: &Plan, offset: u64, count: u64, request: &Request) -> Physical {
        let below = Request { natural_order: true, ..Request::of(request.columns.clone()) };
        let rows = offset.saturating_add(count);
        let input = match input {
            Plan::Sort { input, keys } => {
                let order = WantedOrder {
                    keys: keys.clone(),
                    penalty: cost::SORTED_ROW,
                    limit: Some(rows),
                };
                let input = self.wanting_order(input, order, below);
                if !input.ordered {
                    let input = self.push_top_n(input.node, keys, rows);
                    return self.step_over(input, Step::TopN { keys: keys.clone(), offset, count });
                }
                input.node
            }
            _ => self.lower(input, &below).node,
        };
        let input = self.push_limit(input, rows);
        self.step_over(input, Step::Limit { offset, count })
    }

    fn window(&mut self, input: &Plan, window: &Window, columns: ColumnSet) -> Physical {
        let partition =
            window.partition.iter().map(|column| SortKey { column: *column, descending: false });
        let keys =
            partition.chain(window.order.iter().copied()).unique_by(|key| key.column).collect_vec();
        let request = Request { natural_order: true, ..Request::of(columns) };
        let input = if keys.is_empty() {
            self.lower(input, &request).node
        } else {
            self.sorted(input, &keys, request)
        };
        self.step_over(input, Step::Window(window.clone()))
    }

    fn union(&mut self, columns: &[Column], branches: &[Branch], request: &Request) -> Physical {
        let inputs = branches.iter().map(|branch| self.branch(branch, request)).collect_vec();
        let rows = inputs.iter().map(|input| input.estimated_rows).sum();
        let sources = branches.iter().map(|branch| branch.columns.clone()).collect();
        self.node(Op::Union(sources), inputs, columns.to_vec(), rows)
    }

    fn recursion(&mut self, recursion: &plan::Recursion, rows: f64, request: &Request) -> Physical {
        let plan::Recursion { id, columns, seed, step, distinct } = recursion;
        let inputs = vec![self.branch(seed, request), self.branch(step, request)];
        let (seed, step, max_depth) =
            (seed.columns.clone(), step.columns.clone(), self.options.max_recursion_depth);
        self.node(
            Op::Recursion(Recursion { id: *id, seed, step, distinct: *distinct, max_depth }),
            inputs,
            columns.clone(),
            rows,
        )
    }

    fn branch(&mut self, branch: &Branch, request: &Request) -> Physical {
        self.lower(&branch.plan, &request.for_input(branch.columns.iter().copied().collect())).node
    }
}
