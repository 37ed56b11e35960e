"""What happens to the cluster, in order. Each step starts from a healthy one, and leaves one."""

import json
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any
from unittest import TestCase

import pymysql

from compose.project import NODES, SERVERS, CommandError, Project, eventually, run

ROWS = [(number, number % 7, number * 37 % 101) for number in range(3000)]
ABOVE_AVERAGE = """SELECT COUNT(*) AS n, SUM(id) AS ids FROM t
    WHERE score > (SELECT AVG(score) FROM t s WHERE s.team = t.team)"""
ANN_PASSWORD = "open sesame"
ANN = ("ann", ANN_PASSWORD)
SECRETS = ["cluster/secret", "cluster/metrics-token", "client/root-password"]
check = TestCase()


def above_average() -> tuple[int, int]:
    teams = [[score for _, team, score in ROWS if team == wanted] for wanted in range(7)]
    ids = [id for id, team, score in ROWS if score * len(teams[team]) > sum(teams[team])]
    return len(ids), sum(ids)


class Story:
    def __init__(self, project: Project, binary: Path, folder: Path) -> None:
        self.project = project
        self.binary = binary
        self.authority = folder / "ca.pem"
        self.root_password = ""

    def steps(self) -> list[Callable[[], None]]:
        return [
            self.one_command_builds_and_starts_it,
            self.its_containers_are_confined,
            self.both_protocols_answer_subqueries,
            self.strangers_are_refused,
            self.a_benchmark_runs,
            self.a_crashed_node_is_restarted,
            self.a_killed_node_comes_back_at_another_address,
            self.a_standby_takes_over_from_a_killed_coordinator,
            self.no_secret_is_in_a_log_a_process_or_the_image,
            self.the_data_outlasts_down_and_a_start_in_the_other_order,
        ]

    def mysql(
        self, sql: str, user: str = "root", password: str | None = None, *, tls: bool = True
    ) -> list[tuple[Any, ...]]:
        """Runs a statement from this machine, through the published port."""
        connection = pymysql.connect(
            host="127.0.0.1",
            port=self.project.mysql_port,
            user=user,
            password=self.root_password if password is None else password,
            database="test",
            autocommit=True,
            ssl_disabled=not tls,
            ssl_ca=str(self.authority),
            ssl_verify_cert=True,
            ssl_verify_identity=True,
        )
        with closing(connection):
            cursor = connection.cursor()
            cursor.execute(sql)
            return list(cursor.fetchall())

    def grpc(self, sql: str, user: str, password: str) -> str:
        connection = {
            "UNNEST_ENDPOINT": f"127.0.0.1:{self.project.grpc_port}",
            "UNNEST_TLS_CA": str(self.authority),
            "UNNEST_USER": user,
            "UNNEST_PASSWORD": password,
        }
        return run(self.binary, "sql", "--format=csv", "-e", sql, env=connection)

    def check_data(self) -> None:
        count, ids = above_average()
        assert eventually(lambda: self.mysql("SELECT * FROM t ORDER BY id"), pymysql.Error) == ROWS
        assert self.mysql(ABOVE_AVERAGE, *ANN) == [(count, ids)]
        assert self.grpc(ABOVE_AVERAGE, *ANN) == f"n,ids\n{count},{ids}\n"

    def one_command_builds_and_starts_it(self) -> None:
        self.project.compose("up", "--detach")
        self.project.wait_until_healthy()
        self.authority.write_text(self.project.secret("client/ca.pem"))
        self.root_password = self.project.secret("client/root-password")
        assert "3 of 3 nodes are up" in self.project.client("cluster", "status")

    def its_containers_are_confined(self) -> None:
        for service in SERVERS:
            container = self.project.inspect(service)
            assert self.project.docker("exec", service, "id", "-u") == "10001\n"
            assert {mount["Type"] for mount in container["Mounts"]} == {"volume"}
            published = (container["HostConfig"]["PortBindings"] or {}).items()
            hosts = {port: [each["HostIp"] for each in bindings] for port, bindings in published}
            ports = [] if service in NODES else ["4000/tcp", "4001/tcp"]
            assert hosts == {port: ["127.0.0.1"] for port in ports}, hosts
        held = self.project.docker("exec", "node1", "find", "/secrets", "-type", "f").split()
        assert sorted(held) == ["/secrets/cluster/metrics-token", "/secrets/cluster/secret"]

    def both_protocols_answer_subqueries(self) -> None:
        setup = f"""CREATE TABLE t (id INT PRIMARY KEY, team INT, score INT);
            CREATE TABLE pay (id INT);
            CREATE USER ann IDENTIFIED BY '{ANN_PASSWORD}', nopassword;
            GRANT SELECT ON test.t TO ann, nopassword"""
        self.project.client("sql", "-e", setup)
        self.mysql(f"INSERT INTO t VALUES {', '.join(map(str, ROWS))}")
        self.check_data()

    def strangers_are_refused(self) -> None:
        forbidden = "SELECT * FROM t WHERE id IN (SELECT id FROM pay)"
        cases = [
            ("1045", "SELECT 1", "root", "wrong"),
            ("1045", "SELECT 1", "root", ""),
            # Through a published port, the client is not on the coordinator's loopback.
            ("1045", "SELECT 1", "nopassword", ""),
            ("1142", forbidden, *ANN),
        ]
        for code, sql, user, password in cases:
            with check.assertRaisesRegex(pymysql.Error, code):
                self.mysql(sql, user, password)
            with check.assertRaisesRegex(CommandError, f"ERROR {code}"):
                self.grpc(sql, user, password)
        with check.assertRaisesRegex(pymysql.Error, "3159"):
            self.mysql("SELECT 1", tls=False)
        with check.assertRaisesRegex(CommandError, "refusing to send a password"):
            self.project.intruder("UNNEST_PASSWORD=x unnest sql --endpoint coordinator:4001")

        nodes = ",".join(f"{node}:4100" for node in NODES)
        coordinator = f"unnest coordinator --nodes {nodes} --cluster-secret-file s/cluster/secret"
        log = self.project.intruder(f"unnest secrets s; timeout 5 {coordinator} 2>&1; true")
        assert log.count("it has another cluster secret") == 3, log
        self.check_data()

    def a_benchmark_runs(self) -> None:
        options = ["--scale=0.01", "--runs=1", "--query=q02,q17,q21"]
        report = self.project.compose("run", "--rm", "-T", "bench", "tpch", *options)
        assert report.count(" right ") == 3, report

    def a_crashed_node_is_restarted(self) -> None:
        # Docker takes its own `kill` as a wish that the container stay down.
        with suppress(CommandError):
            self.project.docker("exec", "node1", "bash", "-c", "kill -KILL $(pidof unnest)")
        eventually(lambda: self.project.inspect("node1")["RestartCount"] == 1)
        self.project.wait_until_healthy()
        self.check_data()

    def a_killed_node_comes_back_at_another_address(self) -> None:
        before = self.project.address("node2")
        self.project.docker("rm --force", "node2")
        self.mysql("INSERT INTO pay VALUES (1), (2), (3)")
        self.check_data()
        with check.assertRaisesRegex(CommandError, "2 of 3 nodes are up"):
            self.project.client("cluster", "status")

        squatter = self.project.intruder("sleep 600", "--detach").strip()
        try:
            self.project.compose("up", "--detach", "--no-deps", "node2")
            assert self.project.address("node2") != before
        finally:
            run("docker", "kill", squatter)
        self.project.wait_until_healthy()
        eventually(lambda: all(shard[2] == "up" for shard in self.mysql("SHOW CLUSTER SHARDS")))
        self.check_data()
        assert self.project.inspect("coordinator")["RestartCount"] == 0

    def a_standby_takes_over_from_a_killed_coordinator(self) -> None:
        self.project.compose("--profile=standby", "up", "--detach", "--no-deps", "standby")
        eventually(lambda: self.project.health("standby") == "healthy")
        self.project.docker("kill", "coordinator")
        count = ["sql", "--format=csv", "-e", "SELECT COUNT(*) AS n FROM pay"]
        assert eventually(lambda: self.project.client(*count), CommandError) == "n\n3\n"

        self.project.docker("start", "coordinator")
        self.project.docker("stop", "standby")
        self.project.docker("rm", "standby")
        self.project.wait_until_healthy()
        self.check_data()

    def no_secret_is_in_a_log_a_process_or_the_image(self) -> None:
        logs = self.project.compose("logs", "--no-color")
        assert "IDENTIFIED BY ?" in logs
        texts = [logs, run("docker", "history", "--no-trunc", self.project.image)]
        for service in SERVERS:
            texts += [
                json.dumps(self.project.inspect(service)),
                self.project.docker("top", service),
            ]
        key = self.project.secret("server/key.pem").splitlines()[2]
        for secret in [*map(self.project.secret, SECRETS), key, ANN_PASSWORD]:
            assert not any(secret in text for text in texts)
        assert self.project.intruder("find /secrets /data -type f") == ""

    def the_data_outlasts_down_and_a_start_in_the_other_order(self) -> None:
        self.project.compose("stop")
        assert all(self.project.inspect(service)["State"]["ExitCode"] == 0 for service in SERVERS)
        self.project.compose("down")
        self.project.compose("up", "--detach", "--no-deps", "coordinator")
        eventually(lambda: "waiting for a node" in self.project.compose("logs", "coordinator"))
        assert self.project.health("coordinator") == "starting"
        for node in reversed(NODES):
            self.project.compose("up", "--detach", "--no-deps", node)
        self.project.wait_until_healthy()
        self.check_data()
        assert self.project.inspect("coordinator")["RestartCount"] == 0
