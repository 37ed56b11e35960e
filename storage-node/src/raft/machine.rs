//! A shard as openraft's state machine.
//!
//! The shard is on disk, so it is its own Raft snapshot, which is read only when a follower needs
//! one. Applying is not synced, since the log has the commands, and what is applied reaches
//! the disk before any later purge of the log does.

use std::io;
use std::pin::pin;
use std::sync::Arc;

use futures::stream::BoxStream;
use futures::{Stream, StreamExt, TryStreamExt, stream};
use openraft::storage::{EntryResponder, RaftStateMachine};
use openraft::type_config::alias::StoredMembershipOf;
use openraft::{EntryPayload, RaftSnapshotBuilder};
use parking_lot::Mutex;
use tokio::sync::{mpsc, oneshot};
use tokio::task::spawn_blocking;
use tokio_stream::wrappers::ReceiverStream;
use unnestdb_common::ids::LogIndex;
use unnestdb_common::protocol::Command;
use unnestdb_common::wire::pb::SnapshotChunk;
use unnestdb_common::{Error, Result};

use super::messages::RaftWire;
use super::{ApplyState, Proposal, Snapshot, SnapshotMeta, Types, fatal, index_of, weight};
use crate::off_thread;
use crate::shard::{Inbox, Shard};

/// The most entries for one change of thread.
const ENTRIES_AT_ONCE: usize = 64;
/// Entries with so few keys and bytes take less time than a change of thread does.
const LIGHT_KEYS: usize = 16;
const LIGHT_BYTES: usize = 16 << 10;

/// A Raft snapshot of a shard.
pub enum Transfer {
    Chunks(BoxStream<'static, Result<SnapshotChunk>>),
    Received(Inbox),
}

impl Transfer {
    /// Takes in a Raft snapshot, whole.
    pub async fn receive(self, shard: &Arc<Shard>) -> Result<Inbox> {
        let (mut chunks, shard) = match self {
            Self::Chunks(chunks) => (chunks, shard.clone()),
            Self::Received(inbox) => return Ok(inbox),
        };
        let mut inbox = off_thread(move || shard.inbox()).await?;
        loop {
            let chunk = chunks
                .next()
                .await
                .ok_or_else(|| Error::internal("a Raft snapshot broke off"))??;
            if chunk.is_last {
                return Ok(inbox);
            }
            inbox = off_thread(move || inbox.add(&chunk).map(|()| inbox)).await?;
        }
    }
}

pub struct Machine {
    shard: Arc<Shard>,
    state: ApplyState,
}

impl Machine {
    pub fn open(shard: Arc<Shard>) -> Result<Self> {
        let state: ApplyState = Option::from_message(shard.apply_state()?)?.unwrap_or_default();
        shard.reach(index_of(state.0));
        Ok(Self { shard, state })
    }

    /// Applies light entries on the runtime's own thread, for as long as they prove fast.
    async fn apply_batch(&mut self, batch: Vec<EntryResponder<Types>>) -> Result<()> {
        let (shard, state) = (self.shard.clone(), self.state.clone());
        self.state = if shard.pace().is_brisk() && are_light(&batch) {
            shard.pace().time(|| apply(&shard, state, batch))?
        } else {
            off_thread(move || apply(&shard, state, batch)).await?
        };
        Ok(())
    }

