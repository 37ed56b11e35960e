//! `unnest bench tpch` and `unnest bench subqueries`: one query at a time, cold and then warm.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use serde::Serialize;
use tokio::time::timeout;
use unnestdb_proto::sql::NodeWork;

use super::answers::{self, Rows, difference, rows_of};
use super::cluster::{self, Feature};
use super::data::Scale;
use super::report::{self, Measurements, Report};
use super::suite::{Query, Suite};
use crate::client::{Client, SqlError};

#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    cluster: cluster::Options,
    /// Run only these queries, such as q01,q06 or scalar_sum.
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    query: Vec<String>,
    /// The warm runs of each query, after the cold one; the fastest counts.
    #[arg(long, value_name = "N", default_value_t = 3)]
    runs: u32,
    /// Cancel a run that takes longer, and go on to the next query.
    #[arg(long, value_name = "SECONDS", default_value_t = 30)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    time_limit: u32,
    /// Run again with each of these switched off.
    #[arg(long, value_name = "FEATURE", value_enum, value_delimiter = ',')]
    compare: Vec<Feature>,
    #[command(flatten)]
    report: report::Options,
}

/// What became of a query in one configuration.
#[derive(Serialize, Default)]
pub struct Timing {
    pub name: String,
    #[serde(flatten)]
    pub verdict: Verdict,
    pub rows: Option<usize>,
    pub cold_ms: Option<f64>,
    pub warm_ms: Option<f64>,
    /// Of the run whose time counts, as are `nodes`.
    pub bytes_to_root: Option<u64>,
    pub nodes: Vec<Node>,
}

#[derive(Serialize, Default)]
#[serde(tag = "answer", content = "reason", rename_all = "snake_case")]
pub enum Verdict {
    /// Equal to the reference answer.
    Right,
    /// There is no reference, and the answer equals that of the first configuration to give one.
    Consistent,
    #[default]
    Unchecked,
    TimedOut,
    Wrong(String),
    Failed(String),
}

#[derive(Serialize)]
pub struct Node {
    pub id: u32,
    rows_scanned: u64,
    pub busy_ms: f64,
    bytes_sent: u64,
}

impl From<NodeWork> for Node {
    fn from(work: NodeWork) -> Self {
        let NodeWork { node_id, rows_scanned, busy_microseconds, bytes_sent } = work;
        Self { id: node_id, rows_scanned, busy_ms: busy_microseconds as f64 / 1e3, bytes_sent }
    }
}

impl Verdict {
    pub fn word(&self) -> &'static str {
        match self {
            Self::Right => "right",
            Self::Consistent => "consistent",
            Self::Unchecked => "unchecked",
            Self::TimedOut => "timed out",
            Self::Wrong(_) => "WRONG",
            Self::Failed(_) => "FAILED",
        }
    }
}

pub async fn run(suite: Suite, options: Options) -> Result<()> {
    let queries = choose(suite, &options.query)?;
    let scale = options.cluster.scale;
    let files = options.report.create_files()?;
    let mut first_answers = HashMap::new();
    let runs = options.cluster.in_each_configuration(&options.compare, async |session| {
        let mut timings = Vec::new();
        for query in &queries {
            let earlier = first_answers.entry(&query.name).or_default();
            let timing = measure(&mut session.client, query, &options, earlier).await;
            let timing = timing.with_context(|| format!("cannot run {}", query.name))?;
            let time = timing.warm_ms.or(timing.cold_ms).map(|ms| format!("{ms:.1} ms, "));
            eprintln!("{}: {}{}", query.name, time.unwrap_or_default(), timing.verdict.word());
            timings.push(timing);
        }
        Ok(Measurements::Queries(timings))
    });
    let checks = match scale {
        Scale::ONE | Scale::HUNDREDTH => {
            "Each answer that came was checked against TPC-H's published one, or DuckDB's."
        }
        _ => {
            "Only scales 0.01 and 1 have reference answers. At this scale, answers were checked \
             only against each other, across runs and configurations."
        }
    };
    files.publish(&Report { suite: suite.name(), scale: scale.factor(), checks, runs: runs.await? })
}

fn choose(suite: Suite, chosen: &[String]) -> Result<Vec<Query>> {
    let mut queries = suite.queries();
    let names: Vec<_> = queries.iter().map(|query| query.name.as_str()).collect();
    for name in chosen {
        ensure!(names.contains(&name.as_str()), "no query is named {name}: {}", names.join(", "));
    }
    queries.retain(|query| chosen.is_empty() || chosen.contains(&query.name));
    Ok(queries)
}

/// Checks every run's answer. Without a reference, the first one becomes `earlier` for the rest.
async fn measure(
    client: &mut Client,
    query: &Query,
    options: &Options,
    earlier: &mut Option<Rows>,
) -> Result<Timing> {
    let reference = answers::reference(&query.name, options.cluster.scale);
    let verdict = match (&reference, &earlier) {
        (Some(_), _) => Verdict::Right,
        (None, Some(_)) => Verdict::Consistent,
        (None, None) => Verdict::Unchecked,
    };
    let mut timing = Timing { name: query.name.clone(), verdict, ..Timing::default() };
    let limit = Duration::from_secs(options.time_limit.into());
    for run in 0..=options.runs {
        let started = Instant::now();
        let (result, summary) = match timeout(limit, client.query(&query.sql)).await {
            Ok(Ok(answer)) => answer,
            Ok(Err(error)) if error.is::<SqlError>() => {
                return Ok(Timing { verdict: Verdict::Failed(error.to_string()), ..timing });
            }
            Ok(Err(error)) => return Err(error),
            Err(_) => {
                // The session's next statement waits for the cancelled one to stop.
                let stopped = timeout(limit, client.query("SELECT 1")).await;
                stopped.context("it went on after it was cancelled")??;
                return Ok(Timing { verdict: Verdict::TimedOut, ..timing });
            }
        };
        let millis = started.elapsed().as_secs_f64() * 1e3;
        if timing.warm_ms.is_none_or(|best| millis < best) {
            *(if run == 0 { &mut timing.cold_ms } else { &mut timing.warm_ms }) = Some(millis);
            timing.rows = Some(result.rows.len());
            timing.bytes_to_root = Some(summary.bytes_received);
            timing.nodes = summary.nodes.into_iter().map(Node::from).collect();
        }
        let rows = rows_of(&result);
        let expected = match &reference {
            Some(reference) => reference,
            None => &*earlier.get_or_insert_with(|| rows.clone()),
        };
        let order = query.order_in(result.columns.iter().map(|column| &column.name))?;
        if let Some(reason) = difference(&rows, expected, &order, None) {
            return Ok(Timing { verdict: Verdict::Wrong(reason), ..timing });
        }
    }
    Ok(timing)
}
