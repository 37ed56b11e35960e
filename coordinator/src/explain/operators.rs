//! The words that EXPLAIN has for each physical operator.

use std::ops::Bound;

use itertools::Itertools;
use unnestdb_common::Batch;
use unnestdb_common::ids::IndexId;
use unnestdb_common::operators::Step;
use unnestdb_common::operators::join::{JoinKey, JoinKind, JoinSpec, JoinStrategy, Lead};
use unnestdb_common::task::ScanOrder;
use unnestdb_common::types::Value;

use super::describe::{Describer, join_kind};
use crate::planner::physical::{Interval, JoinMethod, Op, Physical, Scan, ScanFilter, Source};

/// Further ranges of a scan are only counted.
const SHOWN_RANGES: usize = 16;

impl Describer<'_> {
    /// `HashJoin_7`.
    pub fn label(&self, node: &Physical) -> String {
        self.numbered(name(node), node.id)
    }

    pub fn operator_info(&self, node: &Physical) -> String {
        match (&node.op, &node.inputs[..]) {
            (Op::Values(rows), _) => format!("rows:{}", rows.len()),
            (Op::Reader(_), [task]) => {
                format!(
                    "{}:{}",
                    if task.scan().is_some_and(reads_rows) { "data" } else { "index" },
                    self.label(task)
                )
            }
            (Op::Scan(scan), _) => self.scan(scan),
            (Op::Step(step), _) => self.step(step),
            (Op::With(id), _) => format!("defines:{}", self.shared(*id)),
            (Op::SharedScan(id, sources), _) => {
                self.shared_scan(*id, sources.iter().copied().zip(node.output.iter().copied()))
            }
            (Op::Recursion(recursion), _) => self.recursion(recursion.id, recursion.distinct),
            (Op::Join(spec, method), [_, right, ..]) => self.join(spec, method, right),
            _ => String::new(),
        }
    }

    fn step(&self, step: &Step) -> String {
        match step {
            Step::Selection(conditions) => self.exprs(conditions),
            Step::Projection(columns) => self.definitions(columns),
            Step::HashAgg(aggregation) | Step::StreamAgg(aggregation) => {
                self.aggregation(aggregation)
            }
            Step::Sort(keys) => self.order(keys),
            Step::TopN { keys, offset, count } => {
                format!("{}, offset:{offset}, count:{count}", self.order(keys))
            }
            Step::Limit { offset, count } => format!("offset:{offset}, count:{count}"),
            Step::GroupLimit(limit) => self.group_limit(limit),
            Step::Window(window) => self.window(window),
        }
    }

    fn scan(&self, scan: &Scan) -> String {
        let range = (!scan.ranges.conditions.is_empty()).then(|| self.ranges(scan));
        let order = match scan.order {
            ScanOrder::Any => "keep order:false",
            ScanOrder::Ascending => "keep order:true",
            ScanOrder::Descending => "keep order:true, desc",
        };
        let pseudo = (!scan.analyzed).then_some("stats:pseudo");
        let filters = scan.filters.iter().map(|filter| self.taken_filter(scan, filter)).join(" ");
        let filters = (!filters.is_empty()).then(|| format!("runtime filter:{filters}"));
        range
            .as_deref()
            .into_iter()
            .chain([order])
            .chain(pseudo)
            .chain(filters.as_deref())
            .join(", ")
    }

    /// Ranges that read an outer row cannot be evaluated here.
    fn ranges(&self, scan: &Scan) -> String {
        let Ok(intervals) = scan.ranges.intervals(scan.index(), &Batch::unit(), self.context)
        else {
            return format!("range: decided by [{}]", self.exprs(&scan.ranges.conditions));
        };
        let more = intervals
            .len()
            .checked_sub(SHOWN_RANGES)
            .filter(|more| *more > 0)
            .map(|more| format!("and {more} more"));
        let none = intervals.is_empty().then(|| "empty".to_owned());
        format!(
            "range:{}",
            intervals.iter().take(SHOWN_RANGES).map(interval).chain(more).chain(none).join(", ")
        )
    }

    fn join(&self, spec: &JoinSpec, method: &JoinMethod, right: &Physical) -> String {
        let kind = join_kind(spec.kind);
        let cartesian =
            if spec.keys.is_empty() && spec.null_aware_keys.is_empty() { "CARTESIAN " } else { "" };
        let null_aware = if spec.null_aware_keys.is_empty() && spec.null_aware_conditions.is_empty()
        {
            ""
        } else {
            "Null-aware "
        };
        let mut parts = vec![format!("{cartesian}{null_aware}{kind}")];
        let mut list = |title: &str, items: String| {
            parts.extend((!items.is_empty()).then(|| format!("{title}:{items}")))
        };
        let lefts = self.exprs(spec.keys.iter().map(|key| &key.left));
        let rights = self.exprs(spec.keys.iter().map(|key| &key.right));
        match method {
            JoinMethod::Merge => {
                list("left key", lefts);
                list("right key", rights);
            }
            JoinMethod::Index(_) => {
                list("inner", self.label(right));
                list("outer key", lefts);
                list("inner key", rights);
            }
            JoinMethod::Hash(_) | JoinMethod::Apply { .. } => {
                list("equal", self.equalities(&spec.keys))
            }
        }
        list(
            if spec.keys.is_empty() { "equal" } else { "null-aware equal" },
            self.equalities(&spec.null_aware_keys),
        );
        list("other cond", self.exprs(&spec.conditions));
        list("null-aware cond", self.exprs(&spec.null_aware_conditions));
        if let JoinKind::Mark { column, .. } = spec.kind {
            list("mark", self.columns.name(column));
        }
        match method {
            JoinMethod::Hash(strategy) => list("runtime filter", self.made_filters(spec, strategy)),
            JoinMethod::Index(Some(fallback)) => {
                list("scans beyond", format!("{} outer rows", fallback.max_outer_rows));
            }
            JoinMethod::Apply { reason, .. } => list("kept because", (*reason).to_owned()),
            JoinMethod::Index(None) | JoinMethod::Merge => {}
        }
        parts.join(", ")
    }

    fn made_filters(&self, spec: &JoinSpec, strategy: &JoinStrategy) -> String {
        let Some(Lead { side, filters, .. }) = &strategy.lead else { return String::new() };
        let filter =
            |(id, key): &(_, usize)| format!("rf{id}<-{}", self.expr(spec.keys[*key].of(*side)));
        filters.iter().map(filter).join(" ")
    }

    fn taken_filter(&self, scan: &Scan, filter: &ScanFilter) -> String {
        let lookup = filter.lookup.map(|lookup| {
            format!("(up to {} keys by {})", lookup.max_keys, scan.table.indexes[lookup.index].name)
        });
        format!(
            "rf{}->{}{}",
            filter.id,
            self.columns.name(filter.column),
            lookup.unwrap_or_default()
        )
    }

    fn equalities(&self, keys: &[JoinKey]) -> String {
        let equality = |key: &JoinKey| {
            format!(
                "{}({}, {})",
                if key.null_safe { "nulleq" } else { "eq" },
                self.expr(&key.left),
                self.expr(&key.right)
            )
        };
        if keys.is_empty() {
            String::new()
        } else {
            format!("[{}]", keys.iter().map(equality).join(" "))
        }
    }
}

