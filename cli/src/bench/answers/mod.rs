//! The answers that other databases gave, and whether an answer agrees with one.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, Result};

use super::data::Scale;
use super::suite::{Suite, sections};
use super::tpch;
use crate::client::ResultSet;
use crate::output::text_of;

/// Values as text. Blanks at their ends are dropped, because the published answers are padded.
pub type Rows = Vec<Vec<String>>;

pub fn rows_of(result: &ResultSet) -> Rows {
    let text = |value| text_of(value).as_deref().unwrap_or("NULL").trim().to_owned();
    result.rows.iter().map(|row| row.values.iter().map(text).collect()).collect()
}

/// The right answer to a query, at the scales where it is known.
pub fn reference(query: &str, scale: Scale) -> Option<Rows> {
    let recorded = |file| sections(file).find(|(name, _)| *name == query).map(|(_, rows)| rows);
    let text = match scale {
        Scale::HUNDREDTH => recorded(include_str!("scale-0.01.txt")),
        Scale::ONE => {
            recorded(include_str!("scale-1.txt")).or_else(|| tpch::published_answer(query))
        }
        _ => None,
    };
    text.map(parse)
}

fn parse(text: &str) -> Rows {
    let lines = text.lines().filter(|line| !line.trim().is_empty());
    lines.map(|line| line.split('|').map(|value| value.trim().into()).collect()).collect()
}

/// Says how two answers differ, if they do. Rows that are equal in the columns at the positions
/// `order` may come in any order. `expected` may go on past a `limit`, and then any of the rows
/// that tie at the limit will do.
pub fn difference(
    actual: &Rows,
    expected: &Rows,
    order: &[usize],
    limit: Option<usize>,
) -> Option<String> {
    let count = expected.len().min(limit.unwrap_or(usize::MAX));
    if actual.len() != count {
        return Some(format!("{} rows instead of {count}", actual.len()));
    }
    let mut expected: Vec<_> = expected.iter().collect();
    for (position, row) in actual.iter().enumerate() {
        let due = expected[position];
        let mut tied = expected[position..]
            .iter()
            .take_while(|other| order.iter().all(|&column| other.get(column) == due.get(column)));
        let Some(offset) = tied.position(|other| rows_agree(row, other)) else {
            let (row, due) = (row.join("|"), due.join("|"));
            return Some(format!("row {} is {row} instead of {due}", position + 1));
        };
        expected.swap(position, position + offset);
    }
    None
}

/// By query, each engine that answered, with the columns and the rows that it gave.
pub type Recorded = BTreeMap<String, Vec<(String, Vec<String>, Rows)>>;
pub type Agreeing<'a> = BTreeMap<&'a String, BTreeSet<&'a str>>;

/// Compares each query's answers with its first, which may go on past the query's limit. Gives
/// the engines that agreed in every run, by query, and adds the differences to `faults`.
pub fn agreeing<'a>(recorded: &'a Recorded, faults: &mut Vec<String>) -> Result<Agreeing<'a>> {
    let queries = [Suite::Tpch, Suite::Subqueries].map(Suite::queries);
    let mut all = Agreeing::new();
    for (name, answers) in recorded {
        let query = queries.iter().flatten().find(|query| query.name == *name);
        let query = query.with_context(|| format!("no query is named {name}"))?;
        let Some(((source, columns, reference), runs)) = answers.split_first() else { continue };
        let order = query.order_in(columns.iter())?;
        let limit = query.sql.rsplit_once("limit ").and_then(|(_, rows)| rows.parse().ok());
        let engines = all.entry(name).or_insert(runs.iter().map(|run| run.0.as_str()).collect());
        for (engine, _, rows) in runs {
            if let Some(reason) = difference(rows, reference, &order, limit) {
                engines.remove(engine.as_str());
                faults.push(format!("{name}: {engine} differs from {source}: {reason}"));
            }
        }
    }
    Ok(all)
}

fn rows_agree(a: &[String], b: &[String]) -> bool {
    a.len() == b.len() && a.iter().zip(b).all(|(a, b)| a == b || numbers_agree(a, b) == Some(true))
}

