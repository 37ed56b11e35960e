use std::collections::BTreeMap;
use std::iter::empty;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use unnestdb_common::context::Settings;
use unnestdb_common::quota::Allowance;

use super::*;

fn key(number: u32) -> Bytes {
    Bytes::copy_from_slice(&number.to_be_bytes())
}

fn shard_of(number: u32) -> ShardId {
    ShardId(1 + (number % 3) as u16)
}

#[test]
fn runs_agree_with_a_map_through_merges_spills_and_rollbacks() {
    for memory in [0, 64 << 10] {
        let allowance = Allowance { memory, ..Allowance::default() };
        let context = Context::new(Settings { allowance, ..<_>::default() }, <_>::default());
        let (mut random, mut runs) = (StdRng::seed_from_u64(memory), Runs::default());
        let (mut model, mut saved) = (BTreeMap::<(ShardId, Bytes), Entry>::new(), None);
        for round in 0..100 {
            let mut writes = BTreeMap::new();
            for _ in 0..random.random_range(1..200) {
                let number = random.random_range(0..5000);
                let value = vec![round as u8; random.random_range(0..100)];
                let value = random.random_bool(0.8).then(|| value.into());
                let entry = Entry { key: key(number), value, base: Timestamp(round) };
                writes.insert((shard_of(number), key(number)), entry);
            }
            for (place, entry) in &writes {
                model.entry(place.clone()).or_insert(entry.clone()).value = entry.value.clone();
            }
            let entries = writes.into_iter().map(|((shard, _), entry)| (shard, entry));
            runs.push(entries.collect(), &context).unwrap();
            if round == 30 {
                saved = Some((runs.pin(), model.clone()));
            } else if let Some((pinned, earlier)) = saved.take_if(|_| round == 60) {
                runs.truncate(pinned);
                model = earlier;
            }
        }
        assert!(runs.runs.len() < 40);
        assert_eq!(runs.runs.iter().any(|run| run.resident_bytes == 0), memory > 0);
        for number in 0..5000 {
            let expected = model.get(&(shard_of(number), key(number))).map(|it| it.value.clone());
            assert_eq!(runs.get(shard_of(number), &key(number)), Ok(expected));
        }
        let spans = [(0, 1), (7, 9), (9, 1500), (1502, 1503), (4000, 9000)];
        let spans = spans.map(|(start, end)| Span { start: key(start), end: key(end) });
        for shard in runs.shards() {
            let all = model.iter().filter(|((own, _), _)| *own == shard).map(|(_, it)| it.clone());
            assert!(runs.scan(shard, None, empty()).map(Result::unwrap).eq(all.clone()));
            let within = all.filter(|it| spans.iter().any(|s| s.start <= it.key && it.key < s.end));
            assert!(runs.scan(shard, Some(&spans), empty()).map(Result::unwrap).eq(within));
        }
    }
}
