//! Makes rows of a table from the fields of lines.

use itertools::Itertools;
use unnestdb_common::expr::Expr;
use unnestdb_common::{Batch, Code, Context, Error, Result};

use super::at_line;
use super::split::Lines;
use crate::binder::{default_value, listed_fields};
use crate::catalog::Table;
use crate::write::cannot_be_null;

pub struct Converter<'a> {
    table: &'a Table,
    /// For each field of a line, the position of the table's field that it fills.
    targets: Vec<Option<usize>>,
    context: &'a Context,
}

impl<'a> Converter<'a> {
    /// `columns` is the statement's list.
    pub fn new(table: &'a Table, columns: &[Option<String>], context: &'a Context) -> Result<Self> {
        let targets = if columns.is_empty() {
            table.visible_fields().map(|(position, _)| Some(position)).collect()
        } else {
            let mut positions = listed_fields(table, columns.iter().flatten())?.into_iter();
            columns.iter().map(|name| name.as_ref().and_then(|_| positions.next())).collect()
        };
        Ok(Self { table, targets, context })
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

    /// What each of the table's fields gets. One that the lines do not reach gets its default.
    fn values(&self, fields: &Batch) -> Result<Vec<Expr>> {
        let values = self.table.fields.iter().enumerate().map(|(position, field)| {
            let source = self.targets.iter().position(|target| *target == Some(position));
            let value = match source.and_then(|source| fields.columns().get(source)) {
                Some(column) => (*column).into(),
                None => default_value(field, self.context.settings.ignore)?,
            };
            Ok(value.assign(field.ty, &field.name))
        });
        values.collect()
    }

    fn evaluate(&self, values: &[Expr], fields: &Batch) -> Result<Batch> {
        let arrays = self.table.fields.iter().zip(values).map(|(field, value)| {
            let array = value.evaluate(fields, self.context)?;
            // Under IGNORE, the writer turns a NULL into the type's zero.
            let takes_null = field.nullable || field.auto_increment || field.hidden;
            if array.null_count() > 0 && !takes_null && !self.context.settings.ignore {
                return Err(cannot_be_null(field));
            }
            Ok(array)
        });
        let scanned = self.table.scan_columns(0..values.len());
        let columns = scanned.iter().map(|scanned| scanned.column).collect_vec();
        Ok(Batch::new(columns, arrays.collect::<Result<_>>()?, fields.rows()))
    }
}
