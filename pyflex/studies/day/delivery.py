"""Delivering requests in one period, with every device inside its envelope."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy

from pyflex._types import Complexes, Floats
from pyflex.engines.engine import Engine
from pyflex.engines.problem import Solutions
from pyflex.engines.search import keep_better, outputs
from pyflex.engines.starts import corner_starts
from pyflex.network import Network, Unit
from pyflex.studies.day.periods import spread_directions
from pyflex.studies.day.tables import hull
from pyflex.studies.interface import Interface


def confined(net: Network, ranges: Mapping[str, tuple[float, float]]) -> Network:
    """A snapshot whose storage has become units, and whose outputs keep to these ranges of P."""

    def narrowed(unit: Unit, least: float, most: float) -> Unit:
        if unit.name not in ranges:
            return unit
        return dataclasses.replace(unit, p_mw=tuple(np.clip(ranges[unit.name], least, most)))

    lower, upper = net.arrays.unit.box()
    return net._replace(
        units=list(map(narrowed, net.dispatchable, lower[0], upper[0])), devices=net.stepped
    )


class Deliverer:
    """Knows some points with their controls, and starts each request from a mix of them."""

    def __init__(
        self, net: Network, engine: Engine, points: Complexes, controls: Complexes
    ) -> None:
        self.case, self._points, self._controls = Interface(net, engine), points, controls
        self.tolerance = engine.check(net).tolerance_mva

    def _starts(self, targets: Complexes) -> Complexes:
        apart = (self._points - targets[:, None]) / (
            np.abs(self._points - self._points[0]).max() or 1.0
        )
        # The mix of known points that gives the target, preferring those that are near it.
        systems = (
            np.vstack([row.real, row.imag, np.ones(len(row)), 1e-3 * np.abs(row)]) for row in apart
        )
        weights = np.array(
            [
                scipy.optimize.nnls(system, [0.0, 0.0, 1.0, 0.0], maxiter=1000)[0]
                for system in systems
            ]
        )
        return np.asarray(weights / weights.sum(axis=1, keepdims=True) @ self._controls)

    def push_out(self) -> Complexes:
        """Move the known points to better local optima, where that enlarges their polygon."""
        points, count = self._points, len(self._points)
        normals = -1j * (np.roll(points, -1) - np.roll(points, 1))
        normals += 1e-3 * np.abs(normals).max(initial=1e-9) * spread_directions(count)
        found = self.case.farthest(normals / np.abs(normals), self._controls, gentle=True)
        for k in np.flatnonzero(found.solved):
            moved = np.where(np.arange(count) == k, found.states[0].interface[k], self._points)
            if hull(moved, 0.0).area > hull(self._points, 0.0).area:
                self._points = moved
                self._controls = np.where(
                    np.arange(count)[:, None] == k, outputs(found)[k], self._controls
                )
        return self._points

    def distances(self, targets: Complexes, found: Solutions) -> Floats:
        return np.where(found.solved, np.abs(found.states[0].interface - targets), np.inf)

    def nearest(self, targets: Complexes) -> Solutions:
        found = self.case.nearest(targets, starts=self._starts(targets), gentle=True)
        rows = np.flatnonzero(self.distances(targets, found) > self.tolerance)
        if len(rows):
            self._offer(
                found, targets, rows, self._starts(targets[rows]), explore=self.case.tracked
            )
        return found

    def _offer(
        self, found: Solutions, targets: Complexes, rows: Any, starts: Complexes, **how: Any
    ) -> None:
        """Compared by the distance itself, since its square is lost in rounding."""
        new = self.case.nearest(targets[rows], starts=starts, **how)
        found.objective[:], new.objective[:] = (
            self.distances(targets, found),
            self.distances(targets[rows], new),
        )
        keep_better(found, rows, new)

    def deliver(self, target: complex) -> Solutions:
        """The cheapest dispatch for one request, or else the nearest. A Q of NaN is free."""
        if np.isnan(target.imag):
            return self._deliver_p(target.real)
        targets = np.array([target])
        found = self.case.cheapest(targets, starts=self._starts(targets), gentle=True)
        if found.solved[0]:
            return found
        closest = self.nearest(targets)
        if self.distances(targets, closest)[0] > self.tolerance:
            starts = np.vstack([self._controls, corner_starts(self.case.net, 8)])
            self._offer(
                closest,
                targets,
                np.zeros(len(starts), dtype=np.int64),
                starts,
                gentle=True,
                thorough=True,
            )
        found = self.case.cheapest(
            closest.states[0].interface, starts=outputs(closest), gentle=True
        )
        return found if found.solved[0] else closest

    def _deliver_p(self, p: float) -> Solutions:
        """A request beyond the known points gets the P of the farthest."""
        ends = self._points[[self._points.real.argmin(), self._points.real.argmax()]]
        p = float(np.clip(p, *ends.real))
        targets = np.array([complex(p, np.interp(p, ends.real, ends.imag))])
        found = self.case.cheapest_p(
            targets.real, starts=self._starts(targets), gentle=True, thorough=True
        )
        return found if found.solved[0] else self.deliver(complex(targets[0]))
