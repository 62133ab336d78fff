"""Which problems the tracker can take, and their parameters in its layout."""

from __future__ import annotations

import numpy as np

from pyflex._types import Floats
from pyflex.engines.expression import Expression, Quantity
from pyflex.engines.problem import Batch, Problem
from pyflex.engines.tracker import layout
from pyflex.engines.tracker.jit import Records

_P, _Q, _COST = Quantity("interface_p"), Quantity("interface_q"), Quantity("cost")


def trackable(problem: Problem) -> bool:
    """Whether the problem has the shape that `layout.GOAL` describes."""

    def products(expression: Expression) -> set[tuple[Quantity, ...]]:
        return {monomial.quantities for monomial in expression.terms}

    def square(quantity: Quantity) -> dict[tuple[str, ...], float]:
        terms = problem.objective.terms.items()
        return {m.parameters: value for m, value in terms if m.quantities == (quantity, quantity)}

    return (
        len(problem.snapshots) == 1
        and problem.formulation == "acr"
        and not problem.variables
        and problem.switching is None
        and (problem.integers == "fixed" or not problem.snapshots[0].stepped)
        and not problem.soft_limits
        and products(problem.objective) <= {(), (_COST,), (_P,), (_Q,), (_P, _P), (_Q, _Q)}
        and square(_P) == square(_Q)
        and len(problem.constraints) <= layout.BANDS
        and all(products(row.body) <= {(_P,), (_Q,)} for row in problem.constraints)
    )


def marshal_goals(
    problem: Problem, batch: Batch, power_scale: float, cost_scale: float
) -> tuple[Records, Records]:
    """Each goal, scaled so that its largest coefficient is 1, and its bands."""

    def coefficients(expression: Expression, *products: tuple[Quantity, ...]) -> list[Floats]:
        found = expression.coefficients(batch.values, batch.count)
        return [found.get(product, np.zeros(batch.count)) for product in products]

    cost, p, q, square = coefficients(problem.objective, (_COST,), (_P,), (_Q,), (_P, _P))
    parts = {"cost": cost * cost_scale, "weight": p + 1j * q, "square": square * power_scale}
    largest = np.abs(list(parts.values())).max(axis=0)
    goals = np.zeros(batch.count, dtype=layout.GOAL)
    for name, part in parts.items():
        goals[name] = part / np.where(largest > 0.0, largest, 1.0)
    goals["explore"] = batch.explore

    bands = np.zeros((batch.count, layout.BANDS), dtype=layout.BAND)
    bands["lower"], bands["upper"] = -np.inf, np.inf
    for r, constraint in enumerate(problem.constraints):
        p, q = coefficients(constraint.body, (_P,), (_Q,))
        length = np.hypot(p, q)
        length[length == 0.0] = 1.0
        bands["direction"][:, r] = (p + 1j * q) / length
        bounds = constraint.bounds(batch.values, batch.count) / (length * power_scale)
        bands["lower"][:, r], bands["upper"][:, r] = bounds
    return goals, bands
