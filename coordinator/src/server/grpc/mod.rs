//! The gRPC SQL service of `proto/unnestdb/sql/v1/sql.proto`, with health checks and reflection.
//!
//! A call gets a task, which waits for the call's session and then runs the statement on one of the
//! runtime's blocking threads. Rows come back through a short channel, so a slow client holds the
//! statement back, and the channel's closing tells the task that the client has gone.

mod call;
mod callers;
mod credentials;
mod metering;
mod refusals;
mod service;
mod sessions;
mod sink;
mod status;
mod upload;
mod values;

use std::io;
use std::sync::Arc;

use self::refusals::Refusals;
use self::service::SqlService;
use tokio::net::TcpListener;
use tonic_health::ServingStatus;
use tower::util::MapRequestLayer;
use unnestdb_common::{Error, Result};
use unnestdb_proto::sql::sql_server::{self, SqlServer};

pub(super) use self::service::BLOCKING_THREADS;
use super::Server;
use super::listener::Listener;
use crate::state::MAX_REQUEST_BYTES;

/// How far an import may be ahead of the coordinator, and all the calls of one connection.
const STREAM_WINDOW_BYTES: u32 = 2 << 20;
const CONNECTION_WINDOW_BYTES: u32 = 16 << 20;

/// Serves clients until the shutdown has begun and their connections have ended.
pub(super) async fn serve(server: Arc<Server>, listener: TcpListener) -> Result<()> {
    let service = Arc::new(SqlService::new(server.clone()));
    let (reporter, health) = tonic_health::server::health_reporter();
    reporter.set_serving::<SqlServer<SqlService>>().await;
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(unnestdb_proto::FILE_DESCRIPTOR_SET)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
            // Named, because the descriptors also hold the storage nodes' services.
            .with_service_name(sql_server::SERVICE_NAME)
            .with_service_name(tonic_health::pb::health_server::SERVICE_NAME)
    };
    let (listener, refusals) = (Listener::new(server.clone(), listener), Refusals::default());
    let connections = futures::stream::unfold(listener, |mut listener| async {
        let (stream, permit) = listener.accept().await;
        let admission = match permit {
            Some(permit) => Ok(permit),
            None => Err(refusals.start().await),
        };
        Some((io::Result::Ok(service.callers.add(stream, admission)), listener))
    });
    let mut builder = tonic::transport::Server::builder();
    if let Some(tls) = &server.config.tls {
        builder = builder.tls_config(tls.grpc.clone()).map_err(Error::internal)?;
    }
    let stop = async {
        server.shutdown.begun().await;
        reporter.set_not_serving::<SqlServer<SqlService>>().await;
        reporter.set_service_status("", ServingStatus::NotServing).await;
    };
    let serving = builder
        .layer(MapRequestLayer::new(metering::metered))
        .initial_stream_window_size(STREAM_WINDOW_BYTES)
        .initial_connection_window_size(CONNECTION_WINDOW_BYTES)
        .add_service(
            SqlServer::from_arc(service.clone()).max_decoding_message_size(MAX_REQUEST_BYTES),
        )
        .add_service(health)
        .add_service(reflection().build_v1().map_err(Error::internal)?)
        .add_service(reflection().build_v1alpha().map_err(Error::internal)?)
        .serve_with_incoming_shutdown(connections, stop);
    tokio::select! {
        result = serving => result.map_err(Error::internal),
        never = service.expire_sessions() => match never {},
    }
}
