//! LOAD DATA and CREATE INDEX, on enough rows to go the way of a bulk load.

mod clients;
mod failures;
mod rules;

use std::ops::Range;
use std::path::Path;

use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use unnestdb_proto::sql::import_request::Part;
use unnestdb_proto::sql::sql_client::SqlClient;
use unnestdb_proto::sql::{EndOfFile, ImportRequest, Summary};

use crate::harness::{Client, Playground, SqlError, block_on};

const CREATE: &str =
    "CREATE TABLE t (id INT PRIMARY KEY, digit INT, name VARCHAR(40), KEY (digit), UNIQUE (name))";
const LOAD: &str = "LOAD DATA LOCAL INFILE 'rows' INTO TABLE t";
/// Enough for both a file and an index to count as large.
const ROWS: u32 = 5000;

/// Lines for the table of [`CREATE`].
fn lines(ids: Range<u32>) -> String {
    ids.map(|id| format!("{id}\t{}\tthe name of the row {id:010}\n", id % 10)).collect()
}

/// An Import call whose file is still being sent.
struct Import {
    parts: mpsc::Sender<ImportRequest>,
    call: tokio::task::JoinHandle<Result<Summary, SqlError>>,
}

impl Import {
    fn begin(client: &Client, sql: &str) -> Self {
        let (parts, requests) = mpsc::channel(1);
        let mut service = SqlClient::new(client.channel.clone());
        let call =
            async move { Ok(service.import(ReceiverStream::new(requests)).await?.into_inner()) };
        let (call,) = block_on(async { (tokio::spawn(call),) });
        let import = Self { parts, call };
        import.send_part(Part::Statement(client.request(sql)));
        import
    }

    fn send(&self, text: &str) {
        for chunk in text.as_bytes().chunks(50_001) {
            self.send_part(Part::Data(chunk.to_vec().into()));
        }
    }

    /// The server may have given its answer already.
    fn send_part(&self, part: Part) {
        block_on(self.parts.send(ImportRequest { part: Some(part) })).ok();
    }

    fn finish(self) -> Result<Summary, SqlError> {
        self.send_part(Part::End(EndOfFile {}));
        self.hang_up()
    }

    fn hang_up(self) -> Result<Summary, SqlError> {
        drop(self.parts);
        block_on(self.call).unwrap()
    }
}

fn import(client: &Client, sql: &str, text: &str) -> Result<Summary, SqlError> {
    let import = Import::begin(client, sql);
    import.send(text);
    import.finish()
}

/// The number of rows in `t`, on which all of its indexes must agree.
#[track_caller]
fn count(client: &mut Client) -> u32 {
    let counts = [("PRIMARY", "id >= 0"), ("digit", "digit >= 0"), ("name", "name > ''")].map(
        |(index, all)| {
            client.query(&format!("SELECT COUNT(*) FROM t FORCE INDEX ({index}) WHERE {all}"))
        },
    );
    assert!(counts.iter().all(|count| *count == counts[0]), "{counts:?}");
    counts[0][0][0].parse().unwrap()
}

/// Whether a node still has the folder of a load.
fn has_leftovers(folder: &Path) -> bool {
    let is_for_loads = folder.file_name().unwrap().to_string_lossy().starts_with("shard-");
    let mut paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.any(|path| is_for_loads || (path.is_dir() && has_leftovers(&path)))
}

#[test]
fn a_load_is_one_commit_among_others() {
    let cluster = Playground::start();
    let (mut loader, mut other, mut old) = (cluster.client(), cluster.client(), cluster.client());
    loader.query(CREATE);
    loader.query("INSERT INTO t VALUES (7, 0, 'deleted')");
    loader.query("DELETE FROM t");

    let load = Import::begin(&loader, LOAD);
    load.send(&lines(ROWS..2 * ROWS));
    other.query("INSERT INTO t VALUES (99999, 1, 'meanwhile')");
    old.query("BEGIN");
    assert_eq!(count(&mut old), 1);
    old.query("INSERT INTO t VALUES (42, 1, 'too late')");
    load.send(&lines(0..ROWS));
    assert_eq!(load.finish().unwrap().affected_rows, u64::from(2 * ROWS));

    assert_eq!(count(&mut old), 2);
    assert_eq!(old.error("COMMIT").code, 9007);
    assert_eq!(count(&mut other), 2 * ROWS + 1);
    let by_name = "SELECT id, digit FROM t WHERE name = 'the name of the row 0000000042'";
    assert_eq!(other.query(by_name), [["42", "2"]]);
    assert_eq!(other.error("INSERT INTO t VALUES (7, 0, 'again')").code, 1062);
    assert_eq!(other.query("EXPLAIN SELECT id, digit, name FROM t")[0][1], "10001.00");

    // What has been scanned before is not served in place of what a later load adds.
    let sum = "SELECT SUM(digit), MAX(name) FROM t";
    (0..3).for_each(|_| assert_eq!(other.query(sum)[0][0], "45001"));
    import(&loader, LOAD, &lines(2 * ROWS..3 * ROWS)).unwrap();
    assert_eq!(other.query(sum), [["67501", "the name of the row 0000014999"]]);
    assert!(!has_leftovers(&cluster.data_dir));
}

