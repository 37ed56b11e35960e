//! A node that cannot rely on its data. It serves none of it, and tells the coordinator why.

use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::sync::Notify;
use tonic::Request;
use tonic::transport::server::TcpIncoming;
use unnestdb_common::protocol::{Answer, Condition, Description, Order, OrderRequest, Refusal};
use unnestdb_proto::storage::Payload;
use unnestdb_proto::storage::node_server::{Node, NodeServer};

use crate::node::Halt;
use crate::service::{Reply, decode, reply};
use crate::{Config, ServeError, directory, server};

/// Lets the answer to the order leave before the connection closes.
const FAREWELL: Duration = Duration::from_millis(50);

/// Returns when the coordinator orders a rebuild, or with `None` when `shutdown` completes.
pub async fn run(
    condition: Condition,
    config: &Config,
    listener: TcpListener,
    shutdown: impl Future<Output = ()>,
) -> Result<Option<Halt>, ServeError> {
    let place = directory::stored_place(&config.data_dir);
    let description = Description { place, condition, ..Description::default() };
    let service = Arc::new(Service { description, rebuild: Notify::new() });
    let server = server::builder(config)?
        .add_service(NodeServer::from_arc(service.clone()))
        .serve_with_incoming(TcpIncoming::from(listener).with_nodelay(Some(true)));
    tokio::select! {
        ended = server => Ok(ended.map(|()| None)?),
        () = shutdown => Ok(None),
        () = service.rebuild.notified() => {
            tokio::time::sleep(FAREWELL).await;
            Ok(Some(Halt::Rebuild))
        }
    }
}

struct Service {
    description: Description,
    rebuild: Notify,
}

impl Service {
    fn take_order(&self, OrderRequest { header, order }: OrderRequest) -> Answer<()> {
        let Description { place, condition, .. } = &self.description;
        let is_meant = place.as_ref().is_none_or(|place| place.identity == header.to);
        if !(is_meant && order == Order::Rebuild && matches!(condition, Condition::Quarantined(_)))
        {
            return Err(refusal());
        }
        self.rebuild.notify_one();
        Ok(())
    }
}

#[tonic::async_trait]
impl Node for Service {
    async fn describe(&self, _: Request<Payload>) -> Reply {
        reply(&Ok(&self.description))
    }

    async fn obey(&self, request: Request<Payload>) -> Reply {
        reply(&async { self.take_order(decode(request.into_inner().body).await?) }.await)
    }

    async fn status(&self, _: Request<Payload>) -> Reply {
        reply::<()>(&Err(refusal()))
    }
}

fn refusal() -> Refusal {
    Refusal::unavailable("it is in quarantine")
}
