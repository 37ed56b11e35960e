//! A report's tables, for the terminal and the web page alike.

use comfy_table::{CellAlignment, Table};

use super::{Measurements, Report, Run, bytes, milliseconds, shares};
use crate::bench::lookups::Latencies;
use crate::bench::queries::Timing;
use crate::output::empty_table;

/// A table whose first column names the row.
pub struct Sheet {
    pub title: String,
    pub header: Vec<String>,
    pub rows: Vec<Vec<String>>,
}

impl Sheet {
    fn new(title: String, header: &[&str], rows: impl Iterator<Item = Vec<String>>) -> Self {
        let header = header.iter().map(ToString::to_string).collect();
        Self { title, header, rows: rows.collect() }
    }

    pub fn table(&self) -> Table {
        let mut table = empty_table();
        table.set_header(&self.header).add_rows(&self.rows);
        for column in table.column_iter_mut().skip(1) {
            column.set_cell_alignment(CellAlignment::Right);
        }
        table
    }
}

pub fn of(report: &Report) -> Vec<Sheet> {
    let mut sheets = Vec::new();
    for run in &report.runs {
        if !run.load.is_empty() {
            sheets.push(load(run));
        }
        let title = format!("{} at scale {}: {}", report.suite, report.scale, run.configuration);
        sheets.push(match &run.measurements {
            Measurements::Queries(timings) => queries(title, timings),
            Measurements::Lookups(kinds) => lookups(title, kinds),
        });
    }
    if let [first, _, ..] = &report.runs[..]
        && !first.queries().is_empty()
    {
        sheets.push(comparison(first, &report.runs));
    }
    sheets
}

fn load(run: &Run) -> Sheet {
    let total = run.load.iter().map(|step| step.seconds).sum();
    let steps = run.load.iter().map(|step| (step.name.as_str(), step.seconds));
    let row = |(name, seconds): (&str, f64)| vec![name.into(), format!("{seconds:.2} s")];
    let rows = steps.chain([("total", total)]).map(row);
    Sheet::new(format!("loading: {}", run.configuration), &["step", "time"], rows)
}

fn queries(title: String, timings: &[Timing]) -> Sheet {
    let row = |timing: &Timing| {
        let shares = shares(timing).map(|(id, percent)| format!("{id}: {percent:.0}%"));
        vec![
            timing.name.clone(),
            timing.verdict.word().into(),
            cell(timing.rows, |rows| rows.to_string()),
            cell(timing.cold_ms, milliseconds),
            cell(timing.warm_ms, milliseconds),
            cell(timing.bytes_to_root, |sent| bytes(sent as f64)),
            shares.collect::<Vec<_>>().join("  "),
        ]
    };
    let mean =
        |time: fn(&Timing) -> _| cell(geometric_mean(timings.iter().map(time)), milliseconds);
    let (cold, warm) = (mean(|timing| timing.cold_ms), mean(|timing| timing.warm_ms));
    let means = ["geometric mean", "", "", &cold, &warm, "", ""].map(String::from).into();
    let header = ["query", "answer", "rows", "cold", "warm", "sent to root", "work by node"];
    Sheet::new(title, &header, timings.iter().map(row).chain([means]))
}

/// `None` unless there are values, and none of them is missing.
pub fn geometric_mean(values: impl Iterator<Item = Option<f64>>) -> Option<f64> {
    let logarithms: Vec<_> = values.map(|value| value.map(f64::ln)).collect::<Option<_>>()?;
    (!logarithms.is_empty())
        .then(|| (logarithms.iter().sum::<f64>() / logarithms.len() as f64).exp())
}

pub fn markdown(header: &[&str], rows: impl IntoIterator<Item: AsRef<[String]>>) -> String {
    let top = [header.join(" | "), vec!["---"; header.len()].join(" | ")];
    let lines = top.into_iter().chain(rows.into_iter().map(|row| row.as_ref().join(" | ")));
    lines.map(|line| format!("| {line} |")).collect::<Vec<_>>().join("\n")
}

fn comparison(first: &Run, runs: &[Run]) -> Sheet {
    let time = |timing: &Timing| timing.warm_ms.or(timing.cold_ms);
    let row = |(position, base): (usize, &Timing)| {
        let cells = runs.iter().map(|run| &run.queries()[position]).map(|timing| {
            match (time(timing), time(base)) {
                (Some(ms), Some(base)) => format!("{} ({:.2}x)", milliseconds(ms), ms / base),
                (Some(ms), None) => milliseconds(ms),
                (None, _) => timing.verdict.word().into(),
            }
        });
        [base.name.clone()].into_iter().chain(cells).collect()
    };
    let names = runs.iter().map(|run| run.configuration.as_str());
    let header: Vec<_> = ["query"].into_iter().chain(names).collect();
    let title = format!("time against {}", first.configuration);
    Sheet::new(title, &header, first.queries().iter().enumerate().map(row))
}

fn lookups(title: String, kinds: &[Latencies]) -> Sheet {
    let row = |kind: &Latencies| {
        let counts = [kind.name.into(), kind.count.to_string(), format!("{:.0}", kind.per_second)];
        let times = [kind.p50_ms, kind.p95_ms, kind.p99_ms, kind.max_ms].map(milliseconds);
        counts.into_iter().chain(times).collect()
    };
    let header = ["statement", "count", "per second", "p50", "p95", "p99", "max"];
    Sheet::new(title, &header, kinds.iter().map(row))
}

fn cell<T>(value: Option<T>, text: impl Fn(T) -> String) -> String {
    value.map_or_else(|| "-".into(), text)
}
