//! task.proto.

use std::sync::Arc;

use pb::operator::Kind;

use super::macros::{enums, one_of, pairs, structs};
use super::{Postfix, Wire, malformed, pb, postfix, unknown};
use crate::Result;
use crate::expr::{Column, Expr};
use crate::ids::{FilterId, OperatorId};
use crate::operators::aggregate::{Aggregate, Aggregation};
use crate::operators::join::{JoinKey, JoinKind, JoinSpec, JoinStrategy, Lead, Side};
use crate::operators::window::{Window, WindowCall};
use crate::operators::{GroupLimit, KeyFilter, SortKey, Step};
use crate::task::{ScanColumn, ScanOrder, TableScan, Task, TaskOp};

structs! {
    TableScan { space, columns, order, cached, filters }
    ScanColumn { column, field, missing }
    SortKey { column, descending }
    Aggregation { groups, aggregates }
    GroupLimit { partition, keys, offset, count }
    Window { partition, order, calls }
    JoinSpec { kind, keys, conditions, null_aware_keys, null_aware_conditions, right, output }
    JoinKey { left, right, null_safe }
    JoinStrategy { build, lead }
    Lead { side, max_rows, filters, is_steady }
}

pairs! {
    FilteredColumn { filter: FilterId, column: Column }
    ComputedColumn { column: Column, expr: Expr }
    AggregateColumn { column: Column, aggregate: Aggregate }
    WindowColumn { column: Column, call: WindowCall }
    LeadFilter { filter: FilterId, key: usize }
    RuntimeFilter { id: FilterId, filter: Arc<KeyFilter> }
}

enums! {
    ScanOrder { Any, Ascending, Descending }
    Side { Left, Right }
}

one_of! {
    Step in step, "an operator",
    direct { HashAgg, StreamAgg, GroupLimit, Window }
    nested {
        Selection(conditions), Projection(columns), Sort(keys),
        TopN { keys, offset, count }, Limit { offset, count },
    }
}

one_of! {
    JoinKind in join_kind, "a kind of join",
    direct {}
    nested { Inner, LeftOuter, Single, Semi, Anti, Mark { column, negated } }
}

impl Wire for Task {
    type Proto = pb::Task;

    fn to_proto(&self) -> pb::Task {
        let operators = postfix(self, |task| &task.inputs)
            .map(|task| pb::Operator { id: task.id.to_proto(), kind: Some(task.op.to_proto()) });
        pb::Task { operators: operators.collect() }
    }

    fn from_proto(proto: pb::Task) -> Result<Self> {
        let mut tree = Postfix(Vec::new());
        for pb::Operator { id, kind } in proto.operators {
            let id = OperatorId::from_proto(id)?;
            let op = TaskOp::from_proto(kind.ok_or_else(|| unknown("an operator"))?)?;
            let arity = match op {
                TaskOp::Scan(_) | TaskOp::Rows { .. } => 0,
                TaskOp::Step(_) => 1,
                TaskOp::Join(..) => 2,
            };
            tree.push(arity, |inputs| Self { id, op, inputs })?;
        }
        tree.finish()
    }
}

impl Wire for TaskOp {
    type Proto = Kind;

    fn to_proto(&self) -> Kind {
        match self {
            Self::Scan(scan) => Kind::Scan(scan.to_proto()),
            Self::Rows { columns, batches } => {
                Kind::Rows(pb::Rows { columns: columns.to_proto(), batches: batches.clone() })
            }
            Self::Step(step) => Kind::Step(step.to_proto()),
            Self::Join(spec, strategy) => {
                Kind::Join(pb::Join { spec: spec.to_field(), strategy: strategy.to_field() })
            }
        }
    }

    fn from_proto(kind: Kind) -> Result<Self> {
        Ok(match kind {
            Kind::Scan(scan) => Self::Scan(TableScan::from_proto(scan)?),
            Kind::Rows(pb::Rows { columns, batches }) => {
                Self::Rows { columns: Vec::from_proto(columns)?, batches }
            }
            Kind::Step(step) => Self::Step(Step::from_proto(step)?),
            Kind::Join(pb::Join { spec, strategy }) => {
                Self::Join(Box::from_field(spec, "spec")?, Wire::from_field(strategy, "strategy")?)
            }
        })
    }
}

impl Wire for KeyFilter {
    type Proto = pb::KeyFilter;

    fn to_proto(&self) -> pb::KeyFilter {
        let Self { is_steady, ty, passes_null, bounds, is_bitmap, ref words } = *self;
        let bounds = bounds.map(|(least, greatest)| pb::key_filter::Bounds { least, greatest });
        let (ty, words) = (ty.to_field(), words.clone());
        pb::KeyFilter { is_steady, ty, passes_null, bounds, is_bitmap, words }
    }

    fn from_proto(proto: pb::KeyFilter) -> Result<Self> {
        let pb::KeyFilter { is_steady, ty, passes_null, bounds, is_bitmap, words } = proto;
        if words.is_empty() {
            return Err(malformed("a runtime filter has no bits"));
        }
        let bounds = bounds.map(|bounds| (bounds.least, bounds.greatest));
        let ty = Wire::from_field(ty, "ty")?;
        Ok(Self { is_steady, ty, passes_null, bounds, is_bitmap, words })
    }
}