    /// Freezes the shard now, and reads it as the chunks are asked for.
    async fn snapshot(&self) -> Result<Snapshot> {
        let ((frozen, state), (ask, asked)) = (oneshot::channel(), oneshot::channel());
        let ((sender, chunks), shard) = (mpsc::channel(1), self.shard.clone());
        spawn_blocking(move || {
            let snapshot = shard.raft_snapshot();
            if frozen.send(snapshot.apply_state()).is_ok() && asked.blocking_recv().is_ok() {
                let sent =
                    snapshot.send(|chunk| sender.blocking_send(Ok(chunk)).map_err(Error::internal));
                if let Err(failure) = sent {
                    // This fails only if nobody wants the Raft snapshot any more.
                    sender.blocking_send(Err(failure)).ok();
                }
            }
        });
        let state = state.await.map_err(Error::internal)??;
        let (last_log_id, last_membership) =
            Option::<ApplyState>::from_message(state)?.unwrap_or_default();
        let chunks = stream::once(async move {
            ask.send(()).ok();
            ReceiverStream::new(chunks)
        });
        let meta = SnapshotMeta { last_log_id, last_membership };
        Ok(Snapshot { meta, snapshot: Transfer::Chunks(chunks.flatten().boxed()) })
    }
}

fn are_light(entries: &[EntryResponder<Types>]) -> bool {
    let keys = entries.iter().map(|(entry, _)| match &entry.payload {
        EntryPayload::Normal(Proposal {
            command: Command::Prewrite(writes) | Command::CommitAtOnce { writes, .. },
            ..
        }) => Some(writes.mutations.len()),
        _ => None,
    });
    keys.sum::<Option<usize>>().is_some_and(|keys| keys <= LIGHT_KEYS)
        && entries.iter().map(|(entry, _)| weight(entry)).sum::<usize>() <= LIGHT_BYTES
}

fn apply(
    shard: &Shard,
    mut state: ApplyState,
    entries: Vec<EntryResponder<Types>>,
) -> Result<ApplyState> {
    for (entry, responder) in entries {
        state.0 = Some(entry.log_id);
        let command = match entry.payload {
            EntryPayload::Blank => None,
            EntryPayload::Normal(Proposal { epoch, unresolved, command }) => {
                shard.resolve(&unresolved)?;
                Some((epoch, command))
            }
            EntryPayload::Membership(members) => {
                state.1 = StoredMembershipOf::<Types>::new(state.0, members);
                None
            }
        };
        let answer = shard.apply(&state.to_message(), command)?;
        shard.reach(LogIndex(entry.log_id.index));
        if let Some(responder) = responder {
            responder.send(answer);
        }
    }
    Ok(state)
}

impl RaftStateMachine<Types> for Machine {
    type SnapshotData = Transfer;
    type SnapshotBuilder = Built;

    async fn applied_state(&mut self) -> io::Result<ApplyState> {
        Ok(self.state.clone())
    }

    async fn apply<S>(&mut self, entries: S) -> io::Result<()>
    where
        S: Stream<Item = io::Result<EntryResponder<Types>>> + Unpin + Send,
    {
        let mut batches = pin!(entries.try_ready_chunks(ENTRIES_AT_ONCE));
        while let Some(batch) = batches.try_next().await.map_err(|failed| failed.1)? {
            fatal(self.apply_batch(batch).await)?;
        }
        Ok(())
    }

    async fn get_snapshot_builder(&mut self) -> Built {
        Built(Some(self.snapshot().await).into())
    }

    async fn install_snapshot(&mut self, _: &SnapshotMeta, snapshot: Transfer) -> io::Result<()> {
        let (inbox, shard) = (fatal(snapshot.receive(&self.shard).await)?, self.shard.clone());
        *self =
            fatal(off_thread(move || shard.install(inbox).and_then(|()| Self::open(shard))).await)?;
        tracing::info!("filled the replica of shard {} from its leader", self.shard.id);
        Ok(())
    }

    async fn get_current_snapshot(&mut self) -> io::Result<Option<Snapshot>> {
        Ok(Some(fatal(self.snapshot().await)?)
            .filter(|snapshot| snapshot.meta.last_log_id.is_some()))
    }
}

/// openraft builds a snapshot beside the commands, so it was taken beforehand.
pub struct Built(Mutex<Option<Result<Snapshot>>>);

impl RaftSnapshotBuilder<Types> for Built {
    type SnapshotData = Transfer;

    async fn build_snapshot(&mut self) -> io::Result<Snapshot> {
        fatal(
            self.0
                .get_mut()
                .take()
                .unwrap_or_else(|| Err(Error::internal("a snapshot was built twice"))),
        )
    }
}
