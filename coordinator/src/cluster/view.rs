//! The cluster as its nodes last described it. Nothing here is trusted for a right answer: a view
//! that is out of date only sends a request to a node that refuses it.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use unnestdb_common::ids::{NodeId, ShardId};
use unnestdb_common::protocol::{Answer, Condition, Description, Group, Identity, Place};
use unnestdb_common::{Code, Error, Result};

use super::NodeClient;

/// The last heartbeat that was sent to one address, with its response.
pub struct LastHeartbeat {
    pub client: Arc<NodeClient>,
    pub asked: Instant,
    pub answer: Answer<Description>,
    /// Since when every heartbeat has timed out, if the last has.
    pub silent_since: Option<Instant>,
}

impl LastHeartbeat {
    pub fn place(&self) -> Option<&Place> {
        self.answer.as_ref().ok()?.place.as_ref()
    }

    pub fn is_blank(&self) -> bool {
        self.condition() == Some(&Condition::Sound) && self.place().is_none()
    }

    pub fn condition(&self) -> Option<&Condition> {
        self.answer.as_ref().ok().map(|description| &description.condition)
    }

    /// Fails if the node answers, and has reported a fault in its data.
    pub fn check_undamaged(&self) -> Result<()> {
        match self.condition() {
            Some(
                Condition::Damaged(why) | Condition::Quarantined(why) | Condition::Diverged(why),
            ) => Err(Code::Damaged.error(format!("Cannot rely on {}: {why}", self.client))),
            Some(Condition::Sound | Condition::Starting) | None => Ok(()),
        }
    }

    /// What the node said, if it is the one that was expected and takes part in the cluster.
    pub fn of(&self, expected: Identity) -> Result<&Description> {
        let description = self.answer.as_ref().map_err(|refusal| Error::from(refusal.clone()))?;
        if let Condition::Quarantined(_) | Condition::Diverged(_) = description.condition {
            self.check_undamaged()?;
        }
        let found = match &description.place {
            _ if description.condition == Condition::Starting => {
                return Err(Code::NodeUnavailable
                    .error(format!("Still waiting for {} to start", self.client)));
            }
            Some(place) if place.identity == expected => return Ok(description),
            Some(place) => format!("the data directory of {}", place.identity),
            None => "a new data directory".to_owned(),
        };
        let message = format!("Cannot use {}: it has {found}, not that of {expected}", self.client);
        Err(Code::NodeUnavailable.error(message))
    }
}

#[derive(Default)]
pub struct View {
    /// By address.
    pub last_heartbeats: BTreeMap<String, Arc<LastHeartbeat>>,
    pub members: BTreeMap<NodeId, Member>,
    /// Of the shards that have one.
    pub leaders: BTreeMap<ShardId, Leader>,
}

pub struct Member {
    pub identity: Identity,
    pub last_heartbeat: Arc<LastHeartbeat>,
}

impl Member {
    /// Fails if the node is down.
    pub fn description(&self) -> Result<&Description> {
        self.last_heartbeat.of(self.identity)
    }
}

pub struct Leader {
    pub node: NodeId,
    pub client: Arc<NodeClient>,
    pub group: Group,
}

impl View {
    pub fn new(
        last_heartbeats: BTreeMap<String, Arc<LastHeartbeat>>,
        members: BTreeMap<NodeId, Member>,
    ) -> Self {
        let mut leaders = BTreeMap::<_, Leader>::new();
        for (&node, member) in &members {
            for (&shard, replica) in member.description().iter().flat_map(|up| &up.replicas) {
                if let Some(group) = &replica.group
                    && leaders.get(&shard).is_none_or(|rival| rival.group.term < group.term)
                {
                    let client = member.last_heartbeat.client.clone();
                    leaders.insert(shard, Leader { node, client, group: group.clone() });
                }
            }
        }
        Self { last_heartbeats, members, leaders }
    }

    /// The nodes that are up and have a replica of `shard`.
    pub fn hosts(&self, shard: ShardId) -> impl Iterator<Item = NodeId> {
        let hosts = move |member: &Member| {
            member.description().is_ok_and(|up| up.replicas.contains_key(&shard))
        };
        self.members.iter().filter(move |(_, member)| hosts(member)).map(|(&node, _)| node)
    }

    /// A member that does not answer may be a node in quarantine that no longer knows who it is.
    pub fn damage_of(&self, member: &Member) -> Option<Error> {
        let nameless = self.last_heartbeats.values().filter(|seen| seen.place().is_none());
        let nameless = nameless.filter(|_| member.last_heartbeat.answer.is_err());
        [&member.last_heartbeat]
            .into_iter()
            .chain(nameless)
            .find_map(|it| it.check_undamaged().err())
    }

    /// Why `shard` cannot come back by itself, if it has been lost to damage.
    pub fn loss_of(&self, shard: ShardId) -> Option<Error> {
        let is_lost = self.hosts(shard).next().is_none()
            && self.absent().all(|(_, why)| why.code == Code::Damaged);
        self.absent().next().filter(|_| is_lost).map(|(_, why)| why)
    }

    /// The members that are down, each with the reason.
    pub fn absent(&self) -> impl Iterator<Item = (&Member, Error)> {
        self.members.values().filter_map(|member| Some((member, member.description().err()?)))
    }
}
