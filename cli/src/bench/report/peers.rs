//! `unnest bench report`: the report on a run of `make compare`, which drives the engines.

use std::collections::BTreeMap;
use std::fs;
use std::io::{Write, stdout};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

use super::chart::Chart;
use super::sheets::{geometric_mean, markdown};
use crate::bench::answers::{Agreeing, agreeing};

const OURS: &str = "UnnestDB";
const ENGINES: [&str; 4] = [OURS, "DuckDB", "PostgreSQL", "MariaDB"];
const RATE: &str = "a second";
const SUITES: [(&str, &str); 2] = [("tpch", "TPC-H"), ("subqueries", "subqueries")];
/// The key in `Results::figures`, the title and the format of each measure that has one figure.
const MEASURES: [(&str, &str, Format); 10] = [
    ("oltp_point_select a second", "`oltp_point_select` a second", count),
    ("oltp_read_write a second", "`oltp_read_write` a second", count),
    ("reads a second", "point reads a second", count),
    ("writes a second", "updates a second", count),
    ("load, s", "load, index and analyze", duration),
    ("q01 after a restart, s", "q01 after a restart", duration),
    ("q01 after updates, s", "q01 after 1,000 updates", duration),
    ("q06 after updates, s", "q06 after 1,000 updates", duration),
    ("memory, MB", "peak memory of the four processes", |mb| format!("{:.2} GB", mb / 1e3)),
    ("small cache, MB", "peak memory of a node", |mb| count(mb) + " MB"),
];

type Times = Named<Timing>;
type Format = fn(f64) -> String;
type Named<T> = BTreeMap<String, T>;

/// scripts/compare/results.py describes the fields.
#[derive(Deserialize, Default)]
#[serde(default)]
struct Results {
    scale: f64,
    machine: String,
    replicas: u32,
    versions: Named<String>,
    figures: Named<Named<f64>>,
    reused_loads: Vec<String>,
    suites: Named<Vec<String>>,
    queries: Named<Times>,
    plans: Vec<PlanTimings>,
    growth: Vec<(f64, Times)>,
    failures: Vec<String>,
}

#[derive(Deserialize)]
struct Timing {
    seconds: f64,
    problem: Option<String>,
}

#[derive(Deserialize)]
struct PlanTimings {
    statistics: String,
    outer_rows: f64,
    estimated_rows: f64,
    default: Timing,
    apply: Timing,
    scan: Timing,
}

/// Writes and prints the report, and then fails if answers differ or a part of the run failed.
pub fn run(folder: &Path) -> Result<()> {
    let mut results: Results = read(&folder.join("results.json"))?;
    let answers = read(&folder.join("answers.json"))?;
    let agreeing = agreeing(&answers, &mut results.failures)?;
    let page = results.page(&agreeing);
    for (name, text) in [("results.md", &page), ("performance.svg", &results.chart().to_string())] {
        let path = folder.join(name);
        fs::write(&path, text).with_context(|| format!("cannot write {}", path.display()))?;
    }
    write!(stdout(), "{page}")?;
    ensure!(results.failures.is_empty(), "the run failed:\n{}", results.failures.join("\n"));
    Ok(())
}

fn read<T: serde::de::DeserializeOwned>(path: &Path) -> Result<T> {
    let parse = || anyhow::Ok(serde_json::from_slice(&fs::read(path)?)?);
    parse().with_context(|| format!("cannot read {}", path.display()))
}

