//! Converts openraft's types to and from the messages of raft.proto. Only the messages are sent and
//! stored, so a new version of openraft changes this file and no format.

use std::collections::{BTreeMap, BTreeSet};

use openraft::impls::leader_id_adv::LeaderId;
use openraft::raft::{
    AppendEntriesRequest, AppendEntriesResponse, TransferLeaderRequest, VoteRequest, VoteResponse,
};
use openraft::type_config::alias::StoredMembershipOf;
use openraft::{EmptyNode, EntryPayload};
use unnestdb_common::Result;
use unnestdb_common::protocol::ReplicaId;
use unnestdb_common::wire::pb::{self, append_result, log_entry};
use unnestdb_common::wire::{Wire, malformed, missing, unknown};

use super::{ApplyState, Entry, LogId, Proposal, Types, Vote};

type Membership = openraft::Membership<ReplicaId, EmptyNode>;

/// As [`Wire`], which this crate may not implement for openraft's types.
pub trait RaftWire: Sized {
    type Proto;

    fn to_message(&self) -> Self::Proto;

    fn from_message(message: Self::Proto) -> Result<Self>;

    /// Fails if the field is missing.
    fn from_required(field: Option<Self::Proto>, name: &str) -> Result<Self> {
        Self::from_message(field.ok_or_else(|| missing(name))?)
    }
}

impl<T: RaftWire> RaftWire for Option<T> {
    type Proto = Option<T::Proto>;

    fn to_message(&self) -> Self::Proto {
        self.as_ref().map(T::to_message)
    }

    fn from_message(message: Self::Proto) -> Result<Self> {
        message.map(T::from_message).transpose()
    }
}

impl RaftWire for LogId {
    type Proto = pb::LogId;

    fn to_message(&self) -> pb::LogId {
        let LeaderId { term, node_id } = self.leader_id;
        pb::LogId { term, leader: node_id.to_field(), index: self.index }
    }

    fn from_message(pb::LogId { term, leader, index }: pb::LogId) -> Result<Self> {
        Ok(Self::new(LeaderId { term, node_id: ReplicaId::from_field(leader, "leader")? }, index))
    }
}

impl RaftWire for Vote {
    type Proto = pb::Vote;

    fn to_message(&self) -> pb::Vote {
        let LeaderId { term, node_id } = self.leader_id;
        pb::Vote { term, candidate: node_id.to_field(), is_committed: self.committed }
    }

    fn from_message(pb::Vote { term, candidate, is_committed }: pb::Vote) -> Result<Self> {
        let node_id = ReplicaId::from_field(candidate, "candidate")?;
        Ok(Self { leader_id: LeaderId { term, node_id }, committed: is_committed })
    }
}

/// The vote in a message that only a leader may send. openraft takes it on trust that it is committed.
pub fn leaders_vote(field: Option<pb::Vote>) -> Result<Vote> {
    let vote = Vote::from_required(field, "vote")?;
    if vote.committed { Ok(vote) } else { Err(malformed("its sender has not been elected")) }
}

impl RaftWire for Membership {
    type Proto = pb::RaftMembership;

    fn to_message(&self) -> pb::RaftMembership {
        let voters = self.get_joint_config().iter();
        let voters = voters.map(|set| pb::raft_membership::Voters { replicas: set.to_proto() });
        let replicas = self.nodes().map(|(replica, _)| replica.to_proto());
        pb::RaftMembership { voters: voters.collect(), replicas: replicas.collect() }
    }

    fn from_message(pb::RaftMembership { voters, replicas }: pb::RaftMembership) -> Result<Self> {
        let voters = voters.into_iter().map(|set| BTreeSet::from_proto(set.replicas));
        let replicas = Vec::<ReplicaId>::from_proto(replicas)?.into_iter();
        let replicas: BTreeMap<_, _> = replicas.map(|replica| (replica, EmptyNode {})).collect();
        Self::new(voters.collect::<Result<_>>()?, replicas).map_err(malformed)
    }
}

