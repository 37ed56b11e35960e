//! CREATE TABLE: columns, their options, and the table's options.

use sqlparser::tokenizer::Token;
use unnestdb_common::types::{ColumnType, IntegerWidth};
use unnestdb_common::{Code, Error, Result};

use crate::parser::ast::{
    ColumnDefinition, CreateTable, Ddl, Expr, FirstRows, IndexDefinition, IndexKind, IndexPart,
    OnDuplicate,
};
use crate::parser::cursor::Cursor;

/// Table options that only tune how MySQL's engines store rows and statistics.
const TUNING_OPTIONS: &[&str] = &[
    "AVG_ROW_LENGTH",
    "CHECKSUM",
    "COMPRESSION",
    "DELAY_KEY_WRITE",
    "KEY_BLOCK_SIZE",
    "MAX_ROWS",
    "MIN_ROWS",
    "PACK_KEYS",
    "PAGE_CHECKSUM",
    "ROW_FORMAT",
    "STATS_AUTO_RECALC",
    "STATS_PERSISTENT",
    "STATS_SAMPLE_PAGES",
    "TRANSACTIONAL",
];

const UNSUPPORTED_OPTIONS: &[&str] = &[
    "CONNECTION",
    "DATA DIRECTORY",
    "INDEX DIRECTORY",
    "INSERT_METHOD",
    "SECONDARY_ENGINE",
    "TABLESPACE",
    "UNION",
];

const QUERY_STARTS: &[&str] = &["SELECT", "WITH", "( SELECT", "( WITH", "( ("];

const NOW: &[&str] = &["CURRENT_TIMESTAMP", "LOCALTIME", "LOCALTIMESTAMP", "NOW ("];

impl Cursor<'_, '_> {
    pub(super) fn create_table(&mut self) -> Result<Ddl> {
        let (if_not_exists, table) = (self.eat("IF NOT EXISTS"), self.table_name()?);
        if let Some(phrase) = self.eat_one_of(&["LIKE", "( LIKE"]) {
            let model = self.table_name()?;
            if phrase != "LIKE" {
                self.expect(")")?;
            }
            return Ok(Ddl::CreateTableLike { table, if_not_exists, model });
        }
        let mut table = CreateTable { if_not_exists, ..CreateTable::new(table) };
        let has_elements = self.at("(") && !self.at_any(QUERY_STARTS);
        let start = self.peek().span;
        if has_elements {
            self.parenthesized(|c| c.list(|c| c.table_element(&mut table)))?;
        }
        while self.table_option(&mut table)? {
            self.eat(",");
        }
        self.refuse(&["PARTITION BY"], "partitioned tables")?;
        table.rows = self.first_rows()?;
        if !has_elements && table.rows.is_none() {
            return Err(self.source.syntax_error(start));
        }
        Ok(Ddl::CreateTable(table))
    }

    /// `[IGNORE | REPLACE] [AS] query`, if that is next.
    fn first_rows(&mut self) -> Result<Option<FirstRows>> {
        let modifier = self.eat_one_of(&["IGNORE", "REPLACE"]);
        if !self.eat("AS") && modifier.is_none() && !self.at_any(QUERY_STARTS) {
            return Ok(None);
        }
        let on_duplicate =
            if modifier == Some("REPLACE") { OnDuplicate::Replace } else { OnDuplicate::Fail };
        Ok(Some(FirstRows {
            query: self.query()?,
            ignore: modifier == Some("IGNORE"),
            on_duplicate,
        }))
    }

    pub(super) fn table_element(&mut self, table: &mut CreateTable) -> Result<()> {
        let is_constraint = self.eat("CONSTRAINT");
        let name = (is_constraint && self.at_name()).then(|| self.name()).transpose()?;
        if let Some(constraint) = self.constraint(name.as_deref())? {
            table.indexes.extend(constraint.foreign_key().map(|key| {
                let part = |column: &String| IndexPart { column: column.clone(), prefix: None };
                IndexDefinition {
                    kind: IndexKind::Implied,
                    name: Some(constraint.name.clone()).filter(|name| !name.is_empty()),
                    parts: key.columns.iter().map(part).collect(),
                }
            }));
            table.constraints.push(constraint);
        } else if is_constraint && !self.at_any(&["PRIMARY", "UNIQUE"]) {
            return Err(self.unexpected());
        } else if let Some(index) = self.key_definition(name)? {
            table.indexes.push(index);
        } else {
            let column = self.column_definition(table)?;
            table.columns.push(column);
        }
        Ok(())
    }

