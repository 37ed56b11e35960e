//! expression.proto.

use pb::expr_node::Kind;

use super::macros::{enums, one_of, structs};
use super::{MapValue, Postfix, Wire, pb, postfix, unknown};
use crate::Result;
use crate::expr::{Builtin, Call, Column, Comparison, Expr, Function};
use crate::ids::ColumnId;
use crate::operators::aggregate::{Aggregate, AggregateFunction, Concatenation, Sampled, Sampling};
use crate::operators::window::{Edge, Frame, WindowCall, WindowFunction};
use crate::types::{DataType, Value};

structs! {
    Aggregate { function, args, distinct, ty }
    Concatenation { separator, descending, max_bytes }
    Sampling { keys, rows }
    Sampled { value, bytes }
    WindowCall { function, frame }
    Frame { start, end }
}

enums! {
    Comparison { Eq, Ne, Lt, Le, Gt, Ge }
}

one_of! {
    Function in function, "a function",
    direct { Compare, Raise, ReadVariable, AssignVariable, Builtin }
    nested {
        And, Or, Not, NullSafeEq, IsNull, IsTrue, InList, Case, Coalesce, Cast,
        Assign { ty, column, is_utc },
    }
}

one_of! {
    AggregateFunction in aggregate_function, "an aggregate function",
    direct { GroupConcat, Sample, MergeSamples }
    nested {
        Count, MergeCounts, Sum, Min, Max, FirstRow, BitAnd, BitOr, BitXor,
        VarPop, VarSamp, StddevPop, StddevSamp, Sketch, MergeSketches,
    }
}

one_of! {
    WindowFunction in window_function, "a window function",
    direct { Ntile, Last, Aggregate }
    nested {
        RowNumber, Rank, DenseRank, PercentRank, CumeDist,
        Shift { value, rows, default }, Nth { value, n },
    }
}

one_of! {
    Edge in edge, "an edge of a window frame",
    direct { Rows }
    nested { Unbounded, Peers, Value { key, bound, preceding } }
}

impl Wire for Column {
    type Proto = pb::Column;

    fn to_proto(&self) -> pb::Column {
        pb::Column { id: self.id.0, r#type: self.ty.to_field() }
    }

    fn from_proto(proto: pb::Column) -> Result<Self> {
        Ok(Self { id: ColumnId(proto.id), ty: DataType::from_field(proto.r#type, "type")? })
    }
}

impl Wire for Builtin {
    type Proto = String;

    fn to_proto(&self) -> String {
        self.key().to_owned()
    }

    fn from_proto(name: String) -> Result<Self> {
        Self::find(&name).ok_or_else(|| unknown(format_args!("a function '{name}'")))
    }
}

impl Wire for Expr {
    type Proto = pb::Expr;

    fn to_proto(&self) -> pb::Expr {
        let nodes = postfix(self, |expr| expr.as_call().map_or(&[], |(_, args)| args));
        pb::Expr { nodes: nodes.map(node_of).collect() }
    }

    fn from_proto(proto: pb::Expr) -> Result<Self> {
        let mut tree = Postfix(Vec::new());
        for pb::ExprNode { r#type, kind, args } in proto.nodes {
            match kind.ok_or_else(|| unknown("a kind of expression"))? {
                Kind::Column(id) => {
                    let column = Column::from_proto(pb::Column { id, r#type })?;
                    tree.push(0, |_| Self::Column(column))?;
                }
                Kind::Literal(value) => {
                    let value = Value::from_proto(value)?;
                    let ty = Option::from_proto(r#type)?.unwrap_or_else(|| value.data_type());
                    tree.push(0, |_| Self::Literal(value, ty))?;
                }
                Kind::Call(function) => {
                    let function = Function::from_proto(function)?;
                    let ty = DataType::from_field(r#type, "type")?;
                    tree.push(args as usize, |args| Self::Call(Call { function, args, ty }))?;
                }
            }
        }
        tree.finish()
    }
}

fn node_of(expr: &Expr) -> pb::ExprNode {
    let (kind, args) = match expr {
        Expr::Column(column) => (Kind::Column(column.id.0), 0),
        Expr::Literal(value, _) => (Kind::Literal(value.to_proto()), 0),
        Expr::Call(call) => (Kind::Call(call.function.to_proto()), call.args.len() as u32),
    };
    let is_implied = expr.as_literal().is_some_and(|value| value.data_type() == expr.ty());
    pb::ExprNode { r#type: (!is_implied).then(|| expr.ty().to_proto()), kind: Some(kind), args }
}

/// A row of a sample, by the hash of its keys.
impl MapValue<u64> for Vec<Sampled> {
    type Entry = pb::sample::Row;
    type Map = Vec<pb::sample::Row>;

    fn to_entry(&hash: &u64, values: &Self) -> Self::Entry {
        pb::sample::Row { hash, values: values.to_proto() }
    }

    fn from_entry(row: Self::Entry) -> Result<(u64, Self)> {
        Ok((row.hash, Self::from_proto(row.values)?))
    }
}
