//! What `unnest` refuses before it starts or reaches a cluster.
//!
//! Having a test here also makes `cargo test --workspace` build the binary that
//! integration-tests/ runs.

use std::process::Command;

fn unnest(args: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_unnest"));
    command.args(args);
    command
}

/// Runs a command, checks that it fails, and gives its standard error.
fn complaint_of(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(!output.status.success(), "{output:?}");
    String::from_utf8(output.stderr).unwrap()
}

fn complaint(args: &[&str]) -> String {
    complaint_of(&mut unnest(args))
}

#[test]
fn a_playground_refuses_bad_numbers_of_replicas_nodes_and_bytes() {
    let free_ports = ["playground", "--mysql-port=0", "--grpc-port=0"];
    let with = |option| complaint(&[&free_ports[..], &[option]].concat());
    assert!(with("--replicas=4").contains("--replicas 4 needs --nodes 4 or more"));
    assert!(with("--nodes=0").contains("--nodes"));
    assert!(with("--cache-size=plenty").contains("--cache-size"));
    assert!(with("--memory-budget=plenty").contains("--memory-budget"));
    assert!(with("--memory-budget=500MiB").contains("--memory-budget must be at least 512"));
}

#[test]
fn sql_takes_one_source_of_statements() {
    assert!(complaint(&["sql", "-e", "SELECT 1", "-f", "a.sql"]).contains("cannot be used with"));
}

#[test]
fn a_file_that_cannot_be_read_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("latin1.sql");
    let args = ["sql", "-f", path.to_str().unwrap()];
    assert!(complaint(&args).contains(&format!("cannot open {}", path.display())));
    std::fs::write(&path, b"SELECT 1;\nSELECT 'caf\xe9';").unwrap();
    assert!(complaint(&args).contains("latin1.sql:2: the text is not UTF-8"));
}

#[test]
fn an_endpoint_that_refuses_connections_is_named() {
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let endpoint = format!("http://{}", socket.local_addr().unwrap());
    let complaint = complaint(&["sql", "--endpoint", &endpoint, "-e", "SELECT 1"]);
    assert!(complaint.contains(&format!("cannot connect to {endpoint}")), "{complaint}");
}

#[test]
fn a_benchmark_checks_its_options_before_it_loads() {
    assert!(complaint(&["bench", "tpch", "--query=q23"]).contains("no query is named q23: q01,"));
    assert!(complaint(&["bench", "lookups", "--scale=0.001"]).contains("a multiple of 0.01"));
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().to_str().unwrap();
    assert!(complaint(&["bench", "subqueries", "--html", path]).contains("cannot write"));
}

#[test]
fn a_server_does_not_listen_beyond_loopback_without_credentials() {
    let folder = tempfile::tempdir().unwrap();
    let run = |args: &str| {
        // With its standard input closed, one that does start stops at once.
        let args: Vec<_> = args.split(' ').chain(["--stop-with-stdin"]).collect();
        let output = unnest(&args).current_dir(folder.path()).output().unwrap();
        if output.status.success() {
            Ok(())
        } else {
            Err(String::from_utf8(output.stderr).unwrap())
        }
    };
    assert!(
        unnest(&["secrets", "."]).current_dir(folder.path()).output().unwrap().status.success()
    );
    let closed = tokio::net::TcpSocket::new_v4().unwrap();
    closed.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let nodes = closed.local_addr().unwrap();
    let coordinator =
        format!("coordinator --nodes={nodes} --host=0.0.0.0 --mysql-port=0 --grpc-port=0");
    let password = "--root-password-file=client/root-password";
    let tls = "--tls-cert=server/cert.pem --tls-key=server/key.pem";
    let cases = [
        ("storage-node --data-dir=d --listen=0.0.0.0:0", "--cluster-secret-file=cluster/secret"),
        (
            "storage-node --data-dir=d --listen=127.0.0.1:0 --metrics-listen=0.0.0.0:0",
            "--metrics-token-file=cluster/metrics-token",
        ),
        (&format!("{coordinator} {tls}"), password),
        (&format!("{coordinator} {password}"), tls),
    ];
    for (server, credentials) in cases {
        let refusal = run(server).unwrap_err();
        assert!(refusal.contains("refusing to listen on 0.0.0.0"), "{refusal}");
        assert!(refusal.contains(credentials.split('=').next().unwrap()), "{refusal}");
        assert_eq!(run(&format!("{server} {credentials}")), Ok(()));
        assert_eq!(run(&format!("{server} --insecure")), Ok(()));
    }

    std::fs::write(folder.path().join("short"), "guessable\n").unwrap();
    std::fs::write(folder.path().join("blank"), "\r\n").unwrap();
    let bad = [
        (
            "storage-node --data-dir=d --cluster-secret-file=short".to_owned(),
            "at least 32 characters",
        ),
        (format!("{coordinator} {tls} --root-password-file=blank"), "blank is empty"),
        (
            format!("{coordinator} --tls-cert=short --tls-key=server/key.pem"),
            "expected a certificate",
        ),
        (
            format!("{coordinator} --tls-cert=client/ca.pem --tls-key=server/key.pem"),
            "cannot use client/ca.pem",
        ),
    ];
    for (server, expected) in bad {
        assert!(run(&server).unwrap_err().contains(expected), "{server}");
    }
}

