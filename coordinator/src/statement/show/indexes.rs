//! SHOW INDEX.

use unnestdb_common::types::Value;

use super::text;
use crate::catalog::{IndexPart, Listing, Table};
use crate::table::Analysis;

pub(super) const HEADER: &str = "\
    Table Non_unique Key_name Seq_in_index Column_name Collation Cardinality Sub_part Packed Null \
    Index_type Comment Index_comment Visible Expression";

pub(super) fn list(table: &Table, analysis: Option<&Analysis>) -> Listing {
    let rows = table.visible_indexes().flat_map(|index| {
        index.parts.iter().enumerate().map(move |(position, part)| {
            let field = &table.fields[part.field];
            let leading = &index.parts[..=position];
            let cardinality = analysis.and_then(|analysis| cardinality(table, leading, analysis));
            [
                text(&table.name),
                Value::Int((!index.unique).into()),
                text(&index.name),
                Value::Int(position as i64 + 1),
                text(&field.name),
                text("A"),
                cardinality.map_or(Value::Null, Value::Int),
                part.prefix.map_or(Value::Null, |prefix| Value::Int(prefix.into())),
                Value::Null,
                text(if field.nullable { "YES" } else { "" }),
                text("BTREE"),
                text(""),
                text(""),
                text("YES"),
                Value::Null,
            ]
        })
    });
    Listing::new(HEADER, rows)
}

/// Estimates the distinct values of `parts` together. Unless ANALYZE counted them, it takes their
/// fields to be independent.
fn cardinality(table: &Table, parts: &[IndexPart], analysis: &Analysis) -> Option<i64> {
    let fields: Vec<_> = parts.iter().map(|part| table.fields[part.field].id).collect();
    if let Some(counted) = analysis.combinations.get(&fields) {
        return (*counted).try_into().ok();
    }
    let combinations = parts.iter().try_fold(1_u64, |product, part| {
        let field = analysis.fields.get(&table.fields[part.field].id)?;
        Some(product.saturating_mul(field.distinct + u64::from(field.nulls > 0)))
    })?;
    combinations.min(analysis.rows).try_into().ok()
}
