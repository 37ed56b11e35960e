//! Fills the table that takes an altered one's place, as a bulk load under an id that the catalog
//! does not have yet. Commits to the old table are held back meanwhile.

use unnestdb_common::expr::Expr;
use unnestdb_common::{Batch, Code, Context, Result};

use crate::catalog::Table;
use crate::table::{
    self, Copied, Edit, Input, LiveCatalog, SchemaChange, Store, has_volatile_default, new_row,
    read_all,
};

/// Gives the number of rows, and moves the new table's counters past them.
pub(super) fn copy_rows(
    store: &Store,
    catalog: &LiveCatalog,
    change: &mut SchemaChange,
    context: &Context,
) -> Result<u64> {
    let ids = change.ids_only();
    let (Some(Copied { from, keeps_counter }), Some(Edit::CreateTable { table, counters })) =
        (&change.copied, change.edits.last_mut())
    else {
        return Ok(0);
    };
    store.commit_change(store.begin_raw()?, &ids)?;
    let mut context = context.clone();
    context.settings.strict = true;
    for (_, field) in table.counted_fields().filter(|_| *keeps_counter) {
        counters.raise(field, catalog.counters(from)?.last(field.id), |_| Ok(()))?;
    }

    let snapshot = store.begin_raw()?;
    let mut load = table::begin_load(&snapshot, table)?;
    let mut reader = snapshot.read(read_all(from, 0..from.fields.len()), <_>::default(), &context);
    let columns = table.columns();
    let (values, mut rows) = (values_of(table, from)?, 0);
    while let Some(old) = reader.next()? {
        let arrays = values.iter().map(|value| value.evaluate(&old, &context));
        let mut arrays = arrays.collect::<Result<Vec<_>>>()?;
        for (position, field) in table.counted_fields() {
            // As in MySQL, a column that counted before keeps its zeros.
            let mut context = context.clone();
            context.keeps_zero |= from.counted_fields().any(|(_, old)| old.id == field.id);
            let (last, _) =
                table::fill_array(field, &mut arrays[position], counters.last(field.id), &context)?;
            counters.raise(field, last, |_| Ok(()))?;
        }
        if table
            .fields
            .iter()
            .zip(&arrays)
            .any(|(field, array)| !field.nullable && array.null_count() > 0)
        {
            return Err(Code::InvalidUseOfNull.error("Invalid use of NULL value"));
        }
        rows += old.rows() as u64;
        load.add(&Batch::new(columns.clone(), arrays, old.rows()), &context)?;
    }
    Ok(table::commit_entries(load, table).map(|()| rows)?)
}

/// Each of the table's fields, from a row of `old`.
fn values_of(table: &Table, old: &Table) -> Result<Vec<Expr>> {
    let columns = old.columns();
    new_row(table, |_, field| {
        Ok(match old.fields.iter().position(|stored| stored.id == field.id) {
            Some(at) => Input::Given(old.fields[at].shown(columns[at].into())),
            None if has_volatile_default(field)? => Input::Omitted { ignores: true },
            None => Input::Backfill,
        })
    })
}
