"""Three storage nodes, a coordinator, and its standby."""

from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path

import pymysql

from faults.client import MYSQL_PORT, Client
from faults.history import History
from faults.hosts import Host
from faults.server import FAILURE, Server
from faults.waiting import wait_for

NODES = ["node1", "node2", "node3"]
COORDINATORS = ["coordinator1", "coordinator2"]
SHARDS = 4
NODE_PORT = 14100
METRICS_PORT = 14080
RAFT_LOG_SIZE = "64KiB"
"""So small that a replica which was away needs a snapshot."""


def node_arguments(host: Host) -> list[str]:
    return [
        "storage-node",
        f"--data-dir={host.data_dir}",
        f"--listen={host.address}:{NODE_PORT}",
        f"--raft-log-size={RAFT_LOG_SIZE}",
    ]


def coordinator_arguments(host: Host, nodes: Sequence[Server], replicas: int) -> list[str]:
    return [
        "coordinator",
        "--nodes=" + ",".join(f"{node.host.address}:{NODE_PORT}" for node in nodes),
        f"--replicas={replicas}",
        f"--shards={SHARDS}",
        f"--host={host.address}",
        f"--mysql-port={MYSQL_PORT}",
        "--grpc-port=0",
        f"--metrics-listen={host.address}:{METRICS_PORT}",
        "--shutdown-timeout=1",
    ]


class Cluster:
    def __init__(self, hosts: Sequence[Host], logs: Path, history: History, replicas: int) -> None:
        self.history, self.replicas = history, replicas
        self.nodes = [
            Server(host, node_arguments(host), logs, history)
            for host in hosts
            if host.name in NODES
        ]
        self.coordinators = [
            Server(host, coordinator_arguments(host, self.nodes, replicas), logs, history)
            for host in hosts
            if host.name in COORDINATORS
        ]
        for coordinator in self.coordinators:
            # Any fault can cost it the lease.
            coordinator.allowed_exits.add(FAILURE)
        self.servers = self.nodes + self.coordinators

    def start(self) -> None:
        for server in self.servers:
            server.start()

    def stop(self) -> None:
        with ExitStack() as stack:
            for server in self.servers:
                stack.callback(server.stop)

    def client(self, avoiding: Sequence[Server] = ()) -> Client:
        addresses = [each.host.address for each in self.coordinators if each not in avoiding]
        return Client(addresses, self.history)

    def active(self) -> Server:
        """Waits until a coordinator has taken over, and any that it deposed has left."""

        def only_listener() -> Server | None:
            listening = [each for each in self.coordinators if each.is_listening]
            return listening[0] if len(listening) == 1 else None

        return wait_for("exactly one coordinator to listen", only_listener)

    def others(self, *servers: Server) -> list[Server]:
        return [server for server in self.servers if server not in servers]

    def wait_until_whole(self) -> None:
        self.active()
        with closing(self.client()) as client:
            wait_for("every node and shard to be up", lambda: self.is_whole(client))

    def is_whole(self, client: Client) -> bool:
        try:
            states = [client.column(f"SHOW CLUSTER {of}", "state") for of in ("NODES", "SHARDS")]
        except pymysql.Error as error:
            client.recover(error)
            return False
        return states == [["up"] * len(self.nodes), ["up"] * (SHARDS + 1)]
