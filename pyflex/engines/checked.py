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
        if problem.integers == "whole":
            for states in found.states:
                states.positions.round(out=states.positions)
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
        if problem.exact:
            rejected = found.solved & ~found.exact
            found.status[rejected], found.tracked[rejected] = Status.FAILED, False
        return found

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
