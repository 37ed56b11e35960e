//! Decides when old versions, and the keyspaces of dropped tables and indexes, can go.

use std::sync::Arc;

use unnestdb_common::Result;
use unnestdb_common::ids::Timestamp;

use crate::kv::{collect_keyspaces, collect_versions};
use crate::metrics;
use crate::table::{LiveCatalog, Store};

/// The garbage collector. It remembers what it has done, so that an idle cluster is left alone.
#[derive(Default)]
pub struct Collector {
    /// The count of commits, if nothing of them is left to collect.
    clean_at: Option<u64>,
    /// A catalog, and a time from which on no transaction has an earlier one.
    due: Option<(Arc<LiveCatalog>, Timestamp)>,
    /// The last catalog that the shards have been cut down to.
    applied: Option<Arc<LiveCatalog>>,
}

impl Collector {
    pub fn collect(&mut self, store: &Store) -> Result<()> {
        let cluster = store.cluster();
        if self.due.is_none()
            && let Some(catalog) = store.idle_catalog()?
            && self.applied.as_ref().is_none_or(|applied| !Arc::ptr_eq(applied, &catalog))
        {
            self.due = Some((catalog, cluster.timestamp()?));
        }
        let commits = cluster.commits.ended();
        let (now, safe_point) = (cluster.timestamp()?, cluster.safe_point()?);
        if self.clean_at != Some(commits) {
            collect_versions(cluster, safe_point)?;
            metrics::GC_ROUNDS.inc();
            self.clean_at = (safe_point > now).then_some(commits);
        }
        if let Some((catalog, _)) = self.due.clone().filter(|(_, since)| safe_point > *since) {
            collect_keyspaces(cluster, catalog.keyspaces().collect(), catalog.next_id)?;
            (self.due, self.applied) = (None, Some(catalog));
        }
        Ok(())
    }
}
