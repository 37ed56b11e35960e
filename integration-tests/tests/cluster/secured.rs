//! A cluster with secrets: TLS for clients, and storage nodes that know their own.

use std::net::SocketAddr;
use std::os::unix::fs::PermissionsExt;

use nix::sys::signal::Signal;
use prost::Message;
use tonic::transport::{Certificate, ClientTlsConfig, Endpoint, Identity};
use unnestdb_common::protocol::MemberCertificate;
use unnestdb_proto::Encoded;
use unnestdb_proto::line::{self, Line};
use unnestdb_proto::sql::ExecuteRequest;
use unnestdb_proto::storage::LineResponse;
use unnestdb_proto::storage::node_client::NodeClient;

use crate::harness::{
    Playground, Secured, Server, block_on, eventually, failure_of, mariadb, python, stdout_of,
    unnest,
};

const OTHER_SECRET: &str = "the secret of some other cluster";

/// Whether a node answers a caller that trusts `trusted`'s authority, and shows `shown`.
fn answers(
    node: SocketAddr,
    trusted: Option<&MemberCertificate>,
    shown: Option<&MemberCertificate>,
) -> bool {
    let scheme = if trusted.is_some() { "https" } else { "http" };
    let mut endpoint = Endpoint::from_shared(format!("{scheme}://{node}")).unwrap();
    if let Some(trusted) = trusted {
        let mut tls = ClientTlsConfig::new().domain_name(MemberCertificate::NAME);
        if let Some(shown) = shown {
            tls = tls.identity(Identity::from_pem(&shown.certificate, &shown.key));
        }
        endpoint = endpoint
            .tls_config(tls.ca_certificate(Certificate::from_pem(&trusted.authority)))
            .unwrap();
    }
    block_on(async {
        NodeClient::new(endpoint.connect_lazy()).heartbeat(Encoded::default()).await.is_ok()
    })
}

/// As [`answers`], on a line.
fn takes_line(node: SocketAddr, tls: Option<(&MemberCertificate, &MemberCertificate)>) -> bool {
    let tls = tls.map(|(trusted, shown)| {
        line::Tls::new(MemberCertificate::NAME, &trusted.authority, &shown.certificate, &shown.key)
    });
    let socket = std::net::TcpStream::connect(node).unwrap();
    socket.set_read_timeout(Some(std::time::Duration::from_secs(2))).unwrap();
    let Ok(mut line) = Line::call(socket, tls.transpose().unwrap().as_ref()) else { return false };
    for nonsense in [&[][..], &[0xff; 9], &[0x12, 3, 0xff, 0xff, 0xff]] {
        line.send(&Encoded::<()>::from(bytes::Bytes::from_static(nonsense))).unwrap();
        let reply = line.receive(|bytes| LineResponse::decode(bytes)).unwrap().unwrap();
        assert!(reply.get.is_none() && reply.write.is_none());
        assert!(reply.scan.iter().all(|response| response.refusal.is_some()));
    }
    true
}

#[test]
fn a_playgrounds_nodes_refuse_strangers() {
    let cluster = Playground::start();
    let secret = std::fs::read_to_string(cluster.data_dir.join("cluster-secret")).unwrap();
    let member = MemberCertificate::from_secret(secret.trim()).unwrap();
    let stranger = MemberCertificate::from_secret(OTHER_SECRET).unwrap();
    for node in &cluster.nodes {
        assert!(!answers(node.address, None, None));
        assert!(!answers(node.address, Some(&member), None));
        assert!(!answers(node.address, Some(&member), Some(&stranger)));
        assert!(answers(node.address, Some(&member), Some(&member)));
        assert!(!takes_line(node.address, Some((&member, &stranger))));
        assert!(takes_line(node.address, Some((&member, &member))));
    }
    assert!(!takes_line(cluster.nodes[0].address, None));
}

#[test]
fn a_coordinator_without_the_secret_is_told_so_and_takes_nothing_over() {
    let cluster = Secured::start(&[]);
    std::fs::write(cluster.path("other"), OTHER_SECRET).unwrap();
    let cases: [(&[_], _); 2] = [
        (&["--cluster-secret-file=other"], "it has another cluster secret"),
        (&[], "if it has a cluster secret"),
    ];
    for (options, complaint) in cases {
        let mut command = unnest();
        command.current_dir(cluster.path(".")).args([
            "coordinator",
            "--mysql-port=0",
            "--grpc-port=0",
        ]);
        command.args(cluster.nodes.iter().map(|(_, address)| format!("--nodes={address}")));
        let mut stranger = Server::spawn(command.args(options));
        eventually(|| stranger.log().contains(complaint).then_some(()));
        assert!(failure_of(&mut stranger.health_command()).contains("is starting"));
        stranger.signal(Signal::SIGTERM);
        assert!(stranger.wait().success());
        assert!(!stranger.log().contains("ERROR"), "{}", stranger.log());
    }
    cluster.root().create_numbers("t", 100);
}

