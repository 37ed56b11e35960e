//! Estimates against the true counts, on skewed data.

use std::collections::{HashMap, HashSet};
use std::sync::LazyLock;

use itertools::Itertools;
use unnestdb_common::types::Value;

use super::Estimator;
use crate::planner::optimizer::testing::optimized;
use crate::table::{LiveCatalog, ModifyCount};

const SALES: i64 = 20_000;
const SHOPS: i64 = 2000;

struct Sale {
    id: i64,
    /// Only the first half of the shops sell.
    shop: i64,
    /// Each shop has three.
    till: i64,
    /// Half are 0, a quarter 1, and so on.
    kind: i64,
    /// Crowded towards 0.
    price: i64,
    /// NULL in a quarter of the rows.
    note: Option<String>,
}

fn sales() -> impl Iterator<Item = Sale> {
    (1..=SALES).map(|id| {
        let shop = id * 7 % (SHOPS / 2);
        let colour = ["red", "green", "blue", "grey", "black"][(id / 3 % 5) as usize];
        let note = (id % 4 != 1).then(|| format!("{} {colour} things", id % 997));
        let (till, kind) = (shop + id % 3 * 300, id.trailing_zeros().into());
        Sale { id, shop, till: till % 1000, kind, price: (id * 31 % 1009).pow(3) / 1000, note }
    })
}

fn analyzed() -> LiveCatalog {
    let catalog = LiveCatalog::for_tests(
        "CREATE TABLE sale (id INT PRIMARY KEY, shop INT, till INT, kind INT, price INT,
             tax INT, note TEXT, KEY (shop, till));
         CREATE TABLE shop (id INT PRIMARY KEY, town INT);
         CREATE TABLE till (shop INT, till INT, PRIMARY KEY (shop, till))",
    );
    let row = |Sale { id, shop, till, kind, price, note }| {
        let numbers = [id, shop, till, kind, price, price / 10].map(Value::Int);
        numbers.into_iter().chain([note.map_or(Value::Null, Value::Text)]).collect()
    };
    let pair = |(a, b)| vec![Value::Int(a), Value::Int(b)];
    catalog.analyze_rows("sale", &sales().map(row).collect_vec());
    catalog.analyze_rows("shop", &(0..SHOPS).map(|id| pair((id, id % 20))).collect_vec());
    let tills = sales().map(|sale| (sale.shop, sale.till)).unique();
    catalog.analyze_rows("till", &tills.map(pair).collect_vec());
    catalog
}

static CATALOG: LazyLock<LiveCatalog> = LazyLock::new(analyzed);

fn estimate(catalog: &LiveCatalog, sql: &str) -> f64 {
    let (plan, symbols) = optimized(catalog, sql);
    Estimator(&symbols.columns).rows(&plan)
}

#[track_caller]
fn assert_near(sql: &str, truth: usize, factor: f64) {
    let (estimate, truth) = (estimate(&CATALOG, sql), truth.max(1) as f64);
    assert!((estimate / truth).max(truth / estimate) <= factor, "{sql}: {estimate} for {truth}");
}

fn count(test: impl Fn(&Sale) -> bool) -> usize {
    sales().filter(test).count()
}

#[test]
fn filters() {
    let notes = |test: fn(&str) -> bool| count(|sale| sale.note.as_deref().is_some_and(test));
    for (condition, truth) in [
        ("kind = 0", count(|sale| sale.kind == 0)),
        ("kind = 4", count(|sale| sale.kind == 4)),
        ("kind = 99", 0),
        ("kind <> 0", count(|sale| sale.kind != 0)),
        ("kind NOT IN (0, 1)", count(|sale| sale.kind > 1)),
        ("kind BETWEEN 2 AND 3", count(|sale| (2..=3).contains(&sale.kind))),
        ("shop IN (5, 6, 7)", count(|sale| (5..=7).contains(&sale.shop))),
        ("price < 10000", count(|sale| sale.price < 10_000)),
        ("id > 5000 AND id <= 5200 AND id > 0", 200),
        ("price > 500000 AND tax > 50000", count(|sale| sale.price / 10 > 50_000)),
        ("kind = 1 OR price < 1000", count(|sale| sale.kind == 1 || sale.price < 1000)),
        ("price < id", count(|sale| sale.price < sale.id)),
        ("note IS NULL", count(|sale| sale.note.is_none())),
        ("note > '7'", notes(|note| note > "7")),
        ("note LIKE '%green%'", notes(|note| note.contains("green"))),
        ("SUBSTRING(note, 1, 1) IN ('1', '2')", notes(|note| note.starts_with(['1', '2']))),
    ] {
        assert_near(&format!("SELECT * FROM sale WHERE {condition}"), truth, 1.25);
    }
}

