//! Prints the measurements of EXPLAIN ANALYZE.

use std::time::Duration;

use unnestdb_common::operators::Stats;

use crate::executor::Choice;
use crate::kv::ReadStats;

/// What an operator's `execution info` says after its time and loops. `read` is for a reader.
pub fn details(stats: &Stats, read: Option<&ReadStats>, choices: &[Choice]) -> String {
    let counts = [
        ("threads", stats.threads),
        ("bytes spilled", stats.spilled),
        ("cached rows", stats.cached_rows),
        ("rows dropped by runtime filters", stats.filtered_rows),
    ];
    let counts = counts.into_iter().filter(|(_, count)| *count > 0);
    let traffic = read.map(|read| [("requests", read.requests), ("bytes received", read.bytes())]);
    let counts = counts.chain(traffic.into_iter().flatten());
    let choices = choices.iter().map(|choice| match choice {
        Choice::IndexLookups => ", chose:index lookups",
        Choice::Scan => ", chose:scan",
        Choice::JoinAtRoot => ", chose:join at root",
    });
    counts
        .map(|(name, count)| format!(", {name}:{count}"))
        .chain(choices.map(str::to_owned))
        .collect()
}

pub fn duration(time: Duration) -> String {
    format!("{time:.1?}")
}

pub fn memory(bytes: u64) -> String {
    match bytes {
        0 => "N/A".to_owned(),
        1..1024 => format!("{bytes} Bytes"),
        1024..1_048_576 => format!("{:.1} KB", bytes as f64 / 1024.0),
        _ => format!("{:.1} MB", bytes as f64 / 1_048_576.0),
    }
}
