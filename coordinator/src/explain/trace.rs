//! The logical plan as it was bound, and after each rule that changed it.

use itertools::Itertools;
use unnestdb_common::expr::Column;

use super::describe::{Describer, join_kind};
use super::tree::Node;
use crate::planner::Trace;
use crate::planner::plan::{Dependence, Join, JoinKind, Plan};

pub const HEADERS: &[&str] = &["rule", "operator", "operator info"];

impl Describer<'_> {
    /// Each plan's first row has the name of its stage, behind `prefix`.
    pub(super) fn trace_rows(
        &self,
        trace: &Trace,
        prefix: &str,
        physical: &Node,
    ) -> Vec<Vec<String>> {
        let cells = |tree: &Node| {
            let cells = |(label, node): (String, &Node)| {
                let task = if node.on_nodes { node.task() } else { "" };
                let parts = [task, &node.object, &node.info];
                [label, parts.iter().filter(|part| !part.is_empty()).join(", ")]
            };
            tree.lines().into_iter().map(cells).collect_vec()
        };
        let stages = (trace.iter().map(|(stage, plan)| (*stage, cells(&self.logical(plan)))))
            // A rule may change only what is not printed.
            .dedup_by(|(_, before), (_, after)| before == after)
            .chain([("physical", cells(physical))]);
        let mut rows = Vec::new();
        for (stage, lines) in stages {
            let mut name = format!("{prefix}{stage}");
            rows.extend(
                lines.into_iter().map(|[label, info]| vec![std::mem::take(&mut name), label, info]),
            );
        }
        rows
    }

    fn logical(&self, plan: &Plan) -> Node {
        let (label, info) = match plan {
            Plan::Scan(scan) => {
                ("Scan", format!("table:{}, columns:[{}]", scan.alias, self.names(&scan.used)))
            }
            Plan::Values { rows, .. } => ("Values", format!("rows:{}", rows.len())),
            Plan::Filter { conditions, .. } => ("Filter", self.exprs(conditions)),
            Plan::Project { columns, .. } => ("Project", self.definitions(columns)),
            Plan::Aggregate { aggregation, .. } => ("Aggregate", self.aggregation(aggregation)),
            Plan::Join(join) => {
                (if join.is_apply() { "Apply" } else { "Join" }, self.logical_join(join))
            }
            Plan::Sort { keys, .. } => ("Sort", self.order(keys)),
            Plan::Limit { offset, count, .. } => {
                ("Limit", format!("offset:{offset}, count:{count}"))
            }
            Plan::GroupLimit { limit, .. } => ("GroupLimit", self.group_limit(limit)),
            Plan::Window { window, .. } => ("Window", self.window(window)),
            Plan::With { id, .. } => ("With", format!("defines:{}", self.shared(*id))),
            Plan::SharedScan(scan) => {
                ("SharedScan", self.shared_scan(scan.id, scan.columns.iter().copied()))
            }
            Plan::Recursion(recursion) => {
                ("Recursion", self.recursion(recursion.id, recursion.distinct))
            }
            Plan::Union { columns, .. } => ("Union", format!("columns:[{}]", self.names(columns))),
        };
        let inputs = plan.inputs().into_iter().map(|input| self.logical(input)).collect();
        Node { label: label.to_owned(), info, inputs, ..Node::default() }
    }

    fn names(&self, columns: &[Column]) -> String {
        columns.iter().map(|column| self.columns.name(*column)).join(", ")
    }

    fn logical_join(&self, join: &Join) -> String {
        let mut parts = vec![join_kind(join.kind).to_owned()];
        for (title, conditions) in [("on", &join.conditions), ("null-aware", &join.null_aware)] {
            if !conditions.is_empty() {
                parts.push(format!("{title}:[{}]", self.exprs(conditions)));
            }
        }
        if let JoinKind::Mark { column, .. } = join.kind {
            parts.push(format!("mark:{}", self.columns.name(column)));
        }
        if let Dependence::Kept(reason) = join.dependence {
            parts.push(format!("kept because:{reason}"));
        }
        parts.join(", ")
    }
}
