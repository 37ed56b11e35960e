//! A storage node: shards of versioned keys in one RocksDB, and the coprocessor that reads them.
//!
//! A write arrives in `service`, is replicated by `raft`, and is applied by its `shard`'s state
//! machine, which keeps versions through `mvcc` in the `engine`. A read arrives in `scans` or on one
//! of the `lines`, passes its shards' checks and goes through the column `cache` or `mvcc` to the
//! `coprocessor`. A node whose `engine` or `watermarks` show that it has lost data goes into
//! `quarantine`, as its `lifecycle` tells. A directory of an earlier format first passes through
//! `migrate`. This crate knows nothing about SQL text or the catalog.

mod cache;
mod coprocessor;
mod directory;
mod engine;
mod lifecycle;
mod lines;
mod metrics;
mod migrate;
mod mvcc;
mod node;
mod prewrites;
mod quarantine;
mod raft;
mod scans;
mod server;
mod service;
mod shard;
mod staging;
mod watermarks;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;

use unnestdb_common::Error;
use unnestdb_common::protocol::{Answer, MemberCertificate};

pub use lifecycle::serve;

#[derive(Clone, Debug)]
pub struct Config {
    /// Created if it does not exist.
    pub data_dir: PathBuf,
    /// The most memory for the column cache. Zero switches it off.
    pub cache_bytes: usize,
    /// The most memory for RocksDB's block cache and write buffers together.
    pub engine_bytes: usize,
    /// The most threads for one pushed-down task.
    pub threads: usize,
    /// How much of each shard's Raft log is kept for replicas that fall behind.
    pub log_bytes: usize,
    /// With it, only the cluster's members get in. Without it, anyone does.
    pub member: Option<MemberCertificate>,
}

#[derive(Debug, thiserror::Error)]
pub enum ServeError {
    #[error("cannot open the data directory {}: {cause}", path.display())]
    DataDirectory { path: PathBuf, cause: String },
    #[error("cannot go on with the data directory {}: {cause}", path.display())]
    Storage { path: PathBuf, cause: String },
    #[error("cannot use the cluster's certificate: {0}")]
    Certificate(String),
    #[error("cannot serve gRPC")]
    Transport(#[from] tonic::transport::Error),
    #[error("cannot start serving")]
    Start(#[from] std::io::Error),
}

/// Runs work that may wait for the disk.
async fn off_thread<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Error> + Send + 'static,
) -> Result<T, Error> {
    tokio::task::spawn_blocking(work).await.map_err(Error::internal)?
}

/// Runs one request's work, so that a panic fails that request and no other.
fn contain_panic<T>(work: impl FnOnce() -> Answer<T>) -> Answer<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let formatted = panic.downcast_ref::<String>().map(String::as_str);
        let cause = formatted.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no message");
        Err(Error::internal(format!("a storage node's request panicked: {cause}")).into())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_an_error() {
        let error = Error::from(contain_panic::<()>(|| panic!("boom")).unwrap_err());
        assert!(error.message.ends_with("panicked: boom"), "{error}");
    }
}
