//! What survives the trip, and what is refused. The cases of `expr` send every function on it too.

use std::fmt::Debug;
use std::thread;

use super::*;
use crate::codec::Keyspace;
use crate::expr::{Call, Column, Expr, Function};
use crate::ids::{ColumnId, FilterId, IndexId, OperatorId, TableId};
use crate::operators::join::{JoinKey, JoinKind, JoinSpec, JoinStrategy, Lead, Side};
use crate::operators::{STACK_BYTES, Step};
use crate::task::{ScanOrder, Task, TaskOp};
use crate::types::{Coding, Collation, DataType, Decimal, Labels, TimeZone, Value, Weights};

const COLUMN: Column = Column { id: ColumnId(7), ty: DataType::Bool };

fn assert_travels<T: Wire<Proto: Message + Default> + PartialEq + Debug>(value: &T) {
    assert_eq!(&decode::<T>(encode(value)).unwrap(), value);
}

fn scan() -> Task {
    let space = Keyspace { table: TableId(1), index: IndexId::PRIMARY };
    Task::scan(space, Vec::new(), ScanOrder::Descending)
}

#[test]
fn every_kind_of_value_and_type_travels() {
    let labels = Labels::new(vec!["a".into(), "b".into()], Collation::Weighted(Weights::General));
    let (labels, most) = (labels.unwrap(), 10_i128.pow(38) - 1);
    for value in [
        Value::Null,
        Value::Bool(false),
        Value::Int(i64::MIN),
        Value::UInt(u64::MAX),
        Value::Decimal(Decimal { units: most, scale: 30 }),
        Value::Decimal(Decimal { units: -most, scale: 0 }),
        Value::Decimal(Decimal { units: -1, scale: 2 }),
        Value::Float(0.1),
        Value::Double(f64::MIN_POSITIVE),
        Value::Text(String::new()),
        Value::Collated("é".into(), Weights::Unicode1400),
        Value::Binary(vec![0, 0xff]),
        Value::Date(-crate::types::DAY),
        Value::DateTime { micros: -1, fsp: 6 },
        Value::Time { micros: 5, fsp: 6 },
        Value::Coded(2, Coding::Enum(labels)),
        Value::Coded(3, Coding::Set(labels)),
        Value::Coded(u64::MAX, Coding::Bits(64)),
        Value::Json("[1]".into()),
    ] {
        assert_travels(&value);
        assert_travels(&value.data_type());
        assert_travels(&Expr::null(value.data_type()));
    }
    for zone in ["-13:59", "+14:00", "europe/paris"] {
        assert_travels(&TimeZone::parse(zone.as_bytes()).unwrap());
    }
}

#[test]
fn an_error_travels_by_its_number() {
    let error = Code::DuplicateEntry.error("twice");
    assert_eq!(error.to_proto().number, 1062);
    assert_travels(&error);
    let strange = Error::from_proto(pb::Error { number: 70_000, message: "new".into() });
    assert_eq!(strange.unwrap(), Code::Unknown.error("Error 70000: new"));
}

#[test]
fn a_joins_inputs_keep_their_sides() {
    let key = JoinKey { left: COLUMN.into(), right: Expr::boolean(true), null_safe: true };
    let spec = JoinSpec {
        kind: JoinKind::Mark { column: COLUMN, negated: true },
        keys: vec![key],
        conditions: vec![Expr::and([COLUMN.into(), Expr::from(COLUMN).is_null()])],
        null_aware_keys: Vec::new(),
        null_aware_conditions: vec![COLUMN.into()],
        right: vec![COLUMN],
        output: Vec::new(),
    };
    let filters = vec![(FilterId(3), 0)];
    let lead = Some(Lead { side: Side::Left, max_rows: usize::MAX, filters, is_steady: true });
    let op = TaskOp::Join(Box::new(spec), JoinStrategy { build: Side::Right, lead });
    let inputs = vec![scan().then(Step::Limit { offset: 1, count: 2 }), scan()];
    assert_travels(&Task { id: OperatorId(9), op, inputs });
}

#[test]
fn an_expression_travels_up_to_the_greatest_depth() {
    let negate =
        |arg| Expr::Call(Call { function: Function::Not, args: vec![arg], ty: DataType::Bool });
    let check = move || {
        let deepest = (1..MAX_DEPTH).fold(Expr::from(COLUMN), |arg, _| negate(arg));
        assert!(decode::<Expr>(encode(&deepest)).unwrap() == deepest);
        let refused = decode::<Expr>(encode(&negate(deepest))).err();
        assert_eq!(refused.map(|error| error.code), Some(Code::TooDeep));
    };
    thread::Builder::new().stack_size(STACK_BYTES).spawn(check).unwrap().join().unwrap();
}

#[test]
fn nodes_that_form_no_tree_are_refused() {
    let nodes = Expr::from(COLUMN).is_null().to_proto().nodes;
    for wrong in [&[][..], &[1], &[0, 0], &[0, 0, 1]] {
        let nodes = wrong.iter().map(|&position| nodes[position].clone()).collect();
        let error = Expr::from_proto(pb::Expr { nodes }).unwrap_err();
        assert!(error.message.contains("bad message"), "{error}");
    }
}

#[test]
fn impossible_types_and_values_are_refused() {
    use pb::data_type::Kind;
    for (kind, digits) in [(Kind::Decimal, 39), (Kind::Time, 7), (Kind::Bit, 0), (Kind::Bit, 65)] {
        let ty = pb::DataType { kind: kind.into(), digits, ..<_>::default() };
        assert!(DataType::from_proto(ty).is_err(), "{kind:?}({digits})");
    }
    let not_a_number = pb::Value { kind: Some(pb::value::Kind::Double(f64::NAN)) };
    assert!(Value::from_proto(not_a_number).is_err());
    assert!(crate::ids::ShardId::from_proto(1 << 16).is_err());
}
