//! Reads by key.

use std::collections::BTreeMap;

use bytes::Bytes;
use futures::future::join_all;
use itertools::Itertools;
use unnestdb_common::codec::Key;
use unnestdb_common::ids::ShardId;
use unnestdb_common::protocol::{Answer, GetReply, GetRequest, Refusal, Writes};
use unnestdb_common::{Context, Error, Result};

use super::Transaction;
use super::locks::LockWaiter;
use crate::cluster::{Backoff, Call, Leg};

/// The positions of some keys, by shard.
type Wanted = Vec<(ShardId, Vec<usize>)>;

impl Transaction {
    /// The values of `keys`, in their order, with one request for each node.
    pub fn get(&self, keys: &[Key], context: &Context) -> Result<Vec<Option<Bytes>>> {
        let mut values = vec![None; keys.len()];
        let mut unwritten = Vec::new();
        for (position, key) in keys.iter().enumerate() {
            match self.buffer.get(key)? {
                Some(written) => values[position] = written,
                None => unwritten.push(position),
            }
        }
        self.fetch(keys, unwritten, &mut values, context)?;
        Ok(values)
    }

    /// As [`Self::get`], without the transaction's own writes.
    pub(crate) fn get_stored(&self, keys: &[Key], context: &Context) -> Result<Vec<Option<Bytes>>> {
        let mut values = vec![None; keys.len()];
        self.fetch(keys, 0..keys.len(), &mut values, context)?;
        Ok(values)
    }

    fn fetch(
        &self,
        keys: &[Key],
        positions: impl IntoIterator<Item = usize>,
        values: &mut [Option<Bytes>],
        context: &Context,
    ) -> Result<()> {
        let (cluster, mut by_shard) = (self.cluster(), BTreeMap::<_, Vec<_>>::new());
        for position in positions {
            self.read_view.check_current(keys[position].bytes())?;
            by_shard.entry(keys[position].shard(cluster.data_shards())).or_default().push(position);
        }
        let is_read = |shard, held: &Writes| {
            by_shard
                .get(&shard)
                .is_some_and(|all| all.iter().any(|&at| held.holds(keys[at].bytes())))
        };
        let passed = LockWaiter::new(cluster).pass_one_step_commits(self.read_view.at, is_read);
        cluster.wait(context, passed)??;

        let (mut wanted, mut backoff) = (Wanted::from_iter(by_shard), Backoff::default());
        while !wanted.is_empty() {
            let legs = cluster.route(std::mem::take(&mut wanted), &mut backoff);
            let legs = cluster.wait(context, legs)??;
            let answers = self.ask(&legs, keys, context)?;
            for (leg, answer) in legs.into_iter().zip(answers) {
                match answer {
                    Ok(found) => fill(values, &leg, found)?,
                    Err(Refusal::Unavailable(cause) | Refusal::Lost(cause)) => {
                        cluster.wait(context, backoff.wait(cluster, leg.work[0].0, &cause))??;
                        wanted.extend(leg.work);
                    }
                    Err(refusal) => return Err(refusal.into()),
                }
            }
        }
        Ok(())
    }

    fn ask(
        &self,
        legs: &[Leg<Vec<usize>>],
        keys: &[Key],
        context: &Context,
    ) -> Result<Vec<Answer<GetReply>>> {
        let call = |leg: &Leg<_>| Call::new(&leg.client, &self.request(leg, keys));
        let calls = legs.iter().map(call).collect_vec();
        Call::try_at_once(&calls, || context.check_cancelled().is_err());
        let answers =
            calls.iter().map(|call| LockWaiter::new(self.cluster()).retry(|| call.reply()));
        self.cluster().wait(context, join_all(answers))
    }

    fn request(&self, leg: &Leg<Vec<usize>>, keys: &[Key]) -> GetRequest {
        let shards = leg.work.iter().map(|(shard, positions)| {
            (*shard, positions.iter().map(|&at| keys[at].bytes().clone()).collect())
        });
        let (header, min_applied, unresolved) =
            (leg.header, leg.min_applied.clone(), leg.unresolved.clone());
        GetRequest {
            header,
            snapshot: self.read_view.at,
            min_applied,
            unresolved,
            shards: shards.collect(),
        }
    }
}

fn fill(values: &mut [Option<Bytes>], leg: &Leg<Vec<usize>>, found: GetReply) -> Result<()> {
    let positions = leg.work.iter().flat_map(|(_, positions)| positions);
    if found.len() != positions.clone().count() {
        return Err(Error::internal(format!("{} skipped some keys", leg.client)));
    }
    positions.zip(found).for_each(|(&at, lookup)| values[at] = lookup.value);
    Ok(())
}
