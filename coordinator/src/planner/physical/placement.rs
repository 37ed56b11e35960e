//! Plans a hash join that reads a large table: where it runs, which side is hashed, and which leads.
//!
//! It runs on the nodes if both sides are there and sharded by its key, or if the side that streams
//! is there and the other is small enough to send to them all. Otherwise it runs at the root.

use unnestdb_common::expr::Column;
use unnestdb_common::operators::join::{JoinKey, JoinKind, JoinSpec, JoinStrategy, Side};

use super::filters::{Prospect, Site};
use super::{JoinMethod, Op, Physical, Planner, Reader};
use crate::planner::cost::Broadcast;
use crate::planner::plan::NODE_JOIN;

/// A join whose inputs have been planned.
pub(super) struct Pair {
    pub spec: JoinSpec,
    pub inputs: [Physical; 2],
    /// The estimate for each input.
    pub rows: [f64; 2],
}

impl Pair {
    /// Only for an inner join.
    fn swap(&mut self) {
        self.spec.swap_keys();
        self.inputs.swap(0, 1);
        self.rows.swap(0, 1);
    }

    fn can_build_left(&self) -> bool {
        let JoinSpec { keys, null_aware_keys, null_aware_conditions, .. } = &self.spec;
        !keys.is_empty() && null_aware_keys.is_empty() && null_aware_conditions.is_empty()
    }

    /// The shard columns of a side, if it is a reader that a join can be added to.
    fn on_nodes(&self, side: Side) -> Option<&[Column]> {
        let input = &self.inputs[side as usize];
        let reader = input.reader().filter(|reader| reader.merge_by.is_empty());
        reader.filter(|_| !input.is_lookup()).map(|reader| &reader.shard_columns[..])
    }

    /// Whether rows that match are always in the same shard.
    fn is_colocated(&self) -> bool {
        let is_shard_key = |key: &JoinKey, side| {
            self.on_nodes(side)
                .zip(key.of(side).as_column())
                .is_some_and(|(all, own)| all.contains(&own))
        };
        self.spec
            .keys
            .iter()
            .any(|key| is_shard_key(key, Side::Left) && is_shard_key(key, Side::Right))
    }
}

impl Planner<'_> {
    /// `rows` is the estimate for the join. An inner join comes with its smaller side on the right.
    pub(super) fn place(&mut self, mut pair: Pair, rows: f64) -> Physical {
        let may_push = self.options.rules.allows(NODE_JOIN)
            && self.pushes_down()
            && pair.spec.exprs().all(|expr| self.can_push(expr));
        if may_push && pair.is_colocated() {
            let strategy = self.strategy(&mut pair, Site::Nodes);
            return self.colocated(pair, strategy, rows);
        }
        if may_push && pair.on_nodes(Side::Left).is_some() && self.broadcast_pays(&mut pair) {
            return self.broadcast(pair, rows);
        }
        let strategy = self.strategy(&mut pair, Site::Root);
        self.join_node(pair.spec, JoinMethod::Hash(strategy), pair.inputs.into(), rows)
    }

    /// The strategy of an IndexJoin whose outer side proves to be too large to look up.
    pub(super) fn fallback_strategy(&mut self, pair: &mut Pair) -> JoinStrategy {
        let build = if pair.can_build_left() { Side::Left } else { Side::Right };
        let prospect = self.prospect(pair, Side::Left, Site::Root);
        JoinStrategy { build, lead: prospect.map(|by| self.lead(pair, by, Side::Left, Site::Root)) }
    }

    /// The side that saves more leads, and the one that is then smaller is hashed.
    fn strategy(&mut self, pair: &mut Pair, site: Site) -> JoinStrategy {
        let prospects = [Side::Left, Side::Right].map(|side| self.prospect(pair, side, site));
        let mut best = prospects.into_iter().flatten().max_by(|a, b| a.saving.total_cmp(&b.saving));
        let mut held = pair.rows;
        if let Some(Prospect { side, passing, .. }) = best {
            held[side.other() as usize] *= passing;
        }
        // The leader is in memory already, so it is hashed unless the other side is much smaller.
        let leads_left = best.is_some_and(|best| best.side == Side::Left);
        let left_is_smaller = held[0] < held[1] * if leads_left { 2.0 } else { 0.5 };
        let mut build =
            if left_is_smaller && pair.can_build_left() { Side::Left } else { Side::Right };
        if build == Side::Left && pair.spec.kind == JoinKind::Inner {
            pair.swap();
            build = Side::Right;
            best.iter_mut().for_each(|best| best.side = best.side.other());
        }
        JoinStrategy { build, lead: best.map(|by| self.lead(pair, by, build, site)) }
    }

    fn colocated(&mut self, pair: Pair, strategy: JoinStrategy, rows: f64) -> Physical {
        let Pair { spec, inputs, .. } = pair;
        let (mut tasks, mut shard_columns) = (Vec::new(), Vec::new());
        for (side, mut input) in [Side::Left, Side::Right].into_iter().zip(inputs) {
            if side == Side::Left || spec.kind == JoinKind::Inner {
                shard_columns.extend(input.reader().iter().flat_map(|own| &own.shard_columns));
            }
            tasks.append(&mut input.inputs);
        }
        self.node_join(spec, strategy, tasks, shard_columns, rows)
    }

    /// A broadcast side is computed first, so it gives up being filtered by the other.
    fn broadcast_pays(&self, pair: &mut Pair) -> bool {
        let [left, right] = pair.rows;
        let passing = self.prospect(pair, Side::Right, Site::Root).map_or(1.0, |by| by.passing);
        let forgone = self.prospect(pair, Side::Left, Site::Root).map_or(0.0, |by| by.saving);
        pair.inputs[0].is_large_reader()
            && Broadcast::under(self.options).pays(right, left * passing, forgone)
    }

    fn broadcast(&mut self, mut pair: Pair, rows: f64) -> Physical {
        let prospect = self.prospect(&mut pair, Side::Right, Site::Root);
        let lead = prospect.map(|by| self.lead(&mut pair, by, Side::Right, Site::Root));
        let mut shard_columns = pair.on_nodes(Side::Left).unwrap_or_default().to_vec();
        let Pair { spec, inputs: [mut left, right], .. } = pair;
        if spec.kind == JoinKind::Inner {
            let keys =
                spec.keys.iter().filter_map(|key| key.left.as_column().zip(key.right.as_column()));
            let equal: Vec<_> = keys.filter(|(left, _)| shard_columns.contains(left)).collect();
            shard_columns.extend(equal.into_iter().map(|(_, right)| right));
        }
        let mut sent = right.output.clone();
        sent.retain(|&own| spec.columns().any(|used| used == own));
        let (max_rows, estimate) =
            (Broadcast::under(self.options).max_rows as usize, right.estimated_rows);
        left.inputs.push(self.node(Op::Broadcast { max_rows }, vec![right], sent, estimate));
        let strategy = JoinStrategy { build: Side::Right, lead };
        self.node_join(spec, strategy, left.inputs, shard_columns, rows)
    }

    /// A reader whose task joins `tasks`.
    fn node_join(
        &mut self,
        spec: JoinSpec,
        strategy: JoinStrategy,
        tasks: Vec<Physical>,
        shard_columns: Vec<Column>,
        rows: f64,
    ) -> Physical {
        let join = self.join_node(spec, JoinMethod::Hash(strategy), tasks, rows);
        let reader = Reader {
            merge_by: Vec::new(),
            shard_columns,
            is_large: true,
            is_small: false,
            threads: 1,
        };
        let output = join.output.clone();
        self.node(Op::Reader(reader), vec![join], output, rows)
    }
}
