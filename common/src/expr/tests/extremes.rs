//! Properties that hold for every function and conversion, whatever the arguments.

use std::sync::LazyLock;

use arrow_array::cast::AsArray;
use itertools::iproduct;
use proptest::prelude::*;
use proptest::sample::select;

use super::notation::{Row, column_types};
use crate::expr::{Builtin, Column, Comparison, Expr};
use crate::types::{DataType, Value};
use crate::{Code, Context};

static VALUES: LazyLock<Vec<Value>> = LazyLock::new(|| {
    let values = "NULL|TRUE|FALSE|0|1|-1|2|38|-400|20200229|9223372036854775807|-9223372036854775808|\
        18446744073709551615|0.5|-2.55|99999999999999999999999999999999999999|\
        -99999999.999999999999999999999999999999|0.000000000000000000000000000001|-0e0|1.5e0|5e-324|\
        1.7976931348623157e308|-1e19|cast(-3.4e38, 'float')|''|' '|'é😀ß'|'%_\\'|'-1e999999999999999999999'|\
        '1.5'|'9999-12-31 23:59:59.9999999'|'%Y%j%D%r%f%x%'|'.*'|'$0'|'year'|'second'|'day_microsecond'|\
        'year_month'|x''|x'80FF00'|DATE'0000-01-01'|DATE'9999-12-31'|TIMESTAMP'1969-12-31 23:59:59.5'|\
        TIMESTAMP'9999-12-31 23:59:59.999999'|cast('-838:59:59', 'time')|cast(1.5, 'time(3)')|'$[0]'|\
        cast('[1, {\"a\": null}]', 'json')|cast(257, 'bit(9)')";
    let value =
        |text| Row::default().parse(text).unwrap().evaluate_constant(&Context::default()).unwrap();
    values.split('|').map(value).collect()
});

fn operand(value: &Value, is_column: bool, row: &mut Row) -> Expr {
    if is_column { row.column(value.clone(), value.data_type()) } else { value.clone().into() }
}

/// Checks that the expression neither panics nor breaks what `analysis` promises of it.
fn evaluate(expr: &Expr, row: &Row) -> Option<Value> {
    let (context, batch) = (Context::default(), row.batch().slice(0, 2));
    let result = expr.evaluate(&batch, &context);
    assert!(expr.can_fail() || result.is_ok() && context.take_warnings().is_empty(), "{expr:?}");
    let array =
        result.inspect_err(|error| assert_ne!(error.code, Code::Unknown, "{expr:?}")).ok()?;
    assert_eq!((array.len(), array.data_type()), (2, &expr.ty().physical()), "{expr:?}");
    let value = Value::at(&array, expr.ty(), 1);
    let is_null = |column: Column| batch.array(column.id).unwrap().is_null(0);
    assert!(
        if value.is_null() { expr.can_be_null(&is_null) } else { !expr.is_null_when(&is_null) },
        "{expr:?}"
    );
    assert!(value.approximate().is_none_or(f64::is_finite), "{expr:?}");
    if expr.ty() == DataType::Text && !value.is_null() {
        assert!(str::from_utf8(array.as_binary_view().value(1)).is_ok(), "{expr:?}");
    }
    if !expr.is_volatile() {
        let simple = expr.clone().simplify(&context).evaluate(&batch, &context).unwrap();
        assert_eq!(Value::at(&simple, expr.ty(), 1), value, "{expr:?}");
    }
    Some(value)
}

fn try_call(name: &str, args: &[(Value, bool)]) {
    let mut row = Row::default();
    let args = args.iter().map(|(value, is_column)| operand(value, *is_column, &mut row)).collect();
    if let Ok(expr) = Expr::call(name, args) {
        evaluate(&expr, &row);
    }
}

fn functions() -> Vec<Builtin> {
    let is_callable = |builtin: &Builtin| Builtin::callable(builtin.name()) == Some(*builtin);
    Builtin::all().filter(is_callable).filter(|builtin| builtin.name() != "sleep").collect()
}

/// A moderate length makes strings of many megabytes, which only slow the test.
fn arguments() -> Vec<Value> {
    let is_moderate = |value: &Value| matches!(value, Value::Int(20_200_229) | Value::Date(_));
    VALUES.iter().filter(|value| !is_moderate(value)).cloned().collect()
}

#[test]
fn functions_take_any_one_or_two_arguments() {
    let values = arguments();
    for builtin in functions() {
        for (a, b) in iproduct!(&values, &values).filter(|_| builtin.0.arity.contains(&2)) {
            try_call(builtin.name(), &[(a.clone(), true), (b.clone(), false)]);
        }
        for value in VALUES.iter().filter(|_| builtin.name() != "space") {
            try_call(builtin.name(), &[(value.clone(), true)]);
        }
    }
}

#[test]
fn conversions_take_any_value() {
    for (value, ty) in iproduct!(VALUES.iter(), column_types()) {
        let mut row = Row::default();
        let column = operand(value, true, &mut row);
        evaluate(&column.clone().cast(ty.data_type()), &row);
        evaluate(&column.clone().cast_as(ty).unwrap(), &row);
        evaluate(&column.assign(ty, "c"), &row);
    }
}

#[test]
fn narrowing_a_literal_keeps_the_answer() {
    let ops = [Comparison::Eq, Comparison::Lt, Comparison::Ge, Comparison::Le];
    for (a, b, op) in iproduct!(VALUES.iter(), VALUES.iter(), ops) {
        let answers =
            [(true, true), (true, false), (false, true)].map(|(a_is_column, b_is_column)| {
                let mut row = Row::default();
                let (a, b) = (operand(a, a_is_column, &mut row), operand(b, b_is_column, &mut row));
                evaluate(&Expr::compare(op, a, b), &row).unwrap()
            });
        assert!(
            answers.iter().all(|answer| *answer == answers[0]),
            "{a:?} {op:?} {b:?}: {answers:?}"
        );
    }
}

fn calls() -> impl Strategy<Value = (Builtin, Vec<(Value, bool)>)> {
    let longer: Vec<_> =
        functions().into_iter().filter(|builtin| *builtin.0.arity.end() > 2).collect();
    select(longer).prop_flat_map(|builtin| {
        let counts = 3.max(*builtin.0.arity.start())..=6.min(*builtin.0.arity.end());
        (Just(builtin), prop::collection::vec((select(arguments()), any::<bool>()), counts))
    })
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(20_000))]

    #[test]
    fn functions_take_any_longer_list_of_arguments((builtin, args) in calls()) {
        try_call(builtin.name(), &args);
    }
}
