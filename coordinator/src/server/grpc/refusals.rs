//! The connections for which there is no room. gRPC can tell an error only to a call, so each stays
//! open long enough for its client to make one.

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::FutureExt;
use futures::future::BoxFuture;
use tokio::sync::Semaphore;

use crate::server::listener::MAX_REFUSED;

/// The time that a client gets even while others wait to be refused.
const LEAST_TIME: Duration = Duration::from_millis(250);
/// A client that comes back later connects again, and may then find room.
const MOST_TIME: Duration = Duration::from_secs(2);

/// Completes when a refused connection must close.
pub type Refusal = BoxFuture<'static, ()>;

pub struct Refusals(Arc<Semaphore>);

impl Default for Refusals {
    fn default() -> Self {
        Self(Arc::new(Semaphore::new(MAX_REFUSED)))
    }
}

impl Refusals {
    /// Waits while too many refused connections are open.
    pub async fn start(&self) -> Refusal {
        let (turns, turn) = (self.0.clone(), self.0.clone().acquire_owned().await);
        let ending = async move {
            let start = Instant::now();
            tokio::time::sleep(LEAST_TIME).await;
            while turns.available_permits() > 0 && start.elapsed() < MOST_TIME {
                tokio::time::sleep(LEAST_TIME).await;
            }
            drop(turn);
        };
        ending.boxed()
    }
}
