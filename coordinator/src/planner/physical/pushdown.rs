//! Moves steps from the root into the task that a reader sends to the nodes.

use itertools::Itertools;
use unnestdb_common::expr::{Column, Expr};
use unnestdb_common::operators::{GroupLimit, SortKey, Step};
use unnestdb_common::task::ScanOrder;
use unnestdb_common::types::DataType;

use super::{Op, Physical, Planner, Reader};
use crate::planner::plan::NODE_PUSH_DOWN;
use crate::planner::plan::passed_through;

impl Physical {
    pub(super) fn reader(&self) -> Option<&Reader> {
        match &self.op {
            Op::Reader(reader) => Some(reader),
            _ => None,
        }
    }

    pub(super) fn is_large_reader(&self) -> bool {
        self.reader().is_some_and(|reader| reader.is_large)
    }

    pub(super) fn is_lookup(&self) -> bool {
        self.inputs.len() == 2
    }

    /// Whether it is a reader whose nodes see their rows in the order that it gives them in. An
    /// IndexLookUp restores its order only at the root.
    pub(super) fn nodes_see_order(&self) -> bool {
        self.reader().is_some_and(|reader| !self.is_lookup() || reader.merge_by.is_empty())
    }

    pub(super) fn set_merge_order(&mut self, keys: Vec<SortKey>) {
        if let Op::Reader(reader) = &mut self.op {
            reader.merge_by = keys;
        }
    }

    pub(super) fn scan_shard_by_shard(&mut self) {
        match (&mut self.op, self.inputs.first_mut()) {
            (Op::Scan(scan), _) => scan.order = ScanOrder::Any,
            (_, input) => input.into_iter().for_each(Self::scan_shard_by_shard),
        }
    }
}

