//! EXPLAIN. Each plan becomes a [`tree::Node`], which is then printed in the format asked for.

mod describe;
mod dot;
mod figures;
mod operators;
mod table;
mod trace;
mod tree;

use std::sync::Arc;

use unnestdb_common::Context;
use unnestdb_common::expr::{Column, Expr};

use crate::executor::Profile;
use crate::parser::ast::ExplainFormat;
use crate::planner::Trace;
use crate::planner::physical::Physical;
use crate::planner::plan::Columns;
use describe::Describer;
use tree::Node;

/// A plan, with the way to it and what it has done so far.
pub struct Planned {
    pub trace: Trace,
    pub plan: Arc<Physical>,
    pub profile: Profile,
}

/// A subquery that ran before the statement's own plan.
pub struct RanFirst {
    pub planned: Planned,
    pub values: Vec<(Column, Expr)>,
}

/// All that there is to tell of one statement.
pub struct Explanation<'a> {
    pub columns: &'a Columns,
    pub context: &'a Context,
    pub main: &'a Planned,
    /// The name and the access object of the write that takes the plan's rows.
    pub write: Option<(&'static str, String)>,
    pub first: &'a [RanFirst],
}

impl Explanation<'_> {
    /// The result's column names and its rows.
    pub fn print(
        &self,
        format: ExplainFormat,
        analyze: bool,
    ) -> (&'static [&'static str], Vec<Vec<String>>) {
        let describer = Describer {
            columns: self.columns,
            context: self.context,
            ids_after: (format != ExplainFormat::Brief).then_some(0),
        };
        let main = self.main_tree(describer);
        let shown = if analyze || format == ExplainFormat::Trace { self.first } else { &[] };
        let first = self.subquery_trees(shown, describer);
        match format {
            ExplainFormat::Row | ExplainFormat::Brief => {
                let trees = std::iter::once(&main).chain(&first);
                let rows = trees.flat_map(|tree| table::rows(tree, analyze));
                (table::headers(analyze), rows.collect())
            }
            ExplainFormat::Dot => {
                let trees = std::iter::once(&main).chain(&first);
                (&["dot contents"], vec![vec![dot::graph(trees, analyze)]])
            }
            ExplainFormat::Trace => {
                let mut rows = Vec::new();
                for (number, (subquery, tree)) in (1..).zip(shown.iter().zip(&first)) {
                    let prefix = format!("subquery {number}: ");
                    rows.extend(describer.trace_rows(&subquery.planned.trace, &prefix, tree));
                }
                rows.extend(describer.trace_rows(&self.main.trace, "", &main));
                (trace::HEADERS, rows)
            }
        }
    }

    fn main_tree(&self, describer: Describer) -> Node {
        let plan = Node::of(self.main, describer);
        match &self.write {
            Some((name, object)) => {
                Node { object: object.clone(), ..plan.under((*name).to_owned(), "N/A".to_owned()) }
            }
            None => plan,
        }
    }

    /// Each plan numbers its operators from 1, so these go on where the one before them stopped.
    fn subquery_trees(&self, subqueries: &[RanFirst], mut describer: Describer) -> Vec<Node> {
        let mut ids_used = self.main.plan.id;
        let tree = |RanFirst { planned, values }: &RanFirst| {
            describer.ids_after = describer.ids_after.and(Some(ids_used));
            let id = planned.plan.id + 1;
            ids_used += id;
            let info = format!("ran first, output:{}", describer.definitions(values));
            Node::of(planned, describer).under(describer.numbered("ScalarSubQuery", id), info)
        };
        subqueries.iter().map(tree).collect()
    }
}
