//! A node that cannot rely on its data. It serves none of it, and tells the coordinator why.

use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::sync::Notify;
use tonic::transport::server::TcpIncoming;
use unnestdb_common::protocol::{
    AdminCommand, AdminRequest, Answer, Condition, Description, HeartbeatRequest, NodeStatus,
    Refusal,
};
use unnestdb_common::wire::pb;
use unnestdb_common::wire::pb::node_server::{Node, NodeServer};

use crate::node::Halt;
use crate::service::{Call, Reply, decode, reply};
use crate::{Config, ServeError, directory, server};

/// Lets the response to the admin command leave before the connection closes.
const FAREWELL: Duration = Duration::from_millis(50);

/// Returns when the coordinator asks for a rebuild, or with `None` when `shutdown` completes.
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
    fn take_command(&self, AdminRequest { header, command }: AdminRequest) -> Answer<()> {
        let Description { place, condition, .. } = &self.description;
        let is_meant = place.as_ref().is_none_or(|place| place.identity == header.to);
        if !(is_meant
            && command == AdminCommand::Rebuild
            && matches!(condition, Condition::Quarantined(_)))
        {
            return Err(refusal());
        }
        self.rebuild.notify_one();
        Ok(())
    }
}

#[tonic::async_trait]
impl Node for Service {
    async fn heartbeat(&self, call: Call<pb::HeartbeatRequest>) -> Reply<pb::HeartbeatResponse> {
        let request = decode::<HeartbeatRequest>(call.into_inner().bytes);
        reply(&request.map(|_| self.description.clone()))
    }

    async fn admin(&self, call: Call<pb::AdminRequest>) -> Reply<pb::Acknowledgement> {
        reply(&decode(call.into_inner().bytes).and_then(|request| self.take_command(request)))
    }

    async fn status(&self, _: Call<pb::StatusRequest>) -> Reply<pb::StatusResponse> {
        reply(&Answer::<NodeStatus>::Err(refusal()))
    }
}

fn refusal() -> Refusal {
    Refusal::unavailable("it is in quarantine")
}
