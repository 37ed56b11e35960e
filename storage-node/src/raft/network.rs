//! Sends messages to other replicas. All shards share one connection to a peer.

use std::collections::HashMap;
use std::future::ready;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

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
use tonic::transport::{Channel, ClientTlsConfig};
use tonic::{Response, Status};
use unnestdb_common::ids::{ClusterId, NodeId, ShardId};
use unnestdb_common::protocol::{Addresses, Identity, Refusal, ReplicaId};
use unnestdb_common::wire::pb::raft_client::RaftClient;
use unnestdb_common::wire::pb::raft_request::{Kind as Ask, LogLost};
use unnestdb_common::wire::pb::raft_response::Kind as Outcome;
use unnestdb_common::wire::pb::{self, InstallSnapshotRequest, PROTOCOL_VERSION};
use unnestdb_common::wire::{Wire, malformed};
use unnestdb_common::{Error, Result};
use unnestdb_proto::{Encoded, link};

use super::acknowledged::Acknowledged;
use super::machine::Transfer;
use super::messages::RaftWire;
use super::shipments::Shipments;
use super::{Snapshot, SnapshotMeta, Types, Vote, index_of};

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
    /// Asks the leader at the other end to pass the lead to `follower`.
    pub async fn request_lead(&self, follower: ReplicaId) -> Result<()> {
        self.send(Ask::RequestLead(follower.to_proto())).await.map(drop)
    }

    async fn send(&self, ask: Ask) -> Result<Option<Outcome>> {
        let request = Encoded::new(&pb::RaftRequest { header: self.header(), kind: Some(ask) });
        open(self.client()?.deliver(request).await)
    }

    async fn append(&self, ask: pb::AppendEntries) -> Result<AppendEntriesResponse<Types>> {
        match self.send(Ask::Append(ask)).await? {
            Some(Outcome::Append(result)) => RaftWire::from_message(result),
            _ => Err(out_of_turn()),
        }
    }

    async fn ask_for_vote(&self, ask: Ask) -> Result<VoteResponse<Types>> {
        match self.send(ask).await? {
            Some(Outcome::Vote(result)) => RaftWire::from_message(result),
            _ => Err(out_of_turn()),
        }
    }

    /// Gives the receiver's vote.
    async fn send_snapshot(&self, vote: Vote, snapshot: Snapshot) -> Result<Vote> {
        let Transfer::Chunks(chunks) = snapshot.snapshot else {
            return Err(Error::internal("a received Raft snapshot was sent on"));
        };
        let SnapshotMeta { last_log_id, last_membership } = snapshot.meta;
        let mut shipment = self.network.shipments.begin(self.target, index_of(last_log_id));
        let start = pb::install_snapshot_request::Start {
            header: self.header(),
            vote: Some(vote.to_message()),
            state: Some((last_log_id, last_membership).to_message()),
        };
        let start = InstallSnapshotRequest { start: Some(start), chunk: None };
        // If a chunk cannot be read, the receiver notices that the last one is missing.
        let chunks = chunks.filter_map(|chunk| ready(chunk.ok()));
        let chunks = chunks.map(|chunk| InstallSnapshotRequest { start: None, chunk: Some(chunk) });
        let requests = Requests(stream::iter([start]).chain(chunks).boxed());
        let Some(Outcome::Installed(vote)) = open(self.client()?.install_snapshot(requests).await)?
        else {
            return Err(out_of_turn());
        };
        shipment.has_arrived = true;
        Vote::from_message(vote)
    }

    fn client(&self) -> Result<RaftClient<Channel>> {
        let channels = self.network.peers.channels.read();
        let unknown = || Error::internal(format!("node {} has no address", self.target.node));
        Ok(RaftClient::new(channels.get(&self.target.node).ok_or_else(unknown)?.1.clone()))
    }

    fn header(&self) -> Option<pb::RaftHeader> {
        let ReplicaId { node, generation } = self.target;
        Some(pb::RaftHeader {
            protocol_version: PROTOCOL_VERSION,
            to: Identity { cluster: self.network.cluster, node }.to_field(),
            shard: self.network.shard.to_proto(),
            generation,
        })
    }
}

/// The compiler cannot show that a call with a bare `BoxStream` is `Send`.
struct Requests(BoxStream<'static, InstallSnapshotRequest>);

impl Stream for Requests {
    type Item = InstallSnapshotRequest;

    fn poll_next(mut self: Pin<&mut Self>, task: &mut Context) -> Poll<Option<Self::Item>> {
        self.0.poll_next_unpin(task)
    }
}

fn open(response: Result<Response<pb::RaftResponse>, Status>) -> Result<Option<Outcome>> {
    let pb::RaftResponse { refusal, kind } = response.map_err(Error::internal)?.into_inner();
    Option::<Refusal>::from_proto(refusal)?.map_or(Ok(kind), |refusal| Err(refusal.into()))
}

fn out_of_turn() -> Error {
    malformed("it is the response to another kind of request")
}

/// openraft tries again later, whatever the failure was.
fn unreachable(error: Error) -> RPCError<Types> {
    Unreachable::new(&error).into()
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
        let response = self.append(request.to_message()).await.map_err(unreachable)?;
        match response {
            AppendEntriesResponse::Success => acknowledged.raise(self.target, vote, index_of(last)),
            AppendEntriesResponse::Conflict if had_previous => {
                self.send(Ask::LogLost(LogLost {})).await.map_err(unreachable)?;
                let lost = Error::internal(format!("member {} has lost log", self.target));
                return Err(unreachable(lost));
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
        self.ask_for_vote(Ask::PreVote(ask.to_message())).await.map_err(unreachable)
    }

    async fn vote(&mut self, ask: VoteRequest<Types>, _: RPCOption) -> Sent<VoteResponse<Types>> {
        self.ask_for_vote(Ask::Vote(ask.to_message())).await.map_err(unreachable)
    }

    async fn transfer_leader(
        &mut self,
        request: TransferLeaderRequest<Types>,
        _: RPCOption,
    ) -> Sent<TransferLeaderResponse<Types>> {
        self.send(Ask::TransferLeader(request.to_message())).await.map_err(unreachable)?;
        Ok(Ok(()))
    }

    async fn full_snapshot(
        &mut self,
        vote: Vote,
        snapshot: Snapshot,
        cancel: impl Future<Output = ReplicationClosed> + Send + 'static,
        _: RPCOption,
    ) -> Result<SnapshotResponse<Types>, StreamingError<Types>> {
        tokio::select! {
            closed = cancel => Err(closed.into()),
            sent = self.send_snapshot(vote, snapshot) => {
                sent.map(SnapshotResponse::new).map_err(|error| Unreachable::new(&error).into())
            }
        }
    }
}
