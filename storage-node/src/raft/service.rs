//! Takes in the messages of other replicas.

use std::sync::Arc;

use bytes::Bytes;
use futures::StreamExt;
use openraft::raft::SnapshotResponse;
use serde::Serialize;
use tonic::{Request, Streaming};
use unnestdb_common::Error;
use unnestdb_common::protocol::{Answer, Condition, Refusal};
use unnestdb_proto::storage::Payload;
use unnestdb_proto::storage::peer_server::Peer;

use super::machine::Transfer;
use super::network::{Announcement, Envelope, Message};
use super::replica::Replica;
use super::{Replicas, Snapshot, Types};
use crate::node::{Halt, not_hosted};
use crate::service::{Reply, decode, reply};

pub struct PeerService(pub Arc<Replicas>);

#[tonic::async_trait]
impl Peer for PeerService {
    async fn deliver(&self, request: Request<Payload>) -> Reply {
        let (replica, message) = match self.open(request.into_inner().body).await {
            Ok(opened) => opened,
            Err(refusal) => return reply::<()>(&Err(refusal)),
        };
        let raft = &replica.raft;
        match message {
            Message::Append(request) => relay(raft.append_entries(request).await),
            Message::PreVote(request) => relay(raft.pre_vote(request).await),
            Message::Vote(request) => relay(raft.vote(request).await),
            Message::TakeLead(request) => relay(raft.handle_transfer_leader(request).await),
            Message::HandOver(follower) => reply(&replica.hand_over(follower).await),
            Message::LogLost => {
                let shard = replica.shard.id;
                let cause =
                    format!("it has lost entries of shard {shard} that it had acknowledged");
                self.0.node.halt(Halt::Quarantine(Condition::Quarantined(cause)));
                reply(&Ok(()))
            }
        }
    }

    async fn install(&self, request: Request<Streaming<Payload>>) -> Reply {
        reply(&self.take_image(request.into_inner()).await)
    }
}

impl PeerService {
    async fn open<M>(&self, body: Bytes) -> Answer<(Arc<Replica>, M)>
    where
        M: serde::de::DeserializeOwned + Send + 'static,
    {
        let Envelope { to, shard, generation, message } = decode(body).await?;
        let replica = self.0.get(to, shard)?;
        if replica.id.generation == generation {
            Ok((replica, message))
        } else {
            Err(not_hosted(shard))
        }
    }

    async fn take_image(&self, stream: Streaming<Payload>) -> Answer<SnapshotResponse<Types>> {
        let mut bodies = stream.map(|payload| Ok(payload.map_err(Error::internal)?.body)).boxed();
        let first = bodies.next().await.unwrap_or_else(|| Ok(Bytes::new()))?;
        let (replica, (vote, meta)) = self.open::<Announcement>(first).await?;
        // The sender may have applied a later leader's entries before it stopped sending.
        if meta.last_log_id.is_some_and(|last| last.leader_id > vote.leader_id) {
            return Err(Refusal::unavailable("the image is newer than its sender's lead"));
        }
        let inbox = Transfer::Chunks(bodies).receive(&replica.shard).await?;
        let image = Snapshot { meta, snapshot: Transfer::Received(inbox) };
        Ok(replica.raft.install_full_snapshot(vote, image).await.map_err(Error::internal)?)
    }
}

fn relay<T: Serialize>(result: Result<T, impl std::error::Error>) -> Reply {
    reply(&result.map_err(|error| Error::internal(error).into()))
}
