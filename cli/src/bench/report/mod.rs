//! A benchmark's results, as tables on standard output, as JSON and as a web page.

mod chart;
mod html;
pub mod peers;
mod sheets;

use std::fs::File;
use std::io::{Write, stdout};
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use serde::Serialize;

use super::load::Step;
use super::lookups::Latencies;
use super::queries::{Timing, Verdict};

#[derive(clap::Args)]
#[group(id = "report")]
pub struct Options {
    /// Write the results to this file as JSON.
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
    /// Write the results to this file as a web page with charts.
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
}

#[derive(Serialize)]
pub struct Report {
    pub suite: &'static str,
    pub scale: f64,
    /// What the answers were checked against.
    pub checks: &'static str,
    pub runs: Vec<Run>,
}

/// The results in one configuration.
#[derive(Serialize)]
pub struct Run {
    pub configuration: String,
    /// Empty if the data was there already.
    pub load: Vec<Step>,
    #[serde(flatten)]
    pub measurements: Measurements,
}

#[derive(Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Measurements {
    Queries(Vec<Timing>),
    Lookups(Vec<Latencies>),
}

pub struct Files {
    json: Option<File>,
    html: Option<File>,
}

impl Options {
    /// Comes before the benchmark, so that a bad path does not cost its results.
    pub fn create_files(&self) -> Result<Files> {
        let create = |path: &PathBuf| {
            File::create(path).with_context(|| format!("cannot write {}", path.display()))
        };
        Ok(Files {
            json: self.json.as_ref().map(create).transpose()?,
            html: self.html.as_ref().map(create).transpose()?,
        })
    }
}

impl Files {
    /// Writes and prints the report, and then fails if a query failed or gave a wrong answer.
    pub fn publish(self, report: &Report) -> Result<()> {
        if let Some(mut file) = self.json {
            let json = serde_json::to_string_pretty(report)?;
            writeln!(file, "{json}").context("cannot write the JSON report")?;
        }
        if let Some(mut file) = self.html {
            write!(file, "{}", html::Page(report)).context("cannot write the HTML report")?;
        }
        for sheet in sheets::of(report) {
            writeln!(stdout(), "\n{}\n{}", sheet.title, sheet.table())?;
        }
        writeln!(stdout(), "\n{}", report.checks)?;
        let faults = report.faults();
        ensure!(faults.is_empty(), "not every answer was right:\n{}", faults.join("\n"));
        Ok(())
    }
}

impl Report {
    fn faults(&self) -> Vec<String> {
        let mut faults = Vec::new();
        for run in &self.runs {
            for timing in run.queries() {
                if let Verdict::Wrong(reason) | Verdict::Failed(reason) = &timing.verdict {
                    faults.push(format!("{} ({}): {reason}", timing.name, run.configuration));
                }
            }
        }
        faults
    }
}

impl Run {
    fn queries(&self) -> &[Timing] {
        match &self.measurements {
            Measurements::Queries(timings) => timings,
            Measurements::Lookups(_) => &[],
        }
    }
}

/// Each node's id, and its percentage of the time that the nodes were busy with a query.
fn shares(timing: &Timing) -> impl Iterator<Item = (u32, f64)> {
    let total: f64 = timing.nodes.iter().map(|node| node.busy_ms).sum();
    let nodes = timing.nodes.iter().filter(move |_| total > 0.0);
    nodes.map(move |node| (node.id, 100.0 * node.busy_ms / total))
}

fn milliseconds(value: f64) -> String {
    format!("{value:.*} ms", if value < 10.0 { 2 } else { 1 })
}

fn bytes(value: f64) -> String {
    indicatif::DecimalBytes(value as u64).to_string()
}
