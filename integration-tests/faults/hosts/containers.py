"""Hosts that are containers on a private network. This needs root, on the engine's machine.

A container outlives its server, so its address, its disk and its firewall survive a restart.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from signal import SIGCONT, SIGSTOP, Signals
from uuid import uuid4

from compose.project import CommandError, run, stand_in
from faults.hosts import OPEN_FILES, Host, Process, piped

DISK = Path("/disk")
DISK_SIZE = "1g"
BALLAST = DISK / "ballast"
PROGRAM = "/usr/local/bin/unnest"
FREEZE_ATTEMPTS = 5


class Container(Host):
    data_dir = DISK / "data"

    def __init__(self, name: str, container: str, network: str) -> None:
        self.name, self.container = name, container
        facts = json.loads(run("docker", "inspect", container))[0]
        self.address = facts["NetworkSettings"]["Networks"][network]["IPAddress"]
        self.pid = facts["State"]["Pid"]
        self.files = Path(f"/proc/{self.pid}/root{self.data_dir}")
        self.is_paused = False

    def shell(self, script: str) -> None:
        run("docker", "exec", self.container, "sh", "-c", script)

    def spawn(self, arguments: Sequence[str], variables: Mapping[str, str]) -> Process:
        options = ["--interactive", *(f"--env={name}={text}" for name, text in variables.items())]
        return piped(
            ["docker", "exec", *options, self.container, PROGRAM, *arguments, "--insecure"]
        )

    def toggle_pause(self) -> None:
        """On a busy machine with cgroups of version 1, the kernel may fail to freeze in time."""
        for attempts_left in reversed(range(FREEZE_ATTEMPTS)):
            try:
                run("docker", "unpause" if self.is_paused else "pause", self.container)
                break
            except CommandError as error:
                if not attempts_left or "unable to freeze" not in str(error):
                    raise
        self.is_paused = not self.is_paused

    def signal(self, signal: Signals) -> None:
        if self.is_paused != (signal == SIGSTOP):
            self.toggle_pause()
        if signal not in (SIGSTOP, SIGCONT):
            self.shell(f"kill -{signal.value} $(pidof unnest) || true")

    def wipe_disk(self) -> None:
        self.shell(f"rm -r {self.data_dir}")

    def fill_disk(self) -> None:
        """Also takes the room that RocksDB reserves past the end of its write-ahead log."""
        self.shell(f"""
            server=$(pidof unnest)
            fallocate --length $(($(df --output=avail -B1 {DISK} | tail -1) - 1048576)) {BALLAST}
            kill -STOP $server
            while grep -L '^State:.T' /proc/$server/task/*/status | grep -q .; do sleep 0.01; done
            find {self.data_dir} -name '*.log' -exec truncate --size +0 {{}} +
            cat /dev/zero >>{BALLAST}
            kill -CONT $server
        """)

    def free_disk(self) -> None:
        self.shell(f"rm {BALLAST}")

    def drop_packets(self, senders: Sequence[Host]) -> None:
        iptables = ["nsenter", f"--target={self.pid}", "--net", "iptables", "--wait"]
        run(*iptables, "--flush", "INPUT")
        if senders:
            sources = ",".join(sender.address for sender in senders)
            run(*iptables, "--append", "INPUT", "--source", sources, "--jump", "DROP")


@contextmanager
def containers(names: Sequence[str], binary: Path, folder: Path) -> Iterator[list[Host]]:
    image, network = stand_in("debian"), f"unnestdb-faults-{uuid4().hex[:8]}"
    options = [
        *("--detach", "--init", "--read-only", "--cap-drop=ALL", f"--network={network}"),
        f"--tmpfs={DISK}:size={DISK_SIZE}",
        "--tmpfs=/tmp",
        f"--ulimit=nofile={OPEN_FILES}",
        f"--volume={binary}:{PROGRAM}:ro",
    ]
    with ExitStack() as stack:
        run("docker", "network", "create", "--internal", network)
        stack.callback(run, "docker", "network", "rm", network)
        hosts: list[Host] = []
        for name in names:
            container = f"{network}-{name}"
            stack.callback(run, "docker", "rm", "--force", container)
            run("docker", "run", f"--name={container}", *options, image, "sleep", "infinity")
            hosts.append(Container(name, container, network))
        yield hosts