impl Results {
    fn page(&self, agreeing: &Agreeing) -> String {
        let Self { scale, replicas, machine, .. } = self;
        let versions = by_engine(&self.versions).map(|(name, number)| format!("{name} {number}"));
        let versions = versions.collect::<Vec<_>>().join(", ");
        let mut parts = vec![
            format!("Scale {scale}, replicas {replicas}, on {machine}: {versions}."),
            markdown(&["measure", "better", "figure"], self.figures()),
        ];
        let (engines, times): (Vec<_>, Vec<_>) = by_engine(&self.queries).unzip();
        for (suite, _, names) in self.suites().filter(|_| !engines.is_empty()) {
            let rows = names.iter().map(|name| {
                let cells = times.iter().map(|of| of.get(name).map_or(String::new(), Timing::text));
                [name.clone()].into_iter().chain(cells).collect::<Vec<_>>()
            });
            parts.push(markdown(&[&[suite], &engines[..]].concat(), rows));
        }
        if let Some(ours) = self.queries.get(OURS) {
            let mut rest: Vec<_> = ours.keys().cloned().collect();
            rest.retain(|q| agreeing.get(q).is_none_or(|by| by.len() < 2 || !by.contains(OURS)));
            let (some, all) = (ours.len() - rest.len(), ours.len());
            let rest = (some < all).then(|| format!(" Not confirmed: {}.", rest.join(", ")));
            let text = format!("A peer confirmed {some} of {OURS}'s {all} answers.");
            parts.push(text + &rest.unwrap_or_default());
        }
        if !self.plans.is_empty() {
            let header = ["statistics", "outer rows", "estimate", "default", "Apply", "scan"];
            parts.push(markdown(&header, self.plans.iter().map(PlanTimings::row)));
        }
        parts.extend(self.failures.iter().map(|failure| format!("**Failed:** {failure}")));
        parts.join("\n\n") + "\n"
    }

    /// Each suite's name, title and queries.
    fn suites(&self) -> impl Iterator<Item = (&str, &str, &Vec<String>)> {
        SUITES.into_iter().filter_map(|(name, title)| Some((name, title, self.suites.get(name)?)))
    }

    /// One figure for each measure, and which direction is better.
    fn figures(&self) -> Vec<[String; 3]> {
        let mut rows = Vec::new();
        for (_, title, names) in self.suites() {
            for (peer, theirs) in by_engine(&self.queries).filter(|(name, _)| *name != OURS) {
                let mean = self.queries.get(OURS).and_then(|ours| mean(names, ours, theirs));
                rows.extend(mean.map(|mean| (format!("{title}, time over {peer}'s"), mean)));
            }
        }
        for (key, title, text) in MEASURES {
            let Some(values) = self.figures.get(key) else { continue };
            let Some(&ours) = values.get(OURS) else { continue };
            let peers = by_engine(values).skip(1).map(|(peer, &value)| {
                if title.ends_with(RATE) {
                    return format!("{:.2} of {peer}'s", ours / value);
                }
                let reused = self.reused_loads.iter().any(|engine| engine == peer);
                format!("{peer} {}{}", text(value), if reused { " in an earlier run" } else { "" })
            });
            let states = ["just before", "with no cache"].into_iter();
            let states = states.filter_map(|state| Some(text(*values.get(state)?) + " " + state));
            let cache = values.get("cache size").map(|mb| format!(" with a cache of {mb:.1} MB"));
            let title = format!("{title}{}", cache.unwrap_or_default());
            rows.push((title, beside(text(ours), peers.chain(states))));
        }
        if let [(smaller, small), (larger, large)] = &self.growth[..] {
            let title = format!("time at scale {larger} over that at {smaller}");
            rows.extend(mean(small.keys(), large, small).map(|mean| (title, mean)));
        }
        let better = |title: &str| if title.ends_with(RATE) { "higher" } else { "lower" }.into();
        rows.into_iter().map(|(title, text)| [title.clone(), better(&title), text]).collect()
    }

    fn chart(&self) -> Chart {
        let Self { scale, replicas, .. } = self;
        let names: Vec<_> = self.suites().flat_map(|(.., names)| names.clone()).collect();
        let series = by_engine(&self.queries).map(|(engine, times)| {
            (engine.into(), names.iter().map(|name| times.get(name)?.finished()).collect())
        });
        let title = format!("Warm time at scale {scale}, replicas {replicas}.")
            + " Shorter is faster, on a logarithmic axis. A dash is a query with no answer.";
        // The axis starts at 0.1 ms, below any query's time.
        let length = |seconds: f64| (seconds / 1e-4).log10().max(0.0);
        Chart { title, series: series.collect(), categories: names, length, label: duration }
    }
}

impl Timing {
    fn finished(&self) -> Option<f64> {
        self.problem.is_none().then_some(self.seconds)
    }

