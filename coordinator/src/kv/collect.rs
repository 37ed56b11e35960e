//! Has the shards delete what no transaction can need any more.

use std::collections::BTreeSet;
use std::sync::Arc;

use unnestdb_common::Result;
use unnestdb_common::codec::Keyspace;
use unnestdb_common::ids::{ShardId, Timestamp};
use unnestdb_common::protocol::{Applied, Command};

use super::locks::resolve_all;
use crate::cluster::{Backoff, Cluster, unexpected};

/// Collects the versions, outcomes and loads from before `safe_point`, which no running transaction is.
pub fn collect_versions(cluster: &Cluster, safe_point: Timestamp) -> Result<()> {
    cluster.runtime.block_on(async {
        // An outcome must stay for as long as any shard has a lock that it decides.
        let mut locks = Vec::new();
        for (_, applied) in run(cluster, cluster.shards(), Command::Sweep(safe_point)).await? {
            match applied {
                Applied::Locks(found) => locks.extend(found),
                other => return Err(unexpected(&other)),
            }
        }
        cluster.commits.let_go(|start| start < safe_point);
        resolve_all(cluster, locks).await?;

        let mut shards: Vec<_> = cluster.shards().collect();
        while !shards.is_empty() {
            let results = run(cluster, shards, Command::Collect(safe_point)).await?.into_iter();
            let unfinished = results.filter(|(_, applied)| *applied == Applied::Unfinished);
            shards = unfinished.map(|(shard, _)| shard).collect();
        }
        Ok(())
    })
}

/// Deletes the data shards' keyspaces that are not `live`, if their ids are below `next_id`.
pub fn collect_keyspaces(cluster: &Cluster, live: BTreeSet<Keyspace>, next_id: u32) -> Result<()> {
    let retain = Command::Retain { live: Arc::new(live), next_id };
    cluster.runtime.block_on(run(cluster, cluster.shards().skip(1), retain)).map(drop)
}

async fn run(
    cluster: &Cluster,
    shards: impl IntoIterator<Item = ShardId>,
    command: Command,
) -> Result<Vec<(ShardId, Applied)>> {
    let commands = shards.into_iter().map(|shard| (shard, command.clone())).collect();
    let answers = cluster.execute_all(commands, &mut Backoff::default()).await;
    answers.into_iter().map(|(shard, answer)| Ok((shard, answer?))).collect()
}
