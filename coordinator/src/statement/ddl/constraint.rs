//! Adds foreign keys and CHECK constraints to a table's definition.

use unnestdb_common::{Code, Result};

use super::name::NameKind;
use crate::catalog::{Table, same_name};
use crate::terms::{Constraint, Rule};

/// Those without a name get MySQL's: `t_ibfk_1`, `t_chk_1` and so on.
pub(super) fn add_all(table: &mut Table, constraints: &[Constraint]) -> Result<()> {
    for Constraint { name, rule } in constraints {
        let has =
            |others: &[Constraint], name: &str| others.iter().any(|it| same_name(&it.name, name));
        let kind = match rule {
            Rule::Check(_) => "chk",
            Rule::ForeignKey(key) => {
                key.columns
                    .iter()
                    .try_for_each(|column| super::index::field_of(table, column).map(drop))?;
                "ibfk"
            }
        };
        let numbered = (1..).map(|number: usize| format!("{:.54}_{kind}_{number}", table.name));
        let mut free = numbered.filter(|it| !has(constraints, it) && !has(&table.constraints, it));
        let name = Some(name.clone())
            .filter(|name| !name.is_empty())
            .or_else(|| free.next())
            .unwrap_or_default();
        NameKind::Index.check(&name)?;
        if has(&table.constraints, &name) {
            return Err(
                Code::DuplicateConstraint.error(format!("Duplicate constraint name '{name}'"))
            );
        }
        table.constraints.push(Constraint { name, rule: rule.clone() });
    }
    Ok(())
}