    fn text(&self) -> String {
        self.problem.clone().unwrap_or_else(|| duration(self.seconds))
    }
}

impl PlanTimings {
    fn row(&self) -> Vec<String> {
        let times = [&self.default, &self.apply, &self.scan].map(|timing| match &timing.problem {
            Some(problem) if problem == "time-out" => format!("over {}", duration(timing.seconds)),
            _ => timing.text(),
        });
        let rows = [self.outer_rows, self.estimated_rows].map(count);
        [self.statistics.clone()].into_iter().chain(rows).chain(times).collect()
    }
}

/// The geometric mean of `a`'s times over `b`'s, if both ran all the queries. A query with a
/// time-out or an error is left out, since its true ratio is unknown.
fn mean<'a>(names: impl IntoIterator<Item = &'a String>, a: &Times, b: &Times) -> Option<String> {
    let pairs = names.into_iter().map(|name| a.get(name).zip(b.get(name)));
    let pairs: Vec<_> = pairs.collect::<Option<_>>()?;
    let ratios = pairs.iter().filter_map(|(a, b)| Some(a.finished()? / b.finished()?));
    let (counted, all) = (ratios.clone().count(), pairs.len());
    let mean = geometric_mean(ratios.map(Some))?;
    let note = (counted < all).then(|| format!("{counted} of {all} queries"));
    Some(beside(format!("{mean:.*}", if mean >= 0.1 { 2 } else { 3 }), note))
}

fn by_engine<T>(values: &Named<T>) -> impl Iterator<Item = (&'static str, &T)> {
    ENGINES.into_iter().filter_map(|engine| Some((engine, values.get(engine)?)))
}

/// A figure, followed by its notes in parentheses if it has any.
fn beside(figure: String, notes: impl IntoIterator<Item = String>) -> String {
    let notes = notes.into_iter().collect::<Vec<_>>().join(", ");
    if notes.is_empty() { figure } else { format!("{figure} ({notes})") }
}

fn count(value: f64) -> String {
    indicatif::HumanCount(value.round() as u64).to_string()
}

fn duration(seconds: f64) -> String {
    let (value, unit) = if seconds < 1.0 { (seconds * 1e3, "ms") } else { (seconds, "s") };
    format!("{value:.*} {unit}", if seconds < 1.0 { usize::from(seconds < 0.1) } else { 2 })
}

#[cfg(test)]
mod tests {
    use serde_json::{from_value, json};

    use super::*;

    #[test]
    fn a_mean_leaves_out_what_an_engine_did_not_finish() {
        let time = |seconds: f64| json!({"seconds": seconds});
        let [late, error] = ["time-out", "error"].map(|p| json!({"seconds": 30, "problem": p}));
        let mut run = json!({"suites": {"subqueries": ["a", "b", "c"]}, "queries": {
            "UnnestDB": {"a": time(1.0), "b": time(4.0), "c": time(0.001)},
            "DuckDB": {"a": time(4.0), "b": time(4.0), "c": late},
            "PostgreSQL": {"a": late, "b": late, "c": late},
            "MariaDB": {"a": time(20.0), "b": error, "c": late},
        }});
        let expected = [
            ["subqueries, time over DuckDB's", "lower", "0.50 (2 of 3 queries)"],
            ["subqueries, time over MariaDB's", "lower", "0.050 (1 of 3 queries)"],
        ];
        assert_eq!(from_value::<Results>(run.clone()).unwrap().figures(), expected);
        run["queries"][OURS]["b"] = late;
        assert_eq!(from_value::<Results>(run).unwrap().figures()[0][2], "0.25 (1 of 3 queries)");
    }

    #[test]
    fn the_report_has_a_figure_once_and_no_target() {
        let run = json!({"figures": {"reads a second": {"MariaDB": 4000, "UnnestDB": 1000}}});
        let page = from_value::<Results>(run).unwrap().page(&Agreeing::new());
        assert!(page.contains("| point reads a second | higher | 1,000 (0.25 of MariaDB's) |"));
        assert_eq!((page.matches("point reads").count(), page.contains("target")), (1, false));
    }
}
