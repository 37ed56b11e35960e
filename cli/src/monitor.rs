//! A server's HTTP port, with /metrics for Prometheus and /health, and `unnest health`.

use std::io::Write;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use axum::Router;
use axum::http::header::{AUTHORIZATION, CONTENT_TYPE};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::serve::Listener;
use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use hyper_util::service::TowerToHyperService;
use prometheus::{TEXT_FORMAT, TextEncoder};
use subtle::ConstantTimeEq;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Semaphore, watch};

const MAX_CONNECTIONS: usize = 128;
const CONNECTION_TIMEOUT: Duration = Duration::from_secs(10);
const PROBE_TIMEOUT: Duration = Duration::from_secs(4);
const MAX_ANSWER_BYTES: u64 = 4096;

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Health {
    #[default]
    Starting,
    Standby,
    Serving,
    Stopping,
}

impl Health {
    fn name(self) -> &'static str {
        match self {
            Self::Starting => "starting",
            Self::Standby => "standby",
            Self::Serving => "serving",
            Self::Stopping => "stopping",
        }
    }
}

/// Clones share the state.
#[derive(Clone, Default)]
pub struct Monitor(watch::Sender<Health>);

impl Monitor {
    pub fn set(&self, health: Health) {
        tracing::info!(version = env!("CARGO_PKG_VERSION"), "{}", health.name());
        self.0.send_replace(health);
    }

    /// Answers in the background until the process ends. Only /metrics asks for the token.
    pub fn serve(&self, listener: TcpListener, token: Option<String>) -> Result<()> {
        writeln!(std::io::stdout(), "metrics {}", listener.local_addr()?)?;
        let (monitor, expected) =
            (self.clone(), Arc::new(token.map(|token| format!("Bearer {token}"))));
        let routes =
            Router::new().route("/health", get(move || async move { monitor.health() })).route(
                "/metrics",
                get(move |headers| async move { metrics(&headers, expected.as_deref()) }),
            );
        tokio::spawn(answer(listener, routes));
        Ok(())
    }

    fn health(&self) -> (StatusCode, String) {
        let health = *self.0.borrow();
        let status = if health == Health::Serving {
            StatusCode::OK
        } else {
            StatusCode::SERVICE_UNAVAILABLE
        };
        (status, format!("{}\n", health.name()))
    }
}

/// Anyone may connect, so connections are few and short: they must not use up the process's files.
async fn answer(mut listener: TcpListener, routes: Router) {
    let places = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    while let Ok(place) = places.clone().acquire_owned().await {
        let (stream, _) = Listener::accept(&mut listener).await;
        let service = TowerToHyperService::new(routes.clone());
        let connection =
            http1::Builder::new().keep_alive(false).serve_connection(TokioIo::new(stream), service);
        tokio::spawn(async move {
            tokio::time::timeout(CONNECTION_TIMEOUT, connection).await.ok();
            drop(place);
        });
    }
}

fn metrics(headers: &HeaderMap, expected: Option<&str>) -> Response {
    let given = headers.get(AUTHORIZATION).map_or(&[][..], |value| value.as_bytes());
    if expected.is_some_and(|expected| !bool::from(expected.as_bytes().ct_eq(given))) {
        return StatusCode::UNAUTHORIZED.into_response();
    }
    match TextEncoder::new().encode_to_string(&prometheus::gather()) {
        Ok(text) => ([(CONTENT_TYPE, TEXT_FORMAT)], text).into_response(),
        Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()).into_response(),
    }
}

#[derive(clap::Args)]
pub struct HealthOptions {
    /// The server's own --metrics-listen.
    #[arg(long, env = "UNNEST_METRICS_LISTEN", value_name = "IP:PORT")]
    metrics_listen: SocketAddr,
}

/// Asks for /health, so that an image needs no HTTP client for its health check.
pub async fn probe(HealthOptions { metrics_listen: mut address }: HealthOptions) -> Result<()> {
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() {
            Ipv4Addr::LOCALHOST.into()
        } else {
            Ipv6Addr::LOCALHOST.into()
        });
    }
    let ask = async {
        let (mut stream, mut answer) = (TcpStream::connect(address).await?, String::new());
        stream.write_all(b"GET /health HTTP/1.0\r\n\r\n").await?;
        stream.take(MAX_ANSWER_BYTES).read_to_string(&mut answer).await?;
        anyhow::Ok(answer)
    };
    let answer = async { tokio::time::timeout(PROBE_TIMEOUT, ask).await? }.await;
    let answer = answer.with_context(|| format!("no server answers at {address}"))?;
    let (head, state) = answer.trim_end().split_once("\r\n\r\n").unwrap_or(("", "not UnnestDB"));
    let is_sound = head.split(' ').nth(1) == Some("200") || state == Health::Standby.name();
    ensure!(is_sound, "the server at {address} is {state}");
    Ok(writeln!(std::io::stdout(), "{state}")?)
}