#[test]
fn a_flag_beats_a_variable_which_beats_the_file() {
    let folder = tempfile::tempdir().unwrap();
    let config = folder.path().join("unnest.toml");
    let settings = "\u{feff}nodes = ['a', 'b']\r\nshards = 3\r\ninsecure = false\r\n\
                    cache-size = '1GiB'\r\nlog = 'warn'\r\nroot-password-file = 'in-file'\r\n";
    std::fs::write(&config, settings).unwrap();
    let mut command = unnest(&["coordinator"]);
    let expected = format!("cannot read {}", folder.path().join("in-file").display());
    assert!(complaint_of(command.env("UNNEST_CONFIG", &config)).contains(&expected));
    assert!(
        complaint_of(command.env("UNNEST_ROOT_PASSWORD_FILE", "in-variable"))
            .contains("cannot read in-variable")
    );
    assert!(
        complaint_of(command.arg("--root-password-file=in-flag")).contains("cannot read in-flag")
    );
}

#[test]
fn a_setting_that_is_unknown_or_wrong_is_refused() {
    let config = tempfile::NamedTempFile::new().unwrap();
    let cases = [
        ("tls-cret = 'x'", "`tls-cret` is no setting"),
        ("[coordinator]", "`coordinator` is no setting"),
        ("password = 'x'", "`password` is no setting"),
        ("reset-root = true", "`reset-root` is no setting"),
        ("insecure = 'no'", "`insecure`: expected true or false"),
        ("shards = [1, 2]", "`shards`: expected a string or an integer"),
        ("shards = 0", "invalid value '0' for '--shards"),
        ("shards = 'many'", "came from the settings file"),
        ("log = 'loud'", "invalid value 'loud'"),
        ("tls-cert = 'x'", "--tls-key"),
        ("metrics-token-file = 'x'", "--metrics-listen"),
        ("log-format = 'json'", r#""level":"ERROR","message":"cannot open the cluster"#),
        ("\nshards: 3", "line 2"),
    ];
    for (text, expected) in cases {
        std::fs::write(&config, text).unwrap();
        let complaint = complaint(&[
            "--config",
            config.path().to_str().unwrap(),
            "coordinator",
            "--nodes=no-port",
            "--mysql-port=0",
            "--grpc-port=0",
        ]);
        assert!(complaint.contains(expected), "{text}: {complaint}");
    }
    let with =
        |name, value| complaint_of(unnest(&["coordinator", "--nodes=no-port"]).env(name, value));
    assert!(with("UNNEST_TLS_CRET", "x").contains("UNNEST_TLS_CRET is no setting"));
    assert!(with("UNNEST_INSECURE", "perhaps").contains("invalid value 'perhaps'"));
}

#[test]
fn help_version_and_completions_are_printed() {
    let output = |args: &[&str]| String::from_utf8(unnest(args).output().unwrap().stdout).unwrap();
    assert_eq!(output(&["--version"]), format!("unnest {}\n", env!("CARGO_PKG_VERSION")));
    assert!(output(&["coordinator", "--help"]).contains("UNNEST_TLS_CERT"));
    for shell in ["bash", "zsh", "fish"] {
        assert!(output(&["completions", shell]).contains("cluster-secret-file"), "{shell}");
    }
}