#[test]
fn both_protocols_have_tls_and_need_the_password() {
    let mut cluster = Secured::start(&[]);
    cluster.root().query("CREATE USER ann IDENTIFIED BY 'sesame' REQUIRE SSL");
    // Which makes the MySQL client send its whole password.
    cluster.restart_coordinator(&[]);
    let as_ann = |password, options: &[&str]| {
        let mut command = mariadb(cluster.mysql, "ann", "SELECT 2 + 3 AS n");
        command.env("MYSQL_PWD", password).args(options);
        command
    };
    let verified = [
        "--ssl-verify-server-cert",
        &format!("--ssl-ca={}", cluster.path("client/ca.pem").display()),
    ];
    assert!(failure_of(&mut as_ann("wrong", &verified)).contains("ERROR 1045"));
    assert_eq!(stdout_of(&mut as_ann("sesame", &verified)), "n\n5\n");
    assert!(failure_of(&mut as_ann("sesame", &["--skip-ssl"])).contains("ERROR 1045"));
    let mut checks = python("integration-tests/python/pymysql_tls_checks.py");
    stdout_of(checks.arg(cluster.mysql.port().to_string()).arg(cluster.path("client")));

    assert_eq!(cluster.log_in(None).unwrap_err().code, 1045);
    let alone = ExecuteRequest { sql: "SELECT 1".into(), ..Default::default() };
    assert_eq!(
        cluster.root().call(alone).unwrap_err().code,
        1045,
        "a call logs in, not a connection"
    );

    let sql = || {
        let mut command = cluster.client_command();
        command.args(["sql", "--format=csv", "-e", "SELECT CURRENT_USER() AS who"]);
        command
    };
    assert_eq!(stdout_of(&mut sql()), "who\nroot@%\n");
    assert_eq!(stdout_of(sql().arg("--user=ann").env("UNNEST_PASSWORD", "sesame")), "who\nann@%\n");
    assert!(failure_of(sql().arg("--user=ann")).contains("ERROR 1045"));
    assert!(failure_of(sql().env_remove("UNNEST_TLS_CA")).contains("if it has TLS"));
    stdout_of(unnest().arg("secrets").arg(cluster.path("others")));
    assert!(
        failure_of(sql().arg("--tls-ca").arg(cluster.path("others/client/ca.pem")))
            .contains("certificate")
    );
}

#[test]
fn the_password_file_gives_root_its_first_password_and_resets_it_on_request() {
    let mut cluster = Secured::start(&[]);
    cluster.root().script("SET PASSWORD = 'changed'; REVOKE ALL ON *.* FROM root");
    cluster.restart_coordinator(&[]);
    assert_eq!(cluster.log_in(Some("root:changed")).unwrap().error("CREATE DATABASE d").code, 1044);
    cluster.restart_coordinator(&["--reset-root"]);
    cluster.root().query("CREATE USER root@localhost");
    cluster.restart_coordinator(&["--reset-root"]);
    assert_eq!(cluster.log_in(Some("root:changed")).unwrap_err().code, 1045);
    cluster.root().query("CREATE DATABASE d");
}

#[test]
fn no_secret_reaches_a_log_or_the_data() {
    let cluster = Secured::start(&["--slow-query-log=slow.log"]);
    let mut root = cluster.root();
    for threshold in [1_000_000, 0] {
        root.script(&format!(
            "SET GLOBAL tidb_slow_log_threshold = {threshold}; CREATE USER IF NOT EXISTS ann IDENTIFIED BY 'sesame';
             SET PASSWORD FOR ann = \"sesame\"; PREPARE s FROM 'ALTER USER ann IDENTIFIED BY ''sesame'''; EXECUTE s"
        ));
        for sql in [
            "CREATE USER bob IDENTIFIED BY sesame",
            "CREATE USER bob IDENTIFIED 'sesame'",
            "SELECT 'sesame",
        ] {
            assert_eq!(root.error(sql).code, 1064);
        }
    }
    assert!(cluster.log_in(Some("ann:sesame")).is_ok());
    assert!(
        cluster.log_in(Some("ann:sesame!")).is_err() && cluster.log_in(Some("sesame:")).is_err()
    );
    assert_eq!(cluster.coordinator.event("message", "a log-in was refused")["account"], "ann@%");

    let mut texts = vec![cluster.coordinator.log(), cluster.read("slow.log")];
    assert!(texts.iter().all(|log| log.contains("ann IDENTIFIED BY ?")), "{texts:?}");
    texts.extend(cluster.nodes.iter().map(|(node, _)| node.log()));
    for file in std::fs::read_dir(cluster.path("node-1/rocksdb")).unwrap() {
        texts.extend(
            std::fs::read(file.unwrap().path()).map(|bytes| String::from_utf8_lossy(&bytes).into()),
        );
    }
    assert!(
        texts.iter().any(|text| text.contains("$argon2id$")),
        "the stored accounts were not searched"
    );
    let secrets = ["cluster/secret", "cluster/metrics-token", "client/root-password"]
        .map(|name| cluster.read(name));
    for secret in secrets.iter().map(String::as_str).chain(["sesame", "Basic ", &root.session_id]) {
        assert!(!texts.iter().any(|text| text.contains(secret)), "{secret}");
    }
}

#[test]
fn secrets_are_made_once_and_for_their_owner_alone() {
    let folder = tempfile::tempdir().unwrap();
    let make = || stdout_of(unnest().arg("secrets").arg(folder.path()));
    let made = make();
    let paths: Vec<_> = made.lines().map(|line| line.strip_prefix("made ").unwrap()).collect();
    let contents = || paths.iter().map(|path| std::fs::read(path).unwrap()).collect::<Vec<_>>();
    let before = contents();
    assert_eq!(paths.len(), 6);
    for path in &paths {
        assert_eq!(std::fs::metadata(path).unwrap().permissions().mode() & 0o777, 0o600);
    }
    assert_eq!((make(), contents()), (made.replace("made ", "kept "), before));
    std::fs::remove_file(folder.path().join("client/ca.pem")).unwrap();
    assert!(failure_of(unnest().arg("secrets").arg(folder.path())).contains("ca.pem is missing"));
}
