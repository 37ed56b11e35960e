//! One member of a shard's Raft group.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use openraft::async_runtime::WatchReceiver;
use openraft::errors::{ClientWriteError, Fatal, InitializeError, RaftError};
use openraft::{
    ChangeMembers, Config, EmptyNode, Instant, Raft, RaftMetrics, ServerState, SnapshotPolicy,
};
use tokio::time::sleep;
use unnestdb_common::ids::{LogIndex, Term};
use unnestdb_common::protocol::{Answer, Applied, Group, Refusal, ReplicaId, ReplicaReport};
use unnestdb_common::{Error, Result};

use super::log::Log;
use super::machine::Machine;
use super::network::Network;
use super::{Proposal, Types, cause_of, index_of};
use crate::shard::Shard;

const HEARTBEAT_MILLIS: u64 = 250;
/// A follower calls an election after a silence of the longer time and then a time between the two.
const ELECTION_MILLIS: (u64, u64) = (600, 1000);
/// A member that has not answered for this long does not count.
const SILENCE: Duration = Duration::from_millis(1500);
/// A follower that lacks no more than this many entries is in step.
const STEP_ENTRIES: u64 = 128;
/// A new member that is silent for this long is given up.
const JOIN_SILENCE: Duration = Duration::from_secs(10);
/// A new member is also given up once it has failed to take this many Raft snapshots.
const JOIN_ATTEMPTS: u32 = 3;
/// How long a replica that wants the lead may take to apply what it has.
const CATCH_UP: Duration = Duration::from_millis(250);
const POLL: Duration = Duration::from_millis(20);

type Metrics = RaftMetrics<Types>;

pub struct Replica {
    pub id: ReplicaId,
    pub shard: Arc<Shard>,
    pub raft: Raft<Types, Machine>,
    log: Log,
    network: Network,
}

impl Replica {
    pub async fn start(
        id: ReplicaId,
        shard: Arc<Shard>,
        log: Log,
        network: Network,
    ) -> Result<Self> {
        let config = Config {
            cluster_name: format!("shard {}", shard.id),
            heartbeat_interval: HEARTBEAT_MILLIS,
            election_timeout_min: ELECTION_MILLIS.0,
            election_timeout_max: ELECTION_MILLIS.1,
            enable_pre_vote: Some(true),
            // Followers get entries that the leader has not yet written. If it came back in the same
            // term, it would give other entries the same ids.
            enable_leader_restore: Some(false),
            // A follower must go on acknowledging entries while it sorts a bulk load.
            state_machine_channel_size: Some(1 << 24),
            // Lets a leader that hears nobody, but is heard, be replaced.
            quorum_loss_probe_interval: Some(2 * ELECTION_MILLIS.1),
            backoff: "50ms 100ms 200ms ...400ms".into(),
            // `trim_log` decides, by size.
            snapshot_policy: SnapshotPolicy::Never,
            max_in_snapshot_log_to_keep: u64::MAX,
            ..Config::default()
        };
        let config = Arc::new(config.validate().map_err(Error::internal)?);
        let machine = Machine::open(shard.clone())?;
        let raft = Raft::new(id, config, network.clone(), log.clone(), machine).await;
        Ok(Self { id, shard, raft: raft.map_err(Error::internal)?, log, network })
    }

    pub async fn found(&self, voters: BTreeSet<ReplicaId>) -> Result<()> {
        match self.raft.initialize(voters).await {
            Ok(()) | Err(RaftError::APIError(InitializeError::NotAllowed(_))) => Ok(()),
            Err(error) => Err(Error::internal(error)),
        }
    }

    pub async fn propose(&self, proposal: Proposal) -> Answer<(Applied, LogIndex)> {
        let written = self.while_leading(self.raft.client_write(proposal)).await?;
        Ok((written.data?, LogIndex(written.log_id.index)))
    }

