//! Real `unnest` processes, and clients for them.
//!
//! ```ignore
//! let cluster = Playground::start();
//! let mut client = cluster.client();
//! assert_eq!(client.query("SELECT 1, NULL"), [["1", "NULL"]]);
//! assert_eq!(client.error("SELECT * FROM missing").code, 1146);
//! ```

mod client;
mod fleet;
mod playground;
mod raw;
mod server;

use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

pub use self::client::{Answer, Client, SqlError, block_on};
pub use self::fleet::Fleet;
pub use self::playground::Playground;
pub use self::raw::RawClient;
pub use self::server::{Secured, Server};

/// Turns a hang into a failure. No test measures time by it.
pub const PATIENCE: Duration = Duration::from_secs(120);

/// A path in the repository.
pub fn project_path(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}

/// The `unnest` that was built together with this test.
pub fn unnest() -> Command {
    let test = std::env::current_exe().unwrap();
    let binary = test.ancestors().nth(2).unwrap().join("unnest");
    assert!(binary.exists(), "{} is missing: test with --workspace", binary.display());
    Command::new(binary)
}

/// The `mariadb` client, set to run `sql`.
pub fn mariadb(address: SocketAddr, user: &str, sql: &str) -> Command {
    let mut command = Command::new("mariadb");
    command.args(["--no-defaults", "--comments", "--batch", "--host=127.0.0.1", "--user", user]);
    command.arg(format!("--port={}", address.port())).args(["-e", sql]);
    command
}

/// Asks again until there is an answer.
#[track_caller]
pub fn eventually<T>(mut attempt: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        if let Some(answer) = attempt() {
            return answer;
        }
        assert!(Instant::now() < deadline, "it never happened");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// A script of the repository, run by the Python that has the test tools.
pub fn python(script: &str) -> Command {
    let interpreter = project_path("target/venv/bin/python");
    assert!(interpreter.exists(), "target/venv is missing: `make test` installs it");
    let mut command = Command::new(interpreter);
    command.arg(project_path(script));
    command
}

/// The lines of a process's standard output, as they come.
fn output_lines(process: &mut Child) -> Receiver<String> {
    let mut lines = BufReader::new(process.stdout.take().unwrap()).lines().map_while(Result::ok);
    let (sender, output) = mpsc::channel();
    std::thread::spawn(move || lines.try_for_each(|line| sender.send(line)));
    output
}

/// Runs a command that must succeed, and gives its standard output.
#[track_caller]
pub fn stdout_of(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    let stdout = String::from_utf8(output.stdout).unwrap();
    assert!(output.status.success(), "{stdout}{}", String::from_utf8_lossy(&output.stderr));
    stdout
}

/// Runs a command that must exit with status 1, and gives its standard error.
#[track_caller]
pub fn failure_of(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    assert_eq!(output.status.code(), Some(1), "{output:?}");
    String::from_utf8(output.stderr).unwrap()
}
