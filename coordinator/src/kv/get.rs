//! Reads by key.

use std::collections::BTreeMap;

use bytes::Bytes;
use futures::future::join_all;
use itertools::Itertools;
use unnestdb_common::codec::Key;
use unnestdb_common::ids::ShardId;
use unnestdb_common::protocol::{self, Answer, GetRequest, Quick, Refusal, Writes};
use unnestdb_common::{Context, Error, Result};

use super::Transaction;
use super::locks::LockWaiter;
use crate::cluster::{Leg, Patience, ask_quickly};

/// The positions of some keys, by shard.
type Wanted = Vec<(ShardId, Vec<usize>)>;
/// The values of those, by shard.
type Found = Vec<Vec<Option<Bytes>>>;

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
            self.vantage.check_current(keys[position].bytes())?;
            by_shard.entry(keys[position].shard(cluster.data_shards())).or_default().push(position);
        }
        let is_read = |shard, held: &Writes| {
            by_shard
                .get(&shard)
                .is_some_and(|all| all.iter().any(|&at| held.holds(keys[at].bytes())))
        };
        let passed = LockWaiter::new(cluster).pass_one_step_commits(self.vantage.at, is_read);
        cluster.wait(context, passed)??;

        let (mut wanted, mut patience) = (Wanted::from_iter(by_shard), Patience::default());
        while !wanted.is_empty() {
            let legs = cluster.route(std::mem::take(&mut wanted), &mut patience);
            let legs = cluster.wait(context, legs)??;
            let answers = self.ask(&legs, keys, context)?;
            for (leg, answer) in legs.into_iter().zip(answers) {
                match answer {
                    Ok(found) => fill(values, &leg, found)?,
                    Err(Refusal::Unavailable(cause) | Refusal::Lost(cause)) => {
                        cluster.wait(context, patience.wait(cluster, leg.work[0].0, &cause))??;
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
    ) -> Result<Vec<Answer<Found>>> {
        let bodies: Vec<_> =
            legs.iter().map(|leg| protocol::encode(&self.request(leg, keys))).try_collect()?;
        let requests = legs.iter().map(|leg| &*leg.client).zip(&bodies);
        let quick =
            ask_quickly(Quick::Get, requests.clone(), || context.check_cancelled().is_err());
        let answers = requests.zip(quick).map(async |((node, body), quick)| match quick {
            Ok((found, _)) => Ok(found),
            Err(_) => LockWaiter::new(self.cluster()).retry(|| node.get(body.clone())).await,
        });
        self.cluster().wait(context, join_all(answers))
    }

    fn request(&self, leg: &Leg<Vec<usize>>, keys: &[Key]) -> GetRequest {
        let shards = leg.work.iter().map(|(shard, positions)| {
            (*shard, positions.iter().map(|&at| keys[at].bytes().clone()).collect())
        });
        let (header, floors, unsettled) = (leg.header, leg.floors.clone(), leg.unsettled.clone());
        GetRequest {
            header,
            snapshot: self.vantage.at,
            floors,
            unsettled,
            shards: shards.collect(),
        }
    }
}

fn fill(values: &mut [Option<Bytes>], leg: &Leg<Vec<usize>>, found: Found) -> Result<()> {
    if !found.iter().map(Vec::len).eq(leg.work.iter().map(|(_, positions)| positions.len())) {
        return Err(Error::internal(format!("{} skipped some keys", leg.client)));
    }
    let positions = leg.work.iter().flat_map(|(_, positions)| positions);
    positions.zip(found.into_iter().flatten()).for_each(|(&at, value)| values[at] = value);
    Ok(())
}
