"""No solution leaves an engine without facing the independent check."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pyflex._types import Bools
from pyflex.checks import Check
from pyflex.checks.limits import TOLERANCE
from pyflex.checks.switching import allowed_configurations
from pyflex.engines.evaluate import evaluate
from pyflex.engines.newton import solve_states
from pyflex.engines.problem import Batch, Model, Problem, Solutions, Status
from pyflex.engines.scaling import Scaling


class Checked:
    """Sets `exact` where a solution obeys the physics, every limit and the study's constraints.

    Where it does not, the true power flow of its controls may, and then takes its place. What is
    left is a failure under an exact formulation, and stays as the model's claim under any other.
    """

    def __init__(self, model: Model, problem: Problem, checks: Sequence[Check]) -> None:
        self._model, self._problem, self._checks = model, problem, checks
        self._tolerances = TOLERANCE * Scaling(problem).constraints

    def solve(self, batch: Batch) -> Solutions:
        problem, found = self._problem, self._model.solve(batch)
        self._tidy_positions(found)
        found.exact[:] = found.solved & self._passes(batch, found)

        rows = np.flatnonzero(found.solved & ~found.exact)
        if len(rows):
            claimed = found.take(rows)
            pairs = zip(problem.snapshots, claimed.states, strict=True)
            flows = (
                solve_states(net.arrays, s.unit_power, s.positions, s.closed) for net, s in pairs
            )
            true = claimed._replace(states=tuple(flows))
            true.exact[:] = self._passes(batch.take(rows), true) & self._alike(claimed, true)
            found.put(rows[true.exact], true.take(true.exact))
        if not problem.soft_limits:
            objective = evaluate(problem.objective, problem, batch, found)
            found.objective[found.exact] = objective[found.exact]
        if problem.exact:
            rejected = found.solved & ~found.exact
            found.status[rejected], found.tracked[rejected] = Status.FAILED, False
        return found

    def _tidy_positions(self, found: Solutions) -> None:
        """Round whole positions, and leave a tap on an open branch where it stands."""
        asked = any(quantity.kind == "position" for quantity in self._problem.quantities())
        for net, states in zip(self._problem.snapshots, found.states, strict=True):
            if self._problem.integers == "whole":
                states.positions.round(out=states.positions)
            device = net.arrays.device
            for k, branch in enumerate(() if asked else device.tap_branch):
                states.positions[~states.closed[:, branch], k] = device.position[k]

    def _passes(self, batch: Batch, found: Solutions) -> Bools:
        problem = self._problem
        passed = np.ones(batch.count, dtype=bool)
        for check, states in zip(self._checks, found.states, strict=True):
            passed &= check.confirm(states, limits=not problem.soft_limits)
            if problem.switching is not None:
                passed &= allowed_configurations(check.net, states.closed, *problem.switching)
        for constraint, tolerance in zip(problem.constraints, self._tolerances, strict=True):
            lower, upper = constraint.bounds(batch.values, batch.count)
            value = evaluate(constraint.body, problem, batch, found)
            passed &= (lower - tolerance <= value) & (value <= upper + tolerance)
        return passed

    def _alike(self, claimed: Solutions, true: Solutions) -> Bools:
        """Whether the true flow is the point that was optimised, and not just some feasible one."""
        alike = np.ones(len(true.status), dtype=bool)
        for check, first, second in zip(self._checks, claimed.states, true.states, strict=True):
            alike &= np.abs(first.interface - second.interface) <= 10.0 * check.tolerance_mva
        return alike
