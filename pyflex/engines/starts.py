"""Where solves begin."""

from __future__ import annotations

import numpy as np

from pyflex._types import Complexes
from pyflex.engines.circuit import Circuit
from pyflex.engines.problem import Batch, Problem
from pyflex.network import Network
from pyflex.network.scale import unit_reach
from pyflex.network.state import States


def corner_starts(net: Network, count: int, seed: int = 0) -> Complexes:
    """Seeded random mixes of bounds and set points, where concave problems have their optima."""
    unit, reach = net.arrays.unit, unit_reach(net.arrays)
    sides = np.random.default_rng(seed).choice([-1, -1, 0, 1, 1], size=(count, 2, len(reach)))
    corners = np.clip(np.where(sides, sides * reach, unit.set_point), *unit.box())
    return np.asarray(corners[:, 0] + 1j * corners[:, 1])


class Guesses:
    """Whole states for a general solver to start from."""

    def __init__(self, problem: Problem) -> None:
        self._circuits = [Circuit(net.arrays) for net in problem.snapshots]

    def states(self, batch: Batch) -> list[States]:
        """For each snapshot, a row for each of the batch's starts, or else one flat start."""
        if batch.starts is None:
            return [c.states(c.flat[None], c.arrays.unit.set_power[None]) for c in self._circuits]
        ends = np.cumsum([len(circuit.arrays.unit.bus) for circuit in self._circuits])
        outputs = np.split(batch.starts, ends[:-1], axis=1)
        return [c.estimate(power) for c, power in zip(self._circuits, outputs, strict=True)]
