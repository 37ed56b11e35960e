//! A plan as EXPLAIN sees it: a tree of words and figures.

use unnestdb_common::ids::OperatorId;
use unnestdb_common::operators::Stats;
use unnestdb_common::operators::join::{JoinStrategy, Side};

use super::describe::Describer;
use super::operators::access_object;
use super::{Planned, figures};
use crate::executor::{Choice, Profile};
use crate::kv::ReadStats;
use crate::planner::physical::{JoinMethod, Op, Physical};

#[derive(Default)]
pub struct Node {
    pub label: String,
    /// What it is to its parent, such as `(Build)`.
    pub role: &'static str,
    pub estimated_rows: Option<f64>,
    pub on_nodes: bool,
    pub object: String,
    pub info: String,
    pub stats: Stats,
    /// The other figures, in words.
    pub details: String,
    pub inputs: Vec<Node>,
}

impl Node {
    pub fn of(planned: &Planned, describer: Describer) -> Self {
        Self::operator(&planned.plan, &planned.profile, None, describer)
    }

    /// `task` has the figures of the reader above, if the operator runs on the nodes.
    fn operator(
        node: &Physical,
        profile: &Profile,
        task: Option<&ReadStats>,
        describer: Describer,
    ) -> Self {
        let read =
            matches!(node.op, Op::Reader(_)).then(|| profile.read_stats(node).lock().clone());
        let task = task.filter(|_| !matches!(node.op, Op::Broadcast { .. }));
        let input = |(input, role)| Self {
            role,
            ..Self::operator(input, profile, read.as_ref().or(task), describer)
        };
        let on_nodes = task.and_then(|task| task.operators.get(&OperatorId(node.id)));
        let stats = on_nodes.copied().unwrap_or_else(|| profile.of(node));
        let choices = profile.choices(node);
        let left_nodes = |below: &Physical| profile.choices(below).contains(&Choice::JoinAtRoot);
        Self {
            label: describer.label(node),
            role: "",
            estimated_rows: Some(node.estimated_rows),
            on_nodes: task.is_some() && !node.task_operators().any(left_nodes),
            object: access_object(node),
            info: describer.operator_info(node),
            details: figures::details(&stats, read.as_ref(), &choices),
            stats,
            inputs: inputs_with_roles(node, &choices).into_iter().map(input).collect(),
        }
    }

    /// Puts it under what takes its rows.
    pub fn under(self, label: String, info: String) -> Self {
        Self { label, info, stats: self.stats, inputs: vec![self], ..Self::default() }
    }

    pub fn task(&self) -> &'static str {
        if self.on_nodes { "cop[tikv]" } else { "root" }
    }

    pub fn estimate(&self) -> String {
        self.estimated_rows.map_or_else(|| "N/A".to_owned(), |rows| format!("{rows:.2}"))
    }

    /// Each node from the top, with its label behind the branches that lead to it.
    pub fn lines(&self) -> Vec<(String, &Self)> {
        let mut lines = Vec::new();
        self.draw("", "", &mut lines);
        lines
    }

    fn draw<'a>(&'a self, branch: &str, indent: &str, lines: &mut Vec<(String, &'a Self)>) {
        lines.push((format!("{branch}{}{}", self.label, self.role), self));
        for (position, input) in self.inputs.iter().enumerate() {
            let (branch, below) = if position + 1 == self.inputs.len() {
                ("└─", "  ")
            } else {
                ("├─", "│ ")
            };
            input.draw(&format!("{indent}{branch}"), &format!("{indent}{below}"), lines);
        }
    }
}

/// The build side is printed first. An IndexJoin's fallback is printed only if it ran.
fn inputs_with_roles<'p>(
    node: &'p Physical,
    choices: &[Choice],
) -> Vec<(&'p Physical, &'static str)> {
    match (&node.op, &node.inputs[..]) {
        (Op::Join(..), [outer, lookups, scan]) => {
            let scanned = choices.contains(&Choice::Scan);
            let lookups = (!scanned || choices.len() > 1).then_some((lookups, "(Probe)"));
            let scan = scanned.then_some((scan, "(Probe, scanned)"));
            [(outer, "(Build)")].into_iter().chain(lookups).chain(scan).collect()
        }
        (
            Op::Join(
                _,
                JoinMethod::Hash(JoinStrategy { build: Side::Right, .. }) | JoinMethod::Merge,
            ),
            [probe, build],
        )
        | (Op::Join(..) | Op::Reader(_), [build, probe]) => {
            vec![(build, "(Build)"), (probe, "(Probe)")]
        }
        (Op::With(_), [definition, body]) => vec![(definition, "(Shared)"), (body, "")],
        (Op::Recursion(_), [seed, step]) => vec![(seed, "(Seed Part)"), (step, "(Recursive Part)")],
        (_, inputs) => inputs.iter().map(|input| (input, "")).collect(),
    }
}
