//! Makes rows of a table from the fields of lines.

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef};
use unnestdb_common::expr::{Column, Expr};
use unnestdb_common::types::{Coding, ColumnType, DataType, Value};
use unnestdb_common::{Batch, Code, Context, Error, Result};

use super::split::Lines;
use super::{SetClause, blame, text};
use crate::catalog::{Field, Table};
use crate::kv::Transaction;
use crate::parser::ast::{LoadData, LoadTarget};
use crate::planner::binder::listed_fields;
use crate::table::{Input, cannot_be_null, default_value, new_row, zero};

pub struct Converter<'a> {
    load: &'a LoadData,
    table: &'a Table,
    /// For each field of a line, the position of the table's field that it fills.
    targets: Vec<Option<usize>>,
    /// With the transaction that its subqueries read in.
    set: Option<(&'a SetClause, &'a Transaction)>,
}

impl<'a> Converter<'a> {
    pub fn new(
        load: &'a LoadData,
        table: &'a Table,
        set: Option<(&'a SetClause, &'a Transaction)>,
    ) -> Result<Self> {
        let targets = if load.targets.is_empty() {
            table.visible_fields().map(|(position, _)| Some(position)).collect()
        } else {
            let names = load.targets.iter().map(LoadTarget::column);
            let mut positions = listed_fields(table, names.clone().flatten())?.into_iter();
            names.map(|name| name.and_then(|_| positions.next())).collect()
        };
        Ok(Self { load, table, targets, set })
    }

    /// The number of fields that a line should have.
    pub fn width(&self) -> usize {
        self.targets.len()
    }

    /// Gives [`Table::columns`]. Errors and warnings name their lines.
    pub fn convert(&self, lines: &Lines, context: &Context) -> Result<Batch> {
        context.check_cancelled()?;
        let rows =
            blame::with_lines(lines, context, &|fields, context| self.rows(fields, context))?;
        self.assign_variables(&lines.fields, context)?;
        Ok(rows)
    }

    fn rows(&self, fields: &Batch, context: &Context) -> Result<Batch> {
        let (table, rows) = (self.table, fields.rows());
        self.check_width(fields.columns().len(), context)?;
        let fields = self.decode(fields)?;
        let values =
            new_row(table, |position, field| self.input(position, field, &fields, context))?;
        let variables = self.set.iter().flat_map(|(set, _)| &set.columns.variables);
        let variables = variables.map(|&(source, _)| {
            let read = fields.columns().get(source).copied().map(Expr::from);
            read.map_or(Expr::null(DataType::Text), |field| field.cast(DataType::Text))
        });
        let arrays =
            values.into_iter().chain(variables).map(|value| value.evaluate(&fields, context));
        let mut arrays = arrays.collect::<Result<Vec<_>>>()?;
        if let Some((set, transaction)) = self.set {
            arrays = set.run(arrays, rows, transaction, context)?;
        }
        let columns = table.columns();
        for (position, array) in arrays.iter_mut().enumerate() {
            self.replace_nulls(position, columns[position], array, context)?;
        }
        Ok(Batch::new(columns, arrays, rows))
    }

    fn check_width(&self, found: usize, context: &Context) -> Result<()> {
        let expected = self.width();
        let Some(unfilled) = self.targets.get(found..) else {
            let message = format!("More fields than the {expected} expected");
            return context.tolerate(Code::TooManyFields.error(message));
        };
        unfilled.iter().flatten().try_for_each(|&position| {
            let name = &self.table.fields[position].name;
            let message =
                format!("Only {found} of {expected} fields, and none for column '{name}'");
            context.tolerate(Code::TooFewFields.error(message))
        })
    }

