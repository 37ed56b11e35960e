//! Reads by key.

use std::collections::BTreeMap;

use bytes::Bytes;
use futures::future::join_all;
use unnestdb_common::codec::Key;
use unnestdb_common::ids::ShardId;
use unnestdb_common::protocol::{Answer, GetRequest, Refusal, Writes};
use unnestdb_common::{Context, Error, Result};

use super::Transaction;
use super::locks::LockWaiter;
use crate::cluster::{Leg, Patience};

/// The positions of some keys, by shard.
type Wanted = Vec<(ShardId, Vec<usize>)>;

impl Transaction {
    /// The values of `keys`, in their order, with one request for each node.
    pub fn get(&self, keys: &[Key], context: &Context) -> Result<Vec<Option<Bytes>>> {
        let mut values = vec![None; keys.len()];
        let mut unwritten = Vec::new();
        for (position, key) in keys.iter().enumerate() {
            match self.buffer.get(key) {
                Some(written) => values[position].clone_from(written),
                None => unwritten.push(position),
            }
        }
        self.cluster().wait(context, self.fetch(keys, unwritten, &mut values))??;
        Ok(values)
    }

    /// As [`Self::get`], without the transaction's own writes.
    pub(crate) fn get_stored(&self, keys: &[Key], context: &Context) -> Result<Vec<Option<Bytes>>> {
        let mut values = vec![None; keys.len()];
        self.cluster().wait(context, self.fetch(keys, 0..keys.len(), &mut values))??;
        Ok(values)
    }

    async fn fetch(
        &self,
        keys: &[Key],
        positions: impl IntoIterator<Item = usize>,
        values: &mut [Option<Bytes>],
    ) -> Result<()> {
        let (cluster, mut by_shard) = (self.cluster(), BTreeMap::<_, Vec<_>>::new());
        for position in positions {
            self.vantage.check_current(keys[position].bytes())?;
            by_shard.entry(keys[position].shard(cluster.data_shards())).or_default().push(position);
        }
        let is_read = |shard, held: &Writes| {
            by_shard
                .get(&shard)
                .is_some_and(|all| all.iter().any(|&at| held.holds(keys[at].bytes())))
        };
        LockWaiter::new(cluster).pass_one_step_commits(self.vantage.at, is_read).await?;

        let (mut wanted, mut patience) = (Wanted::from_iter(by_shard), Patience::default());
        while !wanted.is_empty() {
            let legs = cluster.route(std::mem::take(&mut wanted), &mut patience).await?;
            let answers = join_all(legs.iter().map(|leg| self.ask(leg, keys))).await;
            for (leg, answer) in legs.into_iter().zip(answers) {
                match answer {
                    Ok(found) => found.into_iter().for_each(|(at, value)| values[at] = value),
                    Err(Refusal::Unavailable(cause) | Refusal::Lost(cause)) => {
                        patience.wait(cluster, leg.work[0].0, &cause).await?;
                        wanted.extend(leg.work);
                    }
                    Err(refusal) => return Err(refusal.into()),
                }
            }
        }
        Ok(())
    }

    async fn ask(
        &self,
        leg: &Leg<Vec<usize>>,
        keys: &[Key],
    ) -> Answer<Vec<(usize, Option<Bytes>)>> {
        let keys_at =
            |positions: &[usize]| positions.iter().map(|&at| keys[at].bytes().clone()).collect();
        let request = GetRequest {
            header: leg.header,
            snapshot: self.vantage.at,
            floors: leg.floors.clone(),
            shards: leg
                .work
                .iter()
                .map(|(shard, positions)| (*shard, keys_at(positions)))
                .collect(),
        };
        let values = LockWaiter::new(self.cluster()).retry(|| leg.client.get(&request)).await?;
        if !values.iter().map(Vec::len).eq(leg.work.iter().map(|(_, positions)| positions.len())) {
            return Err(Error::internal(format!("{} skipped some keys", leg.client)).into());
        }
        let positions = leg.work.iter().flat_map(|(_, positions)| positions).copied();
        Ok(positions.zip(values.into_iter().flatten()).collect())
    }
}