#[test]
fn a_function_that_can_make_huge_strings_is_not_tried_on_the_sample() {
    let guess = SALES as usize * 8 / 10;
    assert_near("SELECT * FROM sale WHERE REPEAT(note, 2) LIKE '%green%'", guess, 1.01);
}

#[test]
fn joins() {
    let kinds = sales().counts_by(|sale| sale.kind);
    let pricey: HashSet<_> = sales().filter(|s| s.price > 1_000_000).map(|s| s.shop).collect();
    let has_sale = "EXISTS (SELECT * FROM sale WHERE sale.shop = shop.id";
    for (from, truth) in [
        ("sale, shop WHERE shop = shop.id", SALES as usize),
        ("sale, shop WHERE shop = shop.id AND town = 3", count(|sale| sale.shop % 20 == 3)),
        ("sale, shop WHERE shop = shop.id AND shop < 100", count(|sale| sale.shop < 100)),
        ("sale JOIN till USING (shop, till)", SALES as usize),
        (
            "shop, till t, sale s WHERE shop.id = t.shop AND shop.id = s.shop AND t.till = s.till",
            20_000,
        ),
        ("sale a JOIN sale b USING (kind)", kinds.values().map(|rows| rows * rows).sum()),
        ("sale s, shop a, shop b WHERE shop = a.id AND shop = b.id AND a.id = b.id", 20_000),
        ("shop LEFT JOIN sale ON shop = shop.id", (SALES + SHOPS / 2) as usize),
        (format!("shop WHERE {has_sale})").as_str(), SHOPS as usize / 2),
        (format!("shop WHERE NOT {has_sale})").as_str(), SHOPS as usize / 2),
        (format!("shop WHERE {has_sale} AND price > 1000000)").as_str(), pricey.len()),
    ] {
        assert_near(&format!("SELECT * FROM {from}"), truth, 1.3);
    }
}

#[test]
fn groups() {
    let mut totals = HashMap::<_, i64>::new();
    sales().for_each(|sale| *totals.entry(sale.shop).or_default() += sale.kind);
    let large = totals.values().filter(|total| **total > 20).count();
    for (rest, truth, factor) in [
        ("sale GROUP BY shop", 1000, 1.05),
        ("sale GROUP BY shop, till", 3000, 1.05),
        ("sale GROUP BY shop % 7", 7, 1.05),
        ("sale WHERE shop < 50 GROUP BY shop", 50, 1.3),
        ("sale WHERE id <= 300 GROUP BY shop", 300, 1.3),
        ("sale, shop WHERE shop = shop.id GROUP BY shop, town", 1000, 1.05),
        ("sale GROUP BY shop HAVING SUM(kind) > 20", large, 2.5),
        ("sale GROUP BY shop HAVING COUNT(*) > 5", 1000, 1.05),
    ] {
        assert_near(&format!("SELECT 1 FROM {rest}"), truth, factor);
    }
}

#[test]
fn rows_written_since_the_analysis_may_lie_beyond_its_bounds() {
    let catalog = LiveCatalog::for_tests("CREATE TABLE t (id INT PRIMARY KEY, day INT)");
    let row = |id| vec![Value::Int(id), Value::Int(id / 10)];
    catalog.analyze_rows("t", &(0..2000).map(row).collect_vec());
    let rows = |condition| estimate(&catalog, &format!("SELECT * FROM t WHERE {condition}"));
    assert_eq!((rows("day > 200"), rows("day = 210")), (1.0, 1.0));
    catalog.count_writes("t", ModifyCount { growth: 300, written: 300 });
    assert!((100.0..=300.0).contains(&rows("day > 200")));
    assert!((5.0..=20.0).contains(&rows("day = 210")));
}
