//! membership.proto.

use pb::PROTOCOL_VERSION;

use super::macros::{maps, one_of, responses, structs};
use super::{MapValue, Wire, check_version, pb, unknown};
use crate::Result;
use crate::ids::{NodeId, ShardId};
use crate::protocol::{
    AdminCommand, AdminRequest, Answer, Condition, Description, Group, Heartbeat, HeartbeatRequest,
    Incarnation, Membership, NodeStatus, Place, Refusal, ReplicaId, ReplicaReport, StatusRequest,
    Watermarks,
};

structs! {
    ReplicaId { node, generation }
    Place { identity, data_shards, first_replicas, is_founded, addresses }
    Membership { replicas, addresses, leaving, last_id }
    Heartbeat { cluster, epoch, addresses, watermarks, has_heard_all }
    Description { place, condition, watermarks, replicas }
    ReplicaReport { id, follows, group, is_readable }
    Group { term, voters, as_of, is_changing, in_step }
    AdminRequest { header, command }
    StatusRequest { header }
    NodeStatus { version, uptime_seconds, disk_bytes, cache_bytes, shard_bytes }
}

maps!(NodeId => String, ShardId => ReplicaReport, ShardId => u64);

responses! {
    StatusResponse { status: NodeStatus }
}

one_of! {
    Condition in condition, "a node's condition",
    direct { Damaged, Quarantined, Diverged }
    nested { Sound, Starting }
}

one_of! {
    AdminCommand in admin_command, "an admin command",
    direct { Join }
    nested {
        Bootstrap { shard, nodes }, CreateReplica { shard, generation },
        ChangeVoters { shard, as_of, voters }, TakeLead(shard),
        RemoveReplica { shard, generation, as_of }, Rebuild, Verify(shards),
    }
}

impl Wire for HeartbeatRequest {
    type Proto = pb::HeartbeatRequest;

    fn to_proto(&self) -> Self::Proto {
        pb::HeartbeatRequest { protocol_version: PROTOCOL_VERSION, heartbeat: self.0.to_proto() }
    }

    fn from_proto(proto: Self::Proto) -> Result<Self> {
        check_version(proto.protocol_version)?;
        Option::from_proto(proto.heartbeat).map(Self)
    }
}

impl Wire for Answer<Description> {
    type Proto = pb::HeartbeatResponse;

    fn to_proto(&self) -> Self::Proto {
        pb::HeartbeatResponse {
            refusal: self.as_ref().err().map(Wire::to_proto),
            description: self.as_ref().ok().map(Wire::to_proto),
            protocol_version: PROTOCOL_VERSION,
        }
    }

    fn from_proto(proto: Self::Proto) -> Result<Self> {
        if let Err(mismatch) = check_version(proto.protocol_version) {
            return Ok(Err(Refusal::unreadable(mismatch)));
        }
        match proto.refusal {
            Some(refusal) => Wire::from_proto(refusal).map(Err),
            None => Description::from_field(proto.description, "description").map(Ok),
        }
    }
}

impl Wire for Watermarks {
    type Proto = Vec<pb::Watermark>;

    fn to_proto(&self) -> Self::Proto {
        let watermark = |(NodeId(node), incarnation, syncs)| {
            let Incarnation { number, id, directory, first_sync } = incarnation;
            pb::Watermark { node, number, id, directory, first_sync, syncs }
        };
        self.all().map(watermark).collect()
    }

    fn from_proto(proto: Self::Proto) -> Result<Self> {
        let mut watermarks = Self::default();
        for pb::Watermark { node, number, id, directory, first_sync, syncs } in proto {
            let incarnation = Incarnation { number, id, directory, first_sync };
            watermarks.raise(NodeId(node), incarnation, syncs);
        }
        Ok(watermarks)
    }
}
