"""The size of a network's powers, which sets solver scaling and tolerances."""

from __future__ import annotations

import functools

import numpy as np

from pyflex._types import Floats
from pyflex.network.arrays import Arrays
from pyflex.network.topology import forest_of


class _Same:
    """A key that stands for one object, and keeps it alive."""

    def __init__(self, arrays: Arrays) -> None:
        self.arrays = arrays

    def __hash__(self) -> int:
        return id(self.arrays)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.arrays is self.arrays


def unit_reach(arrays: Arrays) -> Floats:
    """How many MVA each unit can plausibly move, even if its stated limits are huge.

    A unit is capped by the weakest rating on its way to the grid, and by the power that would
    shift its own voltage by about a fifth.
    """
    return _reach(_Same(arrays))


@functools.lru_cache(8)  # the check, the scaling and each engine ask about the same network
def _reach(key: _Same) -> Floats:
    bus, branch, unit, _ = arrays = key.arrays
    length = np.abs(branch.impedance).tolist()
    rating = np.minimum(branch.s_max, branch.i_max[0]).tolist()
    distance, weakest = [0.0] * len(bus.reference), [np.inf] * len(bus.reference)
    for k, parent, child in forest_of(arrays, branch.closed).edges:
        distance[child] = distance[parent] + length[k]
        weakest[child] = min(weakest[parent], rating[k])
    with np.errstate(divide="ignore"):
        carried = np.minimum(0.2 / np.array(distance), 2.0 * np.array(weakest))
    stated = np.abs(unit.box()).max(axis=(0, 1))
    reach = np.minimum(stated, carried[unit.bus] + np.abs(bus.injection).sum())
    reach = np.where(np.isfinite(reach), reach, 0.0)
    reach.flags.writeable = False
    return reach


def power_scale(arrays: Arrays) -> float:
    """A typical flow in MVA. It follows from the physics, not from a file's base power."""
    fixed = np.abs(arrays.bus.injection).sum() + np.abs(arrays.bus.shunt).sum()
    reach = np.sort(unit_reach(arrays))
    reach = reach[reach > 0.0]
    # One unit that stands for "unlimited" must not coarsen the tolerances of all the others.
    ordinary = max(fixed, reach[(len(reach) - 1) // 2]) if len(reach) else 0.0
    return float(max(fixed, min(reach.sum(), 20.0 * ordinary)) / 4.0) or 1.0
