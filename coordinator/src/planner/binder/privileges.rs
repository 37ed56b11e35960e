//! Checks privileges as names are resolved. Every table that a statement reads, at any depth, comes
//! through `named_table`, and is checked before it is looked up, so an error never tells whether a
//! forbidden table exists.

use unnestdb_common::{Code, Result};

use super::Binder;
use crate::accounts::{Access, Level};
use crate::catalog::{View, database_of};
use crate::parser::ast;
use crate::terms::Privilege;

pub struct Checker<'a> {
    session: &'a Access,
    /// The definer's, within a view that runs with those.
    definer: Option<Access>,
    pub has_closed_view: bool,
}

impl<'a> Checker<'a> {
    pub fn new(session: &'a Access) -> Self {
        Self { session, definer: None, has_closed_view: false }
    }

    /// The privileges that count for the text being bound.
    pub fn access(&self) -> &Access {
        self.definer.as_ref().unwrap_or(self.session)
    }
}

impl Binder<'_> {
    pub(super) fn require(&mut self, privilege: Privilege, name: &ast::TableName) -> Result<()> {
        let database = database_of(name, self.database.as_deref())?.to_owned();
        self.require_on(privilege, &database, &name.name)
    }

    pub(super) fn require_on(
        &mut self,
        privilege: Privilege,
        database: &str,
        name: &str,
    ) -> Result<()> {
        let level = Level::table(database, name);
        let access = self.checker.access();
        access.require(privilege, &level)?;
        // The catalog is as old as the snapshot: the table may be newer, or a grant for a successor.
        let is_in_doubt = self.catalog.find(database, name).is_none()
            && self.catalog.find_view(database, name).is_none()
            || !access.as_of(self.catalog.accounts()).allows(privilege, &level);
        if is_in_doubt && self.environment.is_replaced(self.catalog, database, name) {
            return Err(Code::DefinitionChanged
                .error("Table definition has changed, please retry transaction"));
        }
        let checker = &mut self.checker;
        checker.has_closed_view |=
            checker.definer.is_some() && !checker.session.allows(privilege, &level);
        Ok(())
    }

    /// Binds a view's query with the privileges that the view runs with.
    pub(super) fn with_privileges_of<T>(
        &mut self,
        view: &View,
        bind: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let checker = &mut self.checker;
        let level = Level::table(&view.database, &view.name);
        checker.has_closed_view |= !checker.session.allows(Privilege::ShowView, &level);
        if view.runs_as_invoker {
            return bind(self);
        }
        let outer = checker.definer.replace(checker.session.as_definer(&view.definer)?);
        let bound = bind(self);
        self.checker.definer = outer;
        bound
    }
}
