//! Damaged statements and packets, from a seed. `FUZZ_SEED` and `FUZZ_ROUNDS` choose another run.

use std::fs;

use rand::prelude::*;
use regex::Regex;

use crate::harness::{Playground, RawClient, project_path};
use crate::slt::records;

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().unwrap())
}

/// Drops, repeats, swaps or replaces a few of the parts.
fn damaged<T: Clone>(parts: &[T], others: &[T], random: &mut StdRng) -> Vec<T> {
    let mut parts = parts.to_vec();
    for _ in 0..random.random_range(1..=2) {
        let [at, other] = [(); 2].map(|()| random.random_range(0..parts.len()));
        match random.random_range(0..5) {
            0 if parts.len() > 1 => drop(parts.remove(at)),
            1 => parts.insert(at, parts[other].clone()),
            2 => parts.swap(at, other),
            3 => parts[at] = parts[other].clone(),
            _ => parts[at] = others.choose(random).unwrap().clone(),
        }
    }
    parts
}

const EXTREMES: &str = "NULL '' 0 -1 18446744073709551615 -9223372036854775808 1e308 0.000001 \
                        '9999-12-31' X'ff' ? @v * DEFAULT (SELECT(1)) (1,2) COUNT(*) '日本'";

/// Each statement of the SQL tests runs as it is, and then damaged, against whatever that has left.
#[test]
fn a_damaged_statement_is_no_internal_error() {
    let mut random = StdRng::seed_from_u64(setting("FUZZ_SEED", 1));
    let token = Regex::new(r"'[^']*'|[@\w.]+|[<>=!:]+|\S").unwrap();
    let is_left_out = Regex::new(r"(?i)sleep|global|mysql\.|recursive|max_execution_time").unwrap();
    let files = fs::read_dir(project_path("integration-tests/sql")).unwrap();
    let mut paths: Vec<_> = files.map(|file| file.unwrap().path()).collect();
    paths.sort();

    let (cluster, mut failures) = (Playground::start(), Vec::new());
    for path in paths.iter().filter(|path| !path.ends_with("large_inputs.slt")) {
        let (mut client, file) = (cluster.client(), fs::read_to_string(path).unwrap());
        client.script("DROP DATABASE IF EXISTS slt; CREATE DATABASE slt; USE slt; SET max_execution_time = 5000");
        let statements = records(&file).into_iter().map(|record| record.sql);
        let statements: Vec<_> = statements.filter(|sql| !is_left_out.is_match(sql)).collect();
        let tokens = |sql| Vec::from_iter(token.find_iter(sql).map(|found| found.as_str()));
        let others: Vec<_> = statements.iter().flat_map(|sql| tokens(sql)).collect();
        let extremes: Vec<_> = EXTREMES.split_whitespace().collect();
        for sql in &statements {
            client.execute(sql).ok();
            for round in 0..setting("FUZZ_ROUNDS", 4) {
                let others = if round % 2 == 0 { &others } else { &extremes };
                let sql = damaged(&tokens(sql), others, &mut random).join(" ").replace(" (", "(");
                let error = client.execute(&sql).err();
                let error = error
                    .filter(|it| it.code == 0 || it.status.message().contains("Internal error"));
                failures
                    .extend(error.map(|error| format!("{sql}\n    {}", error.status.message())));
            }
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

const PREPARE: &[u8] = b"\x16SELECT ?, ?, ?, ?, ?";
/// A LONG, a DATETIME, a VAR_STRING, a NEWDECIMAL and a TIME.
const EXECUTE: &[u8] = b"\x17\x01\0\0\0\0\x01\0\0\0\0\x01\x03\0\x0c\0\xfd\0\xf6\0\x0b\0\
    \x07\0\0\0\x0b\xe8\x07\x02\x1d\x01\x02\x03\x04\0\0\0\x02hi\x04-1.5\x08\x01\x02\0\0\0\x03\x04\x05";
const COMMANDS: [&[u8]; 9] = [
    PREPARE,
    EXECUTE,
    EXECUTE,
    b"\x18\x01\0\0\0\x02\0piece",
    b"\x1a\x01\0\0\0",
    b"\x1b\0\0",
    b"\x03SELECT _binary'\xff\\''; /*!1 */ SELECT `a",
    b"\x11root\0\0test\0\x2e\0mysql_native_password\0",
    b"\x02test",
];

#[test]
fn a_damaged_packet_panics_nothing() {
    let (log, mut random) =
        (tempfile::NamedTempFile::new().unwrap(), StdRng::seed_from_u64(setting("FUZZ_SEED", 1)));
    let cluster = Playground::spawn(Playground::command().stderr(log.reopen().unwrap()));
    let bytes = [0, 1, 4, 7, 11, 12, 0x7f, 0x80, 0xfb, 0xfc, 0xfd, 0xfe, 0xff];
    for _ in 0..100 * setting("FUZZ_ROUNDS", 4) {
        let mut client = RawClient::connect(&cluster);
        client.ask(1, &RawClient::login()).unwrap();
        let mut packets = vec![PREPARE.to_vec()];
        for command in COMMANDS.sample(&mut random, 3) {
            let body = damaged(&command[1..], &bytes, &mut random);
            let length = if random.random_ratio(1, 4) {
                random.random_range(0..body.len())
            } else {
                body.len()
            };
            packets.push([&command[..1], &body[..length]].concat());
        }
        // A refused change of user ends the connection, so nothing may follow one.
        packets.sort_by_key(|packet| packet[0] == 0x11);
        packets.iter().for_each(|packet| client.send(0, packet));
        assert_eq!(client.read()[..5], [0, 1, 0, 0, 0], "the first packet prepares statement 1");
        client.leave();
    }
    let log = fs::read_to_string(log.path()).unwrap();
    assert!(!log.contains("panicked") && !log.contains("Internal error"), "{log}");
}
