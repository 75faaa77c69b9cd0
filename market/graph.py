"""Which things are connected to which."""

from collections.abc import Hashable, Iterable
from typing import TypeVar

T = TypeVar("T", bound=Hashable)


def islands(nodes: Iterable[T], edges: Iterable[tuple[T, T]]) -> dict[T, T]:
    """For each node, the first of `nodes` that it is connected to. Edges to unknown nodes are left out."""
    neighbours: dict[T, list[T]] = {node: [] for node in nodes}
    for one, other in edges:
        if one in neighbours and other in neighbours:
            neighbours[one].append(other)
            neighbours[other].append(one)
    island: dict[T, T] = {}
    for start in neighbours:
        frontier = [start]
        while frontier:
            node = frontier.pop()
            if node not in island:
                island[node] = start
                frontier += neighbours[node]
    return island
