//! The TPC-H queries: tpchgen's templates, filled in with the specification's validation values.

use tpchgen::q_and_a::{answers_sf1, queries};

use super::suite::Query;

/// For each query, the values of `:1`, `:2` and so on, and its limit on rows.
const PARAMETERS: [(&[&str], Option<u32>); 22] = [
    (&["90"], None),
    (&["15", "BRASS", "EUROPE"], Some(100)),
    (&["BUILDING", "1995-03-15"], Some(10)),
    (&["1993-07-01"], None),
    (&["ASIA", "1994-01-01"], None),
    (&["1994-01-01", "0.06", "24"], None),
    (&["FRANCE", "GERMANY"], None),
    (&["BRAZIL", "AMERICA", "ECONOMY ANODIZED STEEL"], None),
    (&["green"], None),
    (&["1993-10-01"], Some(20)),
    (&["GERMANY", "0.0001"], None),
    (&["MAIL", "SHIP", "1994-01-01"], None),
    (&["special", "requests"], None),
    (&["1995-09-01"], None),
    (&["1996-01-01"], None),
    (&["Brand#45", "MEDIUM POLISHED", "49", "14", "23", "45", "19", "3", "36", "9"], None),
    (&["Brand#23", "MED BOX"], None),
    (&["300"], Some(100)),
    (&["Brand#12", "Brand#23", "Brand#34", "1", "10", "20"], None),
    (&["forest", "1994-01-01", "CANADA"], None),
    (&["SAUDI ARABIA"], Some(100)),
    (&["13", "31", "23", "29", "30", "18", "17"], None),
];

/// Changes to a query's text that make it one statement which MySQL, MariaDB, PostgreSQL and
/// DuckDB all accept.
const RESPELLINGS: &[(i32, &str, &str)] = &[
    (1, "day (3)", "day"),
    (13, "count(o_orderkey)", "count(o_orderkey) as c_count"),
    (13, "c_orders (c_custkey, c_count)", "c_orders"),
    (15, "create view", "with"),
    (15, "total_revenue) as", "total_revenue) as ("),
    (15, "l_suppkey;", "l_suppkey )"),
    (15, " drop view revenue:s;", ""),
    (15, "revenue:s", "revenue"),
];

pub fn queries() -> Vec<Query> {
    let query = |(number, (values, limit))| Query {
        name: format!("q{number:02}"),
        sql: fill_in(number, values, limit),
    };
    (1..).zip(PARAMETERS).map(query).collect()
}

fn fill_in(number: i32, values: &[&str], limit: Option<u32>) -> String {
    let template = queries::query(number).expect("tpchgen has all 22 queries");
    let mut sql = template.split_whitespace().collect::<Vec<_>>().join(" ");
    for (_, from, to) in RESPELLINGS.iter().filter(|(query, ..)| *query == number) {
        sql = sql.replace(from, to);
    }
    // Backwards, so that `:1` does not take the start of `:10`.
    for (position, value) in values.iter().enumerate().rev() {
        sql = sql.replace(&format!(":{}", position + 1), value);
    }
    let sql = sql.trim_end_matches(';');
    limit.map_or_else(|| sql.into(), |rows| format!("{sql} limit {rows}"))
}

/// The rows of the published answer at scale 1: padded, and rounded to two places.
pub fn published_answer(name: &str) -> Option<&'static str> {
    let answer = answers_sf1::answer(name.strip_prefix('q')?.parse().ok()?)?;
    let (_header, rows) = answer.trim_start().split_once('\n')?;
    Some(rows)
}
