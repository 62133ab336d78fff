"""Where solves begin: at the set points, at random corners, or at a neighbour's answer."""

from __future__ import annotations

import numpy as np
import scipy

from pyflex._types import Complexes, Floats, Ints
from pyflex.engines.contract.problem import Batch
from pyflex.network import Network
from pyflex.network.scale import unit_reach


def set_point_start(net: Network) -> Complexes:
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


def nearest_settings(batch: Batch, most: int = 4) -> Ints:
    """For each setting, the rows of the nearest others. None where a batch has its own starts."""
    varying = [v for v in batch.values.values() if np.isfinite(v).all() and np.ptp(v) > 0.0]
    if batch.starts is not None or not varying:
        return np.empty((batch.count, 0), dtype=np.int64)
    if len(varying) == 2 and (on_grid := _beside(*varying)) is not None:
        return on_grid
    points = np.column_stack(varying)
    tree = scipy.spatial.cKDTree(points, balanced_tree=False, compact_nodes=False)
    _, rows = tree.query(points, k=min(most + 1, batch.count))
    return np.ascontiguousarray(rows[:, 1:], dtype=np.int64)


def _beside(x: Floats, y: Floats) -> Ints | None:
    """The four neighbours of points that fill much of a grid. A missing one is the point itself."""
    (xs, column), (ys, row) = (np.unique(each, return_inverse=True) for each in (x, y))
    if len(x) < 100 or len(xs) * len(ys) > 2 * len(x):
        return None
    own, at = np.arange(len(x)), np.full((len(xs) + 1, len(ys) + 1), -1)
    at[column, row] = own
    beside = [at[column, row - 1], at[column, row + 1], at[column - 1, row], at[column + 1, row]]
    return np.column_stack([np.where(other < 0, own, other) for other in beside])
