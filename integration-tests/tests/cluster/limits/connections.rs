//! A coordinator that has no room for a client tells it so, and goes on serving the others.

use std::process::{Command, Stdio};

use crate::harness::{Playground, RawClient, eventually};

/// A playground whose processes have this hard limit on open files.
fn start_with_files(limit: u32) -> Playground {
    unnestdb_common::open_files::raise_limit().unwrap();
    let (playground, mut shell) = (Playground::command(), Command::new("sh"));
    shell.arg("-c").arg(format!("ulimit -n {limit} && exec \"$0\" \"$@\""));
    shell.arg(playground.get_program()).args(playground.get_args());
    Playground::spawn(shell.stdin(Stdio::piped()))
}

fn log_in(cluster: &Playground) -> Result<RawClient, u16> {
    let mut client = RawClient::at(cluster.mysql)?;
    client.ask(1, &RawClient::login()).map(|_| client)
}

/// The clients that get in before the first is refused.
fn fill<C>(connect: impl Fn() -> Result<C, u16>) -> Vec<C> {
    let refused = |code: u16| assert_eq!(code, 1040);
    let clients = Vec::from_iter((0..2100).map_while(|_| connect().map_err(refused).ok()));
    assert!(clients.len() < 2100);
    clients
}

#[test]
fn under_a_low_limit_on_files_both_ports_refuse_and_statements_still_run() {
    let cluster = start_with_files(1024);
    let mut first = cluster.client();
    first.create_numbers("t", 20_000);
    let over_mysql = fill(|| log_in(&cluster));
    let over_grpc = fill(|| cluster.log_in("root:").map_err(|error| error.code));
    assert!(over_mysql.len() > 300 && !over_grpc.is_empty());
    // More than can be refused at once, and none of them hangs up.
    let refused =
        Vec::from_iter((0..200).map(|_| std::net::TcpStream::connect(cluster.grpc).unwrap()));
    assert_eq!(cluster.log_in("root:").unwrap_err().code, 1040);
    assert_eq!(log_in(&cluster).err(), Some(1040));

    first.query("SET tidb_mem_quota_query = 200000");
    let spilling = "SELECT COUNT(*) FROM t a JOIN t b ON CONCAT(a.id, 'x') = CONCAT(b.id, 'x')";
    assert_eq!(first.query(spilling), [["20000"]]);
    drop((over_mysql, refused));
    eventually(|| log_in(&cluster).ok());
    eventually(|| cluster.log_in("root:").ok());
}

#[test]
fn with_enough_files_a_port_takes_max_connections() {
    let cluster = start_with_files(4096);
    let mut clients = fill(|| log_in(&cluster));
    assert_eq!(clients.len(), 2048);
    assert_eq!(clients[0].row(b"SELECT @@max_connections"), [b"2048"]);
}
