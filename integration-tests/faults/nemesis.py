"""The faults. Each starts on a whole cluster, and undoes what it did before it returns."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from random import Random
from signal import SIGABRT, SIGCONT, SIGSTOP, SIGTERM

from faults import probe
from faults.cluster import Cluster
from faults.server import FAILURE, Server
from faults.waiting import wait_for

ABORTED = 128 + SIGABRT

Damage = Callable[[Sequence[Server]], AbstractContextManager[None]]
"""What is done to some servers for the length of a block."""


@contextmanager
def killed(servers: Sequence[Server]) -> Iterator[None]:
    for server in servers:
        server.stop()
    yield
    for server in servers:
        server.start()


@contextmanager
def paused(servers: Sequence[Server]) -> Iterator[None]:
    for server in servers:
        server.host.signal(SIGSTOP)
    yield
    for server in servers:
        server.host.signal(SIGCONT)


@contextmanager
def wiped(servers: Sequence[Server]) -> Iterator[None]:
    with killed(servers):
        for server in servers:
            server.host.wipe_disk()
        yield


@contextmanager
def out_of_room(servers: Sequence[Server]) -> Iterator[None]:
    """The block starts once a write has failed. The supervisor goes on restarting the server."""
    (server,) = servers
    exits = len(server.exits)
    server.allowed_exits.add(FAILURE)
    server.host.fill_disk()
    wait_for(f"{server.name} to exit on a full disk", lambda: len(server.exits) > exits)
    yield
    with killed(servers):
        server.host.free_disk()
        server.allowed_exits.remove(FAILURE)


def cut_off_from(others: Sequence[Server]) -> Damage:
    """Clients still reach both sides."""

    @contextmanager
    def cut_off(servers: Sequence[Server]) -> Iterator[None]:
        for side, far_side in (servers, others), (others, servers):
            for server in side:
                server.host.drop_packets([each.host for each in far_side])
        yield
        for server in *servers, *others:
            server.host.drop_packets([])

    return cut_off


class Nemesis:
    """A fault gives the seconds that the cluster took to serve again in spite of it, if it can."""

    def __init__(self, cluster: Cluster, random: Random) -> None:
        self.cluster, self.random = cluster, random

    def nodes(self, count: int) -> list[Server]:
        return self.random.sample(self.cluster.nodes, count)

    def coordinator(self) -> list[Server]:
        return [self.cluster.active()]

    @contextmanager
    def inflict(self, damage: Damage, victims: Sequence[Server]) -> Iterator[None]:
        names = ", ".join(victim.name for victim in victims)
        self.cluster.history.note(f"striking {names}")
        with damage(victims):
            yield
            self.cluster.history.note(f"healing {names}")

    def survive(self, damage: Damage, victims: Sequence[Server]) -> float:
        """Lasts until the rest of the cluster serves, and then while the victims fall behind."""
        with self.inflict(damage, victims):
            start = time.monotonic()
            probe.wait_for_service(self.cluster, avoiding=victims)
            recovery = time.monotonic() - start
            time.sleep(self.random.uniform(0.2, 1))
        return recovery

    def interrupt(self, damage: Damage, victims: Sequence[Server]) -> None:
        """Ends at any moment of the cluster's reaction."""
        with self.inflict(damage, victims):
            time.sleep(self.random.uniform(0, 1.5))

    def take_quorum(self, damage: Damage) -> None:
        with self.inflict(damage, self.nodes(2)):
            probe.expect_no_service(self.cluster, self.random.uniform(0.5, 2.5))

    def isolate(self, victims: Sequence[Server]) -> float:
        return self.survive(cut_off_from(self.cluster.others(*victims)), victims)

    def split_nodes(self) -> float:
        """The coordinator still reaches the lone node, which may believe that it leads."""
        victim, *peers = self.nodes(len(self.cluster.nodes))
        return self.survive(cut_off_from(peers), [victim])

    def crash_at(self, point: str) -> float:
        """Hands the lease to a coordinator that aborts at this point of its first wide commit."""
        active = self.cluster.active()
        (armed,) = (each for each in self.cluster.coordinators if each is not active)
        exits = len(armed.exits)

        def has_crashed() -> bool:
            return ABORTED in armed.exits[exits:]

        armed.stop()
        armed.allowed_exits.add(ABORTED)
        armed.start({"UNNEST_CRASH_AT": point})
        active.stop(SIGTERM)
        wait_for(f"{armed.name} to crash {point}, which takes a debug build", has_crashed)
        start = time.monotonic()
        armed.allowed_exits.remove(ABORTED)
        active.start()
        probe.wait_for_service(self.cluster)
        return time.monotonic() - start
