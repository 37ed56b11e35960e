//! A long batch takes the kernels' fast paths. It must give what its rows give one at a time, which
//! the tables of cases check, and a batch of which few rows are wanted must give the same.

use arrow_array::UInt32Array;
use chrono::Datelike;
use itertools::Itertools;

use super::notation::Row;
use crate::expr::{Column, Expr};
use crate::ids::ColumnId;
use crate::types::temporal::{self, DAY};
use crate::types::{DataType, Decimal, Value};
use crate::{Batch, Context};

const ROWS: usize = 200;

/// Runs each of `texts`, in which every `col(..)` reads a column that cycles through `values`.
fn check(values: &[Value], texts: &[&str]) {
    let context = Context::default();
    let ty = values[0].data_type();
    let (column, pick) =
        (Column { id: ColumnId(0), ty }, Column { id: ColumnId(1), ty: DataType::Bool });
    let rows = values.iter().cycle().take(ROWS).enumerate();
    let rows =
        rows.map(|(row, value)| vec![value.clone(), Value::Bool(row % 19 == 0)]).collect_vec();
    let whole = Batch::from_rows(&[column, pick], &rows).unwrap();
    let repeats = UInt32Array::from_iter_values((0..ROWS as u32).map(|row| row / 3));
    for (text, batch) in
        texts.iter().cartesian_product([whole.slice(3, 190), whole.take(&repeats).unwrap()])
    {
        let mut expr = Row::default().parse(text).unwrap();
        expr.substitute(&|_| Some(column.into()));
        let seldom = Expr::case(vec![(pick.into(), expr.clone())], Expr::null(expr.ty()));
        for expr in [expr, seldom] {
            let values = |batch: &Batch| {
                let array = expr.evaluate(batch, &context).unwrap();
                (0..batch.rows()).map(|row| Value::at(&array, expr.ty(), row)).collect_vec()
            };
            let singly = (0..batch.rows()).flat_map(|row| values(&batch.slice(row, 1)));
            assert_eq!(values(&batch), singly.collect_vec(), "{text}");
        }
    }
}

#[test]
fn strings() {
    let strings = [
        "",
        " ",
        "a",
        "a ",
        "ab",
        "a b",
        "abcd",
        "abcd  ",
        "abcde",
        "abcd              ",
        "twelve bytes",
        "twelve bytes ",
        "thirteen byte",
        "thirteen byte  ",
        "thirteen bytes",
        "ends with a nee",
        "dle starts this one",
        "a needle and a thread",
        "thread, then needle",
        "needle",
        "é needle é thread é",
    ];
    let values = strings.map(|text| Value::Text(text.into()));
    let texts = [
        "eq(col('x'), '')",
        "eq(col('x'), 'a ')",
        "ne('abcd', col('x'))",
        "eq(col('x'), 'twelve bytes')",
        "ne(col('x'), 'thirteen byte')",
        "in(col('x'), 'a', 'abcde', 'thirteen byte ', NULL)",
        "like(col('x'), '%needle%')",
        "like(col('x'), '%needle%thread%')",
        "like(col('x'), '%_needle%')",
        "like(col('x'), 'a%e%d')",
        "like(col('x'), '%%')",
        "substring(col('x'), 2, 3)",
        "substring(col('x'), 2)",
        "if(gt(col('x'), 'b'), col('x'), 'other')",
    ];
    check(&[&values[..], &[Value::Null]].concat(), &texts);
}

#[test]
fn integers() {
    let values = [3, -7, 0, 5, i64::MAX, i64::MIN, 1 << 40].map(Value::Int);
    let texts = [
        "lt(col(0), 3)",
        "le(3, col(0))",
        "ne(col(0), mod(col(0), 4))",
        "in(col(0), 5, -7, NULL)",
        "mod(col(0), -1)",
        "mod(9, col(0))",
        "plus(col(0), 0.5)",
        "case(lt(col(0), 0), 1, lt(col(0), 4), col(0), eq(col(0), 5), NULL, 2)",
        "coalesce(nullif(col(0), 5), 1.5)",
    ];
    check(&[&values[..], &[Value::Null]].concat(), &texts);
}

#[test]
fn decimals() {
    let texts = [
        "ge(col(0.01), 0.05)",
        "lt(col(0.01), div(col(0.01), 3))",
        "minus(1, col(0.01))",
        "plus(col(0.01), 0.001)",
        "mul(col(0.01), 0.5)",
        "div(col(0.01), 7)",
        "if(gt(col(0.01), 0), col(0.01), 0)",
    ];
    for large in [1 << 62, 1 << 100] {
        let values =
            [5, -250, 0, large, -large].map(|units| Value::Decimal(Decimal { units, scale: 2 }));
        check(&[&values[..], &[Value::Null]].concat(), &texts);
    }
}

#[test]
fn years_agree_with_the_calendar() {
    let days = (temporal::ZERO_DATE..=*temporal::RANGE.end()).step_by(DAY as usize);
    for micros in days.filter(|micros| micros / DAY % 7 == 0 || micros.abs() < 40_000 * DAY) {
        for micros in [micros, micros + DAY - 1] {
            assert_eq!(temporal::year(micros), i64::from(temporal::civil(micros).year()));
        }
    }
}
