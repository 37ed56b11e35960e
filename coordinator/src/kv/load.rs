//! A bulk load: a transaction that only adds keys, and streams them to the nodes as it goes.
//!
//! The nodes stage the entries where nothing reads them. To commit, the load claims its keyspaces
//! as others prewrite their keys, takes a timestamp, and has every shard seal its entries into files
//! of versions, which also finds duplicates. The primary then decides, as for any transaction.

use std::collections::BTreeSet;
use std::mem::{replace, take};
use std::sync::Arc;

use futures::{StreamExt, TryStreamExt, stream};
use tokio::task::JoinHandle;
use unnestdb_common::codec::EntryLayout;
use unnestdb_common::ids::{ShardId, Timestamp};
use unnestdb_common::protocol::{
    Answer, Applied, Claim, Command, Duplicate, Outcome, Refusal, SealRequest,
};
use unnestdb_common::{Batch, Context, Error, Result};

use super::commit::TwoPhase;
use crate::cluster::{Backoff, Cluster, Leg, Phase, Pin, for_this_query, unless_cancelled};

/// Entries are sent once this many bytes have gathered. One such round is on its way while the
/// next is encoded.
const ROUND_BYTES: usize = 8 << 20;
/// Each has a command for each shard in a round.
const MANY_INDEXES: usize = 128;
/// Each takes a thread on its node.
const SEALS_AT_ONCE: usize = 32;

/// Requests that are under way, and will give an answer for each shard.
type Round = JoinHandle<Vec<(ShardId, Answer<Applied>)>>;

/// Dropping it rolls back.
pub struct Load {
    pin: Pin,
    /// Each index's unsent entries, by data shard.
    indexes: Vec<(EntryLayout, Vec<Vec<u8>>)>,
    /// Batches go into the indexes from this one on.
    first_open: usize,
    round: Option<Round>,
    pieces: u64,
    /// The shards that have been sent entries.
    sent: BTreeSet<ShardId>,
}

impl Load {
    pub fn begin(cluster: &Arc<Cluster>, layouts: Vec<EntryLayout>) -> Result<Self> {
        let (indexes, first_open, round, pieces, sent) = Default::default();
        let mut load = Self { pin: cluster.pin()?, indexes, first_open, round, pieces, sent };
        load.switch_to(layouts);
        Ok(load)
    }

    /// Has the batches that follow go into these indexes, so that small tables can share a commit.
    pub fn switch_to(&mut self, layouts: Vec<EntryLayout>) {
        let buffers = vec![Vec::new(); self.pin.cluster.data_shards().into()];
        self.first_open = self.indexes.len();
        self.indexes.extend(layouts.into_iter().map(|layout| (layout, buffers.clone())));
    }

    /// Whether it has enough entries or indexes to be worth a commit of its own.
    pub fn is_large(&self) -> bool {
        self.pieces > 0 || self.indexes.len() >= MANY_INDEXES
    }

    /// Adds the entries of a batch's rows. It waits while the nodes are behind.
    pub fn add(&mut self, batch: &Batch, context: &Context) -> Result<()> {
        context.check_cancelled()?;
        for (layout, buffers) in &mut self.indexes[self.first_open..] {
            layout.encode(batch, buffers)?;
        }
        let unsent = self.indexes.iter().flat_map(|(_, buffers)| buffers).map(Vec::len);
        if unsent.sum::<usize>() >= ROUND_BYTES { self.send_round() } else { Ok(()) }
    }

    /// Fails with what `refuse` makes of the duplicates, if a key was added twice or exists already.
    /// Each shard reports only its first.
    pub fn commit(mut self, refuse: impl FnOnce(Vec<Duplicate>) -> Error) -> Result<()> {
        self.send_round()?;
        self.finish_round()?;
        let (start, sent) = (self.pin.start, take(&mut self.sent));
        let Some(&primary) = sent.first() else { return Ok(()) };
        let spaces = self.indexes.iter().map(|(layout, _)| layout.space).collect();
        let claim = Command::Claim(Arc::new(Claim { start, primary, spaces }));
        let claims = sent.iter().map(|&shard| (shard, vec![claim.clone()])).collect();

        let mut two_phase = TwoPhase::new(&self.pin.cluster, start, primary);
        two_phase.involved.extend(sent.iter());
        two_phase.commit(claims, |commit| {
            let duplicates = self.seal(&sent, commit)?;
            if duplicates.is_empty() { Ok(()) } else { Err(refuse(duplicates)) }
        })
    }

    fn send_round(&mut self) -> Result<()> {
        self.finish_round()?;
        let mut commands = Vec::new();
        for (layout, buffers) in &mut self.indexes {
            for (shard, buffer) in (1..).map(ShardId).zip(buffers) {
                if !buffer.is_empty() {
                    self.sent.insert(shard);
                    self.pieces += 1;
                    let room = Vec::with_capacity(buffer.len() + buffer.len() / 4);
                    let (space, entries) = (layout.space, replace(buffer, room).into());
                    let (start, piece) = (self.pin.start, self.pieces);
                    commands.push((shard, Command::Stage { start, piece, space, entries }));
                }
            }
        }
        let cluster = self.pin.cluster.clone();
        let round = async move { cluster.execute_all(commands, &mut Backoff::default()).await };
        self.round = Some(self.pin.cluster.runtime.spawn(for_this_query(round)));
        Ok(())
    }

    fn finish_round(&mut self) -> Result<()> {
        let Some(round) = self.round.take() else { return Ok(()) };
        for (_, answer) in self.pin.cluster.runtime.block_on(round).map_err(Error::internal)? {
            answer?;
        }
        Ok(())
    }

    fn seal(&self, shards: &BTreeSet<ShardId>, commit: Timestamp) -> Result<Vec<Duplicate>> {
        let seals = stream::iter(shards).map(|&shard| self.seal_shard(shard, commit));
        let found = seals.buffer_unordered(SEALS_AT_ONCE).try_collect::<Vec<_>>();
        Ok(self
            .pin
            .cluster
            .runtime
            .block_on(unless_cancelled(found))??
            .into_iter()
            .flatten()
            .collect())
    }

    async fn seal_shard(&self, shard: ShardId, commit: Timestamp) -> Result<Option<Duplicate>> {
        let (cluster, start, mut backoff) = (&self.pin.cluster, self.pin.start, Backoff::default());
        loop {
            let leg = cluster.route(vec![(shard, ())], &mut backoff).await?.pop();
            let Leg { client, header, min_applied, .. } =
                leg.ok_or_else(|| Error::internal("no route"))?;
            match client.seal(&SealRequest { header, shard, min_applied, start, commit }).await {
                Err(Refusal::Unavailable(cause) | Refusal::Lost(cause)) => {
                    backoff.wait(cluster, shard, &cause).await?;
                }
                answer => return Ok(answer?),
            }
        }
    }
}

impl Drop for Load {
    /// A shard that cannot be told keeps its pieces until they are collected.
    fn drop(&mut self) {
        self.finish_round().ok();
        let _running = self.pin.cluster.commits.register(self.pin.start, Phase::Finishing);
        let resolve = Command::Resolve { start: self.pin.start, outcome: Outcome::RolledBack };
        let resolves = self.sent.iter().map(|&shard| (shard, resolve.clone())).collect();
        let mut backoff = Backoff::NONE;
        self.pin.cluster.runtime.block_on(self.pin.cluster.execute_all(resolves, &mut backoff));
    }
}
