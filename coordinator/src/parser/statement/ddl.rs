//! CREATE, DROP and ALTER, each from after its first word, and the definition of an index.

use unnestdb_common::types::Collation;
use unnestdb_common::{Error, Result};

use super::create_view;
use crate::parser::ast::{Ddl, IndexDefinition, IndexKind, IndexPart};
use crate::parser::cursor::Cursor;

/// What else can be created, dropped or altered in MySQL.
const OTHER_OBJECTS: &[&str] = &[
    "EVENT",
    "FUNCTION",
    "LOGFILE GROUP",
    "PROCEDURE",
    "RESOURCE GROUP",
    "ROLE",
    "SERVER",
    "SPATIAL REFERENCE SYSTEM",
    "TABLESPACE",
    "TEMPORARY TABLE",
    "TRIGGER",
    "UNDO TABLESPACE",
];

impl Cursor<'_, '_> {
    pub(super) fn create(&mut self) -> Result<Ddl> {
        if self.eat("TABLE") {
            return self.create_table();
        }
        if self.eat_any(&["DATABASE", "SCHEMA"]) {
            let if_not_exists = self.eat("IF NOT EXISTS");
            let name = self.name()?;
            let mut collation = None;
            while self.database_option(&mut collation)? {}
            return Ok(Ddl::CreateDatabase {
                name,
                if_not_exists,
                collation: collation.unwrap_or_default(),
            });
        }
        if self.at_any(create_view::STARTS) {
            return self.create_view().map(Ddl::CreateView);
        }
        self.refuse_named("CREATE", OTHER_OBJECTS)?;
        self.refuse_named("CREATE", &["FULLTEXT INDEX", "SPATIAL INDEX"])?;
        let kind = if self.eat("UNIQUE") { IndexKind::Unique } else { IndexKind::Plain };
        self.expect("INDEX")?;
        let name = Some(self.name()?);
        self.index_options()?;
        self.expect("ON")?;
        let table = self.table_name()?;
        let index = IndexDefinition { kind, name, parts: self.index_parts()? };
        while self.alter_method()? {}
        Ok(Ddl::CreateIndex { table, index })
    }

    pub(super) fn drop(&mut self) -> Result<Ddl> {
        if let Some(kind) = self.eat_one_of(&["TABLE", "TABLES", "VIEW"]) {
            let if_exists = self.eat("IF EXISTS");
            let names = self.list(Self::table_name)?;
            // These do nothing in MySQL either.
            self.eat_any(&["RESTRICT", "CASCADE"]);
            return Ok(match kind {
                "VIEW" => Ddl::DropViews { views: names, if_exists },
                _ => Ddl::DropTables { tables: names, if_exists },
            });
        }
        if self.eat_any(&["DATABASE", "SCHEMA"]) {
            let if_exists = self.eat("IF EXISTS");
            return Ok(Ddl::DropDatabase { name: self.name()?, if_exists });
        }
        self.refuse_named("DROP", OTHER_OBJECTS)?;
        self.expect("INDEX")?;
        let name = self.name()?;
        self.expect("ON")?;
        let table = self.table_name()?;
        while self.alter_method()? {}
        Ok(Ddl::DropIndex { table, name })
    }

    pub(super) fn alter(&mut self) -> Result<Ddl> {
        self.refuse_named("ALTER", OTHER_OBJECTS)?;
        if self.eat_any(&["DATABASE", "SCHEMA"]) {
            let is_named = self.at_name() && !self.at_any(&["CHARSET", "ENCRYPTION"]);
            let (name, mut collation) = (is_named.then(|| self.name()).transpose()?, None);
            self.refuse(&["READ ONLY"], "ALTER DATABASE ... READ ONLY")?;
            if !self.database_option(&mut collation)? {
                return Err(self.unexpected());
            }
            while self.database_option(&mut collation)? {}
            return Ok(Ddl::AlterDatabase { name, collation });
        }
        self.refuse_named("ALTER", &["INSTANCE"])?;
        self.refuse_named("ALTER", create_view::STARTS)?;
        self.expect("TABLE")?;
        self.alter_table()
    }

    /// Reads a character set, a collation or `ENCRYPTION`, if one is next. A table takes them too.
    pub(super) fn database_option(&mut self, collation: &mut Option<Collation>) -> Result<bool> {
        let is_default = self.eat("DEFAULT");
        if self.eat_character_set_keyword() {
            self.eat("=");
            let name = self.word_or_string()?;
            *collation = collation.or(self.stored_character_set(&name)?);
        } else if self.eat("COLLATE") {
            self.eat("=");
            *collation = Some(self.stored_collation()?);
        } else if self.eat("ENCRYPTION") {
            self.eat("=");
            if !self.string()?.eq_ignore_ascii_case("N") {
                return Err(Error::unsupported("ENCRYPTION"));
            }
        } else if is_default {
            return Err(self.unexpected());
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    /// A key as CREATE TABLE lists it among the columns, if one is next, after any `CONSTRAINT name`.
    pub(super) fn key_definition(
        &mut self,
        constraint: Option<String>,
    ) -> Result<Option<IndexDefinition>> {
        self.refuse(&["FULLTEXT", "SPATIAL"], "FULLTEXT and SPATIAL indexes")?;
        let kind = if self.eat("PRIMARY KEY") {
            IndexKind::Primary
        } else if self.eat_any(&["UNIQUE KEY", "UNIQUE INDEX", "UNIQUE"]) {
            IndexKind::Unique
        } else if self.eat_any(&["KEY", "INDEX"]) {
            IndexKind::Plain
        } else {
            return Ok(None);
        };
        let name = self.at_name().then(|| self.name()).transpose()?.or(constraint);
        self.index_options()?;
        // A primary key is called PRIMARY, whatever its definition says.
        let name = name.filter(|_| kind != IndexKind::Primary);
        Ok(Some(IndexDefinition { kind, name, parts: self.index_parts()? }))
    }

    /// The parts in parentheses, and the options after them.
    fn index_parts(&mut self) -> Result<Vec<IndexPart>> {
        let parts = self.parenthesized(|c| c.list(Self::index_part))?;
        self.index_options()?;
        Ok(parts)
    }

    fn index_part(&mut self) -> Result<IndexPart> {
        self.refuse(&["("], "functional indexes")?;
        let column = self.name()?;
        let prefix = self.at("(").then(|| self.parenthesized(Self::unsigned)).transpose()?;
        if self.eat_one_of(&["ASC", "DESC"]) == Some("DESC") {
            self.source.warn_no_effect("DESC in an index");
        }
        Ok(IndexPart { column, prefix })
    }

    fn index_options(&mut self) -> Result<()> {
        loop {
            self.refuse_named("index option", &["INVISIBLE", "KEY_BLOCK_SIZE", "WITH PARSER"])?;
            if self.eat("USING HASH") {
                self.source.warn_no_effect("USING HASH");
            } else if self.after("COMMENT", Self::string)?.is_some() {
                self.source.warn_no_effect("COMMENT on an index");
            } else if !self.eat_any(&["USING BTREE", "VISIBLE"]) {
                return Ok(());
            }
        }
    }
}
