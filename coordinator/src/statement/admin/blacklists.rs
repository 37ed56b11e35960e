//! ADMIN RELOAD: puts the tables of rules and functions that are switched off into effect.

use unnestdb_common::types::Value;
use unnestdb_common::{Code, Context, Result};

use crate::parser::ast::Blacklist;
use crate::planner::optimizer::rule_names;
use crate::planner::plan::{PushdownBlacklist, RuleSwitches};
use crate::statement::system_tables::SystemTables;

pub fn reload(blacklist: Blacklist, tables: &SystemTables, context: &Context) -> Result<()> {
    let _changing = tables.lock()?;
    match blacklist {
        Blacklist::Rules => {
            let rules = read_rules(tables, context)?;
            tables.globals.blacklists.write().rules = rules;
        }
        Blacklist::Pushdown => {
            let pushdown = read_functions(tables, context)?;
            tables.globals.blacklists.write().pushdown = pushdown;
        }
    }
    Ok(())
}

fn read_rules(tables: &SystemTables, context: &Context) -> Result<RuleSwitches> {
    let mut rules = RuleSwitches::default();
    for [name] in tables.read("SELECT name FROM mysql.opt_rule_blacklist")? {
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

fn read_functions(tables: &SystemTables, context: &Context) -> Result<PushdownBlacklist> {
    let mut functions = PushdownBlacklist::default();
    let rows = tables.read("SELECT name, store_type FROM mysql.expr_pushdown_blacklist")?;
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

fn folded(name: &Value) -> String {
    name.to_string().trim().to_lowercase()
}