impl Planner<'_> {
    pub(super) fn pushes_down(&self) -> bool {
        self.options.rules.allows(NODE_PUSH_DOWN)
    }

    /// A volatile function runs at the root, where it is evaluated once for each row that needs it.
    pub(super) fn can_push(&self, expr: &Expr) -> bool {
        self.pushes_down() && !expr.is_volatile() && self.options.pushdown.allows(expr)
    }

    /// Adds a step to a reader's last task.
    pub(super) fn push(&mut self, mut reader: Physical, step: Step) -> Physical {
        if let Op::Reader(Reader { shard_columns, .. }) = &mut reader.op {
            let definitions = match &step {
                Step::Projection(columns) => &columns[..],
                Step::HashAgg(aggregation) | Step::StreamAgg(aggregation) => &aggregation.groups,
                _ => &[],
            };
            for (column, expr) in definitions {
                if expr
                    .as_column()
                    .is_some_and(|own| own != *column && shard_columns.contains(&own))
                {
                    shard_columns.push(*column);
                }
            }
        }
        if let Some(top) = reader.inputs.pop() {
            let top = self.step_over(top, step);
            (reader.output, reader.estimated_rows) = (top.output.clone(), top.estimated_rows);
            reader.inputs.push(top);
        }
        reader
    }

    pub(super) fn selection(&mut self, mut input: Physical, mut conditions: Vec<Expr>) -> Physical {
        let pushed = conditions
            .extract_if(.., |condition| input.reader().is_some() && self.can_push(condition))
            .collect_vec();
        if !pushed.is_empty() {
            input = self.push(input, Step::Selection(pushed));
        }
        if conditions.is_empty() {
            input
        } else {
            self.step_over(input, Step::Selection(conditions))
        }
    }

    /// The nodes compute a projection unless it gives more to send than it reads. Over a large table
    /// it may give somewhat more, since the operators above it can then stay there too.
    pub(super) fn projection(&mut self, input: Physical, columns: Vec<(Column, Expr)>) -> Physical {
        if columns.iter().all(|(column, expr)| expr.as_column() == Some(*column)) {
            return input;
        }
        let growth = if input.is_large_reader() { 2.0 } else { 1.0 };
        let narrows = width(columns.iter().map(|(column, _)| *column))
            <= growth * width(input.output.iter().copied());
        match input.reader() {
            Some(reader) if narrows && columns.iter().all(|(_, expr)| self.can_push(expr)) => {
                let order = passed_through(reader.merge_by.iter().map(|key| key.column));
                let columns =
                    columns.into_iter().chain(order).unique_by(|(column, _)| *column).collect();
                self.push(input, Step::Projection(columns))
            }
            _ => self.step_over(input, Step::Projection(columns)),
        }
    }

    /// Has each node stop after `count` rows.
    pub(super) fn push_limit(&mut self, mut input: Physical, count: u64) -> Physical {
        let limit = Step::Limit { offset: 0, count };
        if !self.pushes_down() {
            return input;
        }
        if input.reader().is_some()
            && input.is_lookup()
            && matches!(input.inputs[1].op, Op::Scan(_))
        {
            let entries = input.inputs.remove(0);
            let entries = self.step_over(entries, limit);
            input.inputs.insert(0, entries);
            return input;
        }
        if input.nodes_see_order() { self.push(input, limit) } else { input }
    }

    /// Has each node send only its first `count` rows by `keys`. Ties keep the reader's order.
    pub(super) fn push_top_n(
        &mut self,
        mut input: Physical,
        keys: &[SortKey],
        count: u64,
    ) -> Physical {
        let Some(reader) = input.reader().filter(|_| self.pushes_down() && input.nodes_see_order())
        else {
            return input;
        };
        // A large table has no order for ties to keep, and a merge would cost it its threads.
        let has_order = !reader.is_large || !reader.merge_by.is_empty();
        if has_order && !input.is_lookup() {
            input.set_merge_order([keys, &reader.merge_by].concat());
        }
        self.push(input, Step::TopN { keys: keys.to_vec(), offset: 0, count })
    }

    /// Over a large table, the nodes find each partition's first rows, or the candidates for them.
    pub(super) fn group_limit(&mut self, mut input: Physical, limit: &GroupLimit) -> Physical {
        if let Some(reader) = input.reader()
            && reader.is_large
            && reader.merge_by.is_empty()
            && self.pushes_down()
        {
            if limit.partition.iter().any(|column| reader.shard_columns.contains(column)) {
                return self.push(input, Step::GroupLimit(limit.clone()));
            }
            let count = limit.offset.saturating_add(limit.count);
            input = self
                .push(input, Step::GroupLimit(GroupLimit { offset: 0, count, ..limit.clone() }));
        }
        self.step_over(input, Step::GroupLimit(limit.clone()))
    }

    /// Keeps the nodes from sending the columns that only their own steps needed, and gives threads
    /// to the tasks that read much and in no order.
    pub(super) fn finish_readers(&mut self, node: &mut Physical) {
        node.inputs.iter_mut().for_each(|input| self.finish_readers(input));
        let is_limit = |node: &Physical| matches!(node.op, Op::Step(Step::Limit { .. }));
        let Op::Reader(reader) = &mut node.op else { return };
        if reader.is_large && reader.merge_by.is_empty() && !node.inputs.iter().any(is_limit) {
            reader.threads = self.options.threads;
        }
        let sent = passed_through(
            node.output.iter().copied().chain(reader.merge_by.iter().map(|key| key.column)),
        );
        if let Some(top) = node.inputs.pop_if(|top| top.output.len() > sent.len()) {
            node.inputs.push(self.step_over(top, Step::Projection(sent)));
        }
    }
}

/// A guess at the bytes in a row.
pub(super) fn width(columns: impl IntoIterator<Item = Column>) -> f64 {
    let of_type = |column: Column| match column.ty {
        DataType::Text | DataType::Collated(_) | DataType::Binary | DataType::Json => 64.0,
        _ => 8.0,
    };
    columns.into_iter().map(of_type).sum()
}