fn name(node: &Physical) -> &'static str {
    match &node.op {
        Op::Values(_) => "TableDual",
        Op::Reader(_) if node.inputs.len() == 2 => "IndexLookUp",
        Op::Reader(_) if node.scan().is_some_and(reads_rows) => "TableReader",
        Op::Reader(_) => "IndexReader",
        Op::Scan(scan) if scan.ranges.source == Source::IndexEntries => "TableRowIDScan",
        Op::Scan(scan) => match (reads_rows(scan), scan.ranges.conditions.is_empty()) {
            (true, true) => "TableFullScan",
            (true, false) => "TableRangeScan",
            (false, true) => "IndexFullScan",
            (false, false) => "IndexRangeScan",
        },
        Op::Step(Step::Selection(_)) => "Selection",
        Op::Step(Step::Projection(_)) => "Projection",
        Op::Step(Step::HashAgg(_)) => "HashAgg",
        Op::Step(Step::StreamAgg(_)) => "StreamAgg",
        Op::Step(Step::Sort(_)) => "Sort",
        Op::Step(Step::TopN { .. }) => "TopN",
        Op::Step(Step::Limit { .. }) => "Limit",
        Op::Step(Step::GroupLimit(_)) => "GroupTopN",
        Op::Step(Step::Window(_)) => "Window",
        Op::Broadcast { .. } => "Broadcast",
        Op::With(_) => "With",
        Op::SharedScan(..) => "CTEFullScan",
        Op::Recursion(_) => "RecursiveCTE",
        Op::MaxOneRow => "MaxOneRow",
        Op::Union(_) => "Union",
        Op::Join(_, JoinMethod::Hash(_)) => "HashJoin",
        Op::Join(_, JoinMethod::Merge) => "MergeJoin",
        Op::Join(_, JoinMethod::Index(_)) => "IndexJoin",
        Op::Join(_, JoinMethod::Apply { .. }) => "Apply",
    }
}

fn reads_rows(scan: &Scan) -> bool {
    scan.index().id == IndexId::PRIMARY
}

pub fn access_object(node: &Physical) -> String {
    match &node.op {
        Op::Scan(scan) if reads_rows(scan) => format!("table:{}", scan.alias),
        Op::Scan(scan) => {
            let fields = scan
                .index()
                .parts
                .iter()
                .map(|part| &scan.table.fields[part.field].name)
                .join(", ");
            format!("table:{}, index:{}({fields})", scan.alias, scan.index().name)
        }
        _ => String::new(),
    }
}

/// `[1 5,1 +inf]` is the keys from (1, 5) to the last that starts with 1.
fn interval(interval: &Interval) -> String {
    let is_point = interval.low == Bound::Unbounded && interval.high == Bound::Unbounded;
    let end = |bound: &Bound<Value>, infinity: &str| {
        let last = match bound {
            Bound::Unbounded if is_point => None,
            Bound::Unbounded | Bound::Excluded(Value::Null) => Some(infinity.to_owned()),
            Bound::Included(value) | Bound::Excluded(value) => Some(value.to_sql()),
        };
        interval.prefix.iter().map(Value::to_sql).chain(last).join(" ")
    };
    let is_open =
        |bound: &Bound<Value>| matches!(bound, Bound::Excluded(value) if !value.is_null());
    let (open, close) = (
        if is_open(&interval.low) { '(' } else { '[' },
        if is_open(&interval.high) { ')' } else { ']' },
    );
    format!("{open}{},{}{close}", end(&interval.low, "-inf"), end(&interval.high, "+inf"))
}
