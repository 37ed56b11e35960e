//! command.proto.

use super::macros::{as_is, listed_maps, one_of, pairs, responses, structs};
use super::{MapValue, Wire, pb, unknown};
use crate::Result;
use crate::ids::{LogIndex, ShardId};
use crate::protocol::{
    Answer, Applied, Claim, Command, Commit, Lease, Outcome, WriteReply, WriteRequest, Writes,
};

as_is!(pb::Mutation);

structs! {
    WriteRequest { header, unresolved, commands }
    Commit { start, at }
    Writes { start, asked, primary, mutations, bases }
    Claim { start, primary, spaces }
    Lease { epoch, holder, renewals }
}

pairs! {
    ShardCommand { shard: ShardId, command: Command }
    AppliedEntry { applied: Applied, index: LogIndex }
}

listed_maps! {
    Unresolved { shard: ShardId, commits: Vec<Commit> }
}

responses! {
    WriteResponse { commands: WriteReply }
    CommandResponse { entry: (Applied, LogIndex) }
}

one_of! {
    Command in command, "a command",
    direct { Prewrite, Claim, Sweep, Collect, SetMembership, ReserveTimestamps }
    nested {
        Fence, Decide { start, outcome }, Resolve { start, outcome },
        CommitAtOnce { writes, commit }, Stage { start, piece, space, entries },
        Retain { live, next_id }, TakeLease { holder, lapsed }, RenewLease, ReleaseLease,
    }
}

one_of! {
    Applied in applied, "a command's result",
    direct { Decided, Timestamps }
    nested { Done, Unfinished, Lease(lease, membership), Locks(locks) }
}

one_of! {
    Outcome in outcome, "an outcome",
    direct { Committed }
    nested { RolledBack }
}

impl Wire for std::ops::Range<u64> {
    type Proto = pb::applied::Timestamps;

    fn to_proto(&self) -> Self::Proto {
        pb::applied::Timestamps { start: self.start, end: self.end }
    }

    fn from_proto(proto: Self::Proto) -> Result<Self> {
        Ok(proto.start..proto.end)
    }
}
