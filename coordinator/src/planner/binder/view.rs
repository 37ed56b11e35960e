//! Views, which are bound where they are read, with the names and rights of their definition.

use unnestdb_common::{Code, Result};

use super::Binder;
use super::query::Relation;
use crate::catalog::{View, same_name};
use crate::parser::{ast, parse};

/// Views within views. MySQL's limit is on the tables that they come to, and is also 61.
const MAX_VIEW_DEPTH: usize = 61;

impl Binder<'_> {
    /// Binds a view's query by itself, in the database that it was defined in.
    pub(super) fn view(&mut self, view: &View) -> Result<Relation> {
        let name = format!("`{}`.`{}`", view.database, view.name);
        if self.views.contains(&name) {
            return Err(Code::ViewRecursion.error(format!("{name} contains view recursion")));
        }
        if self.views.len() == MAX_VIEW_DEPTH {
            return Err(Code::TooManyTables
                .error(format!("Views can be nested at most {MAX_VIEW_DEPTH} deep")));
        }
        let invalid = || {
            Code::InvalidView.error(format!(
                "View '{}.{}' references invalid table(s) or column(s) or function(s) or \
                 definer/invoker of view lack rights to use them",
                view.database, view.name
            ))
        };
        let ast::Statement::Data(ast::DataStatement::Query(query)) = parse(&view.query)?.statement
        else {
            return Err(invalid());
        };

        self.views.push(name);
        let database = std::mem::replace(&mut self.database, view.default_database.clone());
        let (blocks, ctes) = (std::mem::take(&mut self.blocks), std::mem::take(&mut self.ctes));
        let references = std::mem::take(&mut self.references);
        let collation = std::mem::replace(&mut self.collation, view.collation);
        let relation = self.with_privileges_of(view, |binder| binder.query(&query));
        self.collation = collation;
        let relation = relation.and_then(|mut relation| {
            let mut unused = std::mem::take(&mut relation.columns);
            for name in &view.selected {
                let position = unused.iter().position(|named| same_name(&named.name, name));
                relation.columns.push(unused.remove(position.ok_or_else(invalid)?));
            }
            relation.renamed(&view.name, &view.columns)
        });
        (self.database, self.blocks, self.ctes, self.references) =
            (database, blocks, ctes, references);
        self.views.pop();
        relation.map_err(|error| match error.code {
            Code::NoSuchTable
            | Code::TableAccessDenied
            | Code::UnknownColumn
            | Code::ColumnListMismatch => invalid(),
            _ => error,
        })
    }
}
