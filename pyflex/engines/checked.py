"""No solution leaves an engine without passing the independent check."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pyflex.checks import Check
from pyflex.checks.limits import TOLERANCE
from pyflex.engines.evaluate import evaluate
from pyflex.engines.problem import Batch, Model, Problem, Solutions, Status
from pyflex.engines.scaling import Scaling


class Checked:
    """Turns into a failure each solution that breaks the physics, a limit or the study's rows."""

    def __init__(self, model: Model, problem: Problem, checks: Sequence[Check]) -> None:
        self._model, self._problem, self._checks = model, problem, checks
        self._tolerances = TOLERANCE * Scaling(problem).constraints

    def solve(self, batch: Batch) -> Solutions:
        problem, found = self._problem, self._model.solve(batch)
        passed = np.ones(batch.count, dtype=bool)
        for check, states in zip(self._checks, found.states, strict=True):
            passed &= check.confirm(states, limits=not problem.soft_limits)
        for constraint, tolerance in zip(problem.constraints, self._tolerances, strict=True):
            lower, upper = constraint.bounds(batch.values, batch.count)
            value = evaluate(constraint.body, problem, batch, found)
            passed &= (lower - tolerance <= value) & (value <= upper + tolerance)
        rejected = found.solved & ~passed
        found.status[rejected], found.tracked[rejected] = Status.FAILED, False
        return found
