//! Chooses a join's method. `placement` goes on from there for a hash join of large tables.

use itertools::Itertools;
use unnestdb_common::expr::Expr;
use unnestdb_common::operators::join::{JoinSpec, JoinStrategy, Side};
use unnestdb_common::operators::{SortKey, Step};

use super::index_join::{Access, only_table, repeat_estimates};
use super::placement::Pair;
use super::planner::Request;
use super::{JoinMethod, Op, Physical, Planner};
use crate::parser::ast::JoinMethod as Hint;
use crate::planner::plan::INDEX_LOOKUP;
use crate::planner::plan::{ColumnSet, Dependence, Join, JoinKind, Plan, raises};

/// A join with its sides in the order in which they run: the left streams.
pub(super) struct Oriented<'p> {
    pub sides: [&'p Plan; 2],
    pub rows: [f64; 2],
    pub spec: JoinSpec,
}

impl Oriented<'_> {
    fn swapped(&self) -> Self {
        let mut spec = self.spec.clone();
        spec.swap_keys();
        Self { sides: [self.sides[1], self.sides[0]], rows: [self.rows[1], self.rows[0]], spec }
    }
}

impl Planner<'_> {
    pub(super) fn join(&mut self, join: &Join, request: &Request) -> Physical {
        let sides = [&join.left, &join.right];
        let [left_rows, right_rows] = sides.map(|side| self.estimator().rows(side));
        let rows = self.estimator().joined(join, left_rows, right_rows);
        let mut below =
            request.for_input(ColumnSet::read_by(join.exprs()).with(request.columns.iter()));
        let written = Oriented { sides, rows: [left_rows, right_rows], spec: spec(join, request) };
        match join.dependence {
            Dependence::None => {}
            Dependence::Pending => {
                return self.apply(join, written.spec, "decorrelation is off", below, rows);
            }
            Dependence::Kept(reason) => return self.apply(join, written.spec, reason, below, rows),
        }
        let mut by_size = match join.is_commutative().then(|| written.swapped()) {
            Some(swapped) if right_rows > left_rows => vec![swapped, written],
            swapped => [written].into_iter().chain(swapped).collect(),
        };
        let accesses = by_size.iter().map(|each| self.access(each, &below)).collect_vec();
        let hinted = self.hinted_method(&by_size, &accesses);
        let (position, method) =
            hinted.unwrap_or_else(|| self.cheapest_method(&by_size, &accesses));
        let is_tuned = self.is_tuned(join);
        let chosen = by_size.swap_remove(position);
        match method {
            Hint::Hash if is_tuned => {
                below.natural_order = false;
                below.sharded_by.clone_from(&request.sharded_by);
                let inputs = [Side::Left, Side::Right].map(|side| self.side(&chosen, side, &below));
                self.place(Pair { spec: chosen.spec, inputs, rows: chosen.rows }, rows)
            }
            Hint::Hash => {
                let inputs = chosen.sides.map(|side| self.lower(side, &below).node);
                self.join_node(
                    chosen.spec,
                    JoinMethod::Hash(JoinStrategy::default()),
                    inputs.into(),
                    rows,
                )
            }
            Hint::Merge => {
                let Oriented { sides: [left, right], mut spec, .. } = chosen;
                let left =
                    self.sorted_by(left, spec.keys.iter_mut().map(|key| &mut key.left), &below);
                let right =
                    self.sorted_by(right, spec.keys.iter_mut().map(|key| &mut key.right), &below);
                self.join_node(spec, JoinMethod::Merge, vec![left, right], rows)
            }
            Hint::Index => {
                let adaptive = accesses[position].filter(|_| is_tuned && hinted.is_none());
                self.index_join(chosen, adaptive, &below, rows)
            }
        }
    }

    pub(super) fn join_node(
        &mut self,
        mut spec: JoinSpec,
        method: JoinMethod,
        inputs: Vec<Physical>,
        rows: f64,
    ) -> Physical {
        spec.right.clone_from(&inputs[1].output);
        let output = spec.output.clone();
        self.node(Op::Join(Box::new(spec), method), inputs, output, rows)
    }

    /// Whether the join reads a large table, and may read either side first and leave out rows of
    /// the other. That must neither raise an error that the statement has not, nor hide error 1242.
    fn is_tuned(&self, join: &Join) -> bool {
        let sides = [&join.left, &join.right];
        let is_large = |node: &Plan| matches!(node, Plan::Scan(scan) if self.is_large(scan));
        let must_be_exact = || {
            let right = join.right.output_set();
            self.strict || join.conditions.iter().any(|condition| right.is_guarded_by(condition))
        };
        sides.iter().flat_map(|side| side.nodes()).any(is_large)
            && !join.exprs().any(|expr| expr.is_volatile() || raises(expr))
            && sides.iter().all(|side| !side.is_volatile() && !side.has_failing_subquery())
            && (join.kind == JoinKind::Inner || !join.right.can_fail() || !must_be_exact())
    }

    /// Plans one side of a hash join. It is sharded by its keys if an index allows that, unless the
    /// operator above wants the table's own sharding.
    pub(super) fn side(&mut self, join: &Oriented, side: Side, request: &Request) -> Physical {
        let mut request = request.clone();
        request.sharded_by.extend(join.spec.keys.iter().filter_map(|key| key.of(side).as_column()));
        self.lower(join.sides[side as usize], &request).node
    }

    /// The orientation, by position, and the method that a hint on one of the tables asks for.
    fn hinted_method(
        &mut self,
        orientations: &[Oriented],
        accesses: &[Option<Access>],
    ) -> Option<(usize, Hint)> {
        let mut chosen = None;
        for (position, each) in orientations.iter().enumerate() {
            for (side, is_right) in [(each.sides[1], true), (each.sides[0], false)] {
                let Some(hint) = only_table(side).and_then(|scan| scan.join_hint) else { continue };
                let possible = match hint.method {
                    Hint::Hash => true,
                    Hint::Merge => {
                        !each.spec.keys.is_empty() && each.spec.null_aware_keys.is_empty()
                    }
                    Hint::Index => is_right && accesses[position].is_some(),
                };
                if possible && chosen.get_or_insert((position, hint.method)).1 == hint.method {
                    self.symbols.hints.follow(hint.id);
                }
            }
        }
        chosen
    }

    /// The first of `orientations` has the smaller side on the right, if there is a choice.
    fn cheapest_method(
        &self,
        orientations: &[Oriented],
        accesses: &[Option<Access>],
    ) -> (usize, Hint) {
        let savings = orientations.iter().zip(accesses).map(|(each, access)| {
            access.map_or(0.0, |access| access.whole - each.rows[0] * access.by_key)
        });
        match savings.enumerate().max_by(|a, b| a.1.total_cmp(&b.1)) {
            Some((position, saving)) if saving > 0.0 && self.options.rules.allows(INDEX_LOOKUP) => {
                (position, Hint::Index)
            }
            _ => (0, Hint::Hash),
        }
    }

    /// Plans one side of a MergeJoin, and makes each of its keys a column.
    fn sorted_by<'k>(
        &mut self,
        side: &Plan,
        keys: impl Iterator<Item = &'k mut Expr>,
        request: &Request,
    ) -> Physical {
        let available = side.output_set();
        let mut defined = Vec::new();
        for key in keys {
            let (column, expr) = self.symbols.columns.reuse_or_define(key.clone(), &available);
            *key = column.into();
            defined.push((column, expr));
        }
        let order = defined
            .iter()
            .map(|(column, _)| SortKey { column: *column, descending: false })
            .unique()
            .collect_vec();
        self.sorted(&side.clone().extend(defined), &order, Request::of(request.columns.clone()))
    }

    fn apply(
        &mut self,
        join: &Join,
        mut spec: JoinSpec,
        reason: &'static str,
        mut request: Request,
        rows: f64,
    ) -> Physical {
        let correlated = join.correlated();
        request.columns.extend(correlated.iter());
        let left = self.lower(&join.left, &request).node;
        let mut right = self.lower(&join.right, &request).node;
        let right_columns = join.right.output_set();
        if !join.exprs().any(|expr| right_columns.feeds(expr)) {
            if join.kind == JoinKind::Single {
                right = self.max_one_row(right);
                spec.kind = JoinKind::LeftOuter;
            } else if !join.gives_right() {
                right = self.push_limit(right, 1);
                right = self.step_over(right, Step::Limit { offset: 0, count: 1 });
            }
        }
        repeat_estimates(&mut right, left.estimated_rows);
        let cacheable = correlated.is_empty() || !join.right.is_volatile();
        let method =
            JoinMethod::Apply { correlated: correlated.iter().collect(), cacheable, reason };
        self.join_node(spec, method, vec![left, right], rows)
    }
}

fn spec(join: &Join, request: &Request) -> JoinSpec {
    let sides = join.sides();
    let (plain, null_aware) = match join.kind {
        JoinKind::Semi => (join.exprs().cloned().collect(), &[][..]),
        _ => (join.conditions.clone(), &join.null_aware[..]),
    };
    let (keys, conditions) = sides.keys(&plain);
    let (hashed, others): (Vec<Expr>, _) = null_aware
        .iter()
        .cloned()
        .partition(|part| sides.key(part).is_some_and(|key| !key.null_safe));
    JoinSpec {
        kind: join.kind,
        keys,
        conditions,
        null_aware_keys: sides.keys(&hashed).0,
        null_aware_conditions: others,
        right: Vec::new(),
        output: request.columns.among(join.output()),
    }
}
