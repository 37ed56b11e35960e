//! What the coordinator counts for Prometheus. docs/guides/operations.md lists it.

use std::sync::LazyLock;

use prometheus::{
    HistogramVec, IntCounter, IntCounterVec, IntGauge, exponential_buckets, register_histogram_vec,
    register_int_counter, register_int_counter_vec, register_int_gauge,
};

const VALID: &str = "a metric has a valid name of its own";

pub static STATEMENT_SECONDS: LazyLock<HistogramVec> = LazyLock::new(|| {
    let help = "The time of each statement, failed or not.";
    let buckets = exponential_buckets(0.000_25, 2.0, 20).expect(VALID);
    register_histogram_vec!("unnest_statement_seconds", help, &["kind"], buckets).expect(VALID)
});

pub static STATEMENT_ERRORS: LazyLock<IntCounterVec> = LazyLock::new(|| {
    let help = "Statements that failed, by MySQL's error number.";
    register_int_counter_vec!("unnest_statement_errors_total", help, &["code"]).expect(VALID)
});

pub static SLOW_STATEMENTS: LazyLock<IntCounter> = LazyLock::new(|| {
    let help = "Statements that went into the slow-query log.";
    register_int_counter!("unnest_slow_statements_total", help).expect(VALID)
});

pub static SESSIONS: LazyLock<IntGauge> = LazyLock::new(|| {
    register_int_gauge!("unnest_sessions", "Sessions that are open, over either protocol.")
        .expect(VALID)
});

pub static REFUSED_LOGINS: LazyLock<IntCounter> = LazyLock::new(|| {
    register_int_counter!("unnest_refused_logins_total", "Log-ins that were refused.").expect(VALID)
});

pub static GC_ROUNDS: LazyLock<IntCounter> = LazyLock::new(|| {
    let help = "Rounds of garbage collection that had commits to look at.";
    register_int_counter!("unnest_gc_rounds_total", help).expect(VALID)
});

pub static NODE_FAILURES: LazyLock<IntCounterVec> = LazyLock::new(|| {
    let help = "Requests that a storage node did not answer.";
    register_int_counter_vec!("unnest_node_failures_total", help, &["node"]).expect(VALID)
});

/// Makes the metrics without labels show from the start, and not only once they have moved.
pub fn register() {
    LazyLock::force(&SLOW_STATEMENTS);
    LazyLock::force(&SESSIONS);
    LazyLock::force(&REFUSED_LOGINS);
}
