//! The lease that makes one coordinator the active one.
//!
//! The holder renews it each second, and begins no snapshot once [`HOLD`] has passed since it sent
//! the last renewal that succeeded. A standby takes it after seeing no renewal for [`LAPSE`]. Each
//! measures on its own monotonic clock. Should a clock stand still, the old holder may serve a
//! snapshot that is consistent but no longer the newest; the epochs still refuse its writes.

use std::time::{Duration, Instant};

use futures::future::join;
use parking_lot::Mutex;
use tokio::sync::SetOnce;
use tokio::time::{sleep, timeout};
use unnestdb_common::ids::{Epoch, ShardId};
use unnestdb_common::protocol::{Applied, Command, Lease, Membership, Refusal};
use unnestdb_common::{Code, Error, Result};

use super::bootstrap::Complaints;
use super::{Backoff, Cluster, unexpected};

const HOLD: Duration = Duration::from_secs(5);
const LAPSE: Duration = Duration::from_secs(6);
const RENEWAL_INTERVAL: Duration = Duration::from_secs(1);
const STANDBY_INTERVAL: Duration = Duration::from_millis(250);

/// What to do about a lease that another coordinator holds.
pub enum Succession<'a> {
    /// Wait for it to lapse, after calling this.
    StandBy(&'a (dyn Fn() + Sync)),
    TakeOver,
}

#[derive(Default)]
pub struct Tenure {
    /// When the last renewal that succeeded was sent.
    renewed: Mutex<Option<Instant>>,
    ended: SetOnce<Error>,
}

impl Cluster {
    /// Gives the new epoch, and the membership unless the cluster is new.
    pub(super) async fn take_lease(
        &self,
        succession: Succession<'_>,
    ) -> Result<(Epoch, Option<Membership>)> {
        let (holder, mut complaints) = (rand::random(), Complaints::default());
        let (mut seen, mut is_standby) = (None::<(Lease, Instant)>, false);
        loop {
            let has_lapsed = |(_, since): &(_, Instant)| {
                matches!(succession, Succession::TakeOver) || since.elapsed() >= LAPSE
            };
            let (lapsed, sent) = (seen.filter(has_lapsed).map(|(lease, _)| lease), Instant::now());
            match self.execute(ShardId::META, Command::TakeLease { holder, lapsed }).await {
                Ok(Applied::Lease(lease, membership)) if lease.holder == holder => {
                    *self.tenure.renewed.lock() = Some(sent);
                    return Ok((lease.epoch, membership));
                }
                // While the meta shard was away, the holder could not renew either.
                Ok(Applied::Lease(lease, _)) => {
                    let was_away = sent.elapsed() > RENEWAL_INTERVAL;
                    seen = seen.filter(|(before, _)| *before == lease && !was_away);
                    seen.get_or_insert((lease, Instant::now()));
                }
                Ok(other) => return Err(unexpected(&other)),
                Err(Refusal::Unavailable(error)) if error.code == Code::Damaged => {
                    return Err(error);
                }
                Err(refusal) => {
                    seen = None;
                    complaints.note("the meta shard", &Error::from(refusal).message);
                }
            }
            match succession {
                Succession::TakeOver if seen.is_some() => continue,
                Succession::StandBy(announce) if seen.is_some() && !is_standby => {
                    tracing::info!("standing by until the lease of another coordinator lapses");
                    is_standby = true;
                    announce();
                }
                _ => {}
            }
            sleep(STANDBY_INTERVAL).await;
        }
    }

    /// Returns when another coordinator has taken over.
    pub(super) async fn keep_lease(&self) {
        loop {
            let sent = Instant::now();
            match self.execute(ShardId::META, Command::RenewLease).await {
                Ok(_) => {
                    *self.tenure.renewed.lock() = Some(sent);
                    sleep(RENEWAL_INTERVAL.saturating_sub(sent.elapsed())).await;
                }
                Err(Refusal::Deposed(error)) => return self.end_tenure(error),
                Err(_) => sleep(STANDBY_INTERVAL).await,
            }
        }
    }

    /// Waits for a renewal if the lease may have lapsed.
    pub(super) fn check_lease(&self) -> Result<()> {
        let mut backoff = Backoff::default();
        loop {
            if let Some(cause) = self.tenure.ended.get() {
                return Err(cause.clone());
            }
            if self.tenure.renewed.lock().is_some_and(|sent| sent.elapsed() < HOLD) {
                return Ok(());
            }
            let cause = Code::NodeUnavailable.error("The coordinator cannot renew its lease there");
            self.runtime.block_on(backoff.wait(self, ShardId::META, &cause))?;
        }
    }

    pub(crate) fn is_active(&self) -> bool {
        !self.tenure.ended.initialized()
    }

    /// Completes, with the reason, when this coordinator can no longer serve.
    pub async fn deposed(&self) -> Error {
        self.tenure.ended.wait().await.clone()
    }

    /// Stops serving, and lets the next coordinator start without waiting.
    pub async fn release_lease(&self) {
        self.end_tenure(Error::shutting_down());
        let release = join(self.resolve_all(), self.execute(ShardId::META, Command::ReleaseLease));
        timeout(RENEWAL_INTERVAL, release).await.ok();
    }

    fn end_tenure(&self, cause: Error) {
        self.tenure.ended.set(cause).ok();
    }
}
