//! The coordinators' epochs, and what the meta shard keeps for them: the lease and the timestamps.

use unnestdb_common::ids::Epoch;
use unnestdb_common::protocol::{Answer, Applied, Lease, Refusal};
use unnestdb_common::{Error, Result};

use super::{Record, Shard};
use crate::engine::Edit;

/// Zero is kept for "before everything".
const FIRST_TIMESTAMP: u64 = 1;

impl Shard {
    /// Refuses an epoch that is over, and ends all before a new one.
    pub(super) fn enter(&self, edit: &mut Edit, epoch: Epoch) -> Answer<()> {
        let mut memory = self.memory.lock();
        memory.check_epoch(epoch)?;
        if epoch > memory.epoch {
            Record::Epoch.put(edit, self.id, &epoch);
            memory.epoch = epoch;
        }
        Ok(())
    }

    pub(super) fn take_lease(
        &self,
        edit: &mut Edit,
        holder: u64,
        lapsed: Option<Lease>,
    ) -> Answer<Applied> {
        let lease = match self.lease()? {
            Some(held) if Some(held) != lapsed => held,
            _ => {
                let epoch = Epoch(self.memory.lock().epoch.0.saturating_add(1));
                let lease = Lease { epoch, holder, renewals: 0 };
                self.enter(edit, epoch)?;
                Record::Lease.put(edit, self.id, &lease);
                lease
            }
        };
        Ok(Applied::Lease(lease, Record::Membership.get(&self.engine, self.id)?))
    }

    pub(super) fn renew_lease(&self, edit: &mut Edit) -> Answer<()> {
        let released = || Refusal::Rejected(Error::internal("the lease has been given up"));
        let lease = self.lease()?.ok_or_else(released)?;
        Record::Lease.put(edit, self.id, &Lease { renewals: lease.renewals + 1, ..lease });
        Ok(())
    }

    pub(super) fn reserve_timestamps(&self, edit: &mut Edit, count: u64) -> Answer<Applied> {
        let start = Record::HighWater.get(&self.engine, self.id)?.unwrap_or(FIRST_TIMESTAMP);
        let exhausted = || Refusal::Rejected(Error::internal("out of timestamps"));
        let end = start.checked_add(count).ok_or_else(exhausted)?;
        Record::HighWater.put(edit, self.id, &end);
        Ok(Applied::Timestamps(start..end))
    }

    fn lease(&self) -> Result<Option<Lease>> {
        Record::Lease.get(&self.engine, self.id)
    }
}