impl RaftWire for Entry {
    type Proto = pb::LogEntry;

    fn to_message(&self) -> pb::LogEntry {
        let kind = match &self.payload {
            EntryPayload::Blank => log_entry::Kind::Blank(log_entry::Blank {}),
            EntryPayload::Normal(Proposal { epoch, unresolved, command }) => {
                log_entry::Kind::Proposal(pb::Proposal {
                    epoch: epoch.to_proto(),
                    unresolved: unresolved.to_proto(),
                    command: command.to_field(),
                })
            }
            EntryPayload::Membership(members) => log_entry::Kind::Membership(members.to_message()),
        };
        pb::LogEntry { id: Some(self.log_id.to_message()), kind: Some(kind) }
    }

    fn from_message(pb::LogEntry { id, kind }: pb::LogEntry) -> Result<Self> {
        let payload = match kind.ok_or_else(|| unknown("a kind of log entry"))? {
            log_entry::Kind::Blank(_) => EntryPayload::Blank,
            log_entry::Kind::Proposal(proposal) => EntryPayload::Normal(Proposal {
                epoch: Wire::from_proto(proposal.epoch)?,
                unresolved: Wire::from_proto(proposal.unresolved)?,
                command: Wire::from_field(proposal.command, "command")?,
            }),
            log_entry::Kind::Membership(members) => {
                EntryPayload::Membership(Membership::from_message(members)?)
            }
        };
        Ok(Self { log_id: LogId::from_required(id, "id")?, payload })
    }
}

impl RaftWire for ApplyState {
    type Proto = pb::ApplyState;

    fn to_message(&self) -> pb::ApplyState {
        let (last_applied, members) = self;
        pb::ApplyState {
            last_applied: last_applied.to_message(),
            membership_entry: members.log_id().to_message(),
            membership: Some(members.membership().to_message()),
        }
    }

    fn from_message(state: pb::ApplyState) -> Result<Self> {
        let members = StoredMembershipOf::<Types>::new(
            Option::from_message(state.membership_entry)?,
            Membership::from_required(state.membership, "membership")?,
        );
        Ok((Option::from_message(state.last_applied)?, members))
    }
}

impl RaftWire for AppendEntriesRequest<Types> {
    type Proto = pb::AppendEntries;

    fn to_message(&self) -> pb::AppendEntries {
        pb::AppendEntries {
            vote: Some(self.vote.to_message()),
            previous: self.prev_log_id.to_message(),
            entries: self.entries.iter().map(Entry::to_message).collect(),
            leader_commit: self.leader_commit.to_message(),
        }
    }

    fn from_message(append: pb::AppendEntries) -> Result<Self> {
        let prev_log_id = Option::<LogId>::from_message(append.previous)?;
        let entries = append.entries.into_iter().map(Entry::from_message);
        let entries: Vec<_> = entries.collect::<Result<_>>()?;
        // openraft takes this on trust, and would store a log with a gap.
        let mut last = prev_log_id;
        for entry in &entries {
            let next = last.map_or(Some(0), |last| last.index.checked_add(1));
            if next != Some(entry.log_id.index) || last >= Some(entry.log_id) {
                return Err(malformed("its log entries do not follow one another"));
            }
            last = Some(entry.log_id);
        }
        let leader_commit = Option::from_message(append.leader_commit)?;
        Ok(Self { vote: leaders_vote(append.vote)?, prev_log_id, entries, leader_commit })
    }
}

impl RaftWire for AppendEntriesResponse<Types> {
    type Proto = pb::AppendResult;

    fn to_message(&self) -> pb::AppendResult {
        use append_result::{Conflict, Kind, PartialSuccess, Success};
        let kind = match self {
            Self::Success => Kind::Success(Success {}),
            Self::PartialSuccess(last) => {
                Kind::PartialSuccess(PartialSuccess { matched: last.to_message() })
            }
            Self::Conflict => Kind::Conflict(Conflict {}),
            Self::HigherVote(vote) => Kind::HigherVote(vote.to_message()),
        };
        pb::AppendResult { kind: Some(kind) }
    }

