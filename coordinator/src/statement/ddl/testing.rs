//! Builds catalogs in memory, for the tests of every layer.

use std::sync::Arc;

use unnestdb_common::types::Value;
use unnestdb_common::{Context, Result};

use crate::catalog::{FIRST_DATABASE, Table};
use crate::parser::ast::Statement;
use crate::parser::{parse, statements_of};
use crate::table::statistics::analyze;
use crate::table::{LiveCatalog, ModifyCount, SchemaChange};

impl LiveCatalog {
    /// Runs a script of DDL in memory, with `test` as the current database.
    pub fn for_tests(ddl: &str) -> Self {
        let empty = Self::default();
        empty.changed(&SchemaChange::first()).after_script(ddl).unwrap()
    }

    /// The catalog after a script of DDL, or the script's first error.
    pub fn after_script(&self, ddl: &str) -> Result<Self> {
        let mut catalog = self.clone();
        for sql in statements_of(ddl) {
            let Statement::Ddl(ddl) = parse(sql)?.statement else { panic!("not DDL: {sql}") };
            let context = Context::default();
            let change = super::plan(&catalog, &ddl, Some(FIRST_DATABASE), &context)?;
            catalog = catalog.changed(&change);
        }
        Ok(catalog)
    }

    /// Analyzes a table of the database `test` as if it held `rows`.
    pub fn analyze_rows(&self, name: &str, rows: &[Vec<Value>]) {
        let table = self.test_table(name);
        let analysis = Arc::new(analyze::of_rows(table, rows));
        self.live(table).unwrap().statistics.lock().set_analysis(analysis, <_>::default());
    }

    pub(crate) fn count_writes(&self, name: &str, modified: ModifyCount) {
        self.count_writes_to(self.test_table(name), modified).unwrap();
    }

    /// A table of the database `test`.
    pub fn test_table(&self, name: &str) -> &Arc<Table> {
        self.find(FIRST_DATABASE, name).unwrap()
    }
}
