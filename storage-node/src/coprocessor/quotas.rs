//! The quotas of the running statements. One may have several tasks on a node at once.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use unnestdb_common::ids::QueryId;
use unnestdb_common::quota::Quota;

#[derive(Default)]
pub struct Quotas(Mutex<HashMap<QueryId, Weak<Quota>>>);

impl Quotas {
    /// The quota of the statement's other tasks, or `own` if none is running.
    pub fn share(&self, query: QueryId, own: Arc<Quota>) -> Arc<Quota> {
        let mut running = self.0.lock();
        if let Some(shared) = running.get(&query).and_then(Weak::upgrade) {
            return shared;
        }
        if running.len() == running.capacity() {
            running.retain(|_, quota| quota.strong_count() > 0);
        }
        running.insert(query, Arc::downgrade(&own));
        own
    }
}

#[cfg(test)]
mod tests {
    use unnestdb_common::quota::Allowance;

    use super::*;

    #[test]
    fn a_statement_has_one_quota_while_it_has_tasks() {
        let quotas = Quotas::default();
        let share = |id| quotas.share(QueryId(id), Arc::new(Quota::new(Allowance::default())));
        let first = share(0);
        assert!((1..1000).all(|id| !Arc::ptr_eq(&share(id), &first)));
        assert!(Arc::ptr_eq(&share(0), &first));
        assert!(quotas.0.lock().len() < 100);
    }
}
