//! A statement can be stopped while it waits for its client, and the session stays usable.

use crate::harness::{Client, Playground, RawClient, eventually};

/// Some 500 MB, which no buffer holds.
const LONG_RESULT: &str = "SELECT REPEAT('x', 2000), a.id FROM t a, t b";

fn start() -> (Playground, Client) {
    let cluster = Playground::start();
    let mut client = cluster.client();
    client.create_numbers("t", 500);
    (cluster, client)
}

fn running(client: &mut Client, start: &str) -> Option<String> {
    let sql = format!("SELECT id FROM information_schema.PROCESSLIST WHERE info LIKE '{start}%'");
    client.query(&sql).concat().pop()
}

/// Lets the statement run until its client's buffers are full, and then until it has ended.
fn kill(client: &mut Client, how: &str, start: &str) {
    let id = eventually(|| running(client, start));
    client.script(&format!("SELECT SLEEP(1); KILL {how} {id}"));
    eventually(|| running(client, start).is_none().then_some(()));
}

fn raw_client(cluster: &Playground) -> RawClient {
    let (mut raw, mut login) = (RawClient::connect(cluster), RawClient::login());
    // The flag LOCAL_FILES.
    login[0] = 0x80;
    raw.ask(1, &login).unwrap();
    raw.ask(0, b"\x02test").unwrap();
    raw
}

fn read_until_error(raw: &mut RawClient) -> u16 {
    let mut packets = std::iter::repeat_with(|| raw.read());
    let error = packets.find(|packet| packet[0] == 0xff).unwrap();
    u16::from_le_bytes([error[1], error[2]])
}

#[test]
fn a_result_that_a_mysql_client_does_not_read() {
    let (cluster, mut client) = start();
    let mut raw = raw_client(&cluster);
    raw.send(0, format!("\x03{LONG_RESULT}").as_bytes());
    kill(&mut client, "QUERY", "SELECT REPEAT");
    assert_eq!(read_until_error(&mut raw), 1317);

    raw.ask(0, b"\x03SET max_execution_time = 2000").unwrap();
    raw.send(0, format!("\x03{LONG_RESULT}").as_bytes());
    eventually(|| running(&mut client, "SELECT REPEAT"));
    eventually(|| running(&mut client, "SELECT REPEAT").is_none().then_some(()));
    assert_eq!(read_until_error(&mut raw), 3024);
    assert_eq!(raw.row(b"SELECT 7"), [b"7"]);
}

#[test]
fn a_file_that_a_mysql_client_stops_sending() {
    let (cluster, mut client) = start();
    let mut raw = raw_client(&cluster);
    raw.send(0, b"\x03LOAD DATA LOCAL INFILE 'more' INTO TABLE t");
    assert_eq!(raw.read(), b"\xfbmore");
    raw.send(2, b"500\t0\n");
    kill(&mut client, "QUERY", "LOAD DATA");
    raw.send(3, b"501\t1\n");
    assert_eq!(raw.ask(4, b""), Err(1317));
    assert_eq!(raw.row(b"SELECT COUNT(*) FROM t"), [b"500"]);
}

#[test]
fn a_result_that_a_grpc_client_does_not_read() {
    let (cluster, mut client) = start();
    let mut stalled = cluster.client();
    stalled.script("BEGIN; UPDATE t SET digit = 70 WHERE id = 1");
    let _unread = stalled.stream(stalled.request(LONG_RESULT)).unwrap();
    kill(&mut client, "CONNECTION", "SELECT REPEAT");
    assert_eq!(client.query("SELECT digit FROM t WHERE id = 1 FOR UPDATE NOWAIT"), [["1"]]);
}
