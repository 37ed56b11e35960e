//! Binds the SET clause of LOAD DATA.

use std::sync::Arc;

use unnestdb_common::expr::{Column, Expr};
use unnestdb_common::types::DataType;
use unnestdb_common::{Error, Result};

use super::from::BaseTable;
use super::scope::{Clause, find_column, written};
use super::{Binder, Environment};
use crate::accounts::Access;
use crate::catalog::{Catalog, Table};
use crate::optimizer::Options;
use crate::parser::ast::{LoadData, LoadTarget};

/// What is computed for a row, once its line's fields are in place.
pub struct Computation {
    /// What stands for each of the table's fields.
    pub row: Vec<Column>,
    /// The variables that are read: the position in a line of each one's field, and its column.
    pub variables: Vec<(usize, Column)>,
    /// A position in `row` and its new value, which the later ones see.
    pub assignments: Vec<(usize, Expr)>,
}

pub fn bind_load(
    load: &LoadData,
    table: &Arc<Table>,
    catalog: &Catalog,
    environment: &dyn Environment,
    access: &Access,
    options: &Options,
) -> Result<Computation> {
    let mut binder = Binder::new(catalog, environment, access, options, &[]);
    binder.ignores = load.ignore;
    binder.in_block(|binder| binder.computation(load, table))
}

impl Binder<'_> {
    fn computation(&mut self, load: &LoadData, table: &Arc<Table>) -> Result<Computation> {
        let mut variables = Vec::new();
        for (position, target) in load.targets.iter().enumerate() {
            if let LoadTarget::Variable(name) = target {
                let column = self.symbols.columns.add(DataType::Text);
                self.line_variables.insert(name.clone(), column);
                variables.push((position, column));
            }
        }
        let types = table.fields.iter().map(|field| field.data_type());
        let row: Vec<_> = types.map(|ty| self.symbols.columns.add(ty)).collect();
        self.note_stored(&table.fields, &row);
        let base =
            BaseTable { alias: table.name.clone(), table: table.clone(), fields: row.clone() };
        let block = self.block();
        (block.columns, block.clause) = (base.named(), Clause::Values);

        let mut assignments = Vec::new();
        for (name, value) in &load.assignments {
            let named = find_column(&self.block().columns, name, Clause::Values)?;
            let position = named.and_then(|named| row.iter().position(|own| *own == named.column));
            let position = position.ok_or_else(|| Clause::Values.unknown_column(written(name)))?;
            let field = &table.fields[position];
            let value = field.assign(self.value_for(field, value)?);
            if !self.take_pending().is_empty() || !self.first.is_empty() {
                return Err(Error::unsupported("a subquery in LOAD DATA"));
            }
            if value.assigns_variable() {
                return Err(Error::unsupported(":= in LOAD DATA"));
            }
            assignments.push((position, value));
        }
        variables.retain(|(_, variable)| {
            assignments.iter().any(|(_, value)| value.columns().any(|read| read == *variable))
        });
        Ok(Computation { row, variables, assignments })
    }
}
