"""Successive linear programs over the controls of all snapshots at once."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from pyflex._types import Complexes, Floats
from pyflex.engines.contract import Batch, Problem, Solutions, Status
from pyflex.engines.sequential.flows import Flows, Layout, Measured
from pyflex.engines.sequential.linear import Infeasible, LinearPrograms, Program, Refused
from pyflex.engines.sequential.tangents import TangentCuts
from pyflex.engines.sequential.terms import Numbers, Terms
from pyflex.engines.tracker.network import TrackedNetwork
from pyflex.errors import warn
from pyflex.network import Network
from pyflex.system.iterations import begin_iteration

_ITERATIONS = 150  # linear programs, after which Ipopt takes over if the problem is small enough
_FEASIBLE = 1e-7  # a tenth of what the independent check allows
_CONVERGED = 2e-5  # the gain of a step, as a share of the objective's terms
# Costs in the linear programs, where the objective's largest term costs `_WORTH` a unit. Moving
# costs a little, so that of equally good steps the shortest is taken.
_WORTH, _PENALTY, _FRICTION = 1e2, 1e7, 2e-5
# Move limits. A wide one can reach any corner, and a narrow one keeps to a warm start's branch.
_WIDE, _WARM, _NARROWEST = 8.0, 0.1, 1e-6


class SequentialModel:
    """A problem for which `engine._linear` holds. `Checked` fills in the objective."""

    def __init__(self, problem: Problem, prepare: Callable[[Network], TrackedNetwork]) -> None:
        self._problem, self._layout = problem, Layout(problem.snapshots, prepare)
        self._terms = Terms(problem, self._layout)

    def solve(self, batch: Batch) -> Solutions:
        found = Solutions.blank(self._problem, batch.count)
        for row, numbers in enumerate(self._terms.numbers(batch)):
            descent = _Descent(self._layout, self._terms, numbers)
            start = None if batch.starts is None else batch.starts[row]
            status = found.status[row] = descent.run(start, warm=batch.warm)
            found.iterations[row], found.tracked[row] = descent.steps, status != Status.FAILED
            found.variables[row] = descent.point[self._terms.variables]
            found.prices[row] = descent.duals[: len(numbers.prices)] * numbers.prices / _WORTH
            for states, new in zip(found.states, descent.flows.states(), strict=True):
                states.put([row], new)
        return found


class _Step(NamedTuple):
    change: Floats
    gain: float  # in the objective, as a share of its terms
    broken: float  # the most by which the step still misses a linearised row


class _Descent:
    def __init__(self, layout: Layout, terms: Terms, numbers: Numbers) -> None:
        self._layout, self._terms, self._numbers = layout, terms, numbers
        self._controls, self._nonlinear = len(layout.controls), terms.nonlinear(numbers)
        self.flows, self._programs = Flows(layout), LinearPrograms()
        self._cuts = TangentCuts()
        self.point = np.clip(0.0, terms.lower, terms.upper)
        self.duals, self.steps = np.full(len(numbers.lower), np.nan), 0

    def run(self, start: Complexes | None, *, warm: bool) -> Status:
        """Each control has its own move limit, which halves when the control turns back."""
        controls, home = self.point[: self._controls], self._layout.start(None)
        controls[:] = self._layout.start(start)
        if not self._settle(home):
            return Status.FAILED
        radius = np.full(self._controls, _WARM if warm else _WIDE)
        last = np.zeros(self._controls)
        closing, stuck = False, 0
        for self.steps in range(_ITERATIONS):
            begin_iteration()
            measured = self.flows.measure()
            broken = self._violation(measured)
            if closing and broken <= _FEASIBLE:
                return Status.OPTIMAL
            try:
                step = self._step(measured, radius)
            except Infeasible:
                if radius.min(initial=_WIDE) >= _WIDE:
                    return Status.INFEASIBLE
                radius[:] = _WIDE
                continue
            except Refused as error:
                warn(f"HiGHS could not solve a linear program of the coupled periods: {error}.")
                return Status.FAILED
            if step is None:
                return Status.FAILED
            before = controls.copy()
            self.point[:] = np.clip(self.point + step.change, self._terms.lower, self._terms.upper)
            if not self._settle(before):
                return Status.FAILED
            moved = np.where(np.abs(controls - before) > 1e-9, controls - before, 0.0)
            hopeless = step.broken > max(0.99 * broken, 10.0 * _FEASIBLE)
            if (stuck := (stuck + 1) * hopeless) >= 4:
                return Status.INFEASIBLE
            # Once little is gained, short steps remove what the curvature leaves of infeasibility.
            late = self.steps > _ITERATIONS // 2
            closing = (
                closing or late or (abs(step.gain) < _CONVERGED and self.steps > 0)
            ) and step.broken <= _FEASIBLE
            turned, pressing = moved * last < 0.0, np.abs(moved) > 0.99 * radius
            radius = np.where(
                turned, 0.5 * np.minimum(np.maximum(np.abs(moved), np.abs(last)), radius), radius
            )
            radius[pressing & ~turned] *= (
                4.0 if step.broken > _FEASIBLE else 1.0 if closing else 1.3
            )
            if closing:
                radius = np.minimum(radius, 0.3 * np.abs(moved).max(initial=0.0))
            radius, last = np.maximum(radius, _NARROWEST), np.where(moved != 0.0, moved, last)
        return Status.FAILED

    def _settle(self, safe: Floats) -> bool:
        """Solve the power flows. Where one has none, go back toward the `safe` controls."""
        for _ in range(12):
            if not len(lost := self.flows.solve(self.point[: self._controls])):
                return True
            self.point[lost] = (self.point[lost] + safe[lost]) / 2.0
        return False

    def _z(self, measured: Measured) -> Floats:
        return np.concatenate([self.point, measured.interface, [1.0]])

    def _violation(self, measured: Measured) -> float:
        values = self._numbers.rows @ self._z(measured)
        own = np.maximum(self._numbers.lower - values, values - self._numbers.upper)
        return float(own.max(initial=measured.excess))

    def _step(self, measured: Measured, radius: Floats) -> _Step | None:
        """The columns: the changes, the controls' downward changes, and two slacks a soft row."""
        numbers, terms, n, z = self._numbers, self._terms, self._controls, self._z(measured)
        others, limits = terms.unknowns - n, self._cuts.spread(measured.limits)

        def widened(gradients: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
            parts = (gradients.data, gradients.indices, gradients.indptr)
            return scipy.sparse.csr_array(parts, shape=(gradients.shape[0], terms.unknowns))

        interface, slope = widened(measured.gradients), numbers.hessian @ z
        cost = slope[: terms.unknowns] + slope[terms.unknowns : -1] @ interface
        own = numbers.rows[:, : terms.unknowns] + numbers.rows[:, terms.unknowns : -1] @ interface
        matrix = scipy.sparse.vstack([own, widened(limits.gradients)], format="csc")
        values = np.append(numbers.rows @ z, limits.values)
        names = np.append(np.arange(len(numbers.lower)), len(numbers.lower) + limits.names)
        soft = np.flatnonzero(np.append(self._nonlinear, np.ones(len(limits.names), dtype=bool)))
        slack = scipy.sparse.csc_array(
            (np.ones(len(soft)), soft, np.arange(len(soft) + 1)), shape=(len(values), len(soft))
        )
        down, up = self.point - terms.lower, terms.upper - self.point
        columns = terms.unknowns + n
        program = Program(
            cost=np.concatenate(
                [
                    _WORTH * cost[:n] + _FRICTION,
                    _WORTH * cost[n:],
                    _FRICTION - _WORTH * cost[:n],
                    np.full(2 * len(soft), _PENALTY),
                ]
            ),
            lower=np.concatenate([np.zeros(n), -down[n:], np.zeros(n + 2 * len(soft))]),
            upper=np.concatenate(
                [
                    np.minimum(up[:n], radius),
                    up[n:],
                    np.minimum(down[:n], radius),
                    np.full(2 * len(soft), math.inf),
                ]
            ),
            matrix=scipy.sparse.hstack([matrix, -matrix[:, :n], slack, -slack], format="csc"),
            row_lower=np.append(numbers.lower, limits.lower) - values,
            row_upper=np.append(numbers.upper, limits.upper) - values,
            column_names=np.concatenate(
                [np.arange(columns), columns + 2 * names[soft], columns + 2 * names[soft] + 1]
            ),
            row_names=names,
        )
        if (optimum := self._programs.solve(program)) is None:
            return None
        self.duals = optimum.duals
        change = optimum.x[: terms.unknowns] - np.pad(
            optimum.x[terms.unknowns : columns], (0, others)
        )
        size = np.abs(cost) @ np.abs(self.point) + 1e-3
        return _Step(
            change, float(-cost @ change / size), float(optimum.x[columns:].max(initial=0.0))
        )
