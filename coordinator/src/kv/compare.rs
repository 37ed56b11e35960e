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
    /// Gives each shard's numbers of replicas and entries, or error 8223 for the first difference. It
    /// mends nothing, since the majority may be the ones that have lost commits.
    ///
    /// `name` is `None` for a keyspace that the snapshot's catalog lacks. Such a one is passed over in
    /// the data shards, since it may be being deleted.
    pub(crate) fn compare_replicas(
        &self,
        name: impl Fn(Keyspace) -> Option<String>,
        context: &Context,
    ) -> Result<Vec<[u64; 3]>> {
        let (cluster, mut counts) = (self.cluster(), Vec::new());
        let passed = LockWaiter::new(cluster).pass_one_step_commits(self.read_view.at, |_, _| true);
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
                entries += agreed_entries(shard, &name, &found)?;
            }
            counts.push([shard.0.into(), replicas.len() as u64, entries]);
        }
        Ok(counts)
    }

    async fn digests_of(&self, shard: ShardId) -> Result<Vec<(NodeId, Digests)>> {
        let (cluster, snapshot) = (self.cluster(), self.read_view.at);
        let replicas = cluster.replicas_of(shard).await?.into_iter().map(async |node| {
            let digests = LockWaiter::new(cluster).retry(|| cluster.digests(node, shard, snapshot));
            Ok((node, digests.await?))
        });
        try_join_all(replicas).await
    }
}

/// Gives the number of entries, if the replicas have the same.
fn agreed_entries(shard: ShardId, name: &str, found: &[(NodeId, Digest)]) -> Result<u64> {
    let versions = found.iter().map(|(_, digest)| *digest).unique().collect_vec();
    if let [digest] = versions[..] {
        return Ok(digest.entries);
    }
    let mut sides = versions.iter().map(|version| {
        let mut nodes = found.iter().filter(|(_, digest)| digest == version).map(|(node, _)| node);
        format!("{} entries on node {}", version.entries, nodes.join(" and "))
    });
    let sides = sides.join(", against ");
    Err(Code::Inconsistent
        .error(format!("The replicas of shard {shard} differ in {name}: {sides}")))
}
