//! The order in which a hash join reads its sides, at the root and on the nodes alike.
//!
//! The side that *leads* is read first. If it ends soon enough, its keys become runtime filters for
//! the scans of the other side, which then gives few rows but those that match.

use std::sync::Arc;

use arrow_array::ArrayRef;

use super::{JoinSpec, hash_join, hash_join_holding_left};
use crate::ids::FilterId;
use crate::operators::{BoxedOperator, KeyFilter, ReadAhead, deferred, from_batches};
use crate::{Batch, Context, Result};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Side {
    Left = 0,
    #[default]
    Right = 1,
}

impl Side {
    pub fn other(self) -> Self {
        if self == Self::Left { Self::Right } else { Self::Left }
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct JoinStrategy {
    /// The side that is hashed. Only with the right one do the left rows keep their order.
    pub build: Side,
    pub lead: Option<Lead>,
}

/// The right side may lead only a join that drops the left rows without a match.
#[derive(Clone, Debug, PartialEq)]
pub struct Lead {
    pub side: Side,
    /// A side with more rows than this gives no filters.
    pub max_rows: usize,
    /// Each filter, and the position of its key among the join's.
    pub filters: Vec<(FilterId, usize)>,
    /// Whether the filters must be [steady](KeyFilter::is_steady).
    pub is_steady: bool,
}

/// What a leading side has for one key.
#[derive(Clone)]
pub struct RuntimeFilter {
    pub id: FilterId,
    pub filter: Arc<KeyFilter>,
    /// The key of each of the side's rows.
    pub keys: Arc<[ArrayRef]>,
}

impl Lead {
    /// The filters for a side whose rows are `batches`.
    pub fn filters_of(
        &self,
        spec: &JoinSpec,
        batches: &[Batch],
        context: &Context,
    ) -> Result<Vec<RuntimeFilter>> {
        let filters = self.filters.iter().map(|&(id, position)| {
            let key = &spec.keys[position];
            let expr = key.of(self.side);
            let keys = batches.iter().map(|batch| expr.evaluate(batch, context));
            let keys: Arc<[ArrayRef]> = keys.collect::<Result<_>>()?;
            let arrays: Vec<_> = keys.iter().map(AsRef::as_ref).collect();
            let mut filter = KeyFilter::new(&arrays, expr.ty(), key.null_safe)?;
            filter.is_steady = self.is_steady;
            Ok(RuntimeFilter { id, filter: Arc::new(filter), keys })
        });
        filters.collect()
    }
}

impl JoinStrategy {
    /// Joins what `open` gives for each side, under the filters that it is handed.
    pub fn join<'a>(
        self,
        spec: JoinSpec,
        mut open: impl FnMut(Side, Vec<RuntimeFilter>) -> Result<BoxedOperator<'a>> + 'a,
        context: &Context,
    ) -> BoxedOperator<'a> {
        let context = context.clone();
        deferred(move || {
            let (left, right) = match &self.lead {
                None => (open(Side::Left, Vec::new())?, open(Side::Right, Vec::new())?),
                Some(lead) => {
                    let leader =
                        ReadAhead::new(open(lead.side, Vec::new())?, lead.max_rows, &context)?;
                    let filters = match leader.whole() {
                        Some([]) => return Ok(from_batches(Vec::new())),
                        Some(batches) => lead.filters_of(&spec, batches, &context)?,
                        None => Vec::new(),
                    };
                    let follower = open(lead.side.other(), filters)?;
                    match lead.side {
                        Side::Left => (leader.replay(), follower),
                        Side::Right => (follower, leader.replay()),
                    }
                }
            };
            Ok(match self.build {
                Side::Left => hash_join_holding_left(spec, left, right, &context),
                Side::Right => hash_join(spec, left, right, &context),
            })
        })
    }
}
