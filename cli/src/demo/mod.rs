//! `unnest demo`: subqueries on a fresh cluster, each unnested and then kept as an Apply.

mod bookshop;
mod examples;

use std::io::{Write, stdout};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use self::examples::{EXAMPLES, Example};
use crate::client::{Client, ResultSet, Target};
use crate::output::table;
use crate::playground::{self, with_cluster};

const SHOWN_ROWS: usize = 5;

pub async fn run() -> Result<()> {
    let options = playground::Options::on_free_ports(3, None, None);
    writeln!(stdout(), "Starting a coordinator and {} storage nodes.\n", options.nodes)?;
    let finished = with_cluster(&options, async |cluster| {
        writeln!(stdout(), "{}\n", cluster.describe())?;
        let mut client = Client::connect(&Target::playground(cluster.grpc)?, "").await?;
        let started = Instant::now();
        let contents = bookshop::load(&mut client).await.context("cannot load the bookshop")?;
        writeln!(stdout(), "Loaded {contents} over gRPC in {:.1?}.", started.elapsed())?;
        for (number, example) in (1..).zip(EXAMPLES) {
            writeln!(stdout(), "\n=== {number}. {} ===\n", example.title)?;
            show(&mut client, example).await.context(example.title)?;
        }
        Ok(writeln!(
            stdout(),
            "\nTo try your own, run `unnest playground`, and then `unnest sql`."
        )?)
    });
    finished.await?.context("the demo was interrupted")
}

async fn show(client: &mut Client, example: &Example) -> Result<()> {
    let sql = example.sql();
    writeln!(stdout(), "{}\n\n{sql};\n", example.explanation)?;
    let (plan, _) = client.query(&format!("EXPLAIN {sql}")).await?;
    writeln!(stdout(), "{}\n", table(&plan.columns, &plan.rows))?;

    let unnested = Run::measure(client, &sql).await?;
    let ResultSet { columns, rows } = &unnested.answer;
    let shown = &rows[..rows.len().min(SHOWN_ROWS)];
    writeln!(stdout(), "{}\n{} of {} rows\n", table(columns, shown), shown.len(), rows.len())?;

    let applied = Run::measure(client, &example.sql_with_apply()).await?;
    ensure!(applied.answer.rows == *rows, "the two plans gave different answers");
    for (name, run) in [("unnested", &unnested), ("as an Apply", &applied)] {
        let (millis, bytes) = (run.time.as_secs_f64() * 1000.0, run.bytes_received);
        writeln!(stdout(), "  {name:<12}{millis:>9.1} ms {bytes:>11} bytes from the nodes")?;
    }
    let ratio = applied.time.div_duration_f64(unnested.time);
    Ok(writeln!(stdout(), "  Same answer. The Apply took {ratio:.1} times as long.")?)
}

struct Run {
    answer: ResultSet,
    time: Duration,
    bytes_received: u64,
}

impl Run {
    async fn measure(client: &mut Client, sql: &str) -> Result<Self> {
        let started = Instant::now();
        let (answer, summary) = client.query(sql).await?;
        Ok(Self { answer, time: started.elapsed(), bytes_received: summary.bytes_received })
    }
}