    /// Waits for a write, which would otherwise wait for as long as there is no quorum.
    async fn while_leading<T>(
        &self,
        write: impl Future<Output = Result<T, RaftError<Types, ClientWriteError<Types>>>>,
    ) -> Answer<T> {
        let shard = self.shard.id;
        let deposed = async {
            sleep(SILENCE / 3).await;
            while self.look(leads) {
                sleep(SILENCE / 3).await;
            }
        };
        tokio::select! {
            written = write => written.map_err(|error| match error {
                RaftError::APIError(ClientWriteError::ForwardToLeader(_)) => self.not_leader(),
                error => Refusal::lost(format!("its lead of shard {shard} ended: {error}")),
            }),
            () = deposed => Err(Refusal::lost(format!("it lost the quorum of shard {shard}"))),
        }
    }

    fn not_leader(&self) -> Refusal {
        Refusal::unavailable(format!("it does not lead shard {}", self.shard.id))
    }

    fn look<T>(&self, look: impl FnOnce(&Metrics) -> T) -> T {
        look(&self.raft.metrics().borrow_watched())
    }

    pub fn report(&self) -> ReplicaReport {
        self.look(|metrics| {
            let (members, committed) =
                (&metrics.membership_config, &metrics.committed_membership_config);
            let sets = members.get_joint_config();
            let group = leads(metrics).then(|| Group {
                term: Term(metrics.current_term),
                voters: sets.last().cloned().unwrap_or_default(),
                as_of: index_of(*members.log_id()),
                is_changing: sets.len() > 1
                    || members.log_id() != committed.log_id()
                    || members.membership().learner_ids().next().is_some(),
                in_step: members.voter_ids().filter(|voter| is_in_step(metrics, voter)).collect(),
            });
            let follows = metrics.current_leader.map(|leader| leader.node);
            ReplicaReport { id: self.id, follows, group, is_readable: self.shard.is_readable() }
        })
    }

    /// Why it has stopped, if that was not on purpose.
    pub fn failure(&self) -> Option<String> {
        let why = self.look(|metrics| metrics.running_state.clone().err());
        why.filter(|why| *why != Fatal::Stopped).map(|why| cause_of(&why))
    }

    pub fn is_member_after(&self, index: LogIndex) -> bool {
        self.look(|Metrics { membership_config: members, .. }| {
            index_of(*members.log_id()) > index && members.get_node(&self.id).is_some()
        })
    }

    pub async fn change_voters(&self, as_of: LogIndex, voters: BTreeSet<ReplicaId>) -> Answer<()> {
        let members = self.look(|metrics| metrics.membership_config.clone());
        if index_of(*members.log_id()) != as_of {
            return Err(Refusal::unavailable("the shard's members have changed meanwhile"));
        }
        for &new in voters.iter().filter(|voter| members.get_node(voter).is_none()) {
            self.while_leading(self.raft.add_learner(new, EmptyNode {}, false)).await?;
            self.fill(new).await?;
        }
        self.while_leading(self.raft.change_membership(voters, false)).await?;
        let learners: BTreeSet<_> =
            self.look(|metrics| metrics.membership_config.membership().learner_ids().collect());
        if !learners.is_empty() {
            let change = ChangeMembers::RemoveNodes(learners);
            self.while_leading(self.raft.change_membership(change, false)).await?;
        }
        Ok(())
    }

    /// Waits until a new member has all that was in the log when it joined, and is in step.
    async fn fill(&self, new: ReplicaId) -> Answer<()> {
        let start = std::time::Instant::now();
        let joined = self.look(|metrics| index_of(*metrics.membership_config.log_id()));
        while !self.look(|metrics| is_in_step(metrics, &new) && matched(metrics, &new) >= joined) {
            if !self.look(leads) {
                return Err(self.not_leader());
            }
            let silence = self.look(|metrics| silence(metrics, &new)).unwrap_or(start.elapsed());
            let shipment = self.network.shipments.to(&new);
            if shipment.map_or(silence, |shipment| silence.min(shipment.age())) > JOIN_SILENCE {
                return Err(Refusal::unavailable(format!("node {} does not answer it", new.node)));
            }
            if shipment.is_some_and(|shipment| shipment.failures >= JOIN_ATTEMPTS) {
                return Err(Refusal::unavailable(format!(
                    "node {} takes no Raft snapshot",
                    new.node
                )));
            }
            sleep(POLL).await;
        }
        Ok(())
    }

