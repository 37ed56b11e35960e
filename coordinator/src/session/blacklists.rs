//! ADMIN RELOAD: puts the tables of rules and functions that are switched off into effect.

use std::sync::Arc;

use unnestdb_common::types::Value;
use unnestdb_common::{Code, Context, Result};

use super::Engine;
use super::system_tables::Caller;
use crate::parser::ast::Blacklist;
use crate::planner::optimizer::rule_names;
use crate::planner::plan::{PushdownBlacklist, RuleSwitches};
use crate::table::waits;

#[derive(Clone, Default)]
pub struct Blacklists {
    pub rules: RuleSwitches,
    pub pushdown: PushdownBlacklist,
}

impl Engine {
    pub(super) fn reload(
        self: &Arc<Self>,
        blacklist: Blacklist,
        caller: &Caller,
        context: &Context,
    ) -> Result<()> {
        let _changing = waits::lock(&self.changing)?;
        match blacklist {
            Blacklist::Rules => {
                let rules = self.read_rules(caller, context)?;
                self.blacklists.write().rules = rules;
            }
            Blacklist::Pushdown => {
                let pushdown = self.read_functions(caller, context)?;
                self.blacklists.write().pushdown = pushdown;
            }
        }
        Ok(())
    }

    fn read_rules(self: &Arc<Self>, caller: &Caller, context: &Context) -> Result<RuleSwitches> {
        let mut rules = RuleSwitches::default();
        for [name] in self.system_read(caller, "SELECT name FROM mysql.opt_rule_blacklist")? {
            let name = folded(&name);
            if rule_names().any(|known| known == name) {
                rules.0.insert(name);
            } else {
                let message = format!("Unknown rule '{name}' in mysql.opt_rule_blacklist");
                context.warn(Code::Unknown.error(message));
            }
        }
        Ok(rules)
    }

    fn read_functions(
        self: &Arc<Self>,
        caller: &Caller,
        context: &Context,
    ) -> Result<PushdownBlacklist> {
        let mut functions = PushdownBlacklist::default();
        let rows =
            self.system_read(caller, "SELECT name, store_type FROM mysql.expr_pushdown_blacklist")?;
        for [name, stores] in rows {
            let name = folded(&name);
            let applies = folded(&stores).split(',').any(|store| store.trim() == "tikv");
            if applies && !functions.add(&name) {
                let message = format!("Unknown function '{name}' in mysql.expr_pushdown_blacklist");
                context.warn(Code::Unknown.error(message));
            }
        }
        Ok(functions)
    }
}

fn folded(name: &Value) -> String {
    name.to_string().trim().to_lowercase()
}
