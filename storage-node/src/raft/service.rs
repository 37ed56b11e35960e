//! Takes in the messages of other replicas.

use std::sync::Arc;

use futures::StreamExt;
use tonic::{Request, Response, Streaming};
use unnestdb_common::Error;
use unnestdb_common::ids::ShardId;
use unnestdb_common::protocol::{Answer, Condition, Identity, Refusal, ReplicaId};
use unnestdb_common::wire::pb::raft_request::Kind as Ask;
use unnestdb_common::wire::pb::raft_response::Kind as Outcome;
use unnestdb_common::wire::pb::raft_server::Raft;
use unnestdb_common::wire::{Wire, check_version, missing, parse, pb, unknown};
use unnestdb_proto::Encoded;

use super::machine::Transfer;
use super::messages::{RaftWire, leaders_vote};
use super::replica::Replica;
use super::{ApplyState, Replicas, Snapshot, SnapshotMeta};
use crate::node::{Halt, not_hosted};
use crate::service::{Reply, copy_out};

pub struct RaftService(pub Arc<Replicas>);

#[tonic::async_trait]
impl Raft for RaftService {
    async fn deliver(&self, request: Request<Encoded<pb::RaftRequest>>) -> Reply<pb::RaftResponse> {
        respond(self.take_message(request.into_inner()).await)
    }

    async fn install_snapshot(
        &self,
        request: Request<Streaming<pb::InstallSnapshotRequest>>,
    ) -> Reply<pb::RaftResponse> {
        respond(self.take_snapshot(request.into_inner()).await.map(Some))
    }
}

impl RaftService {
    fn recipient(&self, header: Option<pb::RaftHeader>) -> Answer<Arc<Replica>> {
        let header = header.ok_or_else(|| missing("header"))?;
        check_version(header.protocol_version)?;
        let shard = ShardId::from_proto(header.shard)?;
        let replica = self.0.get(Identity::from_field(header.to, "to")?, shard)?;
        if replica.id.generation == header.generation {
            Ok(replica)
        } else {
            Err(not_hosted(shard))
        }
    }

    async fn take_message(&self, request: Encoded<pb::RaftRequest>) -> Answer<Option<Outcome>> {
        let pb::RaftRequest { header, kind } = copy_out(request, |bytes| parse(bytes)).await?;
        let replica = self.recipient(header)?;
        let raft = &replica.raft;
        Ok(match kind.ok_or_else(|| unknown("a kind of Raft message"))? {
            Ask::Append(append) => {
                let result = raft.append_entries(RaftWire::from_message(append)?).await;
                Some(Outcome::Append(result.map_err(Error::internal)?.to_message()))
            }
            Ask::PreVote(ask) => {
                let result = raft.pre_vote(RaftWire::from_message(ask)?).await;
                Some(Outcome::Vote(result.map_err(Error::internal)?.to_message()))
            }
            Ask::Vote(ask) => {
                let result = raft.vote(RaftWire::from_message(ask)?).await;
                Some(Outcome::Vote(result.map_err(Error::internal)?.to_message()))
            }
            Ask::TransferLeader(transfer) => {
                let result = raft.handle_transfer_leader(RaftWire::from_message(transfer)?).await;
                result.map_err(Error::internal)?.map_err(Error::internal)?;
                None
            }
            Ask::RequestLead(follower) => {
                replica.hand_over(ReplicaId::from_proto(follower)?).await?;
                None
            }
            Ask::LogLost(_) => {
                let shard = replica.shard.id;
                let cause =
                    format!("it has lost entries of shard {shard} that it had acknowledged");
                self.0.node.halt(Halt::Quarantine(Condition::Quarantined(cause)));
                None
            }
        })
    }

    async fn take_snapshot(
        &self,
        mut stream: Streaming<pb::InstallSnapshotRequest>,
    ) -> Answer<Outcome> {
        let first = stream.message().await.map_err(Error::internal)?;
        let start = first.and_then(|first| first.start).ok_or_else(|| missing("start"))?;
        let (replica, vote) = (self.recipient(start.header)?, leaders_vote(start.vote)?);
        let (last_log_id, last_membership) = ApplyState::from_required(start.state, "state")?;
        // The sender may have applied a later leader's entries before it stopped sending.
        if last_log_id.is_some_and(|last| last.leader_id > vote.leader_id) {
            return Err(Refusal::unavailable("the Raft snapshot is newer than its sender's lead"));
        }
        let chunks =
            stream.map(|next| next.map_err(Error::internal)?.chunk.ok_or_else(|| missing("chunk")));
        let inbox = Transfer::Chunks(chunks.boxed()).receive(&replica.shard).await?;
        let meta = SnapshotMeta { last_log_id, last_membership };
        let snapshot = Snapshot { meta, snapshot: Transfer::Received(inbox) };
        let installed = replica.raft.install_full_snapshot(vote, snapshot).await;
        Ok(Outcome::Installed(installed.map_err(Error::internal)?.vote.to_message()))
    }
}

fn respond(answer: Answer<Option<Outcome>>) -> Reply<pb::RaftResponse> {
    Ok(Response::new(match answer {
        Ok(kind) => pb::RaftResponse { refusal: None, kind },
        Err(refusal) => pb::RaftResponse { refusal: refusal.to_field(), kind: None },
    }))
}
