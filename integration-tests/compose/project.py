"""A compose project of the test's own, made from deploy/compose.yaml."""

import json
import os
import socket
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar
from uuid import uuid4

from playground import ROOT

T = TypeVar("T")

NODES = ["node1", "node2", "node3"]
SERVERS = ["coordinator", *NODES]
# These turn a hang into a failure.
WAIT_SECONDS = 180
COMMAND_SECONDS = 3600


class CommandError(Exception):
    pass


def run(*command: str | Path, env: dict[str, str] | None = None) -> str:
    """Runs a command that must succeed, and gives its standard output."""
    done = subprocess.run(
        command,
        cwd=ROOT / "deploy",
        env=os.environ | (env or {}),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=COMMAND_SECONDS,
    )
    if done.returncode != 0:
        raise CommandError(f"{' '.join(map(str, command))} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def stand_in(kind: str) -> str:
    """Gives the name of a local base image, `debian` or `rust`, which it makes if need be."""
    return run(ROOT / "scripts/stand-in-image", kind).strip()


def eventually(attempt: Callable[[], T], *errors: type[Exception]) -> T:
    """Tries until `attempt` gives something true, and raises none of `errors`."""
    deadline = time.monotonic() + WAIT_SECONDS
    while True:
        is_last = time.monotonic() > deadline
        try:
            if answer := attempt():
                return answer
        except errors:
            if is_last:
                raise
        assert not is_last, "it never happened"
        time.sleep(0.5)


def default_program() -> list[str]:
    try:
        run("docker", "compose", "version")
    except CommandError:
        return ["docker-compose"]
    return ["docker", "compose"]


def free_ports() -> tuple[int, int]:
    anywhere = ("127.0.0.1", 0)
    with socket.create_server(anywhere) as first, socket.create_server(anywhere) as second:
        return first.getsockname()[1], second.getsockname()[1]


class Project:
    def __init__(self, program: list[str], image_variables: dict[str, str]) -> None:
        self.program = program
        self.name = f"unnestdb-test-{uuid4().hex[:8]}"
        self.storage_network = f"{self.name}_storage"
        self.image = f"{self.name}:local"
        self.mysql_port, self.grpc_port = free_ports()
        self.variables = image_variables | {
            "COMPOSE_PROJECT_NAME": self.name,
            "IMAGE": self.image,
            "UNNEST_MYSQL_PORT": str(self.mysql_port),
            "UNNEST_GRPC_PORT": str(self.grpc_port),
            "UNNEST_LOG": "debug",
        }

    def compose(self, *arguments: str) -> str:
        return run(*self.program, *arguments, env=self.variables)

    def client(self, service: str, *arguments: str) -> str:
        """Runs a client, which must not start a server that the test has stopped."""
        return self.compose("run", "--rm", "--no-deps", "-T", service, *arguments)

    def intruder(self, script: str, *options: str) -> str:
        """Runs a script on the nodes' network, in a container that has none of the secrets."""
        options += ("--rm", f"--network={self.storage_network}", "--entrypoint=sh")
        return run("docker", "run", *options, self.image, "-c", script)

    def inspect(self, service: str) -> Any:
        labels = [f"project={self.name}", f"service={service}"]
        filters = [f"--filter=label=com.docker.compose.{label}" for label in labels]
        container = run("docker", "ps", "--all", "--quiet", *filters).strip()
        return json.loads(run("docker", "inspect", container))[0]

    def docker(self, verb: str, service: str, *arguments: str) -> str:
        return run("docker", *verb.split(), self.inspect(service)["Id"], *arguments)

    def address(self, service: str) -> str:
        networks = self.inspect(service)["NetworkSettings"]["Networks"]
        return str(networks[self.storage_network]["IPAddress"])

    def health(self, service: str) -> str:
        return str(self.inspect(service)["State"]["Health"]["Status"])

    def wait_until_healthy(self) -> None:
        eventually(lambda: all(self.health(service) == "healthy" for service in SERVERS))

    def secret(self, name: str) -> str:
        return self.docker("exec", "coordinator", "cat", f"/secrets/{name}").strip()
