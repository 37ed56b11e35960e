"""A directed graph with labelled edges, in which to find a short cycle."""

from collections import defaultdict, deque
from collections.abc import Hashable, Iterable
from graphlib import CycleError, TopologicalSorter
from typing import Generic, TypeVar

Node = TypeVar("Node", bound=Hashable)


class Graph(Generic[Node]):
    def __init__(self) -> None:
        self.successors: dict[Node, dict[Node, str]] = defaultdict(dict)

    def add(self, label: str, edges: Iterable[tuple[Node, Node]]) -> None:
        for source, target in edges:
            self.successors[source].setdefault(target, label)

    def cycle(self) -> list[tuple[Node, str]]:
        """Gives each node of some cycle, with the label of the edge that leaves it."""
        try:
            TopologicalSorter(self.successors).prepare()
        except CycleError as error:
            return self.shortest_cycle(error.args[1][0])
        return []

    def shortest_cycle(self, start: Node) -> list[tuple[Node, str]]:
        previous: dict[Node, Node] = {}
        queue = deque([start])
        while start not in previous:
            node = queue.popleft()
            for successor in self.successors[node]:
                if successor not in previous:
                    previous[successor] = node
                    queue.append(successor)
        cycle: list[tuple[Node, str]] = []
        node = start
        while not cycle or node != start:
            cycle.append((previous[node], self.successors[previous[node]][node]))
            node = previous[node]
        return cycle[::-1]
