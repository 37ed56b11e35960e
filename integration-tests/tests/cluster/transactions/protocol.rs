//! Speaks to a node with nothing but the messages that are generated from the .proto files.

use unnestdb_common::codec::BatchDecoder;
use unnestdb_common::expr::Column;
use unnestdb_common::ids::ColumnId;
use unnestdb_common::types::{DataType, Value};
use unnestdb_proto::Encoded;
use unnestdb_proto::storage::coprocessor_client::CoprocessorClient;
use unnestdb_proto::storage::{
    self as pb, PROTOCOL_VERSION, aggregate_function, data_type, expr_node, function, operator,
    refusal, step, value,
};

use super::fixture::{Nodes, store};

fn of_kind(kind: data_type::Kind) -> Option<pb::DataType> {
    Some(pb::DataType { kind: kind.into(), ..<_>::default() })
}

fn column(id: u32) -> Option<pb::Column> {
    Some(pb::Column { id, r#type: of_kind(data_type::Kind::Int) })
}

fn read(column: u32) -> pb::ExprNode {
    let kind = Some(expr_node::Kind::Column(column));
    pb::ExprNode { r#type: of_kind(data_type::Kind::Int), kind, args: 0 }
}

fn integer(value: i64) -> pb::ExprNode {
    let literal = expr_node::Kind::Literal(pb::Value { kind: Some(value::Kind::Int(value)) });
    pb::ExprNode { kind: Some(literal), ..<_>::default() }
}

fn binary(function: function::Kind, result: data_type::Kind) -> pb::ExprNode {
    let call = expr_node::Kind::Call(pb::Function { kind: Some(function) });
    pb::ExprNode { r#type: of_kind(result), kind: Some(call), args: 2 }
}

fn step(kind: step::Kind) -> operator::Kind {
    operator::Kind::Step(pb::Step { kind: Some(kind) })
}

/// `SELECT MAX(<function>(value, 1)) FROM t WHERE id <comparison> 10`.
fn task(function: &str, comparison: i32) -> Vec<pb::Operator> {
    let null = Some(pb::Value { kind: Some(value::Kind::Null(value::Null {})) });
    let field = |id| pb::ScanColumn { column: column(id), field: id, missing: null.clone() };
    let scan = pb::TableScan {
        space: Some(pb::Keyspace { table: 1, index: 0 }),
        columns: vec![field(0), field(1)],
        ..<_>::default()
    };
    let compare = binary(function::Kind::Compare(comparison), data_type::Kind::Bool);
    let conditions = vec![pb::Expr { nodes: vec![read(0), integer(10), compare] }];
    let call = binary(function::Kind::Builtin(function.into()), data_type::Kind::Int);
    let max = aggregate_function::Kind::Max(aggregate_function::Max {});
    let aggregate = Some(pb::Aggregate {
        function: Some(pb::AggregateFunction { kind: Some(max) }),
        args: vec![pb::Expr { nodes: vec![read(1), integer(1), call] }],
        distinct: false,
        ty: of_kind(data_type::Kind::Int),
    });
    let aggregates = vec![pb::AggregateColumn { column: column(2), aggregate }];
    let kinds = [
        operator::Kind::Scan(scan),
        step(step::Kind::Selection(step::Selection { conditions })),
        step(step::Kind::HashAgg(pb::Aggregation { groups: Vec::new(), aggregates })),
    ];
    (0..).zip(kinds).map(|(id, kind)| pb::Operator { id, kind: Some(kind) }).collect()
}

/// One node with one data shard, and in it the rows `(id, 100 * id)` for ids from 0 to 49.
fn filled() -> Nodes {
    let nodes = Nodes::start(1);
    store(&nodes.connect_with(1).unwrap(), (0..50).map(|id| (id, 100 * id))).unwrap();
    nodes
}

fn run(
    nodes: &Nodes,
    protocol_version: u32,
    operators: Vec<pb::Operator>,
) -> Vec<pb::ScanResponse> {
    let prefix = |index| vec![0, 0, 0, 1, 0, 0, 0, index].into();
    let (shard, spans) = (1, vec![pb::Span { start: prefix(0), end: prefix(1) }]);
    let shards = vec![pb::ShardScan { shard, spans, writes: Vec::new() }];
    let to = Some(nodes.identity_of(0));
    let request = pb::ScanRequest {
        header: Some(pb::Header { protocol_version, to, epoch: 1, query: None }),
        snapshot: 1 << 20,
        min_applied: [(shard, 1)].into(),
        settings: Some(pb::Settings {
            time_zone: Some(pb::TimeZone { kind: Some(pb::time_zone::Kind::Offset(0)) }),
            allowance: Some(pb::Allowance::default()),
            ..<_>::default()
        }),
        task: Some(pb::Task { operators }),
        scans: vec![pb::ScanRanges { operator: 0, shards }],
        ..<_>::default()
    };
    nodes.runtime.block_on(async {
        let mut client = CoprocessorClient::connect(nodes.list[0].url()).await.unwrap();
        let mut stream = client.scan(Encoded::new(&request)).await.unwrap().into_inner();
        let mut responses = Vec::new();
        while let Some(response) = stream.message().await.unwrap() {
            responses.push(response);
        }
        responses
    })
}

#[test]
fn a_node_runs_a_task_that_is_built_from_the_messages_alone() {
    let responses = run(&filled(), PROTOCOL_VERSION, task("plus", pb::Comparison::Lt.into()));
    let pieces = responses.iter().map(|it| it.piece.as_ref().unwrap_or_else(|| panic!("{it:?}")));
    let [first, last] = pieces.collect::<Vec<_>>()[..] else { panic!("{responses:?}") };
    assert_eq!(last.batch, None);
    let decoder = BatchDecoder::new(&[Column { id: ColumnId(2), ty: DataType::Int }]);
    assert_eq!(decoder.decode(first.batch.as_ref().unwrap()).unwrap().row(0), [Value::Int(901)]);
    let figures = &first.progress.as_ref().unwrap().operators;
    let selected = figures.iter().find(|figures| figures.operator == 1).unwrap();
    assert_eq!(selected.stats.unwrap().rows, 10);
}

#[test]
fn a_node_refuses_what_it_does_not_know() {
    let (nodes, less) = (filled(), pb::Comparison::Lt.into());
    let with_last = |kind| [task("plus", less), vec![pb::Operator { id: 9, kind }]].concat();
    for (operators, words) in [
        (task("frobnicate", less), "a function 'frobnicate'"),
        (task("plus", 99), "a value 99 of Comparison"),
        (with_last(None), "an operator"),
        (with_last(Some(operator::Kind::Step(pb::Step { kind: None }))), "an operator"),
    ] {
        let responses = run(&nodes, PROTOCOL_VERSION, operators);
        let Some(refusal::Kind::Rejected(error)) = responses[0].refusal.clone().unwrap().kind
        else {
            panic!("{responses:?}");
        };
        assert_eq!(error.number, 1235);
        assert!(error.message.contains(&format!("{words} that this version")), "{error:?}");
    }
}

#[test]
fn a_node_refuses_another_version_of_the_protocol() {
    let (nodes, later) = (filled(), PROTOCOL_VERSION + 1);
    let heartbeat = nodes.heartbeat(0, later);
    assert_eq!((heartbeat.protocol_version, heartbeat.description), (PROTOCOL_VERSION, None));
    let scan = run(&nodes, later, task("frobnicate", 99)).remove(0);
    for refusal in [heartbeat.refusal, scan.refusal] {
        let Some(refusal::Kind::Unavailable(error)) = refusal.clone().unwrap().kind else {
            panic!("{refusal:?}");
        };
        assert!(error.message.contains(&format!("version {later} of the storage protocol")));
    }
}
