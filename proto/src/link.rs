//! The HTTP/2 connections between a cluster's members.

use std::time::Duration;

use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity};

/// The largest gRPC message. One value may be as large as a whole transaction.
pub const MAX_MESSAGE_BYTES: usize = i32::MAX as usize;
/// How much of one stream HTTP/2 lets a receiver fall behind by.
pub const STREAM_WINDOW_BYTES: u32 = 2 << 20;
/// HTTP/2's maximum, so that streams whose readers have paused cannot stall the others.
pub const CONNECTION_WINDOW_BYTES: u32 = i32::MAX as u32;
pub const FRAME_BYTES: u32 = 1 << 20;
/// How long a server waits for whoever has connected to finish TLS's handshake.
pub const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// A request may take any time, but a node that does not answer a ping within `PING_TIMEOUT` is hung.
const PING_INTERVAL: Duration = Duration::from_secs(1);
const PING_TIMEOUT: Duration = Duration::from_secs(5);

/// Mutual TLS with a server that has the certificate of `name`. The rest is PEM.
pub fn tls(name: &str, authority: &str, certificate: &str, key: &str) -> ClientTlsConfig {
    ClientTlsConfig::new()
        .domain_name(name)
        .ca_certificate(Certificate::from_pem(authority))
        .identity(Identity::from_pem(certificate, key))
        .timeout(PING_TIMEOUT)
}

/// A channel that connects at its first request, and again whenever it has to. Gives `None` unless
/// `address` is a `host:port`. Must be called within a runtime.
pub fn dial(address: &str, tls: Option<&ClientTlsConfig>) -> Option<Channel> {
    let scheme = if tls.is_some() { "https" } else { "http" };
    let mut endpoint = Endpoint::from_shared(format!("{scheme}://{address}")).ok()?;
    endpoint.uri().port()?;
    if let Some(tls) = tls {
        endpoint = endpoint.tls_config(tls.clone()).ok()?;
    }
    let endpoint = endpoint
        .tcp_nodelay(true)
        .connect_timeout(CONNECT_TIMEOUT)
        .http2_keep_alive_interval(PING_INTERVAL)
        .keep_alive_timeout(PING_TIMEOUT)
        .keep_alive_while_idle(true)
        .initial_stream_window_size(STREAM_WINDOW_BYTES)
        .initial_connection_window_size(CONNECTION_WINDOW_BYTES)
        .max_frame_size(FRAME_BYTES)
        // Replies to calls that we have hung up on are no sign of abuse.
        .http2_max_local_error_reset_streams(None);
    Some(endpoint.connect_lazy())
}
