"""Graph questions about the closed branches of a network."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from pyflex._types import Ints


class Forest(NamedTuple):
    """A spanning forest. Buses and branches are positions in their tables."""

    edges: list[tuple[int, int, int]]  # (branch, parent bus, child bus), parents first
    links: list[int]  # branches that close a loop, or join two roots


def spanning_forest(
    from_bus: Ints, to_bus: Ints, branches: Iterable[int], roots: Iterable[int], *, whole: bool
) -> Forest:
    """Search `branches` breadth first from `roots`.

    With `whole`, each part that no root reaches gets a root of its own.
    """
    starts, ends = from_bus.tolist(), to_bus.tolist()
    around: dict[int, list[tuple[int, int]]] = {}
    for branch in map(int, branches):
        around.setdefault(starts[branch], []).append((branch, ends[branch]))
        around.setdefault(ends[branch], []).append((branch, starts[branch]))

    forest = Forest([], [])
    reached: set[int] = set()
    used: set[int] = set()
    for seeds in [list(map(int, roots)), *([bus] for bus in around if whole)]:
        queue = deque(bus for bus in seeds if bus not in reached)
        reached.update(queue)
        while queue:
            parent = queue.popleft()
            for branch, child in around.get(parent, []):
                if branch in used:
                    continue
                used.add(branch)
                if child in reached:
                    forest.links.append(branch)
                else:
                    reached.add(child)
                    queue.append(child)
                    forest.edges.append((branch, parent, child))
    return forest


def loop_through(forest: Forest, from_bus: Ints, to_bus: Ints, link: int) -> list[int]:
    """The branches of the loop that a link closes, or of its path between two roots, in order."""
    above = {child: (branch, parent) for branch, parent, child in forest.edges}

    def upward(bus: int) -> list[int]:
        path = []
        while bus in above:
            branch, bus = above[bus]
            path.append(branch)
        return path

    left, right = upward(int(from_bus[link])), upward(int(to_bus[link]))
    shared = set(left) & set(right)
    return [branch for branch in (*left[::-1], link, *right) if branch not in shared]
