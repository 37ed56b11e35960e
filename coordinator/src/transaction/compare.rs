//! ADMIN CHECK REPLICAS: at one snapshot, all the replicas of a shard must hold the same entries.

use std::collections::BTreeSet;

use futures::future::try_join_all;
use itertools::Itertools;
use unnestdb_common::codec::Keyspace;
use unnestdb_common::ids::{NodeId, ShardId};
use unnestdb_common::protocol::{Digest, Digests};
use unnestdb_common::{Code, Context, Result};

use super::Transaction;
use super::locks::LockWaiter;

impl Transaction {
    /// Gives each shard's numbers of replicas and entries, or error 8223 for the first difference. A
    /// replica that differs from the majority is marked as damaged.
    ///
    /// `name` is `None` for a keyspace that the snapshot's catalog lacks. Such a one is passed over in
    /// the data shards, since it may be being deleted.
    pub(crate) fn compare_replicas(
        &self,
        name: impl Fn(Keyspace) -> Option<String>,
        context: &Context,
    ) -> Result<Vec<[u64; 3]>> {
        let (cluster, mut counts) = (self.cluster(), Vec::new());
        let passed = LockWaiter::new(cluster).pass_one_step_commits(self.vantage.at, |_, _| true);
        cluster.wait(context, passed)??;
        for shard in cluster.shards() {
            let replicas = cluster.wait(context, self.digests_of(shard))??;
            let spaces: BTreeSet<_> = replicas.iter().flat_map(|(_, all)| all.keys()).collect();
            let mut entries = 0;
            for &space in spaces {
                let meta = (shard == ShardId::META).then(|| "the catalog".to_owned());
                let Some(name) = meta.or_else(|| name(space)) else { continue };
                let digest = |all: &Digests| all.get(&space).copied().unwrap_or_default();
                let found = replicas.iter().map(|(node, all)| (*node, digest(all))).collect_vec();
                entries += cluster.wait(context, self.agree(shard, &name, &found))??;
            }
            counts.push([shard.0.into(), replicas.len() as u64, entries]);
        }
        Ok(counts)
    }

    async fn digests_of(&self, shard: ShardId) -> Result<Vec<(NodeId, Digests)>> {
        let (cluster, snapshot) = (self.cluster(), self.vantage.at);
        let replicas = cluster.replicas_of(shard).await?.into_iter().map(async |node| {
            let digests = LockWaiter::new(cluster).retry(|| cluster.digests(node, shard, snapshot));
            Ok((node, digests.await?))
        });
        try_join_all(replicas).await
    }

    /// Gives the number of entries, if the replicas have the same.
    async fn agree(&self, shard: ShardId, name: &str, found: &[(NodeId, Digest)]) -> Result<u64> {
        let votes = found.iter().map(|(_, digest)| *digest).counts();
        if let Ok(digest) = votes.keys().exactly_one() {
            return Ok(digest.entries);
        }
        let majority = votes.iter().find(|(_, count)| 2 * **count > found.len());
        let odd =
            found.iter().filter(|(_, digest)| majority.is_some_and(|(most, _)| most != digest));
        let mut counts = found.iter().map(|(node, it)| format!("{} on node {node}", it.entries));
        let mut message = format!(
            "The replicas of shard {shard} differ in {name}, whose entries number {}",
            counts.join(", ")
        );
        for &(node, _) in odd {
            let cause = format!("its replica of shard {shard} differs from the others in {name}");
            self.cluster().mark_damaged(node, cause).await?;
            message += &format!("; node {node} is outvoted, and will be rebuilt");
        }
        Err(Code::Inconsistent.error(message))
    }
}
