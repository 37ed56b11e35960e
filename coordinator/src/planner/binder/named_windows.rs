//! The WINDOW clause, and windows that build on one of its names.

use unnestdb_common::{Code, Result};

use crate::catalog::same_name;
use crate::parser::ast::{self};

/// Checks a WINDOW clause, whether or not a function uses its windows.
pub fn check_named_windows(named: &[(String, ast::WindowSpec)]) -> Result<()> {
    named.iter().try_for_each(|(_, spec)| resolved(spec, named, 0).map(drop))
}

/// Fills a window in from the named one that it builds on. `steps` counts the names followed.
pub(super) fn resolved(
    spec: &ast::WindowSpec,
    named: &[(String, ast::WindowSpec)],
    steps: usize,
) -> Result<ast::WindowSpec> {
    let Some(name) = &spec.base else { return Ok(spec.clone()) };
    let mut found = named.iter().filter(|(each, _)| same_name(each, name));
    let (_, base) = found.next().ok_or_else(|| {
        Code::UnknownWindow.error(format!("Window name '{name}' is not defined."))
    })?;
    if found.next().is_some() {
        return Err(Code::DuplicateWindow.error(format!("Window '{name}' is defined twice.")));
    }
    if steps > named.len() {
        return Err(
            Code::WindowCircularity.error("There is a circularity in the window dependency graph.")
        );
    }
    let base = resolved(base, named, steps + 1)?;
    if !spec.partition_by.is_empty() {
        return Err(Code::WindowRepartitions
            .error("A window which depends on another cannot define partitioning."));
    }
    if base.frame.is_some() && (spec.frame.is_some() || !spec.order_by.is_empty()) {
        return Err(Code::WindowInheritsFrame.error(format!(
            "Window '{name}' has a frame definition, so cannot be referenced by another window."
        )));
    }
    if !base.order_by.is_empty() && !spec.order_by.is_empty() {
        return Err(Code::WindowReorders.error(format!(
            "A window cannot inherit '{name}' since both contain an ORDER BY clause."
        )));
    }
    Ok(ast::WindowSpec {
        order_by: [base.order_by, spec.order_by.clone()].concat(),
        frame: spec.frame.clone().or(base.frame),
        ..base
    })
}
