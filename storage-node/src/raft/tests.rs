//! openraft's own tests of a log and a state machine, on ours.

use std::sync::Arc;

use openraft::StorageError;
use openraft::testing::log::{StoreBuilder, Suite};
use tempfile::TempDir;
use unnestdb_common::ids::ShardId;

use super::Types;
use super::log::Log;
use super::machine::Machine;
use super::writer::Writer;
use crate::cache::Limits;
use crate::node::Node;

struct Builder;

impl StoreBuilder<Types, Log, Machine, TempDir> for Builder {
    async fn build(&self) -> Result<(TempDir, Log, Machine), StorageError<Types>> {
        let directory = tempfile::tempdir().unwrap();
        let node = Node::for_tests(directory.path(), Limits::new(0));
        let shard = node.host(ShardId(1), 0).unwrap();
        let writer = Arc::new(Writer::start(node.engine.clone()).unwrap());
        let log = Log::open(shard.id, node.engine.clone(), writer).unwrap();
        Ok((directory, log, Machine::open(shard).unwrap()))
    }
}

#[tokio::test]
async fn the_log_and_the_machine_pass_openrafts_suite() {
    Suite::test_all(Builder).await.unwrap();
}
