//! What a statement does with its plan's rows. A table's row is a column for each of its fields.

use std::sync::Arc;

use itertools::Itertools;
use unnestdb_common::expr::Column;

use super::ResultColumn;
use crate::catalog::Table;
use crate::planner::plan::Plan;

pub enum Action {
    Return(Vec<Column>, Vec<ResultColumn>),
    Insert { table: Arc<Table>, row: Vec<Column>, on_duplicate: OnDuplicate },
    Update(Vec<Target>),
    Delete(Vec<Target>),
}

/// A table whose rows are changed. Under a join, the plan may give a row many times, of which the
/// first counts, or as all NULLs, which does not.
pub struct Target {
    pub table: Arc<Table>,
    pub old: Vec<Column>,
    /// The same as `old` for a DELETE.
    pub new: Vec<Column>,
    /// The fields that get the statement's time if the row changes.
    pub touched: Vec<usize>,
    pub joined: bool,
}

pub enum OnDuplicate {
    Fail,
    Replace,
    Update(Box<Upsert>),
}

/// ON DUPLICATE KEY UPDATE.
pub struct Upsert {
    /// Gives one row. It reads `target.old`, the inserted row and `sources` as free columns.
    pub plan: Plan,
    pub target: Target,
    /// The columns of the INSERT's own plan that it reads.
    pub sources: Vec<Column>,
}

impl Action {
    /// A write's name and access object in EXPLAIN.
    pub fn describe(&self) -> Option<(&'static str, String)> {
        let tables =
            |targets: &[Target]| targets.iter().map(|target| &target.table.name).join(", ");
        let (name, tables) = match self {
            Self::Return(..) => return None,
            Self::Insert { table, .. } => ("Insert", table.name.clone()),
            Self::Update(targets) => ("Update", tables(targets)),
            Self::Delete(targets) => ("Delete", tables(targets)),
        };
        Some((name, format!("table:{tables}")))
    }

    /// The columns that it reads from the plan.
    pub fn columns(&self) -> Vec<Column> {
        match self {
            Self::Return(columns, _) => columns.clone(),
            Self::Insert { row, on_duplicate: OnDuplicate::Update(upsert), .. } => {
                [&row[..], &upsert.sources].concat()
            }
            Self::Insert { row, .. } => row.clone(),
            Self::Update(targets) | Self::Delete(targets) => targets
                .iter()
                .flat_map(|target| [&target.old, &target.new])
                .flatten()
                .copied()
                .collect(),
        }
    }
}
