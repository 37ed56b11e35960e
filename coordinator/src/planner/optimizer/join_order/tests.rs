use std::sync::LazyLock;

use itertools::Itertools;
use unnestdb_common::types::Value;

use crate::planner::optimizer::testing::optimized;
use crate::planner::plan::{JoinKind, Plan};
use crate::table::LiveCatalog;

/// Each of 20,000 facts has one of 2,000 items, which has one of 100 makers.
static CATALOG: LazyLock<LiveCatalog> = LazyLock::new(|| {
    let tables = [("fact", 20_000, 2000), ("item", 2000, 100), ("maker", 100, 100)];
    let create = |name| format!("CREATE TABLE {name} (id INT PRIMARY KEY, up INT, v INT);");
    let catalog = LiveCatalog::for_tests(&tables.map(|(name, ..)| create(name)).concat());
    for (name, rows, parents) in tables {
        let row = |id: i64| [id, id % parents, id / 7 % 50].map(Value::Int).to_vec();
        catalog.analyze_rows(name, &(0..rows).map(row).collect_vec());
    }
    catalog
});

/// The joins of a query's plan, with the sides of an inner one in alphabetical order.
fn order(sql: &str) -> String {
    fn shape(plan: &Plan) -> String {
        let sides = plan.inputs().into_iter().map(shape).collect_vec();
        let kind = match plan {
            Plan::Scan(scan) => return scan.alias.clone(),
            Plan::Join(join) => join.kind,
            _ => return sides.concat(),
        };
        let word = match kind {
            JoinKind::Inner => return format!("({})", sides.iter().sorted().join(" ")),
            JoinKind::Semi => " semi ",
            JoinKind::Anti => " anti ",
            JoinKind::LeftOuter => " left ",
            JoinKind::Single => " single ",
            JoinKind::Mark { .. } => " mark ",
        };
        format!("({})", sides.join(word))
    }
    shape(&optimized(&CATALOG, sql).0)
}

#[test]
fn the_selective_end_of_a_chain_goes_first() {
    let sql = "SELECT * FROM fact f, item i, maker m WHERE f.up = i.id AND i.up = m.id";
    assert_eq!(order(&format!("{sql} AND m.v = 1")), "((i m) f)");
    assert_eq!(order(&format!("{sql} AND f.id < 5")), "((f i) m)");
}

#[test]
fn equalities_are_transitive() {
    let sql = "SELECT * FROM maker a, fact f, maker b
               WHERE a.up = f.v AND f.v = b.up AND a.v = 1 AND b.v = 2";
    assert_eq!(order(sql), "((a b) f)");
}

#[test]
fn a_selective_semi_join_goes_before_a_join_that_multiplies() {
    let sql = "SELECT * FROM fact f JOIN item i ON f.up = i.id
               WHERE EXISTS (SELECT * FROM maker m WHERE m.id = i.up AND m.v = 1)";
    assert_eq!(order(sql), "((i semi m) f)");
}

#[test]
fn joins_that_keep_their_left_rows_go_after_a_selective_join() {
    for (inner, word) in [
        ("SELECT i.*, f.v w FROM item i LEFT JOIN fact f ON f.up = i.id", "left"),
        ("SELECT * FROM item i WHERE i.v NOT IN (SELECT f.id FROM fact f WHERE f.v = 9)", "anti"),
        ("SELECT * FROM item i WHERE i.v > 3 OR i.v IN (SELECT f.up FROM fact f)", "mark"),
    ] {
        let sql = format!("SELECT * FROM ({inner}) x JOIN maker m ON m.id = x.up WHERE m.v = 1");
        assert_eq!(order(&sql), format!("((i m) {word} f)"), "{inner}");
    }
}

#[test]
fn a_subquery_that_can_fail_stays_where_it_was() {
    let sql = "SELECT * FROM item i
               LEFT JOIN (SELECT id, (SELECT n.v FROM maker n WHERE n.up = f.up) w FROM fact f) x
               ON x.id = i.id JOIN maker m ON m.id = i.up WHERE m.v = 1";
    assert_eq!(order(sql), "((i left (f single n)) m)");
}

#[test]
fn graphs_too_large_to_search_are_joined_without_products() {
    let from = (0..60).map(|n| format!("item t{n}")).join(", ");
    let star = (1..60).map(|n| format!("t0.up = t{n}.id")).join(" AND ");
    let chain = (1..60).map(|n| format!("t{}.up = t{}.id", (n - 1) * 7 % 60, n * 7 % 60));
    for conditions in [star, chain.format(" AND ").to_string()] {
        let (plan, _) = optimized(&CATALOG, &format!("SELECT 1 FROM {from} WHERE {conditions}"));
        let conditions = plan.nodes().filter(|node| matches!(node, Plan::Join(_))).map(Plan::exprs);
        assert_eq!(conditions.map(|exprs| exprs.len()).collect_vec(), [1; 59]);
    }
}
