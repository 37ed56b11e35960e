//! ADMIN CHECK TABLE, on indexes that are damaged behind SQL's back.

use unnestdb_common::codec::{Key, Sharding, encode_row};
use unnestdb_common::types::Value;
use unnestdb_coordinator::parser::ast::TableName;
use unnestdb_coordinator::table::Store;

use super::fixture::{Nodes, begin};
use crate::harness::{Client, Server, unnest};

#[test]
fn a_missing_a_wrong_and_a_stray_entry_are_each_found() {
    let nodes = Nodes::start(1);
    let serve = || {
        let mut command = unnest();
        command.args(["coordinator", "--take-over", "--mysql-port=0", "--grpc-port=0"]);
        let server = Server::spawn(command.arg(format!("--nodes={}", nodes.list[0].address)));
        server.address("mysql");
        let client = Client::at(server.address("grpc"));
        (server, client)
    };
    let tables = ["missing", "wrong", "stray", "sound"];
    let (_first, mut client) = serve();
    for table in tables {
        client.query(&format!("CREATE TABLE {table} (id INT PRIMARY KEY, u INT UNIQUE)"));
        client.query(&format!("INSERT INTO {table} VALUES (1, 10), (2, 20)"));
    }

    let cluster = nodes.connect().unwrap();
    let catalog = Store::open(cluster.clone()).unwrap().catalog();
    let entry = |name: &str, unique: i64, id: Option<i64>| {
        let table =
            catalog.table(&TableName { database: None, name: name.into() }, Some("test")).unwrap();
        let key = Key::new(
            table.keyspace(&table.indexes[1]),
            Sharding::FirstColumn,
            &[Value::Int(unique)],
        );
        let row = id.map(|id| [id, unique].map(Value::Int));
        (key, row.map(|row| encode_row(table.fields.iter().map(|field| field.id).zip(&row)).into()))
    };
    let mut damage = begin(&cluster);
    let entries = [
        ("missing", 20, None),
        ("wrong", 20, Some(1)),
        ("stray", 30, Some(3)),
        ("sound", 20, Some(2)),
    ];
    damage.write(entries.map(|(table, unique, id)| entry(table, unique, id)).into()).unwrap();
    damage.commit().unwrap();

    let (_second, mut client) = serve();
    client.query("ADMIN CHECK TABLE sound");
    let faults =
        ["no entry for the row '2'", "a wrong entry for the row '2'", "3 entries for 2 rows"];
    for (table, fault) in tables.into_iter().zip(faults) {
        let error = client.error(&format!("ADMIN CHECK TABLE sound, {table}"));
        assert_eq!((error.code, error.status.code()), (8223, tonic::Code::DataLoss));
        assert!(
            error.status.message().ends_with(&format!("'test.{table}': index 'u' has {fault}"))
        );
    }
}
