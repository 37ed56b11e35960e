//! Makes rows of a table from the fields of lines.

use itertools::Itertools;
use unnestdb_common::expr::Expr;
use unnestdb_common::types::DataType;
use unnestdb_common::{Batch, Code, Context, Error, Result};

use super::at_line;
use super::split::Lines;
use crate::binder::{Computation, default_value, listed_fields};
use crate::catalog::Table;
use crate::parser::ast::LoadTarget;
use crate::write::cannot_be_null;

pub struct Converter<'a> {
    table: &'a Table,
    /// For each field of a line, the position of the table's field that it fills.
    targets: Vec<Option<usize>>,
    computation: Computation,
    context: &'a Context,
}

impl<'a> Converter<'a> {
    /// `listed` is the statement's list.
    pub fn new(
        table: &'a Table,
        listed: &[LoadTarget],
        computation: Computation,
        context: &'a Context,
    ) -> Result<Self> {
        let targets = if listed.is_empty() {
            table.visible_fields().map(|(position, _)| Some(position)).collect()
        } else {
            let names = listed.iter().map(LoadTarget::column);
            let mut positions = listed_fields(table, names.clone().flatten())?.into_iter();
            names.map(|name| name.and_then(|_| positions.next())).collect()
        };
        Ok(Self { table, targets, computation, context })
    }

    /// The number of fields that a line should have.
    pub fn width(&self) -> usize {
        self.targets.len()
    }

    /// Gives the columns of [`Table::scan_columns`] for every field. An error names the first bad line.
    pub fn convert(&self, Lines { fields, numbers }: &Lines) -> Result<Batch> {
        self.context.check_cancelled()?;
        if let Some(problem) = self.wrong_width(fields.columns().len()) {
            let mut problems = numbers.iter().map(|&number| at_line(problem.clone(), number));
            problems.try_for_each(|problem| self.context.tolerate(problem))?;
        }
        let values = self.values(fields)?;
        self.evaluate(&values, fields).map_err(|error| {
            let located = numbers.iter().enumerate().find_map(|(row, &number)| {
                Some(at_line(self.evaluate(&values, &fields.slice(row, 1)).err()?, number))
            });
            located.unwrap_or(error)
        })
    }

    fn wrong_width(&self, found: usize) -> Option<Error> {
        let expected = self.width();
        if found > expected {
            return Some(
                Code::TooManyFields.error(format!("More fields than the {expected} expected")),
            );
        }
        let missing = match self.targets.get(found)? {
            Some(position) => {
                format!(", and none for column '{}'", self.table.fields[*position].name)
            }
            None => String::new(),
        };
        Some(Code::TooFewFields.error(format!("Only {found} of {expected} fields{missing}")))
    }

    /// What each of the table's fields starts with, and then each variable. A field that the lines
    /// do not reach gets its default, and a variable NULL.
    fn values(&self, fields: &Batch) -> Result<Vec<Expr>> {
        let Computation { variables, assignments, .. } = &self.computation;
        let read = |source: usize| fields.columns().get(source).copied().map(Expr::from);
        let values = self.table.fields.iter().enumerate().map(|(position, field)| {
            let source = self.targets.iter().position(|target| *target == Some(position));
            let is_assigned = assignments.iter().any(|(assigned, _)| *assigned == position);
            let value = match source.and_then(read) {
                Some(column) => column,
                None => default_value(field, self.context.settings.ignore || is_assigned)?,
            };
            Ok(field.assign(value))
        });
        let variables = variables.iter().map(|&(source, _)| {
            Ok(read(source).map_or(Expr::null(DataType::Text), |field| field.cast(DataType::Text)))
        });
        values.chain(variables).collect()
    }

    fn evaluate(&self, values: &[Expr], fields: &Batch) -> Result<Batch> {
        let Computation { row, variables, assignments } = &self.computation;
        let arrays = values.iter().map(|value| value.evaluate(fields, self.context));
        let mut arrays = arrays.collect::<Result<Vec<_>>>()?;
        let known =
            row.iter().chain(variables.iter().map(|(_, column)| column)).copied().collect_vec();
        for (position, value) in assignments {
            let so_far = Batch::new(known.as_slice(), arrays.clone(), fields.rows());
            arrays[*position] = value.evaluate(&so_far, self.context)?;
        }
        arrays.truncate(row.len());
        for (field, array) in self.table.fields.iter().zip(&arrays) {
            // Under IGNORE, the writer turns a NULL into the type's zero.
            let takes_null = field.nullable || field.auto_increment || field.hidden;
            if array.null_count() > 0 && !takes_null && !self.context.settings.ignore {
                return Err(cannot_be_null(field));
            }
        }
        let scanned = self.table.scan_columns(0..row.len());
        let columns = scanned.iter().map(|scanned| scanned.column).collect_vec();
        Ok(Batch::new(columns, arrays, fields.rows()))
    }
}
