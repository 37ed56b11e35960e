//! What a node tells Prometheus and its log about the requests that it serves.

use std::convert::Infallible;
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use prometheus::{
    HistogramVec, IntCounter, IntGauge, exponential_buckets, register_histogram_vec,
    register_int_counter, register_int_gauge,
};
use unnestdb_common::VALID_METRIC;
use unnestdb_common::ids::QueryId;
use unnestdb_common::protocol::Header;

use crate::node::Node;

const SIZES_INTERVAL: Duration = Duration::from_secs(5);

static REQUEST_SECONDS: LazyLock<HistogramVec> = LazyLock::new(|| {
    let help = "The time of each of the coordinator's requests.";
    let buckets = exponential_buckets(0.0001, 4.0, 10).expect(VALID_METRIC);
    register_histogram_vec!("unnest_node_request_seconds", help, &["kind"], buckets)
        .expect(VALID_METRIC)
});

pub static LINE_REQUESTS: LazyLock<IntCounter> = LazyLock::new(|| {
    let help = "The requests that came on lines, and not over gRPC.";
    register_int_counter!("unnest_node_line_requests_total", help).expect(VALID_METRIC)
});

static DISK_BYTES: LazyLock<IntGauge> = LazyLock::new(|| {
    register_int_gauge!("unnest_node_disk_bytes", "The size of the database's files.")
        .expect(VALID_METRIC)
});

static CACHE_BYTES: LazyLock<IntGauge> = LazyLock::new(|| {
    register_int_gauge!("unnest_node_cache_bytes", "The memory of the column cache.")
        .expect(VALID_METRIC)
});

pub static DAMAGED: LazyLock<IntGauge> = LazyLock::new(|| {
    let help = "1 from when the node finds its data damaged until it is rebuilt.";
    register_int_gauge!("unnest_node_damaged", help).expect(VALID_METRIC)
});

pub static REBUILDS: LazyLock<IntCounter> = LazyLock::new(|| {
    let help = "How often the node has deleted damaged data, to be filled from its peers.";
    register_int_counter!("unnest_node_rebuilds_total", help).expect(VALID_METRIC)
});

pub static SCRUBBED_BYTES: LazyLock<IntCounter> = LazyLock::new(|| {
    let help = "The keys and values that the background scrub has read.";
    register_int_counter!("unnest_node_scrubbed_bytes_total", help).expect(VALID_METRIC)
});

/// Makes the metrics of damage show from the start, so that an alert can be written for them.
pub fn register() {
    LazyLock::force(&DAMAGED);
    LazyLock::force(&REBUILDS);
}

pub fn report_damage(cause: &str) {
    tracing::error!("the node cannot rely on its data: {cause}");
    DAMAGED.set(1);
}

/// A request that is being served. Dropping it reports the request.
pub struct Serving {
    kind: &'static str,
    query: Option<QueryId>,
    start: Instant,
}

impl Serving {
    pub fn start(kind: &'static str, header: Header) -> Self {
        Self { kind, query: header.query, start: Instant::now() }
    }
}

impl Drop for Serving {
    fn drop(&mut self) {
        let (kind, seconds) = (self.kind, self.start.elapsed().as_secs_f64());
        REQUEST_SECONDS.with_label_values(&[kind]).observe(seconds);
        tracing::debug!(query_id = self.query.map(display), kind, seconds, "request");
    }
}

/// Keeps the gauges of sizes up to date.
pub async fn follow_sizes(node: Arc<Node>) -> Infallible {
    loop {
        let node = node.clone();
        let measure = move || {
            DISK_BYTES.set(node.engine.disk_bytes().cast_signed());
            CACHE_BYTES.set(node.cache.bytes().cast_signed());
        };
        tokio::task::spawn_blocking(measure).await.ok();
        tokio::time::sleep(SIZES_INTERVAL).await;
    }
}
