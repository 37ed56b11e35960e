//! Plans an aggregation: hashed or streamed, and in two phases where the nodes can start it.

use itertools::Itertools;
use unnestdb_common::operators::aggregate::{Aggregate, AggregateFunction, Aggregation};
use unnestdb_common::operators::{SortKey, Step};

use super::planner::{Request, WantedOrder};
use super::{Physical, Planner};
use crate::parser::ast::AggregateMethod;
use crate::planner::cost;
use crate::planner::plan::{ColumnSet, Hinted, Plan, passed_through};

impl Planner<'_> {
    pub(super) fn aggregate(
        &mut self,
        input: &Plan,
        aggregation: &Aggregation,
        hint: Option<Hinted<AggregateMethod>>,
        request: &Request,
    ) -> Physical {
        let method =
            hint.inspect(|hint| self.symbols.hints.follow(hint.id)).map(|hint| hint.method);
        let mut aggregation = aggregation.clone();
        let lookup = super::index_join::keys_below(&aggregation.groups, &request.lookup);
        // GROUP_CONCAT shows the order of its rows.
        let natural_order = aggregation
            .aggregates
            .iter()
            .any(|(_, each)| matches!(each.function, AggregateFunction::GroupConcat(_)));
        let below = Request {
            lookup,
            natural_order,
            sharded_by: aggregation
                .groups
                .iter()
                .filter_map(|(_, expr)| expr.as_column())
                .collect(),
            ..Request::of(ColumnSet::read_by(aggregation.exprs()))
        };
        let keys = aggregation
            .groups
            .iter()
            .map(|(column, _)| SortKey { column: *column, descending: false })
            .collect_vec();
        let plain_groups =
            aggregation.groups.iter().all(|(column, expr)| expr.as_column() == Some(*column));

        let (mut input, mut streamed) =
            if keys.is_empty() || !plain_groups || method == Some(AggregateMethod::Hash) {
                (
                    self.lower(input, &below).node,
                    keys.is_empty() && method != Some(AggregateMethod::Hash),
                )
            } else {
                let penalty = if method.is_some() { cost::SORTED_ROW } else { cost::UNORDERED_ROW };
                let planned = self.wanting_order(
                    input,
                    WantedOrder { keys: keys.clone(), penalty, limit: None },
                    below,
                );
                // An IndexLookUp can hash on the nodes, but it could stream only at the root.
                let streamed = planned.ordered
                    && (method.is_some()
                        || planned.node.reader().is_none()
                        || planned.node.nodes_see_order());
                (planned.node, streamed)
            };
        if !streamed && method == Some(AggregateMethod::Stream) {
            let groups = std::mem::replace(
                &mut aggregation.groups,
                passed_through(keys.iter().map(|key| key.column)),
            );
            let columns = passed_through(input.output.clone())
                .into_iter()
                .chain(groups)
                .unique_by(|(column, _)| *column);
            input = self.projection(input, columns.collect());
            input = self.step_over(input, Step::Sort(keys.clone()));
            streamed = true;
        }
        self.in_phases(input, aggregation, streamed.then_some(keys), method.is_some())
    }

    /// `order` is that of the groups, if the aggregation streams.
    fn in_phases(
        &mut self,
        mut input: Physical,
        aggregation: Aggregation,
        order: Option<Vec<SortKey>>,
        is_hinted: bool,
    ) -> Physical {
        let step = if order.is_some() { Step::StreamAgg } else { Step::HashAgg };
        let mut order = order.unwrap_or_default();
        let pushable = self.pushes_down()
            && (order.is_empty() || input.nodes_see_order())
            && aggregation.exprs().all(|expr| self.can_push(expr))
            && (aggregation.aggregates.iter())
                .all(|(_, each)| self.options.pushdown.allows_aggregate(&each.function));
        let Some(reader) = input.reader().filter(|_| pushable) else {
            return self.step_over(input, step(aggregation));
        };

        let mut keys = aggregation.groups.iter().filter_map(|(_, expr)| expr.as_column());
        if keys.any(|key| reader.shard_columns.contains(&key)) {
            // No group spans two shards, so the shards need not be merged to keep it together.
            if reader.is_large && !is_hinted && !order.is_empty() {
                input.scan_shard_by_shard();
                order.clear();
            }
            input.set_merge_order(order);
            return self.push(input, step(aggregation));
        }
        let may_add_groups = reader.is_large && reader.merge_by.is_empty();
        let Some((partial, last)) = self.split(&aggregation) else {
            return self.step_over(input, step(aggregation));
        };
        if partial.groups.len() > last.groups.len() {
            // The nodes remove repeats for DISTINCT only if that leaves them much less to send.
            let groups = self.estimator().groups(input.estimated_rows, &partial.groups);
            let sent = groups * self.options.nodes as f64;
            if may_add_groups && self.options.gains(input.estimated_rows / 2.0, sent) {
                let input = self.push(input, Step::HashAgg(partial));
                return self.step_over(input, step(last));
            }
            return self.step_over(input, step(aggregation));
        }
        input.set_merge_order(order);
        let input = self.push(input, step(partial));
        self.step_over(input, step(last))
    }

    /// The aggregation that each node runs, and the one that combines their groups. The
    /// arguments of a DISTINCT aggregate become further group keys on the nodes.
    fn split(&mut self, whole: &Aggregation) -> Option<(Aggregation, Aggregation)> {
        let mut partial = Aggregation { groups: whole.groups.clone(), aggregates: Vec::new() };
        let mut last = Aggregation {
            groups: passed_through(whole.groups.iter().map(|(column, _)| *column)),
            aggregates: Vec::new(),
        };
        for (column, aggregate) in &whole.aggregates {
            // A node without rows would give a NULL that the root could take for the first row.
            if whole.groups.is_empty() && aggregate.function == AggregateFunction::FirstRow {
                return None;
            }
            if aggregate.distinct
                && matches!(aggregate.function, AggregateFunction::Count | AggregateFunction::Sum)
            {
                let keys =
                    aggregate.args.iter().map(|arg| self.symbols.columns.define(arg.clone()));
                let keys = keys.collect_vec();
                let args = keys.iter().map(|(key, _)| (*key).into()).collect();
                last.aggregates.push((*column, Aggregate { args, ..aggregate.clone() }));
                partial.groups.extend(keys);
                continue;
            }
            let part = self.symbols.columns.add(aggregate.ty);
            last.aggregates.push((*column, aggregate.merger(part)?));
            partial.aggregates.push((part, aggregate.clone()));
        }
        Some((partial, last))
    }
}
