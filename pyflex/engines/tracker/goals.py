"""Which problems the tracker can take, and their parameters in its layout."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyflex._types import Floats, Ints
from pyflex.engines.expression import Expression, Quantity
from pyflex.engines.problem import Batch, Problem
from pyflex.engines.tracker import layout
from pyflex.engines.tracker.jit import Records

_P, _Q, _COST = Quantity("interface_p"), Quantity("interface_q"), Quantity("cost")


class Goals(NamedTuple):
    """A batch in the tracker's layout, and what turns its multipliers back into prices."""

    goals: Records
    bands: Records
    worth: Floats  # of a merit of 1, over the power scale
    lengths: Floats  # (goals, 2): of each band's coefficients

    def take(self, rows: Ints) -> Goals:
        return Goals(*(part[rows] for part in self))


def trackable(problem: Problem) -> bool:
    """Whether the problem has the shape that `layout.GOAL` describes."""

    def products(expression: Expression) -> set[tuple[Quantity, ...]]:
        return {monomial.quantities for monomial in expression.terms}

    def square(quantity: Quantity) -> dict[tuple[str, ...], float]:
        terms = problem.objective.terms.items()
        return {m.parameters: value for m, value in terms if m.quantities == (quantity, quantity)}

    return (
        (len(problem.snapshots) == 1 or problem.common_dispatch)
        and problem.formulation == "acr"
        and not problem.variables
        and problem.switching is None
        and not problem.soft_limits
        and products(problem.objective) <= {(), (_COST,), (_P,), (_Q,), (_P, _P), (_Q, _Q)}
        and square(_P) == square(_Q)
        and len(problem.constraints) <= layout.BANDS
        and all(products(row.body) <= {(_P,), (_Q,)} for row in problem.constraints)
    )


def marshal_goals(problem: Problem, batch: Batch, power_scale: float, cost_scale: float) -> Goals:
    """Each goal, scaled so that its largest coefficient is 1, and its bands."""

    def coefficients(expression: Expression, *products: tuple[Quantity, ...]) -> list[Floats]:
        found = expression.coefficients(batch.values, batch.count)
        return [found.get(product, np.zeros(batch.count)) for product in products]

    cost, p, q, square = coefficients(problem.objective, (_COST,), (_P,), (_Q,), (_P, _P))
    parts = {"cost": cost * cost_scale, "weight": p + 1j * q, "square": square * power_scale}
    largest = np.abs(list(parts.values())).max(axis=0)
    largest[largest == 0.0] = 1.0
    goals = np.zeros(batch.count, dtype=layout.GOAL)
    for name, part in parts.items():
        goals[name] = part / largest
    goals["explore"] = batch.explore
    goals["gentle"] = batch.gentle

    bands = np.zeros((batch.count, layout.BANDS), dtype=layout.BAND)
    bands["lower"], bands["upper"] = -np.inf, np.inf
    lengths = np.ones(bands.shape)
    for r, constraint in enumerate(problem.constraints):
        p, q = coefficients(constraint.body, (_P,), (_Q,))
        length = lengths[:, r] = np.where((p == 0.0) & (q == 0.0), 1.0, np.hypot(p, q))
        bands["direction"][:, r] = (p + 1j * q) / length
        bounds = constraint.bounds(batch.values, batch.count) / (length * power_scale)
        bands["lower"][:, r], bands["upper"][:, r] = bounds
    return Goals(goals, bands, largest, lengths)
