//! The messages between replicas, and their senders' side. All shards share one connection to a peer.

use std::collections::HashMap;
use std::future::ready;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use futures::stream::BoxStream;
use futures::{Stream, StreamExt, stream};
use openraft::errors::{RPCError, ReplicationClosed, StreamingError, Unreachable};
use openraft::network::RPCOption;
use openraft::raft::{
    AppendEntriesRequest, AppendEntriesResponse, SnapshotResponse, TransferLeaderRequest,
    TransferLeaderResponse, VoteRequest, VoteResponse,
};
use openraft::{EmptyNode, RaftNetworkFactory, RaftNetworkV2};
use parking_lot::RwLock;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tonic::transport::{Channel, ClientTlsConfig};
use tonic::{Response, Status};
use unnestdb_common::ids::{ClusterId, NodeId, ShardId};
use unnestdb_common::protocol::{self, Addresses, Answer, Identity, ReplicaId};
use unnestdb_common::{Error, Result};
use unnestdb_proto::link;
use unnestdb_proto::storage::Payload;
use unnestdb_proto::storage::peer_client::PeerClient;

use super::acknowledged::Acknowledged;
use super::machine::Transfer;
use super::shipments::Shipments;
use super::{Snapshot, SnapshotMeta, Types, Vote, index_of};

#[derive(Serialize, Deserialize)]
pub struct Envelope<M> {
    pub to: Identity,
    pub shard: ShardId,
    pub generation: u64,
    pub message: M,
}

#[derive(Serialize, Deserialize)]
pub enum Message {
    Append(AppendEntriesRequest<Types>),
    PreVote(VoteRequest<Types>),
    Vote(VoteRequest<Types>),
    TakeLead(TransferLeaderRequest<Types>),
    /// Asks the leader to pass the lead to this follower.
    HandOver(ReplicaId),
    /// Tells a follower that it lacks an entry which it has acknowledged.
    LogLost,
}

/// What goes before an image.
pub type Announcement = (Vote, SnapshotMeta);

/// The connections to the other nodes.
pub struct Peers {
    tls: Option<ClientTlsConfig>,
    channels: RwLock<HashMap<NodeId, (String, Channel)>>,
}

impl Peers {
    pub fn new(tls: Option<ClientTlsConfig>) -> Self {
        Self { tls, channels: RwLock::default() }
    }

    pub fn set(&self, addresses: &Addresses) {
        let mut channels = self.channels.write();
        channels.retain(|node, (address, _)| addresses.get(node) == Some(address));
        for (&node, address) in addresses {
            if !channels.contains_key(&node)
                && let Some(channel) = link::dial(address, self.tls.as_ref())
            {
                channels.insert(node, (address.clone(), channel));
            }
        }
    }
}

/// One shard's way to its other replicas.
#[derive(Clone)]
pub struct Network {
    peers: Arc<Peers>,
    cluster: ClusterId,
    shard: ShardId,
    pub shipments: Arc<Shipments>,
    acknowledged: Arc<Acknowledged>,
}

impl Network {
    pub fn new(peers: Arc<Peers>, cluster: ClusterId, shard: ShardId) -> Self {
        Self { peers, cluster, shard, shipments: Arc::default(), acknowledged: Arc::default() }
    }

    pub fn to(&self, target: ReplicaId) -> Route {
        Route { network: self.clone(), target }
    }
}

impl RaftNetworkFactory<Types> for Network {
    type Network = Route;

    async fn new_client(&mut self, target: ReplicaId, _: &EmptyNode) -> Route {
        self.to(target)
    }
}

pub struct Route {
    network: Network,
    target: ReplicaId,
}

impl Route {
    pub async fn send<T: DeserializeOwned>(&self, message: Message) -> Result<T> {
        open(self.client()?.deliver(Payload { body: self.seal(message)? }).await)
    }

    async fn call<T: DeserializeOwned>(&self, message: Message) -> Result<T, RPCError<Types>> {
        self.send(message).await.map_err(|error| Unreachable::new(&error).into())
    }

