"""Where solves begin."""

from __future__ import annotations

import numpy as np

from pyflex._types import Complexes
from pyflex.engines.circuit import Circuit
from pyflex.engines.problem import Batch, Problem
from pyflex.network import Network
from pyflex.network.scale import unit_reach
from pyflex.network.state import States


def home_start(net: Network) -> Complexes:
    """The set points and the present positions."""
    return np.concatenate([net.arrays.unit.set_power, net.arrays.device.position])


def corner_starts(net: Network, count: int, seed: int = 0) -> Complexes:
    """Seeded random mixes of bounds and set points, where concave problems have their optima."""
    unit, reach = net.arrays.unit, unit_reach(net.arrays)
    device, random = net.arrays.device, np.random.default_rng(seed)
    sides = random.choice([-1, -1, 0, 1, 1], size=(count, 2, len(reach)))
    corners = np.clip(np.where(sides, sides * reach, unit.set_point), *unit.box())
    corners[:, 1] = np.where(unit.q_per_p == 0.0, corners[:, 1], unit.q_per_p * corners[:, 0])
    positions = random.uniform(device.lowest, device.highest, (count, len(device.step)))
    return np.hstack([corners[:, 0] + 1j * corners[:, 1], positions[:, device.leader]])


class Guesses:
    """Whole states for a general solver to start from."""

    def __init__(self, problem: Problem) -> None:
        self._circuits = [Circuit(net.arrays) for net in problem.snapshots]
        widths = [len(home_start(net)) * (not problem.common_dispatch) for net in problem.snapshots]
        self._first = np.cumsum([0, *widths[:-1]])

    def states(self, batch: Batch) -> list[States]:
        """For each snapshot, a row for each of the batch's starts, or else one flat start."""
        if batch.starts is None:
            return [c.states(c.flat[None], c.arrays.unit.set_power[None]) for c in self._circuits]
        # Positions start where they stand, whatever the start says.
        return [
            circuit.estimate(batch.starts[:, first : first + len(circuit.arrays.unit.bus)])
            for circuit, first in zip(self._circuits, self._first, strict=True)
        ]
