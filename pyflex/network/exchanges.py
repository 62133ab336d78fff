"""Radial configurations, and the exchanges of branches that lead from one to the next.

A set of branches is an integer with a bit for each, and a configuration is the set that it
operates. Closing a tie makes one loop, and opening any switch of that loop makes a tree again. The
other loops and paths that ran through that switch then go the other way round, which is an XOR.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
import scipy

from pyflex._types import Ints
from pyflex.network.arrays import Arrays
from pyflex.network.topology import spanning_forest


def members(branches: int) -> list[int]:
    found = []
    while branches:
        lowest = branches & -branches
        found.append(lowest.bit_length() - 1)
        branches ^= lowest
    return found


def _bits(places: Iterable[int]) -> int:
    return sum(1 << int(k) for k in places)


class Exchanges:
    """All reference buses count as one. A loop without a switch is left as it is.

    Attributes
    ----------
    start
        A radial configuration with the fewest operations: none, unless the network is meshed.
    ties
        The switches that are open at the `start`.
    """

    def __init__(self, arrays: Arrays, switches: Ints) -> None:
        bus, branch, _, _ = arrays
        self._switches = _bits(switches)
        node = np.where(bus.reference, -1, np.arange(len(bus.shunt)))
        parts = scipy.cluster.hierarchy.DisjointSet(node.tolist())
        ends = node[np.column_stack([branch.from_bus, branch.to_bus])].tolist()
        # The weakest closed switches are the ones left over.
        closed = np.flatnonzero(branch.closed)
        order = closed[np.lexsort((np.abs(branch.impedance[closed]), np.isin(closed, switches)))]
        tree = [k for k in order.tolist() if parts.merge(*ends[k])]
        roots, self._paths = np.flatnonzero(bus.reference), [0] * len(node)
        forest = spanning_forest(branch.from_bus, branch.to_bus, tree, roots, whole=False)
        for k, parent, child in forest.edges:
            self._paths[child] = self._paths[parent] | 1 << k
        self.ties = self._switches & ~_bits(tree)
        self.start = self.ties & _bits(closed)
        self._loops = {
            k: self._paths[branch.from_bus[k]] ^ self._paths[branch.to_bus[k]] | 1 << k
            for k in members(self.ties)
        }

    def budgets(self, most: int | None) -> range:
        """The numbers of operations that a radial configuration can have, up to `most`."""
        every = 2 * self.ties.bit_count() - self.start.bit_count()
        return range(self.start.bit_count(), (every if most is None else min(most, every)) + 1, 2)

    def _now(self, operated: int, buses: Iterable[int] = ()) -> tuple[dict[int, int], list[int]]:
        """The loop of each open switch, and the path from the grid to each of the buses."""
        loops, paths = dict(self._loops), [self._paths[k] for k in buses]
        changed = operated ^ self.start
        opened = changed & ~self.ties
        for tie in members(changed & self.ties):
            loop = loops.pop(tie)
            cut = (among := loop & opened) & -among
            opened ^= cut
            loops = {k: other ^ loop if other & cut else other for k, other in loops.items()}
            loops[cut.bit_length() - 1] = loop
            paths = [path ^ loop if path & cut else path for path in paths]
        return loops, paths

    def neighbours(self, operated: int, near: Iterable[int] | None = None) -> Iterator[int]:
        """One exchange away. With `near`, only where that changes a flow toward those buses."""
        loops, paths = self._now(operated, near or ())
        for tie, loop in loops.items():
            if near is None or operated >> tie & 1 or any(loop & path for path in paths):
                closed = operated ^ 1 << tie
                yield from (closed ^ 1 << k for k in members(loop & self._switches) if k != tie)

    def within(self, budget: int, most: int) -> list[int] | None:
        """All with at most `budget` operations, or None if there are over `most`."""
        found, layer = [self.start], [self.start]
        while layer:
            ahead: dict[int, None] = {}
            for operated in layer:
                # Ties are closed in their order, which still leads to every tree.
                first = ((operated ^ self.start) & self.ties).bit_length()
                last = operated.bit_count() + 2 > budget
                left = (self.start if last else self.ties) >> first << first
                loops = self._now(operated)[0] if left else {}
                for tie in members(left):
                    for k in members(loops[tie] & self._switches & ~self.ties):
                        ahead[operated ^ 1 << tie ^ 1 << k] = None
                if len(found) + len(ahead) > most:
                    return None
            layer = list(ahead)
            found += layer
        return found
