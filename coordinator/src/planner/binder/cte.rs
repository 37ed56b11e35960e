//! Common table expressions: queries that are bound where they are read, but see the
//! names of the place where they were defined.
//!
//! A small CTE is bound anew for each reference, so that filters reach its tables. Any other is
//! bound once and shared, which keeps a chain of CTEs from doubling the plan at each link.

use std::rc::Rc;

use itertools::Itertools;
use unnestdb_common::expr::Column;
use unnestdb_common::{Code, Result};

use super::Binder;
use super::query::Relation;
use super::recursion::Recursing;
use super::scope::Named;
use crate::parser::ast;
use crate::planner::plan::{Estimator, Plan, SharedScan};

/// The most operators that a CTE may have and be bound anew for each reference.
const SMALL_PLAN: usize = 16;

pub struct Cte {
    definition: Rc<ast::Cte>,
    recursive: bool,
    /// The blocks that were open where it was defined.
    depth: usize,
    pub state: State,
}

pub enum State {
    Unshared,
    Shared {
        plan: Plan,
        scan: SharedScan,
        columns: Vec<Named>,
    },
    /// Its own definition is being bound.
    Recursing(Recursing),
}

impl Binder<'_> {
    /// Binds something under a WITH clause, and puts the CTEs that it shares around its plan.
    pub(super) fn under_with<T>(
        &mut self,
        with: Option<&ast::With>,
        bind: impl FnOnce(&mut Self) -> Result<(Plan, T)>,
    ) -> Result<(Plan, T)> {
        let Some(with) = with else { return bind(self) };
        if let Some(repeated) = with.tables.iter().duplicates_by(|cte| &cte.name).next() {
            return Err(
                Code::NonUniqueTable.error(format!("Not unique table/alias: '{}'", repeated.name))
            );
        }
        let (outer, depth) = (self.ctes.len(), self.blocks.len());
        let cte = |definition: &ast::Cte| Cte {
            definition: Rc::new(definition.clone()),
            recursive: with.recursive,
            depth,
            state: State::Unshared,
        };
        self.ctes.extend(with.tables.iter().map(cte));
        let (plan, rest) = bind(self)?;
        let plan = self.ctes.drain(outer..).rev().fold(plan, |body, cte| match cte.state {
            State::Shared { plan, scan, .. } => body.with(scan.id, plan),
            _ => body,
        });
        Ok((plan, rest))
    }

    /// The rows of the CTE with this name, if there is one.
    pub(super) fn cte(&mut self, name: &ast::TableName) -> Result<Option<Relation>> {
        let found = self
            .ctes
            .iter()
            .rposition(|cte| name.database.is_none() && cte.definition.name == name.name);
        let Some(position) = found else { return Ok(None) };
        if let State::Unshared = self.ctes[position].state {
            let first_subqueries = self.first.len();
            let relation = self.define(position)?;
            if is_small(&relation.plan) && self.first.len() == first_subqueries {
                return Ok(Some(relation));
            }
            let sources = relation.columns.iter().map(|named| named.column).unique().collect_vec();
            let scan = SharedScan::of(
                self.symbols.shared_id(),
                &relation.plan,
                &sources,
                Estimator(&self.symbols.columns),
            );
            self.ctes[position].state =
                State::Shared { plan: relation.plan, scan, columns: relation.columns };
        }
        let (scan, columns) = match &mut self.ctes[position].state {
            State::Shared { scan, columns, .. } => (&*scan, &*columns),
            State::Recursing(recursing) => recursing.read(&name.name, self.blocks.len())?,
            State::Unshared => return Ok(None),
        };
        let scan = scan.another(&mut self.symbols.columns);
        let own = |source: Column| {
            scan.columns.iter().find(|(each, _)| *each == source).map_or(source, |(_, own)| *own)
        };
        let sources = columns.iter().map(|named| named.column).collect_vec();
        let columns = columns
            .iter()
            .map(|named| Named { column: own(named.column), ..named.clone() })
            .collect();
        sources.into_iter().for_each(|source| self.note_firmness(own(source), &source.into()));
        Ok(Some(Relation::new(scan.into(), columns)))
    }

    /// Binds a CTE's query among the blocks and CTEs that were visible where it was defined.
    fn define(&mut self, position: usize) -> Result<Relation> {
        let Cte { definition, recursive, depth, .. } = &self.ctes[position];
        let (definition, recursive) = (definition.clone(), *recursive);
        let (depth, earlier_references) = (*depth, self.references.len());
        let inner_blocks = self.blocks.split_off(depth);
        let later_ctes = self.ctes.split_off(position + usize::from(recursive));
        let relation = if recursive {
            self.recursive_cte(position, &definition)
        } else {
            self.query(&definition.query)
                .and_then(|relation| relation.renamed(&definition.name, &definition.columns))
        };
        // The CTE's own blocks had the depths that the reader's now get back.
        let references = self.references.split_off(earlier_references);
        self.references
            .extend(references.into_iter().filter(|reference| reference.depth() < depth));
        self.blocks.extend(inner_blocks);
        self.ctes.extend(later_ctes);
        relation
    }
}

/// Whether computing it again for each reference costs little, and gives the same rows.
fn is_small(plan: &Plan) -> bool {
    let is_cheap = |node: &Plan| {
        matches!(
            node,
            Plan::Scan(_)
                | Plan::Values { .. }
                | Plan::Filter { .. }
                | Plan::Project { .. }
                | Plan::Join(_)
                | Plan::Union { .. }
        )
    };
    plan.nodes().nth(SMALL_PLAN).is_none() && plan.nodes().all(is_cheap) && !plan.is_volatile()
}