    /// The keys and constraints among its options go to `table`.
    pub(super) fn column_definition(
        &mut self,
        table: &mut CreateTable,
    ) -> Result<ColumnDefinition> {
        let name = self.name()?;
        let serial = self.eat("SERIAL");
        let mut column = if serial {
            let ty = ColumnType::Integer { width: IntegerWidth::Big, unsigned: true };
            let plain = ColumnDefinition::new(name, ty);
            ColumnDefinition { nullable: Some(false), auto_increment: true, ..plain }
        } else {
            self.typed_column(name)?
        };
        let mut keys = Vec::from_iter(serial.then_some(IndexKind::Unique));
        loop {
            if let Some(constraint) = self.column_constraint(&column.name)? {
                table.constraints.push(constraint);
            } else if !self.column_option(&mut column, &mut keys)? {
                break;
            }
        }
        keys.dedup();
        table.indexes.extend(keys.into_iter().map(|kind| {
            let parts = vec![IndexPart { column: column.name.clone(), prefix: None }];
            IndexDefinition { kind, name: None, parts }
        }));
        Ok(column)
    }

    /// Reads an option, if one is next.
    fn column_option(
        &mut self,
        column: &mut ColumnDefinition,
        keys: &mut Vec<IndexKind>,
    ) -> Result<bool> {
        self.refuse(&["GENERATED", "AS"], "generated columns")?;
        self.refuse_named("column option", &["COLUMN_FORMAT", "INVISIBLE", "SERIAL", "STORAGE"])?;
        if let Some(phrase) = self.eat_one_of(&["NULL", "NOT NULL"]) {
            column.nullable = Some(phrase == "NULL");
        } else if self.eat("DEFAULT") {
            column.default = Some(self.column_default()?);
        } else if self.eat("AUTO_INCREMENT") {
            column.auto_increment = true;
        } else if self.eat_any(&["PRIMARY KEY", "KEY"]) {
            keys.push(IndexKind::Primary);
        } else if self.eat_any(&["UNIQUE KEY", "UNIQUE"]) {
            keys.push(IndexKind::Unique);
        } else if self.eat("COMMENT") {
            column.comment = Some(self.string()?);
        } else if self.eat("COLLATE") {
            column.collation = Some(self.stored_collation()?);
        } else if self.eat("ON UPDATE") {
            self.on_update(column)?;
        } else {
            return Ok(self.eat("VISIBLE"));
        }
        Ok(true)
    }

    pub(super) fn column_default(&mut self) -> Result<Expr> {
        let (start, is_expression) = (self.peek().span, self.at("("));
        match self.simple_expr()? {
            literal @ (Expr::Literal(_) | Expr::Bits(_)) => Ok(literal),
            Expr::Call { name, args, distinct } if name == "now" || args.is_empty() => {
                Ok(Expr::Call { name, args, distinct })
            }
            other if is_expression || matches!(other, Expr::Call { .. }) => {
                Err(Error::unsupported("expressions as column defaults"))
            }
            _ => Err(self.source.syntax_error(start)),
        }
    }

    fn on_update(&mut self, column: &mut ColumnDefinition) -> Result<()> {
        if !self.at_any(NOW) {
            return Err(self.unexpected());
        }
        self.advance();
        let has_digits = !self.eat("( )") && self.at("(");
        let digits = if has_digits { self.parenthesized(Self::unsigned)? } else { 0 };
        match column.ty {
            ColumnType::DateTime { fsp } | ColumnType::Timestamp { fsp } if fsp == digits => {
                column.on_update_now = true;
                Ok(())
            }
            _ => Err(Code::InvalidOnUpdate
                .error(format!("Invalid ON UPDATE clause for '{}' column", column.name))),
        }
    }

    /// Reads an option, if one is next.
    pub(super) fn table_option(&mut self, table: &mut CreateTable) -> Result<bool> {
        if self.database_option(&mut table.collation)? {
            return Ok(true);
        }
        self.refuse_named("table option", UNSUPPORTED_OPTIONS)?;
        let known = self.eat_one_of(&["AUTO_INCREMENT", "COMMENT", "ENGINE"]);
        let Some(option) = known.or_else(|| self.eat_one_of(TUNING_OPTIONS)) else {
            return Ok(false);
        };
        self.eat("=");
        match option {
            "AUTO_INCREMENT" => table.first_auto_value = Some(self.unsigned()?),
            "COMMENT" => table.comment = Some(self.string()?),
            "ENGINE" => match self.word_or_string()?.as_str() {
                "innodb" => {}
                engine => self.source.warn_no_effect(&format!("ENGINE={engine}")),
            },
            _ => {
                self.take(|value| {
                    matches!(
                        value,
                        Token::Word(_) | Token::Number(..) | Token::SingleQuotedString(_)
                    )
                    .then_some(())
                })?;
                self.source.warn_no_effect(option);
            }
        }
        Ok(true)
    }
}
