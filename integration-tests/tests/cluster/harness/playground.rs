//! An `unnest playground` that lasts as long as a test holds it.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::mpsc::Receiver;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::{Client, PATIENCE, SqlError, output_lines, unnest};

#[derive(Clone, Copy)]
pub struct Node {
    pub pid: Pid,
    pub address: SocketAddr,
}

pub struct Playground {
    pub nodes: Vec<Node>,
    pub coordinator: Pid,
    pub mysql: SocketAddr,
    pub grpc: SocketAddr,
    pub data_dir: PathBuf,
    pub process: Child,
    output: Receiver<String>,
}

impl Playground {
    /// Three nodes with one replica, and temporary data.
    pub fn start() -> Self {
        Self::spawn(Self::command().arg("--replicas=1"))
    }

    /// Three nodes, with data that outlasts them.
    pub fn start_in(data_dir: &Path) -> Self {
        Self::spawn(Self::command().arg("--data-dir").arg(data_dir))
    }

    /// The command for a playground on free ports, which stops even if the test is killed.
    pub fn command() -> Command {
        let mut command = unnest();
        command.args(["playground", "--mysql-port=0", "--grpc-port=0", "--stop-with-stdin"]);
        command.stdin(Stdio::piped());
        command
    }

    /// Starts [`Self::command`], and waits until the cluster can serve.
    pub fn spawn(command: &mut Command) -> Self {
        let mut process = command.stdout(Stdio::piped()).spawn().unwrap();
        let output = output_lines(&mut process);

        let next_line = || output.recv_timeout(PATIENCE).expect("the playground did not start");
        let pid_of = |text: &str| Pid::from_raw(text.parse().unwrap());
        let mut nodes = Vec::new();
        let coordinator = loop {
            match next_line().split(' ').collect::<Vec<_>>()[..] {
                ["storage-node", _, "pid", pid, address] => {
                    nodes.push(Node { pid: pid_of(pid), address: address.parse().unwrap() });
                }
                ["coordinator", "pid", pid] => break pid_of(pid),
                ref line => panic!("unexpected line: {line:?}"),
            }
        };
        let field = |label| next_line().strip_prefix(label).unwrap().to_owned();
        let (mysql, grpc) = (field("mysql ").parse().unwrap(), field("grpc ").parse().unwrap());
        let data_dir = field("data ").into();
        Self { nodes, coordinator, mysql, grpc, data_dir, process, output }
    }

    pub fn endpoint(&self) -> String {
        format!("http://{}", self.grpc)
    }

    /// A new session in the database `test`.
    pub fn client(&self) -> Client {
        Client::at(self.grpc)
    }

    /// `credentials` are `user:password`.
    pub fn log_in(&self, credentials: &str) -> Result<Client, SqlError> {
        Client::connect(self.endpoint().parse().unwrap(), Some(credentials))
    }

    pub fn children(&self) -> Vec<Pid> {
        self.nodes.iter().map(|node| node.pid).chain([self.coordinator]).collect()
    }

    /// Does `kill -9` to a child, and waits until it is dead.
    pub fn kill(&self, child: Pid) {
        kill(child, Signal::SIGKILL).unwrap();
        self.wait_for_death(child);
    }

    /// Waits for the playground to report a child's death, and gives the report.
    pub fn wait_for_death(&self, child: Pid) -> String {
        let mut lines = std::iter::from_fn(|| self.output.recv_timeout(PATIENCE).ok());
        lines
            .find(|line| line.contains(&format!("(pid {child}) ended")))
            .expect("no death reported")
    }

    /// Sends the playground itself a signal, and waits for it to end.
    pub fn end_with(&mut self, signal: Signal) -> ExitStatus {
        // Taken out because `wait` would close it, which is another way to stop the playground.
        let _stdin = self.process.stdin.take();
        kill(Pid::from_raw(self.process.id().cast_signed()), signal).unwrap();
        self.process.wait().unwrap()
    }
}

impl Drop for Playground {
    fn drop(&mut self) {
        drop(self.process.stdin.take());
        self.process.wait().ok();
    }
}