    /// A field keeps its bytes if its column takes bytes, or if a variable takes it that no SET can read.
    fn decode(&self, fields: &Batch) -> Result<Batch> {
        let (mut columns, mut arrays) = (fields.columns().to_vec(), fields.arrays().to_vec());
        let code_page = self.load.code_page;
        for ((column, array), target) in columns.iter_mut().zip(&mut arrays).zip(&self.targets) {
            let ty = target.map(|position| self.table.fields[position].data_type());
            if matches!(ty, Some(DataType::Binary | DataType::Coded(Coding::Bits(_)))) {
                column.ty = DataType::Binary;
            } else if code_page.is_some()
                || (column.ty == DataType::Binary && (ty.is_some() || self.set.is_some()))
            {
                (*array, column.ty) = (text::decode(array, code_page)?, DataType::Text);
            }
        }
        Ok(Batch::new(columns, arrays, fields.rows()))
    }

    /// What a line has for one of the table's fields, before the SET clause.
    fn input(
        &self,
        position: usize,
        field: &Field,
        fields: &Batch,
        context: &Context,
    ) -> Result<Input> {
        let source = self.targets.iter().position(|target| *target == Some(position));
        let read = source.map(|source| fields.columns().get(source));
        if let Some(Some(&read)) = read {
            return Ok(Input::Given(read.into()));
        }
        let ignores = context.settings.ignore || self.is_assigned(position);
        let is_null = default_value(field, ignores)?.as_literal().is_some_and(Value::is_null);
        let is_zero = match read {
            // In MySQL, a listed column that a line does not reach gets no default but NULL.
            Some(_) => !(is_null && takes_null(field)),
            None => is_null && !takes_null(field) && context.settings.ignore,
        };
        let zero = zero(field).filter(|_| is_zero);
        Ok(zero.map_or(Input::Omitted { ignores }, |zero| Input::Given(zero.into())))
    }

    /// Where NULL is not allowed, a TIMESTAMP takes the time, and another column under IGNORE its zero.
    fn replace_nulls(
        &self,
        position: usize,
        column: Column,
        array: &mut ArrayRef,
        context: &Context,
    ) -> Result<()> {
        let field = &self.table.fields[position];
        if array.null_count() == 0 || takes_null(field) {
            return Ok(());
        }
        let stand_in = if let ColumnType::Timestamp { fsp } = field.ty {
            Expr::call("now", vec![Value::Int(fsp.into()).into()])?
        } else {
            let problem = self.refusal_of_null(position);
            let zero = zero(field).ok_or_else(|| problem.clone())?;
            context.tolerate(problem).map(|()| zero.into())?
        };
        let so_far = Batch::new([column], vec![array.clone()], array.len());
        let filled = Expr::coalesce(vec![column.into(), field.assign(stand_in)]);
        *array = filled.evaluate(&so_far, context)?;
        Ok(())
    }

    fn refusal_of_null(&self, position: usize) -> Error {
        let field = &self.table.fields[position];
        if self.is_assigned(position) {
            return cannot_be_null(field);
        }
        Code::NullInFile.error(format!("NULL supplied to NOT NULL column '{}'", field.name))
    }

    fn is_assigned(&self, position: usize) -> bool {
        self.set.is_some_and(|(set, _)| set.assigns(position))
    }

    /// Leaves each variable of the column list with its field of the last line.
    fn assign_variables(&self, fields: &Batch, context: &Context) -> Result<()> {
        let value_of = |bytes: &[u8]| match text::text_of(bytes, self.load.code_page) {
            Ok(text) => Value::Text(text.into_owned()),
            Err(_) => Value::Binary(bytes.to_vec()),
        };
        for (source, target) in self.load.targets.iter().enumerate() {
            let LoadTarget::Variable(name) = target else { continue };
            let array = fields.arrays().get(source).map(|array| array.as_binary_view());
            let last = array.and_then(|array| array.iter().next_back().flatten());
            context.variables.lock().set(name, last.map_or(Value::Null, value_of))?;
        }
        Ok(())
    }
}

/// Whether a NULL is stored in it, or asks for a generated value.
fn takes_null(field: &Field) -> bool {
    field.nullable || field.auto_increment || field.hidden
}
