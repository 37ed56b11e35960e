//! Carries the firmness of a string's collation past the end of its query block.
//!
//! To an expression, any column is as firm as a table's. But in `name IN (SELECT 'a')`, the
//! subquery's column stands for a literal, and has to yield to `name`.

use unnestdb_common::Result;
use unnestdb_common::expr::{Column, Expr, Firmness, text_type};
use unnestdb_common::types::DataType;

use super::Binder;

impl Binder<'_> {
    /// Notes that `column` has the values of `source`.
    pub(super) fn note_firmness(&mut self, column: Column, source: &Expr) {
        if column.ty.is_text() {
            let firmness = self.firm(source.clone()).firmness();
            self.firmness.extend((firmness != Firmness::Column).then_some((column, firmness)));
        }
    }

    /// If `expr` is a column, marks it with the firmness of what it stands for.
    pub(super) fn firm(&self, expr: Expr) -> Expr {
        match expr.as_column().and_then(|column| self.firmness.get(&column)) {
            Some(&firmness) => expr.with_firmness(firmness),
            None => expr,
        }
    }

    /// The type for a column with the values of all of `sources`. Error 1267.
    pub(super) fn common_type(&self, sources: &[Column]) -> Result<DataType> {
        let common = DataType::common(sources.iter().map(|column| column.ty));
        if !common.is_text() {
            return Ok(common);
        }
        let sources: Vec<_> = sources.iter().map(|&column| self.firm(column.into())).collect();
        text_type(sources.iter())
    }

    /// The firmest of `sources`, which a column with the values of them all takes after.
    pub(super) fn firmest(&self, sources: impl Iterator<Item = Column>) -> Option<Expr> {
        let texts = sources.filter(|column| column.ty.decoded().is_text());
        texts.map(|column| self.firm(column.into())).max_by_key(Expr::firmness)
    }
}