    pub async fn ask_for_lead(&self) -> Answer<()> {
        let committed = self.look(|metrics| index_of(metrics.local_committed));
        let waiter = self.raft.wait(Some(CATCH_UP));
        let caught_up = waiter.metrics(|now| index_of(now.last_applied) >= committed, "").await;
        let leader = caught_up.ok().and_then(|metrics| metrics.current_leader);
        let leader = leader.ok_or_else(|| Refusal::unavailable("it is in step with no leader"))?;
        Ok(self.network.to(leader).request_lead(self.id).await?)
    }

    pub async fn hand_over(&self, follower: ReplicaId) -> Answer<()> {
        if !self.report().group.is_some_and(|group| group.in_step.contains(&follower)) {
            return Err(Refusal::unavailable("it is not in step with this leader"));
        }
        Ok(self.raft.trigger().transfer_leader(follower).await.map_err(Error::internal)?)
    }

    /// Purges what is older than the last `keep` bytes, unless a follower that answers needs it.
    pub async fn trim_log(&self, keep: usize) -> Result<(), Fatal<Types>> {
        let Some(surplus) = self.log.surplus(keep) else { return Ok(()) };
        let (last, snapshot) = self.look(|metrics| {
            let members = metrics.membership_config.nodes().map(|(member, _)| member);
            let followers = members.filter(|member| **member != self.id);
            let needed = followers.filter_map(|follower| {
                let (shipment, has) =
                    (self.network.shipments.to(follower), matched(metrics, follower));
                match shipment.filter(|shipment| shipment.age() < SILENCE) {
                    Some(shipment) => Some(shipment.index.max(has).0),
                    None => answers(metrics, follower).then_some(has.0),
                }
            });
            (needed.fold(surplus, u64::min), index_of(metrics.snapshot).0)
        });
        if snapshot < last {
            self.raft.trigger().snapshot().await?;
        }
        // openraft stops at its last snapshot, so the rest goes at the next call.
        if last > 0 { self.raft.trigger().purge_log(last).await } else { Ok(()) }
    }
}

fn leads(metrics: &Metrics) -> bool {
    let is_alone = metrics.membership_config.voter_ids().eq([metrics.id]);
    let has_quorum = metrics.last_quorum_acked.is_some_and(|acked| acked.elapsed() < SILENCE);
    metrics.running_state.is_ok()
        && metrics.state == ServerState::Leader
        && (is_alone || has_quorum)
}

/// The time since a member last answered its leader.
fn silence(metrics: &Metrics, member: &ReplicaId) -> Option<Duration> {
    Some(metrics.heartbeat.as_ref()?.get(member)?.as_ref()?.elapsed())
}

fn answers(metrics: &Metrics, member: &ReplicaId) -> bool {
    silence(metrics, member).is_some_and(|silence| silence < SILENCE)
}

fn matched(metrics: &Metrics, member: &ReplicaId) -> LogIndex {
    index_of(metrics.replication.as_ref().and_then(|progress| *progress.get(member)?))
}

fn is_in_step(metrics: &Metrics, member: &ReplicaId) -> bool {
    let matched = matched(metrics, member);
    let lacks = metrics.last_log_index.unwrap_or(0).saturating_sub(matched.0);
    let is_near = lacks <= STEP_ENTRIES && matched >= index_of(metrics.purged);
    *member == metrics.id || (answers(metrics, member) && is_near)
}
