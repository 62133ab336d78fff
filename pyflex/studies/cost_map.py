"""Solves the points of a sweep, one chunk at a time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely

from pyflex._types import Bools, Complexes, Ints
from pyflex.engines.problem import Solutions, Status
from pyflex.engines.search import keep_better
from pyflex.studies.boundary.vertices import Outline, outputs_of, points_of
from pyflex.studies.cases import best_of
from pyflex.studies.interface import Interface

_CELLS = 32  # along the area's diagonal
_RIM = 0.004  # its width, as a share of the diagonal


class Answers(NamedTuple):
    status: Ints
    unit_power: Complexes
    tracked: Bools


class CostMap:
    """Knows the area, which says which points to try, and where to restart near the boundary."""

    def __init__(self, cases: Sequence[Interface], outline: Outline) -> None:
        self._cases, self._shape, self._tolerance = cases, outline.geometry, outline.tolerance_mva
        self._vertices, self._outputs = points_of(outline.vertices), outputs_of(outline.vertices)
        self.tracked = cases[0].tracked
        p_min, q_min, p_max, q_max = self._shape.bounds
        self._diagonal = max(math.hypot(p_max - p_min, q_max - q_min), self._tolerance)
        self._core = self._shape.buffer(-_RIM * self._diagonal)

    def worth_solving(self, points: Complexes) -> Bools:
        """The points inside the area, or so near it that the outline cannot rule them out."""
        near = self._shape.buffer(max(5.0 * self._tolerance, 0.002 * self._diagonal), quad_segs=4)
        return np.asarray(shapely.contains_xy(near, points.real, points.imag))

    def chunk_size(self) -> int:
        """About a tenth of a second on the tracker, or a second on a general solver."""
        net = self._cases[0].net
        effort = len(net.arrays.bus.shunt) * (1.0 + len(net.units) / 8.0) * len(self._cases)
        return int(np.clip(2e5 / effort, 128, 4096)) if self.tracked else 128

    def __call__(self, points: Complexes) -> Answers:
        explore = self._probes(points)
        found = best_of(self._cases, lambda case: case.cheapest(points, explore=explore))
        self._retry_from_boundary(points, found)
        self._retry_inside(points, found)
        power = np.where(found.solved[:, None], found.states[0].unit_power, complex(np.nan, np.nan))
        return Answers(found.status, power, found.tracked)

    def _probes(self, points: Complexes) -> Bools:
        """Where to seek other local optima: once in each cell of a lattice, and all along the rim,
        where the last reach is bought with losses and the branches differ most."""
        firsts = np.unique(np.round(points * (_CELLS / self._diagonal)), return_index=True)[1]
        if self.tracked and len(points) < 4 * len(firsts):  # too sparse to learn from neighbours
            return np.ones(len(points), dtype=bool)
        probes = ~shapely.contains_xy(self._core, points.real, points.imag)
        probes &= shapely.contains_xy(self._shape, points.real, points.imag)
        probes[firsts] = True
        return np.asarray(probes)

    def _retry_from_boundary(self, points: Complexes, found: Solutions) -> None:
        """Near the boundary, only the branch that forms it may reach a point."""
        rows = np.flatnonzero(~found.solved)
        nearest = np.argsort(np.abs(points[rows, None] - self._vertices), axis=1)[:, :3]
        targets, starts = np.repeat(rows, nearest.shape[1]), self._outputs[nearest.ravel()]
        again = best_of(self._cases, lambda case: case.cheapest(points[targets], starts=starts))
        keep_better(found, targets, again)

    def _retry_inside(self, points: Complexes, found: Solutions) -> None:
        """Well inside the area, "infeasible" is a surprise that a general solver must confirm."""
        rows = np.flatnonzero(found.status == Status.INFEASIBLE)
        places = shapely.points(points[rows].real, points[rows].imag)
        rows = rows[shapely.contains(self._shape.buffer(-2.0 * self._tolerance), places)]
        found.put(
            rows, best_of(self._cases, lambda case: case.cheapest(points[rows], thorough=True))
        )
