//! The character set that a client names when it logs in, or with SET NAMES.

use crate::harness::{Playground, RawClient, mariadb, stdout_of};

const LATIN1: u8 = 8;
const UTF8MB4: u8 = 45;
/// big5, sjis, gbk, cp932 and gb18030, then ucs2, utf16, swe7, and a number that is none's.
const REFUSED: [u8; 14] = [1, 84, 13, 88, 28, 87, 95, 96, 248, 250, 35, 54, 10, 253];

fn log_in(cluster: &Playground, collation: u8) -> Result<RawClient, u16> {
    let (mut client, mut login) = (RawClient::connect(cluster), RawClient::login());
    // The flags MULTI_STATEMENTS and MULTI_RESULTS.
    (login[2], login[8]) = (3, collation);
    client.ask(1, &login).map(|_| client)
}

fn change_user(client: &mut RawClient, collation: u16) -> Result<u8, u16> {
    client.ask(0, &[&b"\x11root\0\0\0"[..], &collation.to_le_bytes()].concat())
}

#[test]
fn a_character_set_in_which_a_backslash_can_be_part_of_a_character_is_refused() {
    let cluster = Playground::start();
    for collation in REFUSED {
        assert_eq!(log_in(&cluster, collation).err(), Some(1115), "{collation}");
        let mut client = log_in(&cluster, UTF8MB4).unwrap();
        assert_eq!(change_user(&mut client, collation.into()), Err(1115));
    }
    let mut client = log_in(&cluster, UTF8MB4).unwrap();
    assert_eq!(client.ask(0, b"\x03SET NAMES gbk"), Err(1235));
    assert_eq!(client.ask(0, b"\x03SET character_set_client = sjis"), Err(1235));
    assert_eq!(client.ask(0, b"\x03SET GLOBAL character_set_client = latin1"), Err(1235));
    assert_eq!(cluster.client().error("SET NAMES latin1").code, 1235);
    // MariaDB's gbk_chinese_nopad_ci.
    assert_eq!(change_user(&mut client, 1052), Err(1115));
}

#[test]
fn latin1_is_converted_as_text_and_kept_as_bytes() {
    let cluster = Playground::start();
    let (mut client, mut judge) = (log_in(&cluster, LATIN1).unwrap(), cluster.client());
    judge.script("CREATE DATABASE é; CREATE TABLE é.t (ü TEXT, b VARBINARY(9), e ENUM('ß'))");
    client.ask(0, b"\x02\xe9").unwrap();
    client
        .ask(0, b"\x03INSERT INTO t (\xfc, b, e) VALUES ('\x80\xe9', '\xff\x81', '\xdf')")
        .unwrap();
    client
        .ask(0, b"\x03INSERT INTO t VALUES (_utf8mb4'\xe6\x97\xa5', _binary'\xc3\xa9', 1)")
        .unwrap();
    for computed in [&b"SELECT '\xe9'"[..], b"VALUES (IF(1, '\xe9', ''))"] {
        assert_eq!(client.ask(0, &[b"\x03INSERT INTO t (b) ", computed].concat()), Err(1235));
    }
    client.send(0, b"\x16INSERT INTO t VALUES (?, ?, 1)");
    (0..4).for_each(|_| drop(client.read()));
    client.ask(0, b"\x17\x01\0\0\0\0\x01\0\0\0\0\x01\xfd\0\xfd\0\x01\xe4\x01\xe4").unwrap();
    assert_eq!(
        judge.query("SELECT ü, HEX(b), e FROM é.t ORDER BY b"),
        [["日", "C3A9", "ß"], ["ä", "E4", "ß"], ["€é", "FF81", "ß"]]
    );
    assert_eq!(
        client.row(b"SELECT * FROM t WHERE b = '\xff\x81'"),
        [&b"\x80\xe9"[..], b"\xff\x81", b"\xdf"]
    );
    assert_eq!(client.row(b"SELECT \xfc FROM t WHERE b IN ('\xc3\xa9', '')"), [b"?"]);
    let functions =
        b"SELECT HEX(CONCAT(b, '\xe9')), LENGTH('\xe9'), UPPER('\xe9') FROM t WHERE b LIKE '\xe4%'";
    assert_eq!(client.row(functions), [&b"E4E9"[..], b"1", b"\xc9"]);
    client.send(0, b"\x03SELECT \xf1");
    assert!(client.read().windows(3).any(|quoted| quoted == b"'\xf1'"));

    // A password is the bytes that the client will log in with.
    client.ask(0, b"\x03CREATE USER ann IDENTIFIED BY '\xc3\xa9'").unwrap();
    cluster.log_in("ann:é").unwrap();
}

#[test]
fn the_character_set_follows_set_names_a_reset_and_a_change_of_user() {
    let cluster = Playground::start();
    let mut client = log_in(&cluster, LATIN1).unwrap();
    let measure = |client: &mut RawClient| {
        let cells = client.row(b"SELECT @@character_set_client, ' ', CHAR_LENGTH('\xc3\xa9')");
        String::from_utf8(cells.concat()).unwrap()
    };
    assert_eq!(measure(&mut client), "latin1 2");
    client.ask(0, b"\x03SET NAMES utf8mb4").unwrap();
    assert_eq!(measure(&mut client), "utf8mb4 1");
    client.ask(0, b"\x1f").unwrap();
    assert_eq!(measure(&mut client), "latin1 2");
    change_user(&mut client, UTF8MB4.into()).unwrap();
    assert_eq!(measure(&mut client), "utf8mb4 1");

    client.ask(0, b"\x03SET NAMES koi8r; SELECT UPPER('\xc1')").unwrap();
    assert_eq!(client.read_row(), b"\x01\xe1");
    client.ask(0, b"\x03SET character_set_results = NULL").unwrap();
    assert_eq!(client.row(b"SELECT '\xd1'"), ["я".as_bytes()]);
    client.ask(0, b"\x03SET NAMES ascii").unwrap();
    assert_eq!(client.ask(0, b"\x03SELECT '\xd1'"), Err(1300));
}

#[test]
fn the_mariadb_client_gets_its_text_back_in_any_locale() {
    let cluster = Playground::start();
    for locale in ["C", "C.UTF-8"] {
        let sql = "CREATE TABLE test.t (a TEXT); INSERT INTO test.t VALUES ('é日'); \
                   SELECT a AS ü FROM test.t; DROP TABLE test.t";
        assert_eq!(
            stdout_of(mariadb(cluster.mysql, "root", sql).env("LC_ALL", locale)),
            "ü\né日\n"
        );
    }
}
