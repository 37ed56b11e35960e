//! Asks each replica of a shard what it holds.

use std::time::{Duration, Instant};

use unnestdb_common::ids::{NodeId, ShardId, Timestamp};
use unnestdb_common::protocol::{Answer, DigestRequest, Digests, Refusal};
use unnestdb_common::{Code, Error, Result};

use super::{Backoff, Cluster};

/// How long a follower may take to apply what its leader has answered.
const CATCH_UP: Duration = Duration::from_secs(10);
const PAUSE: Duration = Duration::from_millis(50);

impl Cluster {
    /// The nodes of the shard's voters, once it has a leader.
    pub(crate) async fn replicas_of(&self, shard: ShardId) -> Result<Vec<NodeId>> {
        loop {
            self.route(vec![(shard, ())], &mut Backoff::default()).await?;
            if let Some(leader) = self.view().leaders.get(&shard) {
                return Ok(leader.group.voters.iter().map(|voter| voter.node).collect());
            }
        }
    }

    pub(crate) async fn digests(
        &self,
        node: NodeId,
        shard: ShardId,
        snapshot: Timestamp,
    ) -> Answer<Digests> {
        let (start, min_applied) =
            (Instant::now(), [(shard, self.min_applied_index(shard))].into());
        let request = DigestRequest { header: self.header(node), shard, min_applied, snapshot };
        loop {
            let view = self.view();
            let member = view.members.get(&node).ok_or_else(|| Error::internal("no such node"))?;
            member.description()?;
            match member.last_heartbeat.client.digests(&request).await {
                Err(Refusal::Unavailable(cause))
                    if cause.code != Code::Damaged && start.elapsed() < CATCH_UP =>
                {
                    tokio::time::sleep(PAUSE).await;
                }
                answer => return answer,
            }
        }
    }
}
