//! Binds the SET clause of LOAD DATA.

use std::sync::Arc;

use itertools::Itertools;
use unnestdb_common::batch::BATCH_ROWS;
use unnestdb_common::expr::Column;
use unnestdb_common::operators::SortKey;
use unnestdb_common::types::DataType;
use unnestdb_common::{Error, Result};

use super::Binder;
use super::from::BaseTable;
use crate::catalog::Table;
use crate::parser::ast::{LoadData, LoadTarget};
use crate::planner::plan::{ColumnSet, FirstSubquery, Plan, SharedId, SharedScan, Symbols};

pub struct BoundSet {
    pub symbols: Symbols,
    pub first: Vec<FirstSubquery>,
    /// It reads a batch of rows as [`SharedId::INPUT`], and gives them in their order.
    pub plan: Plan,
    pub columns: SetColumns,
}

/// What the plan of a SET clause reads and gives.
pub struct SetColumns {
    /// A row's number in its batch.
    pub number: Column,
    /// For each of the table's fields, before the assignments and after them.
    pub old: Vec<Column>,
    pub new: Vec<Column>,
    /// The position in a line of each variable's field, and its column.
    pub variables: Vec<(usize, Column)>,
}

impl Binder<'_> {
    pub fn bind_set(
        mut self,
        load: &LoadData,
        table: &Arc<Table>,
        ignores: bool,
    ) -> Result<BoundSet> {
        self.ignores = ignores;
        let (plan, columns) = self.in_block(|binder| binder.set_clause(load, table))?;
        Ok(BoundSet { symbols: self.symbols, first: self.first, plan, columns })
    }

    fn set_clause(&mut self, load: &LoadData, table: &Arc<Table>) -> Result<(Plan, SetColumns)> {
        let mut variables = Vec::new();
        for (position, target) in load.targets.iter().enumerate() {
            if let LoadTarget::Variable(name) = target {
                let column = self.symbols.columns.add(DataType::Text);
                self.line_variables.insert(name.clone(), column);
                variables.push((position, column));
            }
        }
        let number = self.symbols.columns.add(DataType::Int);
        let old = table.fields.iter().map(|field| self.symbols.columns.add(field.data_type()));
        let old = old.collect_vec();
        self.note_stored(&table.fields, &old);
        let read = old.iter().chain(variables.iter().map(|(_, column)| column)).chain([&number]);
        let input = SharedScan {
            id: SharedId::INPUT,
            columns: read.map(|column| (*column, *column)).collect(),
            rows: BATCH_ROWS as f64,
            not_null: ColumnSet::from_iter([number]),
            unique_key: Some(ColumnSet::from_iter([number])),
        };

        let base = BaseTable { alias: table.name.clone(), table: table.clone(), fields: old };
        let (named, mut targets) = (base.named(), [base.unchanged()]);
        self.block().columns.clone_from(&named);
        let mut plan = self.assignments(input.into(), &load.assignments, &named, &mut targets)?;
        let is_of_line = |name: &String| self.line_variables.contains_key(&name.to_lowercase());
        if self.variable_types.keys().any(is_of_line) {
            return Err(Error::unsupported(":= for a variable in LOAD DATA's column list"));
        }
        if plan.nodes().any(|node| matches!(node, Plan::Join(_))) {
            plan = plan.sort(vec![SortKey { column: number, descending: false }]);
        }
        let [target] = targets;
        Ok((plan, SetColumns { number, old: target.old, new: target.new, variables }))
    }
}
