"""The elimination order and fill pattern of a circuit's matrix, worked out once."""

from __future__ import annotations

import heapq
from typing import NamedTuple

import numpy as np

from pyflex._types import Ints
from pyflex.engines.power_flow.circuit import Circuit
from pyflex.engines.tracker.kernels.layout import Matrix
from pyflex.network.topology import spanning_forest


class Ordering(NamedTuple):
    matrix: Matrix
    column: Ints  # the place of each of the circuit's unknowns
    row: Ints  # the place of each of its equations
    entry: dict[tuple[int, int], int]  # by (row, column)


def order_circuit(circuit: Circuit) -> Ordering:
    pivots = np.array(_pivots(circuit), dtype=np.int64)
    row, column = np.argsort(pivots[:, 0]), np.argsort(pivots[:, 1])
    given = circuit.equations().tocoo()
    places = list(zip(row[given.row].tolist(), column[given.col].tolist(), strict=True))
    # A bus's power links its own equation and voltage even where M does not.
    own = zip(row[: circuit.buses].tolist(), column[: circuit.buses].tolist(), strict=True)
    steps = circuit.per_step.tocoo()
    moved = zip(
        row[circuit.first_moved + steps.row].tolist(), column[steps.col].tolist(), strict=True
    )
    later = _filled(circuit.size, [*places, *own, *moved])

    edges = [(k, other) for k, others in enumerate(later) for other in others]
    ordered = [*((k, k) for k in range(circuit.size)), *edges, *((b, a) for a, b in edges)]
    entry = {place: k for k, place in enumerate(ordered)}
    entries = np.zeros(len(ordered), dtype=complex)
    entries[[entry[place] for place in places]] = given.data
    right = np.zeros(circuit.size, dtype=complex)
    references = np.flatnonzero(circuit.arrays.bus.reference)
    right[row[references]] = circuit.flat[references]
    matrix = Matrix(
        early=np.array([a for a, _ in edges], dtype=np.uint32),
        late=np.array([b for _, b in edges], dtype=np.uint32),
        first_edge=np.cumsum([0, *map(len, later)]).astype(np.uint32),
        updates=np.array([entry[a, b] for ks in later for a in ks for b in ks], dtype=np.uint32),
        entries=entries,
        right=right,
    )
    return Ordering(matrix, column, row, entry)


def _pivots(circuit: Circuit) -> list[tuple[int, int]]:
    """Pairs (equation, unknown) in an order whose pivots are all safe.

    Buses joined by stiff branches form a cluster, eliminated from its leaves to its root. Ohm's
    law gives a leaf's voltage and its balance gives the branch's current, so nothing is divided
    by a tiny impedance. Only a stiff loop is, and it comes after the branches that it closes.
    """
    bus, branch, _, _ = circuit.arrays
    current = {int(k): circuit.buses + place for place, k in enumerate(circuit.stiff)}
    references = np.flatnonzero(bus.reference).tolist()
    forest = spanning_forest(branch.from_bus, branch.to_bus, current, references, whole=True)
    root = list(range(circuit.buses))
    for k in references:  # one cluster, since a stiff path may join two of them
        root[k] = references[0]
    for _, parent, child in forest.edges:
        root[child] = root[parent]

    inside: dict[int, list[tuple[int, int]]] = {k: [] for k in root}
    inside[references[0]] += [(k, k) for k in references[1:]]
    for k, _, child in reversed(forest.edges):
        inside[root[child]] += [(current[k], child), (child, current[k])]
    for k in forest.links:
        inside[root[branch.from_bus[k]]].append((current[k], current[k]))

    around: dict[int, set[int]] = {k: set() for k in inside}
    for start, end in np.array([branch.from_bus, branch.to_bus]).T[branch.closed].tolist():
        if root[start] != root[end]:
            around[root[start]].add(root[end])
            around[root[end]].add(root[start])
    # What positions add goes first, which leaves the matrix of the network at those positions.
    moved = [(k, k) for k in range(circuit.first_moved, circuit.size)]
    return moved + [pivot for k in _minimum_degree(around) for pivot in (*inside[k], (k, k))]


def _minimum_degree(around: dict[int, set[int]]) -> list[int]:
    """Ties go to the longest waiting, which interleaves feeders and so keeps the CPU busy."""
    heap = [(len(others), 0, k) for k, others in around.items()]
    heapq.heapify(heap)
    order: list[int] = []
    while heap:
        degree, _, k = heapq.heappop(heap)
        if k not in around or degree != len(around[k]):
            continue
        order.append(k)
        others = around.pop(k)
        for other in others:
            around[other] = (around[other] | others) - {k, other}
            heapq.heappush(heap, (len(around[other]), len(order), other))
    return order


def _filled(size: int, places: list[tuple[int, int]]) -> list[list[int]]:
    """For each unknown, the later ones that it touches once the earlier ones are eliminated."""
    later: list[set[int]] = [set() for _ in range(size)]
    for a, b in places:
        if a != b:
            later[min(a, b)].add(max(a, b))
    for others in later:
        if others:
            parent = min(others)
            later[parent] |= others - {parent}
    return [sorted(others) for others in later]
