//! The gRPC services for membership and keys. Their long work happens off tokio's I/O threads.

use std::sync::Arc;

use prost::Message;
use tonic::service::Routes;
use tonic::{Request, Response, Status};
use unnestdb_common::context::Canceller;
use unnestdb_common::protocol::{Answer, HeartbeatRequest, Refusal};
use unnestdb_common::wire::pb::coprocessor_server::CoprocessorServer;
use unnestdb_common::wire::pb::kv_server::{Kv, KvServer};
use unnestdb_common::wire::pb::node_server::{self, NodeServer};
use unnestdb_common::wire::pb::raft_server::RaftServer;
use unnestdb_common::wire::{self, Wire, pb};
use unnestdb_common::{Error, Result};
use unnestdb_proto::Encoded;
use unnestdb_proto::link::MAX_MESSAGE_BYTES;

use crate::node::Node;
use crate::raft::{RaftService, Replicas};
use crate::scans::Scans;
use crate::{contain_panic, off_thread};

/// A longer request is not decoded on an I/O thread.
const SHORT_BYTES: usize = 64 << 10;

/// The request of a call, still encoded.
pub type Call<M> = Request<Encoded<M>>;
pub type Reply<M> = Result<Response<M>, Status>;

pub fn routes(scans: Scans, replicas: Arc<Replicas>) -> Routes {
    let service = Arc::new(Service { node: scans.node.clone(), replicas: replicas.clone() });
    let limit = MAX_MESSAGE_BYTES;
    Routes::new(NodeServer::from_arc(service.clone()))
        .add_service(KvServer::from_arc(service).max_decoding_message_size(limit))
        .add_service(CoprocessorServer::new(scans).max_decoding_message_size(limit))
        .add_service(RaftServer::new(RaftService(replicas)).max_decoding_message_size(limit))
}

struct Service {
    node: Arc<Node>,
    replicas: Arc<Replicas>,
}

impl Service {
    /// Decodes a request and answers it, on a blocking thread.
    async fn answer<Q, A, M>(
        &self,
        call: Call<Q::Proto>,
        work: impl FnOnce(&Node, Q) -> Answer<A> + Send + 'static,
    ) -> Reply<M>
    where
        Q: Wire<Proto: Message + Default>,
        Answer<A>: Wire<Proto = M>,
        M: Send + 'static,
    {
        let (node, bytes) = (self.node.clone(), call.into_inner().bytes);
        let answer = move || Ok(reply(&contain_panic(|| work(&node, decode(bytes)?))));
        off_thread(answer).await.map_err(|error| Status::internal(error.message))?
    }
}

#[tonic::async_trait]
impl node_server::Node for Service {
    async fn heartbeat(&self, call: Call<pb::HeartbeatRequest>) -> Reply<pb::HeartbeatResponse> {
        let answer = async {
            let HeartbeatRequest(heartbeat) = decode(call.into_inner().bytes)?;
            self.replicas.describe(heartbeat).await
        };
        reply(&answer.await)
    }

    async fn admin(&self, call: Call<pb::AdminRequest>) -> Reply<pb::Acknowledgement> {
        let (replicas, bytes) = (self.replicas.clone(), call.into_inner().bytes);
        // In a task of its own, so that hanging up cannot leave the command half done.
        let running = tokio::spawn(async move { replicas.admin(decode(bytes)?).await });
        reply(&running.await.unwrap_or_else(|panic| Err(Error::internal(panic).into())))
    }

    async fn status(&self, call: Call<pb::StatusRequest>) -> Reply<pb::StatusResponse> {
        self.answer(call, Node::status).await
    }
}

#[tonic::async_trait]
impl Kv for Service {
    async fn get(&self, call: Call<pb::GetRequest>) -> Reply<pb::GetResponse> {
        self.answer(call, Node::get).await
    }

    async fn seal(&self, call: Call<pb::SealRequest>) -> Reply<pb::SealResponse> {
        self.answer(call, Node::seal).await
    }

    async fn digest(&self, call: Call<pb::DigestRequest>) -> Reply<pb::DigestResponse> {
        let guard = CancelOnDrop(Canceller::default());
        let canceller = guard.0.clone();
        self.answer(call, move |node, request| node.digests(request, &canceller)).await
    }

    async fn write(&self, call: Call<pb::WriteRequest>) -> Reply<pb::WriteResponse> {
        let answer = async {
            let request = copy_out(call.into_inner(), |bytes| wire::decode(bytes)).await?;
            Answer::Ok(self.replicas.write(request).await)
        };
        reply(&answer.await)
    }
}

/// Tonic drops a call when its client hangs up.
struct CancelOnDrop(Canceller);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

/// Decodes a request, or refuses one that cannot be read.
pub fn decode<T: Wire<Proto: Message + Default>>(bytes: impl bytes::Buf) -> Answer<T> {
    wire::decode(bytes).map_err(Refusal::unreadable)
}

/// Decodes a request that carries commands. They stay in a log's memory after the call, so they get
/// copies of their bytes: sharing would let one small command keep a large request alive.
pub async fn copy_out<M, T: Send + 'static>(
    Encoded { bytes, .. }: Encoded<M>,
    decode: fn(&[u8]) -> Result<T>,
) -> Answer<T> {
    let decoded = match bytes.len() {
        ..=SHORT_BYTES => decode(&bytes),
        _ => off_thread(move || decode(&bytes)).await,
    };
    decoded.map_err(Refusal::unreadable)
}

pub fn reply<T: Wire>(answer: &T) -> Reply<T::Proto> {
    Ok(Response::new(answer.to_proto()))
}
