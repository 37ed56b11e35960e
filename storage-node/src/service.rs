//! The gRPC services for membership and keys. Their long work happens off tokio's I/O threads.

use std::sync::Arc;

use bytes::Bytes;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tonic::service::Routes;
use tonic::{Request, Response, Status};
use unnestdb_common::context::Canceller;
use unnestdb_common::protocol::{self, Answer};
use unnestdb_common::{Error, Result};
use unnestdb_proto::link::MAX_MESSAGE_BYTES;
use unnestdb_proto::storage::Payload;
use unnestdb_proto::storage::coprocessor_server::CoprocessorServer;
use unnestdb_proto::storage::kv_server::{Kv, KvServer};
use unnestdb_proto::storage::node_server::{self, NodeServer};
use unnestdb_proto::storage::peer_server::PeerServer;

use crate::node::Node;
use crate::raft::{PeerService, Replicas};
use crate::scans::Scans;
use crate::{contain_panic, off_thread};

/// A longer request is not decoded on an I/O thread.
const SHORT_BYTES: usize = 64 << 10;

pub type Reply = Result<Response<Payload>, Status>;

pub fn routes(scans: Scans, replicas: Arc<Replicas>) -> Routes {
    let service = Arc::new(Service { node: scans.node.clone(), replicas: replicas.clone() });
    let limit = MAX_MESSAGE_BYTES;
    Routes::new(NodeServer::from_arc(service.clone()))
        .add_service(KvServer::from_arc(service).max_decoding_message_size(limit))
        .add_service(CoprocessorServer::new(scans).max_decoding_message_size(limit))
        .add_service(PeerServer::new(PeerService(replicas)).max_decoding_message_size(limit))
}

struct Service {
    node: Arc<Node>,
    replicas: Arc<Replicas>,
}

impl Service {
    /// Decodes a request, answers it and encodes the answer, on a blocking thread.
    async fn answer<Q: DeserializeOwned + 'static, A: Serialize + 'static>(
        &self,
        request: Request<Payload>,
        work: impl FnOnce(&Node, Q) -> Answer<A> + Send + 'static,
    ) -> Reply {
        let (node, body) = (self.node.clone(), request.into_inner().body);
        let answer = move || Ok(reply(&contain_panic(|| work(&node, protocol::decode(&body)?))));
        off_thread(answer).await.map_err(|error| Status::internal(error.message))?
    }
}

#[tonic::async_trait]
impl node_server::Node for Service {
    async fn describe(&self, request: Request<Payload>) -> Reply {
        let body = request.into_inner().body;
        reply(&async { self.replicas.describe(decode(body).await?).await }.await)
    }

    async fn obey(&self, request: Request<Payload>) -> Reply {
        let (replicas, body) = (self.replicas.clone(), request.into_inner().body);
        // In a task of its own, so that hanging up cannot leave it half done.
        let obeying = tokio::spawn(async move { replicas.obey(decode(body).await?).await });
        reply(&obeying.await.unwrap_or_else(|panic| Err(Error::internal(panic).into())))
    }

    async fn status(&self, request: Request<Payload>) -> Reply {
        self.answer(request, Node::status).await
    }
}

#[tonic::async_trait]
impl Kv for Service {
    async fn get(&self, request: Request<Payload>) -> Reply {
        self.answer(request, Node::get).await
    }

    async fn seal(&self, request: Request<Payload>) -> Reply {
        self.answer(request, Node::seal).await
    }

    async fn digest(&self, request: Request<Payload>) -> Reply {
        let guard = CancelOnDrop(Canceller::default());
        let canceller = guard.0.clone();
        self.answer(request, move |node, request| node.digests(request, &canceller)).await
    }

    async fn write(&self, request: Request<Payload>) -> Reply {
        let body = request.into_inner().body;
        reply(&async { Ok(self.replicas.write(decode(body).await?).await) }.await)
    }
}

/// Tonic drops a call when its client hangs up.
struct CancelOnDrop(Canceller);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

pub async fn decode<T: DeserializeOwned + Send + 'static>(body: Bytes) -> Result<T> {
    if body.len() <= SHORT_BYTES {
        return protocol::decode(&body);
    }
    off_thread(move || protocol::decode(&body)).await
}

pub fn reply<T: Serialize>(answer: &Answer<T>) -> Reply {
    let body = protocol::encode(answer).map_err(|error| Status::internal(error.message))?;
    Ok(Response::new(Payload { body }))
}
