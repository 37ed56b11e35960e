//! Prepared statements, ADMIN RELOAD and SHOW BINDINGS.

use unnestdb_common::Result;

use crate::parser::ast::{Blacklist, Control, Expr, PreparedText, Scope};
use crate::parser::cursor::Cursor;

impl Cursor<'_, '_> {
    pub(super) fn control(&mut self) -> Result<Option<Control>> {
        Ok(Some(if self.eat("PREPARE") {
            let name = self.name()?;
            self.expect("FROM")?;
            let text = if self.at("@") {
                PreparedText::UserVariable(self.user_variable_name()?)
            } else {
                PreparedText::Literal(self.string()?)
            };
            Control::Prepare { name, text }
        } else if self.eat("EXECUTE") {
            let name = self.name()?;
            let using = self.after("USING", |c| c.list(Self::user_variable_name))?;
            Control::Execute { name, using: using.unwrap_or_default() }
        } else if self.eat_any(&["DEALLOCATE PREPARE", "DROP PREPARE"]) {
            Control::Deallocate(self.name()?)
        } else if self.eat("ADMIN RELOAD OPT_RULE_BLACKLIST") {
            Control::Reload(Blacklist::Rules)
        } else if self.eat("ADMIN RELOAD EXPR_PUSHDOWN_BLACKLIST") {
            Control::Reload(Blacklist::Pushdown)
        } else if self.eat_any(&["SHOW BINDINGS", "SHOW SESSION BINDINGS"]) {
            self.show_bindings(Scope::Session)?
        } else if self.eat("SHOW GLOBAL BINDINGS") {
            self.show_bindings(Scope::Global)?
        } else {
            return Ok(None);
        }))
    }

    fn user_variable_name(&mut self) -> Result<String> {
        let start = self.peek().span;
        match self.at("@").then(|| self.simple_expr()).transpose()? {
            Some(Expr::UserVariable { name, .. }) => Ok(name),
            _ => Err(self.source.syntax_error(start)),
        }
    }

    fn show_bindings(&mut self, scope: Scope) -> Result<Control> {
        self.refuse_named("SHOW ...", &["WHERE"])?;
        Ok(Control::ShowBindings { scope, like: self.shown_like()? })
    }
}
