"""A polygon of reachable vertices, cut back until all of it is reachable.

An AC area is not convex, so an edge between two reachable points can leave it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from pyflex._types import Complexes, Floats
from pyflex.studies.area.boundary.table import ring_points
from pyflex.studies.area.boundary.vertices import NOISE
from pyflex.studies.day.regions.delivery import Dispatcher
from pyflex.studies.day.tables import hull

_ROUNDS = 8  # of cutting back, after which the area is traced instead
_MARGIN = 1.25  # on the largest miss, for what lies between the samples
# Closer together near the ends, where an edge leaves the boundary at a small angle.
_ALONG = (1.0 - np.cos(np.linspace(0.0, np.pi, 21))) / 2.0
_INSIDE = (0.0, 0.35, 0.7)  # shares of the way from the centre to an edge


def shrink(vertices: Complexes, dispatchers: Sequence[Dispatcher]) -> Any | None:
    """The part that every dispatcher reaches, or None if no useful convex polygon does."""
    tolerance = max(each.tolerance for each in dispatchers)
    whole = hull(vertices, NOISE * tolerance)
    corners = ring_points(whole)[0]
    if not whole.area:
        line = corners[0] + _ALONG * (corners[-1] - corners[0])
        return whole if _misses(line[None], dispatchers).max() <= tolerance else None
    # A corner that hardly turns would leave an edge of no length.
    corners = ring_points(whole.simplify(NOISE * tolerance))[0]
    normals = -1j * (np.roll(corners, -1) - corners)
    normals /= np.abs(normals)
    levels = (corners / normals).real - 2.0 * tolerance
    confirmed = np.zeros((0, 2), dtype=complex)
    for _ in range(_ROUNDS):
        polygon = _within(corners, normals, levels)
        if not polygon.area > 0.4 * whole.area:
            return None
        own = ring_points(polygon)[0]
        edges = own[:, None] + _ALONG * (np.roll(own, -1) - own)[:, None]
        # An edge that the last cut left as it was has been confirmed already.
        apart = np.abs(edges[:, None, [0, -1]] - confirmed).max(axis=2)
        new, missed = (apart > 1e-6 * tolerance).all(axis=1), np.zeros(len(edges))
        missed[new] = _misses(edges[new], dispatchers)
        confirmed = edges[missed <= tolerance][:, [0, -1]]
        if missed.max() <= tolerance:
            inside = own.mean() + np.outer(_INSIDE, edges[:, :: len(_ALONG) // 2] - own.mean())
            missed = _misses(np.unique(inside.round(12))[None], dispatchers)
            return polygon if missed.max() <= tolerance else None
        if not np.isfinite(missed).all():
            return None
        middles = edges[:, len(_ALONG) // 2]
        sides = ((middles[:, None] / normals).real - levels).argmax(axis=1)
        np.subtract.at(levels, sides, (_MARGIN * missed + 4.0 * tolerance) * (missed > tolerance))
    return None


def _misses(points: Complexes, dispatchers: Sequence[Dispatcher]) -> Floats:
    return np.asarray(np.max([each.misses(points) for each in dispatchers], axis=0))


def _within(corners: Complexes, normals: Complexes, levels: Floats) -> Any:
    """The polygon whose edges have these outward normals and lie at these levels along them."""
    centre, size = corners.mean(), 4.0 * np.abs(corners - corners.mean()).max()
    feet = centre + (levels - (centre / normals).real) * normals
    squares = feet[:, None] + size * normals[:, None] * np.array([1j, -1j, -1.0 - 1j, -1.0 + 1j])
    return shapely.intersection_all(shapely.polygons(np.dstack([squares.real, squares.imag])))
