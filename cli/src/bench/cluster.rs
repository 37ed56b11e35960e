//! The clusters that a benchmark runs on, and its configurations of them.

use anyhow::{Context, Result};
use tempfile::TempDir;

use super::data::Scale;
use super::load::ensure_loaded;
use super::report::{Measurements, Run};
use crate::client::{Client, Connection, Target};
use crate::playground::{self, with_cluster};

#[derive(clap::Args)]
#[group(id = "cluster")]
pub struct Options {
    /// The TPC-H scale factor; 1 is about a gigabyte.
    #[arg(long, default_value = "1")]
    pub scale: Scale,
    /// Without --endpoint, a playground of this many storage nodes is started; several numbers, as
    /// in 1,2,3, are compared.
    #[arg(
        long,
        value_name = "N",
        value_delimiter = ',',
        default_value = "3",
        conflicts_with = "endpoint"
    )]
    #[arg(value_parser = clap::value_parser!(u8).range(1..=12))]
    nodes: Vec<u8>,
    /// The copies of each shard in that playground.
    #[arg(long, value_name = "N", default_value_t = 1, conflicts_with = "endpoint")]
    #[arg(value_parser = clap::value_parser!(u8).range(1..))]
    replicas: u8,
    #[command(flatten)]
    connection: Connection,
}

/// Something that a session can switch off.
#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Feature {
    Pushdown,
    Decorrelation,
}

impl Feature {
    fn name_and_rule(self) -> (&'static str, &'static str) {
        match self {
            Self::Pushdown => ("pushdown", "node_push_down"),
            Self::Decorrelation => ("decorrelation", "decorrelate"),
        }
    }
}

/// A session in the benchmark's database, and where to open more.
pub struct Session<'a> {
    pub client: Client,
    pub target: &'a Target,
}

impl Options {
    /// Calls `measure` on each cluster: with everything on, and then with each of `features` off.
    pub async fn in_each_configuration(
        &self,
        features: &[Feature],
        mut measure: impl AsyncFnMut(&mut Session) -> Result<Measurements>,
    ) -> Result<Vec<Run>> {
        let switches = [None].into_iter().chain(features.iter().copied().map(Some));
        let mut runs = Vec::new();
        if let Some(endpoint) = &self.connection.endpoint {
            let target = self.connection.target()?;
            for off in switches {
                runs.push(self.run(&target, endpoint, off, &mut measure).await?);
            }
            return Ok(runs);
        }
        for &nodes in &self.nodes {
            let name = format!("{nodes} node{}", if nodes == 1 { "" } else { "s" });
            let folder = TempDir::with_prefix("unnest-").context("cannot make a data directory")?;
            let options = playground::Options::on_free_ports(
                nodes,
                Some(self.replicas),
                Some(folder.path().into()),
            );
            // Started anew each time, so that no configuration finds the caches of the one before.
            for off in switches.clone() {
                let finished = with_cluster(&options, async |cluster| {
                    runs.push(
                        self.run(&Target::playground(cluster.grpc)?, &name, off, &mut measure)
                            .await?,
                    );
                    Ok(())
                });
                finished.await?.context("the benchmark was interrupted")?;
            }
        }
        Ok(runs)
    }

    async fn run(
        &self,
        target: &Target,
        cluster: &str,
        off: Option<Feature>,
        measure: &mut impl AsyncFnMut(&mut Session) -> Result<Measurements>,
    ) -> Result<Run> {
        let off = off.map(Feature::name_and_rule);
        let configuration = match off {
            Some((feature, _)) => format!("{cluster}, {feature} off"),
            None => cluster.into(),
        };
        eprintln!("== {configuration} ==");
        let mut session = Session { client: Client::connect(target, "").await?, target };
        let run = async {
            let load = ensure_loaded(&mut session.client, self.scale).await?;
            if let Some((_, rule)) = off {
                session.client.query(&format!("SET unnest_disabled_rules = '{rule}'")).await?;
            }
            Ok(Run { configuration, load, measurements: measure(&mut session).await? })
        };
        let run = run.await;
        session.client.close().await;
        run
    }
}