#[test]
fn loads_into_one_table_may_end_together() {
    const LOADS: u32 = 4;
    let cluster = Playground::start();
    let mut clients: Vec<_> = (0..LOADS).map(|_| cluster.client()).collect();
    clients[0].query(CREATE);
    let loads: Vec<_> = clients.iter().map(|client| Import::begin(client, LOAD)).collect();
    for (part, load) in (0..LOADS).zip(&loads) {
        load.send(&lines(part * ROWS..(part + 1) * ROWS));
    }
    loads.iter().for_each(|load| load.send_part(Part::End(EndOfFile {})));
    for load in loads {
        assert_eq!(load.hang_up().unwrap().affected_rows, u64::from(ROWS));
    }
    assert_eq!(count(&mut clients[0]), LOADS * ROWS);
}

#[test]
fn counters_and_defaults_fill_what_the_file_leaves_out() {
    let cluster = Playground::start();
    let mut client = cluster.client();
    client.query("CREATE TABLE t (n INT AUTO_INCREMENT UNIQUE, id INT, fixed CHAR(1) DEFAULT 'x')");
    client.query("INSERT INTO t (n) VALUES (10)");
    let summary = import(&client, &format!("{LOAD} (id, @a, @b)"), &lines(0..ROWS)).unwrap();
    assert_eq!(summary.last_insert_id, 11);
    let in_order = "SELECT COUNT(*) FROM t WHERE n = id + 11 AND fixed = 'x'";
    assert_eq!(client.query(in_order), [[ROWS.to_string()]]);

    import(&client, &format!("{LOAD} (n, id, @b)"), &lines(2 * ROWS..3 * ROWS)).unwrap();
    assert_eq!(client.answer("INSERT INTO t () VALUES ()").summary.last_insert_id, 15_000);
    assert_eq!(client.query("SELECT COUNT(fixed) FROM t"), [["10002"]]);
}

#[test]
fn replace_ignore_and_transactions_work_as_for_insert() {
    let cluster = Playground::start();
    let mut client = cluster.client();
    client.query(CREATE);
    client.query("BEGIN");
    import(&client, LOAD, &lines(0..ROWS)).unwrap();
    assert_eq!(import(&client, LOAD, &lines(ROWS - 1..ROWS + 1)).unwrap_err().code, 1062);
    assert_eq!(count(&mut client), ROWS);
    client.query("ROLLBACK");
    import(&client, LOAD, "1\t1\tone\n2\t2\ttwo\n").unwrap();

    let replace = "LOAD DATA LOCAL INFILE 'rows' REPLACE INTO TABLE t";
    assert_eq!(import(&client, replace, "2\t0\tnew\n").unwrap().affected_rows, 2);
    let ignore = "LOAD DATA LOCAL INFILE 'rows' IGNORE INTO TABLE t";
    let summary = import(&client, ignore, "1\t0\tx\n3\t3x\tthree\n4\n5\t5\tfive\t!\n").unwrap();
    let warnings: Vec<_> = summary.warnings.iter().map(|warning| warning.code).collect();
    assert_eq!(warnings, [1265, 1062, 1261, 1261, 1262]);
    let rows = client.query("SELECT * FROM t ORDER BY id").concat().join(" ");
    assert_eq!(rows, "1 1 one 2 0 new 3 3 three 4 NULL NULL 5 5 five");
}

#[test]
fn an_index_is_built_from_many_rows() {
    let cluster = Playground::start();
    let mut client = cluster.client();
    client.query("CREATE TABLE t (id INT PRIMARY KEY, digit INT, name VARCHAR(40))");
    import(&client, LOAD, &lines(0..ROWS)).unwrap();
    let error = client.error("CREATE UNIQUE INDEX name ON t (digit, name(3))");
    assert!(
        error.status.message().ends_with("Duplicate entry '0-the' for key 't.name'"),
        "{error:?}"
    );

    client.query("CREATE UNIQUE INDEX name ON t (name)");
    client.query("CREATE INDEX digit ON t (digit)");
    assert_eq!(count(&mut client), ROWS);
    let indexed = "SELECT COUNT(*), MAX(id) FROM t FORCE INDEX (digit) WHERE digit = 3";
    assert_eq!(client.query(indexed), [["500", "4993"]]);
    assert_eq!(client.error("INSERT INTO t SELECT -1, 0, name FROM t WHERE id = 9").code, 1062);
    assert!(!has_leftovers(&cluster.data_dir));
}

#[test]
fn a_scan_sees_a_load_into_a_cached_table_whatever_the_size_of_the_cache() {
    for size in ["1GiB", "40 kB", "0"] {
        let cluster = Playground::spawn(Playground::command().args(["--cache-size", size]));
        let mut client = cluster.client();
        client.query(CREATE);
        for loads in 0..2 {
            assert_eq!(count(&mut client), loads * ROWS);
            import(&client, LOAD, &lines(loads * ROWS..(loads + 1) * ROWS)).unwrap();
        }
        assert_eq!(count(&mut client), 2 * ROWS);
    }
}
