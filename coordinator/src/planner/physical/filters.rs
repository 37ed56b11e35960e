//! Plans runtime filters: finds the scans that a join key comes from, and has them test it.
//!
//! A filter on a column may go below any operator that, given only rows that pass it, still gives
//! all the passing rows that it gave before. So it passes a grouping on that column, but no LIMIT.
//! What it gives for the keys that do not pass may be wrong, which [`Care`] keeps from raising errors.

use unnestdb_common::expr::{Column, Expr};
use unnestdb_common::ids::FilterId;
use unnestdb_common::operators::join::{JoinKind, JoinSpec, Lead, Side};
use unnestdb_common::operators::{GroupLimit, Step, window::Window};

use super::care::Care;
use super::placement::Pair;
use super::{JoinMethod, Lookup, Op, Physical, Planner, Scan, ScanFilter, Source};
use crate::planner::cost;
use crate::planner::plan::{INDEX_LOOKUP, RUNTIME_FILTER};

/// A filter that is expected to pass everything still counts as dropping this share, since the
/// estimate may be wrong.
const HEDGE: f64 = 0.02;
/// Beyond this share of passing rows, a side is held for a filter only if it proves to be small.
const WEAK_FILTER: f64 = 0.8;
const PEEKED_ROWS: f64 = 16_384.0;
/// So many keys are always worth looking up.
const FEW_KEYS: f64 = 2.0;

/// What is expected of letting one side lead.
#[derive(Clone, Copy)]
pub(super) struct Prospect {
    pub side: Side,
    /// The cost of the rows that the other side's scans would drop.
    pub saving: f64,
    /// The share of the other side's rows that would be left.
    pub passing: f64,
    /// The rows of the largest table that a filter would reach.
    table_rows: f64,
}

/// Where the filters are made. Those of the nodes come too late for what the root sends them.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Site {
    Root,
    Nodes,
}

/// A scan of a large table that a filter can go to.
struct Target<'p> {
    scan: &'p mut Scan,
    column: Column,
    /// Those that pass the scan's own conditions.
    rows: f64,
    care: Care,
}

impl Planner<'_> {
    /// `None` if `side` cannot lead, or if its filters would reach no large table.
    pub(super) fn prospect(&self, pair: &mut Pair, side: Side, site: Site) -> Option<Prospect> {
        let may_lead = side == Side::Left || pair.spec.kind.needs_match();
        if !may_lead || !self.options.rules.allows(RUNTIME_FILTER) {
            return None;
        }
        let (own, other) = (side as usize, side.other() as usize);
        let mut prospect = Prospect { side, saving: 0.0, passing: 1.0, table_rows: 0.0 };
        for (position, column) in filterable_keys(&pair.spec, side) {
            let key = &pair.spec.keys[position];
            let keys = self.estimator().distinct(key.of(side), pair.rows[own]).min(pair.rows[own]);
            let values = self.estimator().distinct(&column.into(), pair.rows[other]);
            let (passing, mut reached) = ((keys / values).min(1.0), 0.0);
            for target in self.reach(&mut pair.inputs[other], column, site, Care::of(&pair.spec)) {
                reached += target.rows;
                prospect.table_rows = prospect.table_rows.max(target.scan.table_rows);
                prospect.passing = prospect.passing.min(passing);
            }
            let dropped = reached * (1.0 - passing).max(HEDGE);
            prospect.saving = prospect.saving.max(dropped * cost::PROCESSED_ROW);
        }
        (prospect.table_rows > 0.0).then_some(prospect)
    }

    /// Has the other side's scans take the leading side's filters.
    pub(super) fn lead(&mut self, pair: &mut Pair, by: Prospect, build: Side, site: Site) -> Lead {
        let Prospect { side, passing, table_rows, .. } = by;
        let looks_up = site == Site::Root && self.options.rules.allows(INDEX_LOOKUP);
        let (mut filters, mut is_steady) = (Vec::new(), false);
        for (position, column) in filterable_keys(&pair.spec, side) {
            self.filters += 1;
            let (id, mut is_used) = (FilterId(self.filters), false);
            let follower = &mut pair.inputs[side.other() as usize];
            let targets = self.reach(follower, column, site, Care::of(&pair.spec));
            for Target { scan, column, care, .. } in targets {
                if scan.filters.iter().all(|other| (other.id, other.column) != (id, column)) {
                    let looks_up = looks_up && care < Care::SameKeys;
                    let lookup = looks_up.then(|| self.lookup(scan, column)).flatten();
                    scan.filters.push(ScanFilter { id, column, lookup });
                }
                is_used = true;
                is_steady |= care >= Care::WholeKeys;
            }
            filters.extend(is_used.then_some((id, position)));
        }
        // The build side is held in any case, and even a long one may have few distinct keys.
        let max_rows = if side == build || passing < WEAK_FILTER { table_rows } else { 0.0 };
        Lead { side, max_rows: max_rows.max(PEEKED_ROWS) as usize, filters, is_steady }
    }

    /// The index that finds the rows for a few values of `column` sooner than `scan` would.
    fn lookup(&self, scan: &Scan, column: Column) -> Option<Lookup> {
        if scan.ranges.source != Source::Constants || !scan.ranges.conditions.is_empty() {
            return None;
        }
        let field = scan.columns.iter().find(|scanned| scanned.column == column)?.field;
        let index = scan.usable_indexes.iter().copied().find(|&index| {
            let first = scan.table.indexes[index].parts[0];
            (index == scan.index || scan.index == 0)
                && first.prefix.is_none()
                && scan.table.fields[first.field].id == field
        })?;
        let rows = scan.table_rows;
        let budget = if self.expects_cached(rows) {
            cost::of_cached_scan(rows)
        } else {
            rows * cost::STORED_ROW
        };
        let rows_of_key =
            scan.table_rows / self.estimator().distinct(&column.into(), scan.table_rows);
        let fetching = if index == scan.index { 0.0 } else { rows_of_key * cost::ROW_LOOKUP };
        Some(Lookup {
            index,
            max_keys: (budget / (cost::SEEK + fetching)).max(FEW_KEYS) as usize,
            max_entries: (2.0 * (budget / cost::ROW_LOOKUP).max(FEW_KEYS)) as usize,
        })
    }

    /// The scans that a filter on `column` of `node` can go to. `care` is for the operators above.
    fn reach<'p>(
        &self,
        node: &'p mut Physical,
        column: Column,
        site: Site,
        care: Care,
    ) -> Vec<Target<'p>> {
        let (rows, sources) = (node.estimated_rows, sources(node, column, site, care));
        let below = care.below(&node.op);
        let needs_every_input = below == Care::SameKeys && matches!(node.op, Op::Union(_));
        let mut targets = Vec::new();
        match (&mut node.op, &mut node.inputs[..]) {
            (Op::Scan(scan), _)
            | (Op::Step(Step::Selection(_)), [Physical { op: Op::Scan(scan), .. }]) => {
                // Under an Apply, the column may be the outer row's.
                let is_scanned = scan.columns.iter().any(|scanned| scanned.column == column);
                if is_scanned && scan.table_rows > self.options.large_rows {
                    targets.push(Target { scan, column, rows, care });
                }
            }
            (_, inputs) => {
                for (position, input) in inputs.iter_mut().enumerate() {
                    let found = match sources.iter().find(|(own, _)| *own == position) {
                        Some(&(_, column)) => self.reach(input, column, site, below),
                        None => Vec::new(),
                    };
                    if needs_every_input && found.is_empty() {
                        return Vec::new();
                    }
                    targets.extend(found);
                }
            }
        }
        targets
    }
}

