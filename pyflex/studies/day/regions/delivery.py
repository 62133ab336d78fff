"""Delivering requests in one period, with every device inside its envelope."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy

from pyflex._types import Complexes, Floats, Ints
from pyflex.engines.contract import Solutions
from pyflex.engines.engine import Engine
from pyflex.network import Network, Unit
from pyflex.studies.common.cases import Case
from pyflex.studies.day.periods import spread_directions
from pyflex.studies.day.tables import hull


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


class Dispatcher:
    """Knows some points with their controls, and starts each request from a mix of them."""

    def __init__(
        self, net: Network, engine: Engine, points: Complexes, controls: Complexes
    ) -> None:
        self.case, self._points, self._controls = Case(net, engine), points, controls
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
        found = self.case.farthest(normals / np.abs(normals), self._controls, warm=True)
        for k in np.flatnonzero(found.solved):
            moved = np.where(np.arange(count) == k, found.states[0].interface[k], self._points)
            if hull(moved, 0.0).area > hull(self._points, 0.0).area:
                self._points = moved
                self._controls = np.where(
                    np.arange(count)[:, None] == k, found.controls[k], self._controls
                )
        return self._points

    def distances(self, targets: Complexes, found: Solutions) -> Floats:
        return np.where(found.solved, np.abs(found.states[0].interface - targets), np.inf)

    def nearest(self, targets: Complexes) -> Solutions:
        found = self.case.nearest(targets, starts=self._starts(targets), warm=True)
        rows = np.flatnonzero(self.distances(targets, found) > self.tolerance)
        if len(rows):
            starts = self._starts(targets[rows])
            self._improve(found, targets, rows, starts=starts, explore=self.case.tracked)
        return found

    def _improve(self, found: Solutions, targets: Complexes, rows: Ints, **how: Any) -> None:
        """Compared by the distance itself, since its square is lost in rounding."""
        new = self.case.nearest(targets[rows], **how)
        found.objective[:] = self.distances(targets, found)
        new.objective[:] = self.distances(targets[rows], new)
        found.keep_better(rows, new)

    def deliver(self, target: complex) -> Solutions:
        """The cheapest dispatch for one request, or else the nearest. A Q of NaN is free."""
        if np.isnan(target.imag):
            return self._deliver_p(target.real)
        targets = np.array([target])
        found = self.case.cheapest(targets, starts=self._starts(targets), warm=True)
        if found.solved[0]:
            return found
        closest = self.nearest(targets)
        if self.distances(targets, closest)[0] > self.tolerance:
            rows, how = np.zeros(len(self._controls), np.int64), {"warm": True, "thorough": True}
            self._improve(closest, targets, rows, starts=self._controls, **how)
            self._improve(closest, targets, rows[:1], corners=8, **how)
        found = self.case.cheapest(closest.states[0].interface, starts=closest.controls, warm=True)
        return found if found.solved[0] else closest

    def _deliver_p(self, p: float) -> Solutions:
        """A request beyond the known points gets the P of the farthest."""
        ends = self._points[[self._points.real.argmin(), self._points.real.argmax()]]
        p = float(np.clip(p, *ends.real))
        targets = np.array([complex(p, np.interp(p, ends.real, ends.imag))])
        found = self.case.cheapest_p(
            targets.real, starts=self._starts(targets), warm=True, thorough=True
        )
        return found if found.solved[0] else self.deliver(complex(targets[0]))
