//! A small table that the coordinator makes up: the result of a SHOW, or a virtual table.

use std::mem::take;

use itertools::Itertools;
use unnestdb_common::types::{DataType, Value, Weights};

const CASELESS: &str = "\
    COLUMN_NAME REFERENCED_COLUMN_NAME INDEX_NAME CONSTRAINT_NAME UNIQUE_CONSTRAINT_NAME ENGINE EXTRA \
    IS_NULLABLE CHARACTER_SET_NAME COLLATION_NAME Charset Collation Field Key_name Variable_name";

/// Apart from NULLs, a column's values share one type. Its methods take names with blanks between.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Listing {
    pub names: Vec<String>,
    pub rows: Vec<Vec<Value>>,
}

impl Listing {
    pub fn new(names: &str, rows: impl IntoIterator<Item = impl Into<Vec<Value>>>) -> Self {
        let rows = rows.into_iter().map(Into::into).collect();
        Self { names: Vec::new(), rows }.renamed(names)
    }

    pub fn empty(names: &str) -> Self {
        Self::default().renamed(names)
    }

    pub fn renamed(self, names: &str) -> Self {
        let names: Vec<_> = names.split_whitespace().map(String::from).collect();
        debug_assert!(self.rows.iter().all(|row| row.len() == names.len()), "{names:?}");
        Self { names, ..self }
    }

    /// Only these columns, in this order.
    pub fn pick(&self, names: &str) -> Self {
        let position = |name| self.names.iter().position(|own| own == name);
        let positions: Vec<_> = names.split_whitespace().filter_map(position).collect();
        let pick = |row: &Vec<Value>| Vec::from_iter(positions.iter().map(|&at| row[at].clone()));
        Self::new(names, self.rows.iter().map(pick))
    }

    /// Has the columns that MySQL compares without case do so.
    pub fn with_caseless_names(mut self) -> Self {
        let is_caseless = |name: &String| {
            CASELESS.split_whitespace().any(|known| name.eq_ignore_ascii_case(known))
        };
        for position in self.names.iter().positions(is_caseless) {
            for row in &mut self.rows {
                if let Value::Text(text) = &mut row[position] {
                    row[position] = Value::Collated(take(text), Weights::General);
                }
            }
        }
        self
    }

    pub fn types(&self) -> impl Iterator<Item = DataType> {
        (0..self.names.len()).map(|position| {
            let mut values = self.rows.iter().map(|row| &row[position]);
            values.find(|value| !value.is_null()).map_or(DataType::Text, Value::data_type)
        })
    }
}

pub(crate) fn text_row<T: Into<String>>(cells: impl IntoIterator<Item = T>) -> Vec<Value> {
    cells.into_iter().map(|cell| Value::Text(cell.into())).collect()
}
