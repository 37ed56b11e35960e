//! Chooses the index through which a table is read.

use itertools::Itertools;
use unnestdb_common::expr::{Column, Expr};
use unnestdb_common::operators::{SortKey, Step};
use unnestdb_common::task::ScanOrder;

use super::planner::{Planned, Request};
use super::pushdown::width;
use super::{Op, Physical, Planner, Ranges, Reader, Source};
use crate::catalog::Index;
use crate::planner::cost;
use crate::planner::plan::COLUMN_CACHE;
use crate::planner::plan::{ColumnSet, Scan, equality, passed_through};

/// What is left of a path's cost if it lets the operator above stay on the nodes.
const WELL_SHARDED: f64 = 0.5;

/// One way to read a table.
pub(super) struct Path {
    index: usize,
    ranges: Ranges,
    /// The conditions that the ranges leave.
    filters: Vec<Expr>,
    /// The index has every column that is needed.
    covering: bool,
    ordered: bool,
    /// The entries in the ranges; for an IndexJoin, in those of one outer row.
    rows: f64,
    pub cost: f64,
}

impl Path {
    pub fn uses_lookup(&self) -> bool {
        self.ranges.source == Source::JoinKeys
    }
}

impl Planner<'_> {
    /// A table that is not large gives its rows in key order, as MySQL's users expect.
    pub(super) fn is_large(&self, scan: &Scan) -> bool {
        self.options.is_large(scan.rows)
    }

    /// Whether to count on the column cache for a table of so many rows.
    pub(super) fn expects_cached(&self, rows: f64) -> bool {
        self.options.is_large(rows)
            && rows <= cost::CACHED_ROWS_PER_NODE * self.options.nodes as f64
            && self.options.rules.allows(COLUMN_CACHE)
    }

    /// The cheapest path. One that uses the keys of an IndexJoin beats any that does not.
    pub(super) fn best_path(&self, scan: &Scan, conditions: &[Expr], request: &Request) -> Path {
        let paths =
            scan.usable_indexes.iter().map(|index| self.path(scan, *index, conditions, request));
        let best = paths
            .min_by(|a, b| b.uses_lookup().cmp(&a.uses_lookup()).then(a.cost.total_cmp(&b.cost)));
        best.unwrap_or_else(|| self.path(scan, 0, conditions, request))
    }

    fn path(&self, scan: &Scan, position: usize, conditions: &[Expr], request: &Request) -> Path {
        let index = &scan.table.indexes[position];
        let keys = request
            .lookup
            .iter()
            .map(|key| equality(key.right.clone(), key.left.clone(), key.null_safe))
            .collect_vec();
        let (mut ranges, mut filters) = Ranges::new(scan, index, &[&keys, conditions].concat());
        if keys.iter().any(|key| ranges.conditions.contains(key)) {
            ranges.source = Source::JoinKeys;
        }
        // The join tests its keys itself.
        filters.retain(|filter| !keys.contains(filter) || conditions.contains(filter));

        let covered = covered_columns(scan, index);
        let needed = ColumnSet::read_by(&filters).with(request.columns.iter());
        let covering =
            scan.fields.iter().all(|field| covered.contains(*field) || !needed.contains(*field));
        let mut rows = self.estimator().within_ranges(scan, &ranges.conditions);
        if index.unique && ranges.equal.len() == index.parts.len() {
            rows = rows.min(ranges.combinations() as f64);
        } else if let Some((keys, _)) = self.options.longest_range.zip(ranges.key_bounds(index)) {
            rows = rows.min(keys.into());
        }
        let mut cost = if self.expects_cached(scan.rows) {
            let is_well_sharded = request.sharded_by.contains(&scan.fields[index.parts[0].field]);
            cost::of_cached_scan(rows) * if is_well_sharded { WELL_SHARDED } else { 1.0 }
        } else {
            cost::of_stored_scan(rows, width(covered.iter()))
        };
        cost += if covering { 0.0 } else { rows * cost::ROW_LOOKUP };
        let order = request.order.as_ref();
        let ordered = order.is_some_and(|order| {
            ranges.source == Source::Constants && gives_order(scan, index, &ranges, &order.keys)
        });
        if let Some(order) = order {
            let passing = self.estimator().filtered(rows, &filters);
            match order.limit {
                _ if !ordered => cost += passing * order.penalty,
                Some(limit) => cost *= (limit as f64 / passing).min(1.0),
                None => {}
            }
        }
        cost += ranges.combinations() as f64 * cost::SEEK;
        Path { index: position, ranges, filters, covering, ordered, rows, cost }
    }

    /// Reads the rows of a table that meet `conditions`.
    pub(super) fn read(&mut self, scan: &Scan, conditions: &[Expr], request: &Request) -> Planned {
        let Path { index: position, ranges, mut filters, covering, ordered, rows, .. } =
            self.best_path(scan, conditions, request);
        let index = &scan.table.indexes[position];
        let merge_by = match &request.order {
            Some(order) if ordered => order.keys.clone(),
            _ if request.natural_order && !self.is_large(scan) => key_order(scan, index)
                .into_iter()
                .map(|column| SortKey { column, descending: false })
                .collect(),
            _ => Vec::new(),
        };
        let order = match merge_by.first() {
            None => ScanOrder::Any,
            Some(key) if key.descending => ScanOrder::Descending,
            Some(_) => ScanOrder::Ascending,
        };
        let order_columns = merge_by.iter().map(|key| key.column);
        let needed = |filters: &[Expr]| {
            ColumnSet::read_by(filters).with(request.columns.iter()).with(order_columns.clone())
        };

        let mut inputs = Vec::new();
        if covering {
            inputs.push(self.scan(scan, position, &needed(&filters), ranges, order, rows));
        } else {
            let uncovered = ColumnSet::from_iter(scan.fields.iter().copied())
                .without(covered_columns(scan, index).iter());
            let early = filters
                .extract_if(.., |filter| !uncovered.feeds(filter) && self.can_push(filter))
                .collect_vec();
            let key = scan.index_columns(scan.table.primary());
            let sent = passed_through(key.iter().copied().chain(order_columns.clone()));
            let read = ColumnSet::read_by(&early).with(sent.iter().map(|(column, _)| *column));
            let mut entries = self.scan(scan, position, &read, ranges, order, rows);
            if !early.is_empty() {
                entries = self.step_over(entries, Step::Selection(early));
            }
            if entries.output.len() > sent.len() {
                entries = self.step_over(entries, Step::Projection(sent));
            }
            let rows = entries.estimated_rows;
            inputs.push(entries);
            inputs.push(self.scan(
                scan,
                0,
                &needed(&filters),
                Ranges::of_entries(&key),
                ScanOrder::Any,
                rows,
            ));
        }

        let first = index.parts[0];
        let shard_column = (covering && first.prefix.is_none()).then(|| scan.fields[first.field]);
        let is_small = !self.options.is_large(rows);
        let reader = Reader {
            merge_by,
            threads: 1,
            shard_columns: Vec::from_iter(shard_column),
            is_small,
            is_large: covering && !is_small,
        };
        let last = &inputs[inputs.len() - 1];
        let (output, rows) = (last.output.clone(), last.estimated_rows);
        let reader = self.node(Op::Reader(reader), inputs, output, rows);
        Planned { node: self.selection(reader, filters), ordered }
    }

    fn scan(
        &mut self,
        scan: &Scan,
        index: usize,
        needed: &ColumnSet,
        ranges: Ranges,
        order: ScanOrder,
        rows: f64,
    ) -> Physical {
        let fields = scan
            .table
            .fields
            .iter()
            .zip(&scan.fields)
            .filter(|(_, column)| needed.contains(**column));
        let columns = fields.map(|(field, column)| field.scan_into(*column)).collect_vec();
        let output = columns.iter().map(|scanned| scanned.column).collect();
        let scan = super::Scan {
            table: scan.table.clone(),
            alias: scan.alias.clone(),
            index,
            columns,
            ranges,
            order,
            analyzed: scan.analyzed,
            cached: self.options.rules.allows(COLUMN_CACHE),
            filters: Vec::new(),
            table_rows: scan.rows,
            usable_indexes: scan.usable_indexes.clone(),
        };
        self.node(Op::Scan(Box::new(scan)), Vec::new(), output, rows)
    }
}

fn covered_columns(scan: &Scan, index: &Index) -> ColumnSet {
    let fields = scan.fields.iter().enumerate();
    fields
        .filter(|(position, _)| scan.table.covers(index, *position))
        .map(|(_, column)| *column)
        .collect()
}

/// The columns that an index's entries are sorted by, as far as it holds them whole.
fn key_order(scan: &Scan, index: &Index) -> Vec<Column> {
    let parts = index.parts.iter().chain(&scan.table.primary().parts);
    parts
        .take_while(|part| part.prefix.is_none())
        .map(|part| scan.fields[part.field])
        .unique()
        .collect()
}

/// A column that the ranges fix to one value may be skipped.
fn gives_order(scan: &Scan, index: &Index, ranges: &Ranges, keys: &[SortKey]) -> bool {
    let is_fixed = |position: usize| {
        ranges.equal.get(position).is_some_and(|choices| choices.values.len() == 1)
    };
    let mut columns = key_order(scan, index).into_iter().enumerate();
    let follows = |key: &SortKey| {
        let next = columns.find(|(position, column)| *column == key.column || !is_fixed(*position));
        next.is_some_and(|(_, column)| column == key.column)
    };
    keys.iter().map(|key| key.descending).all_equal() && keys.iter().all(follows)
}