/// Whether the number with fewer places is the other one rounded. An integer is exact.
/// A number with an exponent is a double: not rounded, but right to only 12 digits.
fn numbers_agree(a: &str, b: &str) -> Option<bool> {
    if a.contains('e') || b.contains('e') {
        let (x, y): (f64, f64) = (a.parse().ok()?, b.parse().ok()?);
        let slack = |text, value: f64| match decimal(text) {
            Some((_, 0)) => 0.0,
            Some((_, places)) => 0.5 / 10_f64.powf(places.into()),
            None => value.abs() * 1e-12,
        };
        return Some((x - y).is_finite() && (x - y).abs() <= slack(a, x) + slack(b, y));
    }
    let mut numbers = [decimal(a)?, decimal(b)?];
    numbers.sort_by_key(|&(_, places)| places);
    let [(coarse, coarse_places), (fine, fine_places)] = numbers;
    let unit = 10_i128.checked_pow(fine_places - coarse_places)?;
    let slack = if coarse_places == 0 { 0 } else { unit / 2 };
    Some(coarse.checked_mul(unit)?.abs_diff(fine) <= slack.unsigned_abs())
}

/// A number's digits, and how many of them follow the point.
fn decimal(text: &str) -> Option<(i128, u32)> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    Some((format!("{whole}{fraction}").parse().ok()?, fraction.len().try_into().ok()?))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn agree(actual: &str, expected: &str, order: &[usize]) -> bool {
        difference(&parse(actual), &parse(expected), order, None).is_none()
    }

    #[test]
    fn numbers_agree_within_the_rounding_of_the_shorter() {
        for (a, b) in [("25.522006", "25.52"), ("-0.05", "-0.049985"), ("3.00", "3")] {
            assert!(agree(a, b, &[]), "{a} {b}");
        }
        for (a, b) in
            [("25.526", "25.52"), ("56586554400.73", "56586554400.74"), ("3.2", "3"), ("NULL", "0")]
        {
            assert!(!agree(a, b, &[]), "{a} {b}");
        }
    }

    #[test]
    fn a_double_is_not_rounded_and_quoted_text_is_exact() {
        let double = "2.5522005853257337e+01";
        assert!(agree("25.522006|25.5220058532573412", &format!("{double}|{double}"), &[]));
        for (a, b) in [("25.522007", double), ("3", "3.2e0"), ("3.24", "3.2e0"), ("'3'", "'3.0'")] {
            assert!(!agree(a, b, &[]), "{a} {b}");
        }
    }

    #[test]
    fn any_row_that_ties_at_the_limit_will_do() {
        let expected = parse("1|a\n2|b\n2|c\n3|d");
        let agree = |rows, limit| difference(&parse(rows), &expected, &[0], Some(limit)).is_none();
        assert!(agree("1|a\n2|c", 2) && !agree("1|a\n2|b\n2|b", 3));
        for wrong in ["1|a\n2|x", "1|a\n3|d", "2|b\n1|a", "1|a"] {
            assert!(!agree(wrong, 2), "{wrong}");
        }
    }

    #[test]
    fn only_tied_rows_may_change_places() {
        let expected = "1|a\n1|b\n2|c";
        assert!(agree("1|b\n1|a\n2|c", expected, &[0]));
        assert!(agree("2|c\n1|a\n1|b", expected, &[]));
        for wrong in ["2|c\n1|a\n1|b", "1|a\n1|a\n2|c", "1|a\n1|b", "1|a\n1|b\n2|c|d"] {
            assert!(!agree(wrong, expected, &[0]), "{wrong}");
        }
    }

    #[test]
    fn every_query_has_an_answer_at_two_scales() {
        for query in [Suite::Tpch, Suite::Subqueries].into_iter().flat_map(Suite::queries) {
            for scale in [Scale::HUNDREDTH, Scale::ONE] {
                let rows = reference(&query.name, scale);
                assert!(rows.is_some_and(|rows| !rows.is_empty()), "{} at {scale}", query.name);
            }
        }
        assert_eq!(reference("q06", Scale::ONE).unwrap(), [["123141078.23"]]);
        assert_eq!(reference("q11", Scale::ONE).unwrap()[0], ["129760", "17538456.86"]);
    }
}
