//! A report as one web page that loads nothing else.

use std::collections::BTreeSet;
use std::convert::identity;
use std::fmt::{self, Display, Write};

use super::chart::Chart;
use super::sheets::{self, Sheet};
use super::{Measurements, Report, Run, bytes, milliseconds, shares};
use crate::bench::lookups::Latencies;
use crate::bench::queries::Timing;

const STYLE: &str = "\
body { font: 15px system-ui, sans-serif; color: #222; max-width: 900px; margin: 2em auto; }
h2 { font-size: 1.1em; margin-top: 2em; }
svg { max-width: 100%; height: auto; margin-top: 2em; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { border-bottom: 1px solid #ddd; padding: 3px 10px; text-align: right; white-space: pre; }
th:first-child, td:first-child { text-align: left; }
.fault { color: #b00; }";

pub struct Page<'a>(pub &'a Report);

impl Display for Page<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Report { suite, scale, checks, runs } = self.0;
        let title = format!("UnnestDB: {suite} at scale {scale}");
        writeln!(f, "<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">")?;
        writeln!(f, "<title>{title}</title>\n<style>\n{STYLE}\n</style>")?;
        writeln!(f, "<h1>{title}</h1>\n<p>{}</p>", Escaped(checks))?;
        for fault in self.0.faults() {
            writeln!(f, "<p class=\"fault\">{}</p>", Escaped(&fault))?;
        }
        for chart in charts(runs) {
            write!(f, "{chart}")?;
        }
        for Sheet { title, header, rows } in sheets::of(self.0) {
            writeln!(f, "<h2>{}</h2>\n<table>", Escaped(&title))?;
            write_row(f, "th", &header)?;
            rows.iter().try_for_each(|row| write_row(f, "td", row))?;
            writeln!(f, "</table>")?;
        }
        writeln!(f, "</html>")
    }
}

fn write_row(f: &mut fmt::Formatter<'_>, tag: &str, cells: &[String]) -> fmt::Result {
    write!(f, "<tr>")?;
    cells.iter().try_for_each(|cell| write!(f, "<{tag}>{}</{tag}>", Escaped(cell)))?;
    writeln!(f, "</tr>")
}

fn charts(runs: &[Run]) -> Vec<Chart> {
    let mut charts = Vec::new();
    if runs.iter().any(|run| !run.queries().is_empty()) {
        charts.extend([
            by_query("Warm time", runs, |timing| timing.warm_ms, milliseconds),
            by_query("Cold time", runs, |timing| timing.cold_ms, milliseconds),
            by_query("Sent to the root", runs, |timing| Some(timing.bytes_to_root? as f64), bytes),
        ]);
    }
    charts.extend(runs.iter().map(|run| match &run.measurements {
        Measurements::Queries(timings) => work_by_node(&run.configuration, timings),
        Measurements::Lookups(kinds) => latencies(&run.configuration, kinds),
    }));
    charts
}

fn by_query(
    title: &str,
    runs: &[Run],
    value: fn(&Timing) -> Option<f64>,
    label: fn(f64) -> String,
) -> Chart {
    let series = |run: &Run| (run.configuration.clone(), run.queries().iter().map(value).collect());
    Chart {
        title: title.into(),
        categories: names(runs.first().map(Run::queries).unwrap_or_default()),
        series: runs.iter().map(series).collect(),
        length: identity,
        label,
    }
}

fn work_by_node(configuration: &str, timings: &[Timing]) -> Chart {
    let ids: BTreeSet<_> = timings.iter().flat_map(shares).map(|(id, _)| id).collect();
    let series = |id: u32| {
        let share = |timing| shares(timing).find(|(node, _)| *node == id).map(|(_, share)| share);
        (format!("node {id}"), timings.iter().map(share).collect())
    };
    Chart {
        title: format!("Each node's share of the work: {configuration}"),
        categories: names(timings),
        series: ids.into_iter().map(series).collect(),
        length: identity,
        label: |percent| format!("{percent:.0}%"),
    }
}

fn latencies(configuration: &str, kinds: &[Latencies]) -> Chart {
    let series = |kind: &Latencies| {
        (kind.name.into(), [kind.p50_ms, kind.p95_ms, kind.p99_ms].map(Some).into())
    };
    Chart {
        title: format!("Latency: {configuration}"),
        categories: ["p50", "p95", "p99"].map(String::from).into(),
        series: kinds.iter().map(series).collect(),
        length: identity,
        label: milliseconds,
    }
}

fn names(timings: &[Timing]) -> Vec<String> {
    timings.iter().map(|timing| timing.name.clone()).collect()
}

/// Text that is safe in an element, and in an attribute between double quotes.
pub struct Escaped<'a>(pub &'a str);

impl Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|character| match character {
            '&' => f.write_str("&amp;"),
            '<' => f.write_str("&lt;"),
            '>' => f.write_str("&gt;"),
            '"' => f.write_str("&quot;"),
            other => f.write_char(other),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bench::queries::Verdict;

    #[test]
    fn text_from_the_server_is_escaped() {
        let verdict = Verdict::Failed("near '<b> & c'".into());
        let timing = Timing { name: "q01".into(), verdict, ..Timing::default() };
        let measurements = Measurements::Queries(vec![timing]);
        let run = Run { configuration: "\"<b>".into(), load: Vec::new(), measurements };
        let report = Report { suite: "tpch", scale: 1.0, checks: "", runs: vec![run] };
        let page = Page(&report).to_string();
        assert!(page.contains("q01 (&quot;&lt;b&gt;): near '&lt;b&gt; &amp; c'"), "{page}");
        assert!(!page.contains("<b>"), "{page}");
    }
}
