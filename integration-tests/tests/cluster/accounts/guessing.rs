//! Repeated failed log-ins are slowed down.

use std::thread;

use base64::prelude::{BASE64_STANDARD, Engine};
use itertools::Itertools;
use tonic::Request;
use unnestdb_proto::sql::sql_client::SqlClient;
use unnestdb_proto::sql::{AUTHORIZATION_KEY, OpenSessionRequest};

use super::log_in;
use crate::harness::{Playground, RawClient, SqlError, block_on, eventually};

const GUESSES: usize = 40;

/// Of guesses that are made at once, the first five are answered and then fewer and fewer.
fn check_slowed(guess: impl Fn() -> u16 + Sync) {
    let codes = thread::scope(|scope| {
        let guesses = Vec::from_iter((0..GUESSES).map(|_| scope.spawn(&guess)));
        guesses.into_iter().map(|guess| guess.join().unwrap()).counts()
    });
    assert_eq!(codes[&1045] + codes[&1129], GUESSES, "{codes:?}");
    assert!((5..GUESSES / 2).contains(&codes[&1045]), "{codes:?}");
}

#[test]
fn guesses_in_parallel_take_turns_on_both_protocols() {
    let cluster = Playground::start();
    cluster.client().query(
        "CREATE USER ann IDENTIFIED BY 'right', bob IDENTIFIED WITH mysql_native_password BY 'right'",
    );
    let (channel, address) = (cluster.client().channel, cluster.mysql);
    check_slowed(|| {
        let mut request = Request::new(OpenSessionRequest::default());
        let basic = format!("Basic {}", BASE64_STANDARD.encode("ann:wrong"));
        request.metadata_mut().insert(AUTHORIZATION_KEY, basic.parse().unwrap());
        let refusal = block_on(SqlClient::new(channel.clone()).open_session(request)).unwrap_err();
        SqlError::from(refusal).code
    });
    let login = [&RawClient::login()[..32], b"bob\0\x14", &[7; 20]].concat();
    check_slowed(|| RawClient::at(address).unwrap().ask(1, &login).unwrap_err());
    assert_eq!(log_in(&cluster, "root", ""), Ok("root@%".into()));
    eventually(|| cluster.log_in("ann:right").ok());
}

/// Being asked for the password would tell that the scramble was wrong, and the client could leave.
#[test]
fn a_wrong_scramble_counts_though_the_client_hangs_up() {
    let cluster = Playground::start();
    cluster.client().query("CREATE USER ann IDENTIFIED BY 'right'");
    let mut login =
        [&RawClient::login()[..32], b"ann\0\x20", &[7; 32], b"caching_sha2_password\0"].concat();
    // The flag PLUGIN_AUTH.
    login[2] = 8;
    let address = cluster.mysql;
    check_slowed(|| {
        let mut client = RawClient::at(address).unwrap();
        client.send(1, &login);
        match client.read()[..] {
            [1, 4] => 1045,
            [0xff, low, high, ..] => u16::from_le_bytes([low, high]),
            ref packet => panic!("unexpected packet {packet:?}"),
        }
    });
}
