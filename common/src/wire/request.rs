//! header.proto, and the check of the protocol's version.

use pb::PROTOCOL_VERSION;

use super::macros::{one_of, structs};
use super::{Wire, pb, unknown};
use crate::ids::{Epoch, QueryId};
use crate::protocol::{Answer, Header, Identity, Lock, Refusal};
use crate::{Code, Result};

/// Fails with `Code::NodeUnavailable` unless this program speaks the `version` that a message names.
pub fn check_version(version: u32) -> Result<()> {
    if version == PROTOCOL_VERSION {
        return Ok(());
    }
    Err(Code::NodeUnavailable.error(format!(
        "a message in version {version} of the storage protocol came to a program that speaks version \
         {PROTOCOL_VERSION}; run the same version of UnnestDB on all the members of the cluster"
    )))
}

structs! {
    Identity { cluster, node }
    Lock { shard, start, primary }
}

one_of! {
    Refusal in refusal, "a kind of refusal",
    direct { Rejected, Deposed, Unavailable, Lost, Failed }
    nested { Locked(locks) }
}

/// A request converts its header first, so that one of another version is refused for that reason.
impl Wire for Header {
    type Proto = pb::Header;

    fn to_proto(&self) -> pb::Header {
        let (to, epoch, query) = (self.to.to_field(), self.epoch.0, self.query.to_proto());
        pb::Header { protocol_version: PROTOCOL_VERSION, to, epoch, query }
    }

    fn from_proto(pb::Header { protocol_version, to, epoch, query }: pb::Header) -> Result<Self> {
        check_version(protocol_version)?;
        let to = Identity::from_field(to, "to")?;
        Ok(Self { to, epoch: Epoch(epoch), query: query.map(QueryId) })
    }
}

impl Wire for Answer<()> {
    type Proto = pb::Acknowledgement;

    fn to_proto(&self) -> pb::Acknowledgement {
        pb::Acknowledgement { refusal: self.as_ref().err().map(Refusal::to_proto) }
    }

    fn from_proto(proto: pb::Acknowledgement) -> Result<Self> {
        Ok(Option::from_proto(proto.refusal)?.map_or(Ok(()), Err))
    }
}
