//! The state of a table that changes without DDL.

use parking_lot::Mutex;

use super::counter::Counters;
use super::statistics::Figures;
use super::waits::Gate;

#[derive(Debug, Default)]
pub(super) struct LiveTable {
    /// Commits that write the table share this lock, and DDL on the table takes it alone. Readers
    /// never touch it. Whoever takes several takes them in the order of the tables' ids.
    pub gate: Gate,
    /// Held by the bulk load that is committing, and taken before the gate. Two loads that claimed
    /// the table at once would conflict whatever their keys, and a load cannot be retried.
    pub load_turn: Mutex<()>,
    pub counters: Mutex<Counters>,
    pub figures: Mutex<Figures>,
}

impl LiveTable {
    pub fn new(counters: Counters, figures: Figures) -> Self {
        Self {
            gate: Gate::default(),
            load_turn: Mutex::new(()),
            counters: counters.into(),
            figures: figures.into(),
        }
    }
}
