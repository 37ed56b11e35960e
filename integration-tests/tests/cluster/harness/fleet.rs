//! A cluster of three nodes, whose processes can be killed, started again and added to.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::Command;

use tempfile::TempDir;

use super::{Client, Server, eventually, unnest};

pub struct Fleet {
    /// `None` for a node that has been killed.
    pub nodes: Vec<(Option<Server>, SocketAddr)>,
    pub coordinator: Option<Server>,
    pub grpc: SocketAddr,
    folder: TempDir,
    replicas: u8,
}

impl Fleet {
    pub fn start() -> Self {
        Self::with_replicas(3)
    }

    pub fn with_replicas(replicas: u8) -> Self {
        let (grpc, folder) = (([127, 0, 0, 1], 0).into(), tempfile::tempdir().unwrap());
        let mut fleet = Self { nodes: Vec::new(), coordinator: None, grpc, folder, replicas };
        (0..3).for_each(|_| _ = fleet.start_new_node());
        fleet.serve_from(fleet.spawn_coordinator());
        fleet
    }

    /// It knows only the first three nodes.
    pub fn spawn_coordinator(&self) -> Server {
        let mut command = unnest();
        command.args([
            "coordinator",
            "--shards=4",
            &format!("--replicas={}", self.replicas),
            "--mysql-port=0",
            "--grpc-port=0",
        ]);
        Server::spawn(command.args(self.nodes[..3].iter().map(|(_, at)| format!("--nodes={at}"))))
    }

    /// Waits until this coordinator is the active one.
    pub fn serve_from(&mut self, coordinator: Server) {
        coordinator.address("mysql");
        self.grpc = coordinator.address("grpc");
        self.coordinator = Some(coordinator);
    }

    pub fn start_new_node(&mut self) -> SocketAddr {
        self.nodes.push((None, ([127, 0, 0, 1], 0).into()));
        self.start_node(self.nodes.len());
        self.nodes[self.nodes.len() - 1].1
    }

    /// Nodes count from 1. The log is so short that one that falls behind needs an image.
    pub fn start_node(&mut self, number: usize) {
        let mut command = unnest();
        command
            .args(["storage-node", "--raft-log-size=32KiB", "--data-dir"])
            .arg(self.data_dir(number));
        let node = Server::spawn(command.arg(format!("--listen={}", self.nodes[number - 1].1)));
        let address = node.address("storage-node");
        self.nodes[number - 1] = (Some(node), address);
    }

    pub fn node(&self, number: usize) -> &Server {
        self.nodes[number - 1].0.as_ref().unwrap()
    }

    pub fn kill_node(&mut self, number: usize) {
        self.nodes[number - 1].0 = None;
    }

    pub fn data_dir(&self, number: usize) -> PathBuf {
        self.folder.path().join(format!("node-{number}"))
    }

    pub fn client(&self) -> Client {
        Client::at(self.grpc)
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = unnest();
        command.args(arguments).arg(format!("--endpoint={}", self.grpc));
        command
    }

    /// Waits until every shard has all its replicas in step, and the nodes have these numbers of them.
    pub fn wait_until_whole(&self, is_spread: impl Fn(&[u32]) -> bool) {
        let mut client = self.client();
        eventually(|| {
            let shards = client.query("SHOW CLUSTER SHARDS");
            let nodes = client.query("SHOW CLUSTER NODES");
            let counts: Vec<_> = nodes.iter().map(|node| node[3].parse().unwrap()).collect();
            (shards.iter().all(|shard| shard[2] == "up") && is_spread(&counts)).then_some(())
        });
    }
}