    fn from_message(result: pb::AppendResult) -> Result<Self> {
        use append_result::Kind;
        Ok(match result.kind.ok_or_else(|| unknown("a result of an append"))? {
            Kind::Success(_) => Self::Success,
            Kind::PartialSuccess(part) => Self::PartialSuccess(Option::from_message(part.matched)?),
            Kind::Conflict(_) => Self::Conflict,
            Kind::HigherVote(vote) => Self::HigherVote(Vote::from_message(vote)?),
        })
    }
}

impl RaftWire for VoteRequest<Types> {
    type Proto = pb::RequestVote;

    fn to_message(&self) -> pb::RequestVote {
        let (vote, last_entry) = (Some(self.vote.to_message()), self.last_log_id.to_message());
        pb::RequestVote { vote, last_entry, is_transfer: self.leadership_transfer }
    }

    fn from_message(request: pb::RequestVote) -> Result<Self> {
        Ok(Self {
            vote: Vote::from_required(request.vote, "vote")?,
            last_log_id: Option::from_message(request.last_entry)?,
            leadership_transfer: request.is_transfer,
        })
    }
}

impl RaftWire for VoteResponse<Types> {
    type Proto = pb::VoteResult;

    fn to_message(&self) -> pb::VoteResult {
        let (vote, last_entry) = (Some(self.vote.to_message()), self.last_log_id.to_message());
        pb::VoteResult { vote, is_granted: self.vote_granted, last_entry }
    }

    fn from_message(result: pb::VoteResult) -> Result<Self> {
        Ok(Self {
            vote: Vote::from_required(result.vote, "vote")?,
            vote_granted: result.is_granted,
            last_log_id: Option::from_message(result.last_entry)?,
        })
    }
}

impl RaftWire for TransferLeaderRequest<Types> {
    type Proto = pb::TransferLeader;

    fn to_message(&self) -> pb::TransferLeader {
        pb::TransferLeader {
            from: Some(self.from_leader().to_message()),
            to: self.to_node_id().to_field(),
            last_entry: self.last_log_id().map(LogId::to_message),
        }
    }

    fn from_message(pb::TransferLeader { from, to, last_entry }: Self::Proto) -> Result<Self> {
        let (from, to) = (Vote::from_required(from, "from")?, ReplicaId::from_field(to, "to")?);
        Ok(Self::new(from, to, Option::from_message(last_entry)?))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn append(previous: Option<u64>, indexes: &[u64], is_committed: bool) -> Result<usize> {
        let leader = ReplicaId::from(1).to_field();
        let id = |index| pb::LogId { term: 1, leader, index };
        let kind = Some(log_entry::Kind::Blank(log_entry::Blank {}));
        let entry = |&index| pb::LogEntry { id: Some(id(index)), kind: kind.clone() };
        let message = pb::AppendEntries {
            vote: Some(pb::Vote { term: 1, candidate: leader, is_committed }),
            previous: previous.map(id),
            entries: indexes.iter().map(entry).collect(),
            leader_commit: None,
        };
        AppendEntriesRequest::from_message(message).map(|request| request.entries.len())
    }

    #[test]
    fn an_append_needs_a_leader_and_entries_without_a_gap() {
        assert_eq!(append(None, &[0, 1], true), Ok(2));
        assert_eq!(append(Some(4), &[5, 6, 7], true), Ok(3));
        assert!(append(Some(4), &[5], false).is_err());
        for (previous, indexes) in [(None, [1, 2]), (Some(4), [5, 7]), (Some(u64::MAX), [0, 1])] {
            assert!(append(previous, &indexes, true).is_err(), "{previous:?} {indexes:?}");
        }
    }
}
