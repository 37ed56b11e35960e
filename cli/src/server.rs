//! What the coordinator and a storage node both take, and the rule that keeps either from being
//! opened to the network by mistake.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, ensure};
use clap::builder::BoolishValueParser;
use unnestdb_common::protocol::MemberCertificate;

use crate::lifetime::Lifetime;
use crate::memory;
use crate::monitor::{Health, Monitor};
use crate::port::Port;
use crate::secrets;

#[derive(clap::Args)]
#[group(id = "server")]
pub struct Options {
    /// A file with the secret that the cluster's members share, from which they get mutual TLS.
    #[arg(long, env = "UNNEST_CLUSTER_SECRET_FILE", value_name = "FILE")]
    cluster_secret_file: Option<PathBuf>,
    /// Where to serve /metrics and /health over HTTP; port 0 picks a free one.
    #[arg(long, env = "UNNEST_METRICS_LISTEN", value_name = "IP:PORT")]
    metrics_listen: Option<SocketAddr>,
    /// A file with the bearer token that /metrics asks for.
    #[arg(
        long,
        env = "UNNEST_METRICS_TOKEN_FILE",
        value_name = "FILE",
        requires = "metrics_listen"
    )]
    metrics_token_file: Option<PathBuf>,
    /// Listen beyond loopback without credentials, and let clients in from there without them.
    #[arg(long, env = "UNNEST_INSECURE", value_parser = BoolishValueParser::new())]
    pub insecure: bool,
    #[command(flatten)]
    pub memory: memory::Options,
    #[command(flatten)]
    lifetime: Lifetime,
}

impl Options {
    /// Refuses an address beyond loopback unless the server has the credentials that `flags` give.
    pub fn check_exposure(
        &self,
        address: IpAddr,
        has_credentials: bool,
        flags: &str,
    ) -> Result<()> {
        if address.to_canonical().is_loopback() || has_credentials {
            return Ok(());
        }
        ensure!(
            self.insecure,
            "refusing to listen on {address} without {flags}; `unnest secrets` makes the files, \
             and --insecure does without"
        );
        tracing::warn!("listening on {address} without {flags}");
        Ok(())
    }

    pub fn member(&self) -> Result<Option<MemberCertificate>> {
        let Some(path) = &self.cluster_secret_file else { return Ok(None) };
        let member = MemberCertificate::from_secret(&secrets::read(path)?);
        let member = member.map_err(|error| anyhow!(error.message));
        member.map(Some).with_context(|| format!("cannot use {}", path.display()))
    }

    /// Starts the monitoring port, if there is to be one. The future completes when the server
    /// should stop.
    pub fn start(&self) -> Result<(Monitor, impl Future<Output = ()> + use<>)> {
        log_panics();
        let (monitor, end) = (Monitor::default(), self.lifetime.end()?);
        if let Some(address) = self.metrics_listen {
            let token = self.metrics_token_file.as_deref().map(secrets::read).transpose()?;
            self.check_exposure(address.ip(), token.is_some(), "--metrics-token-file")?;
            monitor.serve(Port::claim(address, "--metrics-listen")?.listen()?, token)?;
        }
        let stopping = monitor.clone();
        Ok((monitor, async move {
            end.await;
            stopping.set(Health::Stopping);
        }))
    }
}

/// Puts a panic in the log's own format. The server carries on, and fails only the request.
fn log_panics() {
    std::panic::set_hook(Box::new(|panic| tracing::error!("{panic}")));
}
