//! Operators, literals and functions.

use super::{check, notation, parse, select};
use crate::parser::ast::SelectItem;

#[track_caller]
fn check_expressions(cases: &[(&str, &str)]) {
    check(cases, |text| {
        let filter = select(&format!("SELECT 1 WHERE {text}")).filter;
        filter.iter().map(notation::expr).collect()
    });
}

#[test]
fn logical_operators_have_mysqls_precedence() {
    check_expressions(&[
        ("a || b && c", "Or(a, And(b, c))"),
        ("a = 1 || b", "Or(Eq(a, 1), b)"),
        ("a OR b XOR c AND d", "Or(a, xor(b, And(c, d)))"),
        ("a = 1 XOR b = 2 XOR c", "xor(xor(Eq(a, 1), Eq(b, 2)), c)"),
        ("a OR (b OR c) OR (d AND e)", "Or(a, b, c, And(d, e))"),
        ("NOT a = b AND NOT NOT c", "And(Not(Eq(a, b)), Not(Not(c)))"),
        ("NOT a BETWEEN b AND c", "Not(Between(a, b, c))"),
        ("NOT a IS TRUE", "Not(IsTrue(a))"),
        ("!a = b", "Eq(Not(a), b)"),
        ("!!a + !~b", "plus(Not(Not(a)), Not(bitneg(b)))"),
        ("NOT EXISTS (SELECT 1) = 0", "Not(Eq(Exists[1], 0))"),
    ]);
}

#[test]
fn arithmetic_operators_have_mysqls_precedence() {
    check_expressions(&[
        (
            "a | b & c << d + e * f ^ g",
            "bitor(a, bitand(b, leftshift(c, plus(d, mul(e, bitxor(f, g))))))",
        ),
        (
            "a ^ b * c + d >> e & f | g",
            "bitor(bitand(rightshift(plus(mul(bitxor(a, b), c), d), e), f), g)",
        ),
        ("a - b - c", "minus(minus(a, b), c)"),
        ("a DIV b MOD c % d / e", "div(mod(mod(intdiv(a, b), c), d), e)"),
        ("a + b div c", "plus(a, intdiv(b, c))"),
        ("MOD(a, b) mod (c)", "mod(mod(a, b), c)"),
        ("-a ^ ~b", "bitxor(unaryminus(a), bitneg(b))"),
        ("1--1", "minus(1, -1)"),
        ("1--/**/1", "minus(1, -1)"),
        ("- -1 + +a", "plus(unaryminus(-1), a)"),
        ("BINARY a = b", "Eq(Cast(a, longblob), b)"),
        ("a COLLATE utf8_bin < b", "Lt(Collate(a, utf8mb4_bin), b)"),
    ]);
}

#[test]
fn predicates_bind_tighter_than_comparisons() {
    check_expressions(&[
        ("a = b < c <=> d", "Same(Lt(Eq(a, b), c), d)"),
        ("a = b IN (c)", "Eq(a, In(b, c))"),
        ("a IN (b) = c", "Eq(In(a, b), c)"),
        ("a = b BETWEEN c AND d", "Eq(a, Between(b, c, d))"),
        ("a BETWEEN b AND c = d", "Eq(Between(a, b, c), d)"),
        ("a BETWEEN b AND c BETWEEN d AND e", "Between(a, b, Between(c, d, e))"),
        ("a NOT BETWEEN b | 1 AND c + 1 AND d", "And(Not(Between(a, bitor(b, 1), plus(c, 1))), d)"),
        ("a = b LIKE c", "Eq(a, like(b, c))"),
        ("a LIKE b = c", "Eq(like(a, b), c)"),
        ("a NOT LIKE b ESCAPE '!' != c", "Ne(Not(like(a, b, '!')), c)"),
        ("a RLIKE b <> c NOT REGEXP d", "Ne(regexp_like(a, b), Not(regexp_like(c, d)))"),
        ("a = b IS NULL", "IsNull(Eq(a, b))"),
        ("a IS NOT NULL = b", "Eq(Not(IsNull(a)), b)"),
        ("a + 1 IS UNKNOWN", "IsNull(plus(a, 1))"),
        ("a < b IS NOT FALSE", "Not(IsTrue(Not(Lt(a, b))))"),
        ("(a, b) NOT IN ((1, 2), ROW(3, 4))", "Not(In(Row(a, b), Row(1, 2), Row(3, 4)))"),
    ]);
}

#[test]
fn subqueries_may_stand_in_any_number_of_parentheses() {
    check_expressions(&[
        ("a IN (SELECT 1)", "EqAny(a, [1])"),
        ("a NOT IN (((SELECT 1)))", "Not(EqAny(a, [1]))"),
        ("a IN ((SELECT 1), 2)", "In(a, [1], 2)"),
        ("a IN ((SELECT 1) + 2)", "In(a, plus([1], 2))"),
        ("a IN ((SELECT 1) UNION (SELECT 2))", "EqAny(a, [Union([1], [2])])"),
        ("a > SOME (SELECT 1) = b", "Eq(GtAny(a, [1]), b)"),
        ("a <= ALL ((SELECT 1))", "LeAll(a, [1])"),
        ("a = ANY ((SELECT 1) UNION SELECT 2)", "EqAny(a, [Union([1], 2)])"),
        ("(((SELECT 1)) + 2)", "plus([1], 2)"),
        ("(((SELECT 1) LIMIT 1) UNION (SELECT 2))", "[Union([[1] limit 1], [2])]"),
        ("((SELECT 1), (SELECT 2))", "Row([1], [2])"),
        ("EXISTS ((SELECT 1))", "Exists[1]"),
        ("abs((SELECT 1))", "abs([1])"),
    ]);
}

