//! Keeps the current catalog in step with the meta shard, and DDL apart from commits.
//!
//! DDL describes a [`SchemaChange`]. The [`Store`] commits it to the meta shard as `records`, and
//! only then replaces the catalog. A [`SqlTransaction`] keeps the catalog that it began with, and
//! cannot commit to a table whose definition has changed since.

mod change;
mod collector;
mod counter;
mod live;
mod migrate;
mod records;
pub(crate) mod waits;

use std::collections::BTreeSet;
use std::sync::Arc;

use itertools::Itertools;
use parking_lot::{Mutex, MutexGuard, RwLock};
use unnestdb_common::interrupt::interruptible;
use unnestdb_common::types::HeldLabels;
use unnestdb_common::{Context, Result};

use super::SqlTransaction;
use crate::cluster::Cluster;
use crate::kv::{ReadView, RowLocks, Transaction};
pub(crate) use change::{Copied, Edit, SchemaChange};
pub(crate) use collector::Collector;
pub(crate) use counter::Counters;
pub use live::LiveCatalog;
pub(super) use live::schema_changed;
pub(super) use records::Record;

/// The cluster's data under its current catalog: where SQL transactions begin and DDL runs.
pub struct Store {
    cluster: Arc<Cluster>,
    pub(crate) row_locks: RowLocks,
    catalog: RwLock<Arc<LiveCatalog>>,
    /// Lets one statement at a time change the schema. Taken before any table's gate.
    schema: Mutex<()>,
    /// Set when the commit of a schema change failed, since it may have taken effect all the same.
    in_doubt: Mutex<bool>,
}

impl Store {
    /// Loads the catalog. A new cluster gets the database `test`.
    pub fn open(cluster: Arc<Cluster>) -> Result<Arc<Self>> {
        let row_locks = RowLocks::default();
        let catalog = load(Transaction::begin(&cluster, &row_locks)?, &LiveCatalog::default())?;
        let (catalog, schema, in_doubt) =
            (Arc::new(catalog).into(), Mutex::new(()), Mutex::new(false));
        Ok(Arc::new(Self { cluster, row_locks, catalog, schema, in_doubt }))
    }

    pub fn catalog(&self) -> Arc<LiveCatalog> {
        self.catalog.read().clone()
    }

    pub fn begin(self: &Arc<Self>) -> Result<SqlTransaction> {
        self.resolve_doubt()?;
        loop {
            // The snapshot must not see writes that skipped one of its catalog's indexes, as those
            // under a later catalog may. Holding the lock instead would make DDL wait for the lease.
            let (catalog, snapshot) = (self.catalog(), self.begin_raw()?);
            if Arc::ptr_eq(&catalog, &self.catalog.read()) {
                return Ok(SqlTransaction::new(self.clone(), catalog, snapshot));
            }
        }
    }

    /// A new snapshot for a transaction that began under the catalog `then`.
    pub(crate) fn read_view(&self, then: &Arc<LiveCatalog>, is_latest: bool) -> Result<ReadView> {
        let (at, now) = (self.cluster.timestamp()?, self.catalog());
        let dropped =
            if Arc::ptr_eq(then, &now) { BTreeSet::new() } else { then.outdated_by(&now) };
        Ok(ReadView { at, is_latest, dropped })
    }

    fn cluster(&self) -> &Cluster {
        &self.cluster
    }

    /// The current catalog, unless a change may be filling keyspaces that it does not have yet.
    fn idle_catalog(&self) -> Result<Option<Arc<LiveCatalog>>> {
        let Some(_schema) = self.schema.try_lock() else { return Ok(None) };
        self.resolve_doubt().map(|()| Some(self.catalog()))
    }

    /// A transaction on keys, which knows nothing of the catalog.
    pub(crate) fn begin_raw(&self) -> Result<Transaction> {
        Transaction::begin(&self.cluster, &self.row_locks)
    }

    /// Commits the change that `plan` makes of the current catalog.
    ///
    /// `prepare` runs when no commit can write to the tables that the change alters or drops. It
    /// gives the transaction that the change commits in, which may hold writes of its own.
    pub(crate) fn change_schema(
        &self,
        context: &Context,
        plan: impl FnOnce(&LiveCatalog) -> Result<SchemaChange>,
        prepare: impl FnOnce(&LiveCatalog, &mut SchemaChange) -> Result<Transaction>,
    ) -> Result<()> {
        let _schema = self.lock_schema(context)?;
        self.resolve_doubt()?;
        let catalog = self.catalog();
        let mut change = interruptible(context.canceller(), || plan(&catalog))?;
        if change.edits.is_empty() {
            return Ok(());
        }
        let tables =
            change.affected_tables().sorted_by_key(|table| table.id).dedup_by(|a, b| a.id == b.id);
        let gates = tables.map(|table| catalog.live(table)?.gate.write());
        let _gates = gates.collect::<Result<Vec<_>>>()?;
        self.commit_change(prepare(&catalog, &mut change)?, &change)
    }

    /// As [`Self::change_schema`], for edits that need neither new ids nor rows.
    pub(crate) fn edit_catalog<E: IntoIterator<Item = Edit>>(
        &self,
        context: &Context,
        edits: impl FnOnce(&LiveCatalog) -> Result<E>,
    ) -> Result<()> {
        let plan = |catalog: &LiveCatalog| {
            Ok(SchemaChange {
                edits: Vec::from_iter(edits(catalog)?),
                ..SchemaChange::new(catalog)
            })
        };
        self.change_schema(context, plan, |_, _| self.begin_raw())
    }

    /// Stores a change and makes it current. Only for use within [`Self::change_schema`].
    pub(crate) fn commit_change(
        &self,
        mut transaction: Transaction,
        change: &SchemaChange,
    ) -> Result<()> {
        transaction.write(records::writes(change)?)?;
        transaction.commit().inspect_err(|_| *self.in_doubt.lock() = true)?;
        let changed = Arc::new(self.catalog().changed(change));
        *self.catalog.write() = changed;
        Ok(())
    }

    pub(crate) fn lock_schema(&self, context: &Context) -> Result<MutexGuard<'_, ()>> {
        let guard = waits::lock(&self.schema)?;
        context.check_cancelled().map(|()| guard)
    }

    /// Stores one record, in a commit of its own.
    pub(crate) fn put(&self, record: &Record) -> Result<()> {
        let mut transaction = self.begin_raw()?;
        transaction.write(vec![record.put()?])?;
        transaction.commit_repeatable()
    }

    /// Finds out what became of a schema change whose commit failed.
    pub(crate) fn resolve_doubt(&self) -> Result<()> {
        let mut in_doubt = waits::lock(&self.in_doubt)?;
        if *in_doubt {
            let loaded = Arc::new(load(self.begin_raw()?, &self.catalog())?);
            *self.catalog.write() = loaded;
            *in_doubt = false;
        }
        Ok(())
    }
}

/// Reads the catalog, and commits a change on top of it. That is an empty one unless the cluster
/// is new, but any schema change that is still on its way to the meta shard conflicts with it.
fn load(mut transaction: Transaction, known: &LiveCatalog) -> Result<LiveCatalog> {
    let (stored, _labels) = HeldLabels::made_by(|| records::scan(&transaction));
    let (stored, migrated) = stored?;
    transaction.write(migrated)?;
    let is_new = stored.is_empty();
    let catalog = records::assemble(stored, known);
    let change = if is_new { SchemaChange::first() } else { SchemaChange::new(&catalog) };
    transaction.write(records::writes(&change)?)?;
    transaction.commit_repeatable()?;
    Ok(catalog.changed(&change))
}
