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
        self.checker.access().require(privilege, &level)?;
        if self.is_outdated(privilege, &level, database, name) {
            return Err(Code::DefinitionChanged
                .error("Table definition has changed, please retry transaction"));
        }
        let checker = &mut self.checker;
        checker.has_closed_view |=
            checker.definer.is_some() && !checker.session.allows(privilege, &level);
        Ok(())
    }

    /// Whether the name now stands for another table or view than in the statement's catalog, which
    /// is as old as its snapshot, and that catalog lacks either the table or the grant.
    fn is_outdated(&self, privilege: Privilege, level: &Level, database: &str, name: &str) -> bool {
        let Some(now) = &self.later_catalog else { return false };
        let [then, now] = [self.catalog, now].map(|catalog| {
            (catalog.find(database, name).map(|table| table.id), catalog.find_view(database, name))
        });
        let was_allowed =
            || self.checker.access().as_of(self.catalog.accounts()).allows(privilege, level);
        then != now && (then == (None, None) || !was_allowed())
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
