"""Confirms the switch states that a solver has chosen."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy

from pyflex._types import Bools
from pyflex.network import Network


def allowed_configurations(
    net: Network, closed: Bools, switches: Sequence[str], radial: bool, max_changes: int | None
) -> Bools:
    """Which rows of branch states supply every bus, and keep to the switches, shape and budget."""
    bus, branch, _, _ = net.arrays
    switchable = net.branches.index.isin(switches)
    changed = closed != branch.closed
    allowed = ~changed[:, ~switchable].any(axis=1)
    if max_changes is not None:
        allowed &= changed.sum(axis=1) <= max_changes

    # All reference buses count as node 0, and fixed branches in parallel as one.
    node, nodes = np.cumsum(~bus.reference) * ~bus.reference, 1 + int((~bus.reference).sum())
    ends = np.sort([branch.from_bus, branch.to_bus], axis=0)
    fixed = np.unique(ends[:, branch.closed & ~switchable], axis=1)
    for row, states in enumerate(closed):
        edges = node[np.hstack([fixed, ends[:, states & switchable]])]
        graph = scipy.sparse.coo_array(
            (np.ones(edges.shape[1]), tuple(edges)), shape=(nodes, nodes)
        )
        parts, _ = scipy.sparse.csgraph.connected_components(graph, directed=False)
        allowed[row] &= parts == 1 and (not radial or edges.shape[1] == nodes - 1)
    return np.asarray(allowed)
