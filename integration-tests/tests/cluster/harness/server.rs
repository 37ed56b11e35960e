//! Servers that are started one by one, as an operator starts them.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::mpsc::Receiver;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;
use tempfile::{NamedTempFile, TempDir};
use tonic::transport::{Certificate, ClientTlsConfig, Endpoint};

use super::{Client, PATIENCE, SqlError, eventually, output_lines, stdout_of, unnest};

/// It logs in JSON at the level `debug`, has a monitoring port, and is killed when it is dropped.
pub struct Server {
    process: Child,
    output: Receiver<String>,
    log: NamedTempFile,
    pub metrics: SocketAddr,
}

impl Server {
    pub fn spawn(command: &mut Command) -> Self {
        let log = NamedTempFile::new().unwrap();
        command.args([
            "--stop-with-stdin",
            "--log=debug",
            "--log-format=json",
            "--metrics-listen=127.0.0.1:0",
        ]);
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(log.reopen().unwrap());
        let mut process = command.spawn().unwrap();
        let output = output_lines(&mut process);
        let mut server = Self { process, output, log, metrics: ([127, 0, 0, 1], 0).into() };
        server.metrics = server.address("metrics");
        server
    }

    /// The address on the next line that it prints.
    pub fn address(&self, label: &str) -> SocketAddr {
        let line = self.output.recv_timeout(PATIENCE).unwrap_or_else(|_| panic!("{}", self.log()));
        line.strip_prefix(label).unwrap().trim().parse().unwrap()
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(self.log.path()).unwrap()
    }

    /// Waits for an event whose field has this value.
    pub fn event(&self, field: &str, value: &str) -> Value {
        eventually(|| {
            let log = self.log();
            let whole_lines = log.split_inclusive('\n').filter(|line| line.ends_with('\n'));
            let mut events = whole_lines.map(|line| serde_json::from_str::<Value>(line).unwrap());
            events.find(|event| event[field] == value)
        })
    }

    /// The status and the body of an answer from its monitoring port.
    pub fn get(&self, path: &str, token: &str) -> (u16, String) {
        let (mut stream, mut answer) = (TcpStream::connect(self.metrics).unwrap(), String::new());
        let request = format!("GET {path} HTTP/1.0\r\nAuthorization: Bearer {token}\r\n\r\n");
        stream.write_all(request.as_bytes()).unwrap();
        stream.read_to_string(&mut answer).unwrap();
        let (head, body) = answer.split_once("\r\n\r\n").unwrap();
        (head.split(' ').nth(1).unwrap().parse().unwrap(), body.to_owned())
    }

    pub fn health_command(&self) -> Command {
        let mut command = unnest();
        command.arg("health").arg(format!("--metrics-listen={}", self.metrics));
        command
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.process.id().cast_signed()), signal).unwrap();
    }

    pub fn wait(&mut self) -> ExitStatus {
        eventually(|| self.process.try_wait().unwrap())
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.process.kill().and_then(|()| self.process.wait()).ok();
    }
}

/// Two nodes and a coordinator, with all that `unnest secrets` makes.
pub struct Secured {
    pub nodes: Vec<(Server, SocketAddr)>,
    pub coordinator: Server,
    pub mysql: SocketAddr,
    pub grpc: SocketAddr,
    folder: TempDir,
}

impl Secured {
    /// `options` are the coordinator's.
    pub fn start(options: &[&str]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        stdout_of(unnest().arg("secrets").arg(folder.path()));
        let nodes = ["--data-dir=node-1", "--data-dir=node-2"].map(|data_dir| {
            let node = Server::spawn(
                member(&folder, "storage-node").args(["--listen=127.0.0.1:0", data_dir]),
            );
            let address = node.address("storage-node");
            (node, address)
        });
        let (coordinator, mysql, grpc) = start_coordinator(&folder, &nodes, options);
        Self { nodes: nodes.into(), coordinator, mysql, grpc, folder }
    }

    pub fn restart_coordinator(&mut self, options: &[&str]) {
        self.coordinator.signal(Signal::SIGTERM);
        assert!(self.coordinator.wait().success());
        self.start_coordinator(options);
    }

    /// In place of one that has ended.
    pub fn start_coordinator(&mut self, options: &[&str]) {
        (self.coordinator, self.mysql, self.grpc) =
            start_coordinator(&self.folder, &self.nodes, options);
    }

    /// A path in the folder that the servers run in.
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap().trim().to_owned()
    }

    pub fn root(&self) -> Client {
        self.log_in(Some(&format!("root:{}", self.read("client/root-password")))).unwrap()
    }

    pub fn log_in(&self, credentials: Option<&str>) -> Result<Client, SqlError> {
        let tls = ClientTlsConfig::new()
            .ca_certificate(Certificate::from_pem(self.read("client/ca.pem")));
        let endpoint = Endpoint::from_shared(format!("https://{}", self.grpc)).unwrap();
        Client::connect(endpoint.tls_config(tls).unwrap(), credentials)
    }

    /// An `unnest` whose environment has it log in as root.
    pub fn client_command(&self) -> Command {
        let mut command = unnest();
        command.env("UNNEST_ENDPOINT", self.grpc.to_string());
        command.env("UNNEST_TLS_CA", self.path("client/ca.pem"));
        command.env("UNNEST_PASSWORD_FILE", self.path("client/root-password"));
        command
    }
}

fn member(folder: &TempDir, subcommand: &str) -> Command {
    let mut command = unnest();
    command.current_dir(folder.path()).arg(subcommand);
    command.args([
        "--cluster-secret-file=cluster/secret",
        "--metrics-token-file=cluster/metrics-token",
    ]);
    command
}

fn start_coordinator(
    folder: &TempDir,
    nodes: &[(Server, SocketAddr)],
    options: &[&str],
) -> (Server, SocketAddr, SocketAddr) {
    let mut command = member(folder, "coordinator");
    command.args(nodes.iter().map(|(_, address)| format!("--nodes={address}")));
    command.args(["--mysql-port=0", "--grpc-port=0", "--root-password-file=client/root-password"]);
    command.args(["--tls-cert=server/cert.pem", "--tls-key=server/key.pem"]).args(options);
    let coordinator = Server::spawn(&mut command);
    let (mysql, grpc) = (coordinator.address("mysql"), coordinator.address("grpc"));
    (coordinator, mysql, grpc)
}
