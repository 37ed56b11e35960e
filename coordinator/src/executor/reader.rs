//! TableReader, IndexReader and IndexLookUp: the operators that send tasks to the storage nodes.

use unnestdb_common::operators::{BoxedOperator, Step, deferred, in_turn};

use super::Executor;
use super::dispatch::Dispatch;
use super::rows::{Runs, renamed};
use crate::planner::physical::{Physical, Reader};

/// The index entries whose rows an IndexLookUp asks for at once.
const FIRST_LOOKUP_ROWS: usize = 256;
const LARGEST_LOOKUP_ROWS: usize = 16_384;

impl<'a> Executor<'a> {
    pub(super) fn reader(&self, node: &'a Physical, reader: &'a Reader) -> BoxedOperator<'a> {
        let dispatch = Dispatch::new(self.clone(), node, reader);
        let table_side = node.inputs.get(1).map(|task| (dispatch.clone(), task));
        let mut rows = deferred(move || dispatch.send(&node.inputs[0]));
        if let Some((dispatch, task)) = table_side {
            rows = self.look_up(rows, dispatch, task, reader);
        }
        renamed(rows, &node.output, &node.output)
    }

    /// Runs of entries come in order, so sorting the rows of each run restores the index's order.
    fn look_up(
        &self,
        entries: BoxedOperator<'a>,
        dispatch: Dispatch<'a>,
        table_side: &'a Physical,
        reader: &'a Reader,
    ) -> BoxedOperator<'a> {
        let (context, mut runs) =
            (self.context, Runs::new(entries, FIRST_LOOKUP_ROWS, LARGEST_LOOKUP_ROWS));
        in_turn(move || {
            let Some(entries) = runs.next()? else { return Ok(None) };
            let rows = dispatch.for_entries(entries).send(table_side)?;
            Ok(Some(if reader.merge_by.is_empty() {
                rows
            } else {
                Step::Sort(reader.merge_by.clone()).open(rows, context)
            }))
        })
    }
}