#[test]
fn numbers_take_the_first_type_that_holds_them() {
    check_expressions(&[
        ("-9223372036854775808", "-9223372036854775808"),
        ("9223372036854775808", "UInt(9223372036854775808)"),
        ("-9223372036854775809", "Decimal(-9223372036854775809e-0)"),
        ("18446744073709551616", "Decimal(18446744073709551616e-0)"),
        ("100000000000000000000000000000000000000", "Double(1e38)"),
        ("007", "7"),
        ("1.50", "Decimal(150e-2)"),
        ("-.5", "Decimal(-5e-1)"),
        ("1.", "Decimal(1e-0)"),
        ("0.1000000000000000000000000000000", "Double(0.1)"),
        ("1e3", "Double(1000.0)"),
        ("1.5E-1", "Double(0.15)"),
        ("TRUE = NULL", "Eq(Bool(true), Null)"),
    ]);
}

#[test]
fn strings_and_bits_are_read_as_mysql_reads_them() {
    check_expressions(&[
        (r"'\0\b\n\r\t\Z\\\''", "'\0\u{8}\n\r\t\u{1a}\\''"),
        (r"'\a\f\%\_\é'", r"'af\%\_é'"),
        (r#"'a''b""c'"#, r#"'a'b""c'"#),
        (r#""a""b''c""#, r#"'a"b''c'"#),
        ("'a' \"b\" /* c */ 'd'", "'abd'"),
        ("'-- /* # ;'", "'-- /* # ;'"),
        ("N'a' = _utf8mb4'b' 'c'", "Eq('a', 'bc')"),
        ("_binary 'a' = _UTF8 0x62", "Eq(Binary([97]), 'b')"),
        ("_id = 'a'", "Eq(_id, 'a')"),
        ("0x141 = X'4a'", "Eq(Bits(0141), Bits(4a))"),
        ("0b01 = b'100000001'", "Eq(Bits(01), Bits(0101))"),
        ("x'' = b''", "Eq(Bits(), Bits())"),
        ("DATE '1970-01-02'", "Date(86400000000)"),
        ("TIMESTAMP '1970-01-01 00:00:01.5'", "DateTime { micros: 1500000, fsp: 1 }"),
    ]);
}

#[test]
fn what_mysql_does_not_reserve_is_a_name() {
    check_expressions(&[
        ("top + value + date", "plus(plus(top, value), date)"),
        ("(offset, end, any, escape, unknown)", "Row(offset, end, any, escape, unknown)"),
        ("a = any AND b = some", "And(Eq(a, any), Eq(b, some))"),
        ("(position, trim, cast, user, time)", "Row(position, trim, cast, user, time)"),
        ("CASE end WHEN end THEN end END", "CaseOf(end, end, end)"),
        ("t.select = order.mod", "Eq(t.select, order.mod)"),
        ("d.t.c = `a``b`.`null`", "Eq(d.t.c, a`b.null)"),
        ("(1a, 1east, 0x1g, 0b2, 0X1, t.1c, $a, é)", "Row(1a, 1east, 0x1g, 0b2, 0X1, t.1c, $a, é)"),
        ("@@Version<@@GLOBAL.a", "Lt(@@None.version, @@Some(Global).a)"),
        ("@@local.a", "@@Some(Session).a"),
    ]);
}

#[test]
fn versioned_comments_are_code_up_to_our_version() {
    check_expressions(&[
        ("1 /*! + 2 */ /*!80036 + 3*/", "plus(plus(1, 2), 3)"),
        ("1 /*!80037 + 2 */ /*!100100 + 3 */ /*M! + 4 */", "1"),
        ("/*!500001*/ + /*!2 */", "plus(1, 2)"),
        ("/*! '*/' */", "'*/'"),
        ("2*/* a */3 # b\n-- c\n--", "mul(2, 3)"),
    ]);
}

#[test]
fn special_syntax_becomes_plain_calls() {
    check_expressions(&[
        ("COUNT(*) + Count(DISTINCT a, b)", "plus(count(), count-distinct(a, b))"),
        ("SUM(ALL a)", "sum(a)"),
        (
            "d + INTERVAL 1 + 1 DAY - INTERVAL '1-2' YEAR_MONTH",
            "date_sub(date_add(d, plus(1, 1), 'day'), '1-2', 'year_month')",
        ),
        ("INTERVAL (1) WEEK + d", "date_add(d, 1, 'week')"),
        ("DATE_SUB(d, INTERVAL -1 Hour)", "date_sub(d, -1, 'hour')"),
        ("ADDDATE(d, 2)", "date_add(d, 2, 'day')"),
        ("SUBDATE(d, INTERVAL 2 MONTH)", "date_sub(d, 2, 'month')"),
        ("TIMESTAMPADD(SQL_TSI_MINUTE, 2, d)", "date_add(d, 2, 'minute')"),
        ("TIMESTAMPDIFF(YEAR, a, b)", "timestampdiff('year', a, b)"),
        ("EXTRACT(DAY_HOUR FROM d)", "extract('day_hour', d)"),
        ("INTERVAL(a, 1, 2)", "interval(a, 1, 2)"),
        ("SUBSTR(s FROM 1 FOR 2)", "substring(s, 1, 2)"),
        ("MID(s, 1, 2) = SUBSTRING(s, 3)", "Eq(substring(s, 1, 2), substring(s, 3))"),
        ("POSITION(a IN (s))", "locate(a, s)"),
        ("TRIM(s) = TRIM(a FROM s)", "Eq(trim(s), trim(s, a))"),
        ("TRIM(LEADING FROM s) = TRIM(TRAILING a FROM s)", "Eq(ltrim(s), rtrim(s, a))"),
        ("CEILING(a) = FLOOR(a)", "Eq(ceil(a), floor(a))"),
        ("(CURRENT_TIMESTAMP, LOCALTIME(3), NOW())", "Row(now(), now(3), now())"),
        ("(CURRENT_DATE, CURRENT_USER, DATABASE())", "Row(curdate(), current_user(), database())"),
        (
            "IF(LEFT(a, 1), DATE(a), INSERT(a, 1, 2, b))",
            "if(left(a, 1), date(a), insert(a, 1, 2, b))",
        ),
        (
            "a IN (INSERT(a, 1, 2, b), REPLACE(a, b, c))",
            "In(a, insert(a, 1, 2, b), replace(a, b, c))",
        ),
        ("CASE WHEN a THEN b ELSE c END", "Case(a, b, c)"),
    ]);
}

#[test]
fn casts_name_column_types() {
    check_expressions(&[
        ("CAST(a AS SIGNED)", "Cast(a, bigint)"),
        ("CONVERT(a, UNSIGNED INTEGER)", "Cast(a, bigint unsigned)"),
        ("CAST(a AS CHAR)", "Cast(a, longtext)"),
        ("CAST(a AS CHAR(3) CHARACTER SET utf8mb4)", "Cast(a, varchar(3))"),
        ("CAST(a AS CHAR(3) CHARSET binary)", "Cast(a, binary(3))"),
        ("CONVERT(a USING utf8)", "Cast(a, longtext)"),
        ("CHAR(65 USING utf8mb4)", "Cast(char(65), longtext)"),
        ("CAST(a AS DECIMAL)", "Cast(a, decimal(10,0))"),
        ("CAST(a AS DECIMAL(5, 2))", "Cast(a, decimal(5,2))"),
        ("CAST(a AS FLOAT(25))", "Cast(a, double)"),
        ("CAST(a AS DATETIME(3))", "Cast(a, datetime(3))"),
    ]);
}

#[test]
fn parameters_are_numbered_in_the_order_of_the_text() {
    let sql = "SELECT ?, '?' /* ? */ FROM t WHERE INTERVAL ? DAY + ? LIMIT ?, ?";
    assert_eq!(parse(sql).unwrap().parameters, 5);
    assert_eq!(
        notation::query(&super::query(sql)),
        "[?0, '?' from t where date_add(?2, ?1, 'day') limit ?4 offset ?3]"
    );
}

#[test]
fn columns_are_named_from_the_text() {
    let cases = [
        ("a, t.B, (c), `d e`", "a|B|c|d e"),
        ("DISTINCT a  +1 , COUNT( * ),f(a, (b))", "a  +1|COUNT( * )|f(a, (b))"),
        ("'é', 'a' 'b', _utf8'c', 'a' = 'b'", "é|a|c|'a' = 'b'"),
        ("1.50, (2), -3, null, 0x41, @@a", "1.50|2|-3|NULL|0x41|@@a"),
        ("'é\n', (SELECT a, b FROM (t, u)) + 1 FROM t", "é\n|(SELECT a, b FROM (t, u)) + 1"),
        ("TRIM(a FROM b), a = ANY ((SELECT 1)) LIMIT 1", "TRIM(a FROM b)|a = ANY ((SELECT 1))"),
        ("/* a */ 1 + 1 /* b */;", "1 + 1"),
        ("a x, a AS `y`, a 'z', a AS \"w\", 1.5v, a top", "x|y|z|w|v|top"),
    ];
    check(&cases, |items| {
        let name = |item| match item {
            SelectItem::Expr { name, .. } => name,
            SelectItem::Wildcard(_) => "*".to_owned(),
        };
        let items = select(&format!("SELECT {items}")).items;
        items.into_iter().map(name).collect::<Vec<_>>().join("|")
    });
}
