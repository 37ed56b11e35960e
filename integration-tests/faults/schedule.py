"""The kinds of fault, and which of them a seed chooses."""

from collections.abc import Callable, Sequence
from functools import partial
from random import Random
from typing import NamedTuple

from faults import disks
from faults.nemesis import Nemesis, killed, out_of_room, paused, wiped

CRASH_POINTS = [
    "during-prewrite",
    "after-prewrite",
    "after-primary-commit",
    "during-settle",
    "after-settle",
]


class Kind(NamedTuple):
    name: str
    weight: int
    """Low for those that wait for the coordinator's lease to lapse."""
    inject: Callable[[Nemesis], float | None]


DISKS = [
    *(
        Kind(f"{harm}-{file}", 6, partial(disks.damage_file, kind=file, harm=harm))
        for file in disks.FILES
        for harm in disks.HARMS
    ),
    Kind("old-copy", 10, disks.restore_old_copy),
]
BOUNCE_NODE = Kind("bounce-node", 20, lambda n: n.interrupt(killed, n.nodes(1)))
ONE_REPLICA = [*DISKS, BOUNCE_NODE]
ANYWHERE = [
    *DISKS,
    Kind("old-copy-beside-laggard", 4, disks.restore_old_copy_beside_laggard),
    Kind("kill-node", 20, lambda n: n.survive(killed, n.nodes(1))),
    Kind("pause-node", 14, lambda n: n.survive(paused, n.nodes(1))),
    BOUNCE_NODE,
    Kind("stall-node", 14, lambda n: n.interrupt(paused, n.nodes(1))),
    Kind("lose-disk", 8, lambda n: n.survive(wiped, n.nodes(1))),
    Kind("fill-disk", 8, lambda n: n.survive(out_of_room, n.nodes(1))),
    Kind("kill-two-nodes", 6, lambda n: n.take_quorum(killed)),
    Kind("pause-two-nodes", 6, lambda n: n.take_quorum(paused)),
    Kind("kill-coordinator", 2, lambda n: n.survive(killed, n.coordinator())),
    Kind("pause-coordinator", 2, lambda n: n.survive(paused, n.coordinator())),
    Kind("stall-coordinator", 6, lambda n: n.interrupt(paused, n.coordinator())),
    Kind("restart-all", 1, lambda n: n.interrupt(killed, n.cluster.servers)),
    *(Kind(f"crash-{at}", 1, partial(Nemesis.crash_at, point=at)) for at in CRASH_POINTS),
]
PARTITIONS = [
    Kind("isolate-node", 14, lambda n: n.isolate(n.nodes(1))),
    Kind("split-nodes", 14, Nemesis.split_nodes),
    Kind("isolate-coordinator", 1, lambda n: n.isolate(n.coordinator())),
    Kind("isolate-coordinator-and-node", 1, lambda n: n.isolate(n.coordinator() + n.nodes(1))),
]


def schedule(kinds: Sequence[Kind], count: int, random: Random) -> list[Kind]:
    """Chooses by weight, but repeats no kind unless every kind is there."""
    by_lot = sorted(kinds, key=lambda kind: random.expovariate(kind.weight))
    repeats = random.choices(kinds, [kind.weight for kind in kinds], k=max(0, count - len(kinds)))
    chosen = by_lot[:count] + repeats
    random.shuffle(chosen)
    return chosen
