//! Requests with damaged bytes, from a seed. `FUZZ_SEED` and `FUZZ_ROUNDS` choose another run.

use rand::prelude::*;
use unnestdb_common::context::Canceller;
use unnestdb_common::expr::Comparison;
use unnestdb_common::operators::aggregate::{Aggregate, AggregateFunction, Aggregation};
use unnestdb_common::operators::{SortKey, Step};
use unnestdb_common::protocol::{Header, Identity, Place, ScanRequest};
use unnestdb_common::task::{Task, TaskOp};
use unnestdb_common::wire;

use super::*;
use crate::coprocessor::Run;

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().unwrap())
}

/// `SELECT b, SUM(a + 1) FROM t WHERE a > 3 AND b LIKE 'x%' GROUP BY b ORDER BY 2 LIMIT 5`.
fn task(fields: &[ScanColumn], is_cached: bool) -> Task {
    let [a, b] = [0, 1].map(|at| fields[at].column);
    let conditions = vec![
        Expr::compare(Comparison::Gt, a.into(), Value::Int(3).into()),
        Expr::call("like", vec![b.into(), Value::Text("x%".into()).into()]).unwrap(),
    ];
    let next = Expr::call("plus", vec![a.into(), Value::Int(1).into()]).unwrap();
    let aggregate = Aggregate::new(AggregateFunction::Sum, vec![next], false).unwrap();
    let sum = Column { id: ColumnId(9), ty: aggregate.ty };
    let grouping = Aggregation { groups: vec![(b, b.into())], aggregates: vec![(sum, aggregate)] };
    let keys = vec![SortKey { column: sum, descending: false }];
    let mut scan = Task::scan(space(1), fields.to_vec(), ScanOrder::Any);
    if let TaskOp::Scan(scan) = &mut scan.op {
        scan.cached = is_cached;
    }
    (scan.then(Step::Selection(conditions)).then(Step::HashAgg(grouping))).then(Step::TopN {
        keys,
        offset: 0,
        count: 5,
    })
}

/// Gives the number of batches.
fn run(node: &Node, request: &[u8]) -> Answer<usize> {
    let ((run, parts), mut batches) =
        (Run::admit(node, wire::decode(request)?, 2, Canceller::default())?, 0);
    parts.into_iter().try_for_each(|part| run.execute(node, part, |_| batches += 1))?;
    Ok(batches)
}

#[test]
fn a_damaged_request_is_refused_or_answered() {
    let (fixture, to) =
        (Fixture::new(limits(1 << 20, 8)), Identity { cluster: ClusterId(1), node: NodeId(1) });
    let place = Place {
        identity: to,
        data_shards: 3,
        first_replicas: 1,
        is_founded: true,
        addresses: [].into(),
    };
    fixture.node.store_place(place).unwrap();
    let row = |id| (id, Some(vec![Value::Int(id), Value::Text(format!("x{}", id % 7))]));
    fixture.commit(space(1), &Vec::from_iter((0..60).map(row)));

    let fields = fields(&[DataType::Text]);
    let ScanJob { shards, snapshot, .. } = fixture.job(space(1), &fields);
    let mut random = StdRng::seed_from_u64(setting("FUZZ_SEED", 1));
    for is_cached in [false, true] {
        let request = wire::encode(&ScanRequest {
            unresolved: <_>::default(),
            header: Header { to, epoch: EPOCH, query: None },
            snapshot,
            min_applied: SHARDS.map(|id| (id, LogIndex(0))).into(),
            settings: <_>::default(),
            task: task(&fields, is_cached).into(),
            filters: Vec::new(),
            threads: 1,
            scans: [(OperatorId(0), shards.clone())].into(),
        });
        assert_eq!(run(&fixture.node, &request).ok(), Some(1));
        for _ in 0..1000 * setting("FUZZ_ROUNDS", 4) {
            let mut damaged = request.to_vec();
            for _ in 0..random.random_range(1..=2) {
                let most = if random.random() { 12 } else { u8::MAX };
                *damaged.choose_mut(&mut random).unwrap() = random.random_range(0..=most);
            }
            run(&fixture.node, &damaged).ok();
        }
        assert_eq!(run(&fixture.node, &request).ok(), Some(1));
    }
}