    async fn send_image(&self, vote: Vote, image: Snapshot) -> Result<SnapshotResponse<Types>> {
        let Transfer::Chunks(chunks) = image.snapshot else {
            return Err(Error::internal("a received image was sent on"));
        };
        let index = index_of(image.meta.last_log_id);
        let mut shipment = self.network.shipments.begin(self.target, index);
        let announcement = self.seal::<Announcement>((vote, image.meta))?;
        // The receiver notices that the last chunk is missing.
        let chunks = chunks.filter_map(|chunk| ready(chunk.ok()));
        let bodies = Bodies(stream::iter([announcement]).chain(chunks).boxed());
        open(self.client()?.install(bodies).await).inspect(|_| shipment.has_arrived = true)
    }

    fn client(&self) -> Result<PeerClient<Channel>> {
        let channels = self.network.peers.channels.read();
        let unknown = || Error::internal(format!("node {} has no address", self.target.node));
        Ok(PeerClient::new(channels.get(&self.target.node).ok_or_else(unknown)?.1.clone()))
    }

    fn seal<M: Serialize>(&self, message: M) -> Result<Bytes> {
        let (Network { cluster, shard, .. }, ReplicaId { node, generation }) =
            (&self.network, self.target);
        let to = Identity { cluster: *cluster, node };
        protocol::encode(&Envelope { to, shard: *shard, generation, message })
    }
}

/// The compiler cannot show that a call with a bare `BoxStream` is `Send`.
struct Bodies(BoxStream<'static, Bytes>);

impl Stream for Bodies {
    type Item = Payload;

    fn poll_next(mut self: Pin<&mut Self>, task: &mut Context) -> Poll<Option<Payload>> {
        self.0.poll_next_unpin(task).map(|body| body.map(|body| Payload { body }))
    }
}

fn open<T: DeserializeOwned>(reply: Result<Response<Payload>, Status>) -> Result<T> {
    Ok(protocol::decode::<Answer<T>>(&reply.map_err(Error::internal)?.into_inner().body)??)
}

type Sent<T> = Result<T, RPCError<Types>>;

/// openraft puts its own time limits on heartbeats and votes. An append may take long, and fails
/// when the peer stops answering pings.
impl RaftNetworkV2<Types> for Route {
    type SnapshotData = Transfer;

    async fn append_entries(
        &mut self,
        request: AppendEntriesRequest<Types>,
        _: RPCOption,
    ) -> Sent<AppendEntriesResponse<Types>> {
        let (acknowledged, vote, previous) =
            (&self.network.acknowledged, request.vote, request.prev_log_id);
        let last = request.entries.last().map(|entry| entry.log_id).or(previous);
        let had_previous = acknowledged.includes(self.target, vote, index_of(previous));
        let response = self.call(Message::Append(request)).await?;
        match response {
            AppendEntriesResponse::Success => acknowledged.raise(self.target, vote, index_of(last)),
            AppendEntriesResponse::Conflict if had_previous => {
                self.call::<()>(Message::LogLost).await?;
                let lost = Error::internal(format!("member {} has lost log", self.target));
                return Err(Unreachable::new(&lost).into());
            }
            _ => {}
        }
        Ok(response)
    }

    async fn pre_vote(
        &mut self,
        ask: VoteRequest<Types>,
        _: RPCOption,
    ) -> Sent<VoteResponse<Types>> {
        self.call(Message::PreVote(ask)).await
    }

    async fn vote(&mut self, ask: VoteRequest<Types>, _: RPCOption) -> Sent<VoteResponse<Types>> {
        self.call(Message::Vote(ask)).await
    }

    async fn transfer_leader(
        &mut self,
        request: TransferLeaderRequest<Types>,
        _: RPCOption,
    ) -> Sent<TransferLeaderResponse<Types>> {
        self.call(Message::TakeLead(request)).await
    }

    async fn full_snapshot(
        &mut self,
        vote: Vote,
        image: Snapshot,
        cancel: impl Future<Output = ReplicationClosed> + Send + 'static,
        _: RPCOption,
    ) -> Result<SnapshotResponse<Types>, StreamingError<Types>> {
        tokio::select! {
            closed = cancel => Err(closed.into()),
            sent = self.send_image(vote, image) => sent.map_err(|error| Unreachable::new(&error).into()),
        }
    }
}