/// The keys for which `leader` can give a filter, by position, with the other side's column.
fn filterable_keys(spec: &JoinSpec, leader: Side) -> Vec<(usize, Column)> {
    let keys = spec.keys.iter().enumerate().filter(|(_, key)| !key.of(leader).can_fail());
    keys.filter_map(|(position, key)| Some((position, key.of(leader.other()).as_column()?)))
        .collect()
}

/// The inputs that a filter on `column` of `node` can go to, by position, with their columns for it.
fn sources(node: &Physical, column: Column, site: Site, care: Care) -> Vec<(usize, Column)> {
    let defined = |definitions: &[(Column, Expr)]| {
        let (_, expr) = definitions.iter().find(|(own, _)| *own == column)?;
        expr.as_column()
    };
    let (input, source) = match &node.op {
        Op::Step(Step::Selection(_) | Step::Sort(_)) => (0, Some(column)),
        Op::Step(Step::Projection(columns)) => (0, defined(columns)),
        Op::Step(Step::HashAgg(groups) | Step::StreamAgg(groups)) => (0, defined(&groups.groups)),
        Op::Step(
            Step::GroupLimit(GroupLimit { partition, .. }) | Step::Window(Window { partition, .. }),
        ) => (0, partition.contains(&column).then_some(column)),
        Op::Reader(_) | Op::With(_) => (node.inputs.len() - 1, Some(column)),
        Op::Broadcast { .. } if site == Site::Root => (0, Some(column)),
        Op::Union(branches) => {
            let position = node.output.iter().position(|own| *own == column);
            let sources = branches.iter().enumerate();
            return sources.filter_map(|(input, own)| Some((input, own[position?]))).collect();
        }
        Op::Join(spec, method) => return join_sources(node, spec, method, column, care),
        _ => return Vec::new(),
    };
    source.map(|source| (input, source)).into_iter().collect()
}

/// A filter on a key holds for the other side's key too.
fn join_sources(
    node: &Physical,
    spec: &JoinSpec,
    method: &JoinMethod,
    column: Column,
    care: Care,
) -> Vec<(usize, Column)> {
    let side = if node.inputs[0].output.contains(&column) {
        Side::Left
    } else if spec.kind == JoinKind::Inner && node.inputs[1].output.contains(&column) {
        Side::Right
    } else {
        return Vec::new();
    };
    let keys = spec.keys.iter().filter(|key| key.of(side).as_column() == Some(column));
    let equal = keys.filter_map(|key| Some((side.other(), key.of(side.other()).as_column()?)));
    let reads_right_once = matches!(method, JoinMethod::Hash(_) | JoinMethod::Merge);
    // Any other join makes up a row for a left one whose matches were dropped.
    let may_lose_matches = care == Care::Free || spec.kind.needs_match();
    let filters_right = reads_right_once && may_lose_matches;
    // One equal column is enough, and more would multiply at each join.
    let sources = [(side, column)].into_iter().chain(equal.take(1));
    let sources = sources.filter(|(side, _)| *side == Side::Left || filters_right);
    sources.map(|(side, column)| (side as usize, column)).collect()
}
