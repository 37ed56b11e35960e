//! Opens the joins that run at the root.

use unnestdb_common::Result;
use unnestdb_common::expr::Expr;
use unnestdb_common::operators::join::{JoinSpec, RuntimeFilter, Side, hash_join, merge_join};
use unnestdb_common::operators::{BoxedOperator, ReadAhead, deferred, from_batches, in_turn};

use super::rows::Runs;
use super::{Choice, Executor};
use crate::planner::physical::{Fallback, JoinMethod, Physical};

/// The outer rows of an IndexJoin whose keys go in one request to each node.
const FIRST_RUN_ROWS: usize = 1024;
const LARGEST_RUN_ROWS: usize = 16_384;

impl<'a> Executor<'a> {
    pub(super) fn join(
        &self,
        node: &'a Physical,
        spec: &JoinSpec,
        method: &'a JoinMethod,
    ) -> Result<BoxedOperator<'a>> {
        let (spec, left, right) = (self.bound_spec(spec), &node.inputs[0], &node.inputs[1]);
        Ok(match method {
            JoinMethod::Hash(strategy) => {
                let executor = self.clone();
                let open = move |side: Side, filters| {
                    executor.filtered_by(filters).open(&node.inputs[side as usize])
                };
                strategy.clone().join(spec, open, self.context)
            }
            JoinMethod::Merge => {
                merge_join(spec, self.open(left)?, self.open(right)?, self.context)
            }
            JoinMethod::Index(None) => self.index_join(spec, self.open(left)?, right),
            JoinMethod::Index(Some(fallback)) => self.adaptive_join(node, spec, fallback),
            JoinMethod::Apply { correlated, cacheable, .. } => {
                self.apply(spec, self.open(left)?, right, correlated, *cacheable)
            }
        })
    }

    /// An executor whose scans take `filters` too.
    pub(super) fn filtered_by(&self, filters: Vec<RuntimeFilter>) -> Self {
        let mut executor = self.clone();
        executor.filters.extend(filters);
        executor
    }

    /// Reads only the inner rows that each run of outer rows has the keys of.
    fn index_join(
        &self,
        spec: JoinSpec,
        outer: BoxedOperator<'a>,
        inner: &'a Physical,
    ) -> BoxedOperator<'a> {
        let (executor, mut runs) =
            (self.clone(), Runs::new(outer, FIRST_RUN_ROWS, LARGEST_RUN_ROWS));
        let guards = super::apply::guards(&spec);
        in_turn(move || {
            let Some(run) = runs.next()? else { return Ok(None) };
            let seeking = run.filter(&Expr::select_rows(&guards, &run, executor.context)?)?;
            let matches =
                Executor { lookup_rows: Some(seeking), ..executor.clone() }.open(inner)?;
            Ok(Some(hash_join(spec.clone(), from_batches(vec![run]), matches, executor.context)))
        })
    }

    /// An IndexJoin if the outer side is as small as the plan expects, and a HashJoin otherwise.
    fn adaptive_join(
        &self,
        node: &'a Physical,
        mut spec: JoinSpec,
        fallback: &'a Fallback,
    ) -> BoxedOperator<'a> {
        let executor = self.clone();
        deferred(move || {
            let outer = ReadAhead::new(
                executor.open(&node.inputs[0])?,
                fallback.max_outer_rows,
                executor.context,
            )?;
            if outer.whole().is_some() {
                executor.profile.record(node, Choice::IndexLookups);
                return Ok(executor.index_join(spec, outer.replay(), &node.inputs[1]));
            }
            executor.profile.record(node, Choice::Scan);
            let (context, mut outer, scan) = (executor.context, Some(outer), &node.inputs[2]);
            spec.right.clone_from(&scan.output);
            let open = move |side, filters| match outer.take_if(|_| side == Side::Left) {
                Some(outer) => Ok(outer.replay()),
                None => executor.filtered_by(filters).open(scan),
            };
            Ok(fallback.strategy.clone().join(spec, open, context))
        })
    }
}
