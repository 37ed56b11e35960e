//! `unnest bench lookups`: many clients that read single orders and write single rows.
//!
//! The reads are checked against the generator. The writes go to a table of their own, in which
//! each client has its own keys and so knows what it must find there at the end.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde::Serialize;
use tokio::task::{JoinSet, spawn_blocking};
use tpchgen::generators::OrderGenerator;

use super::answers::{Rows, difference, rows_of};
use super::cluster::{self, Session};
use super::data::Scale;
use super::report::{self, Measurements, Report};
use crate::client::Client;

const WRITTEN: &str = "bench_written";
/// About the most orders to read from. They are spread over the whole table.
const SAMPLED_ORDERS: i64 = 500_000;

#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    cluster: cluster::Options,
    /// The sessions that work at once.
    #[arg(long, value_name = "N", default_value_t = 8)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=1000))]
    clients: u16,
    /// The statements that each client runs.
    #[arg(long, value_name = "N", default_value_t = 10_000)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    statements: u32,
    /// The share of them that write.
    #[arg(long, value_name = "PERCENT", default_value_t = 10)]
    #[arg(value_parser = clap::value_parser!(u32).range(0..=100))]
    writes: u32,
    #[command(flatten)]
    report: report::Options,
}

/// The rate and the latencies of one kind of statement.
#[derive(Serialize)]
pub struct Latencies {
    pub name: &'static str,
    pub count: usize,
    pub per_second: f64,
    pub p50_ms: f64,
    pub p95_ms: f64,
    pub p99_ms: f64,
    pub max_ms: f64,
}

impl Latencies {
    fn of(name: &'static str, mut times: Vec<Duration>, elapsed: Duration) -> Option<Self> {
        times.sort_unstable();
        let count = times.len();
        let percentile = |percent: usize| {
            let rank = (count * percent).div_ceil(100).checked_sub(1)?;
            Some(times[rank].as_secs_f64() * 1e3)
        };
        Some(Self {
            name,
            count,
            per_second: count as f64 / elapsed.as_secs_f64(),
            p50_ms: percentile(50)?,
            p95_ms: percentile(95)?,
            p99_ms: percentile(99)?,
            max_ms: percentile(100)?,
        })
    }
}

/// A key, and the answer to reading it.
struct Order {
    key: i64,
    answer: [String; 3],
}

pub async fn run(options: Options) -> Result<()> {
    let scale = options.cluster.scale;
    let files = options.report.create_files()?;
    let orders = spawn_blocking(move || sample_orders(scale)).await?;
    let runs = options.cluster.in_each_configuration(&[], async |session| {
        let drop_table = format!("DROP TABLE IF EXISTS {WRITTEN}");
        session.client.query(&drop_table).await?;
        let columns = "client INT, id INT, updates INT NOT NULL, PRIMARY KEY (id, client)";
        session.client.query(&format!("CREATE TABLE {WRITTEN} ({columns})")).await?;
        let latencies = measure(session, &options, &orders).await;
        let dropped = session.client.query(&drop_table).await;
        latencies.and_then(|latencies| dropped.map(|_| Measurements::Lookups(latencies)))
    });
    let checks = "Every read was checked against the generated data, and every write read back.";
    files.publish(&Report { suite: "lookups", scale: scale.factor(), checks, runs: runs.await? })
}

fn sample_orders(scale: Scale) -> Arc<[Order]> {
    let step = OrderGenerator::calculate_row_count(scale.factor(), 1, 1) / SAMPLED_ORDERS;
    let orders = OrderGenerator::new(scale.factor(), 1, 1).iter().step_by(step.max(1) as usize);
    orders
        .map(|order| Order {
            key: order.o_orderkey,
            answer: [
                order.o_custkey.to_string(),
                order.o_totalprice.to_string(),
                order.o_orderdate.to_string(),
            ],
        })
        .collect()
}

