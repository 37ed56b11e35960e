//! Runs the tables in `cases/`, whose lines are `expression => answer`.
//!
//! An answer is a value, with `WARN n` after it for a warning, or else `ERROR n`. Answers are
//! MariaDB's, apart from those under a comment that says MySQL 8 or UnnestDB differs.

mod batches;
mod extremes;
mod long_batches;
mod notation;
mod optimizing;

use itertools::Itertools;

use self::notation::Row;
use super::Expr;
use crate::types::Value;
use crate::{Context, Result};

/// Moves every literal into a column, so that the kernels get arrays rather than scalars.
fn without_literals(expr: Expr, row: &mut Row) -> Expr {
    match expr {
        Expr::Literal(value, ty) => row.column(value, ty),
        Expr::Call(mut call) => {
            call.args = call.args.into_iter().map(|arg| without_literals(arg, row)).collect();
            Expr::Call(call)
        }
        column => column,
    }
}

fn answer(text: &str, prepare: fn(Expr, &mut Row, &Context) -> Expr) -> String {
    let mut context = Context::default();
    context.settings.now = 1_700_000_000_654_321;
    let run = || -> Result<Value> {
        let mut row = Row::default();
        let expr = prepare(row.parse(text)?, &mut row, &context);
        let array = expr.evaluate(&row.batch(), &context)?;
        assert_eq!((array.len(), array.data_type()), (3, &expr.ty().physical()), "{text}");
        Ok(Value::at(&array, expr.ty(), 1))
    };
    let value = match run() {
        Ok(value @ (Value::Text(_) | Value::Binary(_))) => value.to_sql(),
        Ok(value) => value.to_string(),
        Err(error) => return format!("ERROR {}", error.code.number()),
    };
    let warnings = context.take_warnings().into_iter().map(|warning| warning.code.number());
    value + &warnings.unique().map(|number| format!(" WARN {number}")).join("")
}

fn check(table: &str) {
    let mut failures = Vec::new();
    for line in table.lines().filter(|line| !line.is_empty() && !line.starts_with('#')) {
        let (text, expected) = line.split_once(" => ").unwrap();
        let answers = [
            answer(text, |expr, _, _| expr),
            answer(text, |expr, _, context| expr.simplify(context)),
            answer(text, |expr, row, _| without_literals(expr, row)),
            answer(text, |expr, _, _| crate::wire::decode(crate::wire::encode(&expr)).unwrap()),
        ];
        if answers.iter().any(|answer| answer != expected) {
            failures.push(format!("{line}, but got {}", answers.iter().unique().join(" and ")));
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn numbers() {
    check(include_str!("cases/numbers.txt"));
}

#[test]
fn predicates() {
    check(include_str!("cases/predicates.txt"));
}

#[test]
fn conversions() {
    check(include_str!("cases/conversions.txt"));
}

#[test]
fn strings() {
    check(include_str!("cases/strings.txt"));
}

#[test]
fn times() {
    check(include_str!("cases/times.txt"));
}