async fn measure(
    session: &Session<'_>,
    options: &Options,
    orders: &Arc<[Order]>,
) -> Result<Vec<Latencies>> {
    let mut workers = Vec::new();
    for number in 0..options.clients {
        let client = Client::connect(session.target, &options.cluster.scale.database()).await?;
        workers.push(Worker::new(number, client));
    }
    let (started, mut tasks) = (Instant::now(), JoinSet::new());
    for mut worker in workers {
        let (orders, statements, writes) = (orders.clone(), options.statements, options.writes);
        tasks.spawn(async move { (worker.work(&orders, statements, writes).await, worker) });
    }
    let finished = tasks.join_all().await;
    let elapsed = started.elapsed();

    let (mut reads, mut inserts, mut updates) = (Vec::new(), Vec::new(), Vec::new());
    for (result, mut worker) in finished {
        result?;
        worker.read_back().await?;
        worker.client.close().await;
        reads.extend(worker.reads);
        inserts.extend(worker.inserts);
        updates.extend(worker.updates);
    }
    let kinds = [("point read", reads), ("insert", inserts), ("update", updates)];
    Ok(kinds.into_iter().filter_map(|(name, times)| Latencies::of(name, times, elapsed)).collect())
}

struct Worker {
    number: u16,
    client: Client,
    /// For each row that it has inserted, how often it has updated it.
    written: Vec<u32>,
    reads: Vec<Duration>,
    inserts: Vec<Duration>,
    updates: Vec<Duration>,
}

impl Worker {
    fn new(number: u16, client: Client) -> Self {
        let (reads, inserts, updates) = Default::default();
        Self { number, client, written: Vec::new(), reads, inserts, updates }
    }

    async fn work(&mut self, orders: &[Order], statements: u32, writes: u32) -> Result<()> {
        let mut random = StdRng::seed_from_u64(self.number.into());
        for _ in 0..statements {
            if !random.random_ratio(writes, 100) {
                self.read(&orders[random.random_range(..orders.len())]).await?;
            } else if self.written.is_empty() || random.random() {
                self.insert().await?;
            } else {
                self.update(random.random_range(..self.written.len())).await?;
            }
        }
        Ok(())
    }

    async fn read(&mut self, Order { key, answer }: &Order) -> Result<()> {
        let sql = format!(
            "SELECT o_custkey, o_totalprice, o_orderdate FROM orders WHERE o_orderkey = {key}"
        );
        let (rows, time) = self.timed(&sql).await?;
        ensure!(
            rows == [answer.as_slice()],
            "wrong answer: order {key} is {rows:?} instead of {answer:?}"
        );
        self.reads.push(time);
        Ok(())
    }

    async fn insert(&mut self) -> Result<()> {
        let (client, id) = (self.number, self.written.len());
        let (_, time) =
            self.timed(&format!("INSERT INTO {WRITTEN} VALUES ({client}, {id}, 0)")).await?;
        self.written.push(0);
        self.inserts.push(time);
        Ok(())
    }

    async fn update(&mut self, id: usize) -> Result<()> {
        let row = format!("id = {id} AND client = {}", self.number);
        let sql = format!("UPDATE {WRITTEN} SET updates = updates + 1 WHERE {row}");
        let (_, time) = self.timed(&sql).await?;
        self.written[id] += 1;
        self.updates.push(time);
        Ok(())
    }

    async fn read_back(&mut self) -> Result<()> {
        let sql =
            format!("SELECT id, updates FROM {WRITTEN} WHERE client = {} ORDER BY id", self.number);
        let (rows, _) = self.timed(&sql).await?;
        let written = self.written.iter().enumerate();
        let expected = written.map(|(id, count)| vec![id.to_string(), count.to_string()]).collect();
        match difference(&rows, &expected, &[0], None) {
            Some(reason) => bail!("wrong answer: in client {}'s writes, {reason}", self.number),
            None => Ok(()),
        }
    }

    async fn timed(&mut self, sql: &str) -> Result<(Rows, Duration)> {
        let started = Instant::now();
        let (result, _) = self.client.query(sql).await?;
        let time = started.elapsed();
        Ok((rows_of(&result), time))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_go_by_rank() {
        let times = (1..=200).rev().map(Duration::from_secs).collect();
        let Latencies { per_second, p50_ms, p99_ms, max_ms, .. } =
            Latencies::of("read", times, Duration::from_secs(4)).unwrap();
        assert_eq!([per_second, p50_ms, p99_ms, max_ms], [50.0, 100e3, 198e3, 200e3]);
        assert!(Latencies::of("read", Vec::new(), Duration::from_secs(4)).is_none());
    }
}
