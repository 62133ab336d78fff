"""Typical sizes of a study's expressions, so that tolerances mean the same on any network."""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np

from pyflex._types import Floats
from pyflex.engines.contract.expression import Expression, Quantity
from pyflex.engines.contract.problem import Batch, Problem
from pyflex.network import Network
from pyflex.network.scale import power_scale


def price_scale(net: Network) -> float:
    """The largest price of any unit."""
    unit = net.arrays.unit
    return float(np.abs([unit.cost_down, unit.cost_up]).max(initial=0.0)) or 1.0


def _typical_price(net: Network) -> float:
    """Not the largest, or one unit of last resort would blur the cost of all the others."""
    unit = net.arrays.unit
    prices = np.sort(np.abs([unit.cost_down, unit.cost_up]).max(axis=(0, 1), initial=0.0))
    prices = prices[prices > 0.0]
    return float(prices[(len(prices) - 1) // 2]) if len(prices) else 1.0


class Scaling:
    def __init__(self, problem: Problem) -> None:
        self._objective = problem.objective
        self._sizes = []
        known: dict[int, dict[str, float]] = {}
        for net in problem.snapshots:
            if id(net) in known:
                self._sizes.append(known[id(net)])
                continue
            power = power_scale(net.arrays)
            powers = ("interface_p", "interface_q", "unit_p", "unit_q")
            sizes = dict.fromkeys(powers, power)
            sizes |= {"cost": power * _typical_price(net), "losses": 0.1 * power}
            self._sizes.append(known.setdefault(id(net), sizes | {"current_squared": power**2}))
        ones: dict[str, Floats] = defaultdict(lambda: np.ones(1))
        self.constraints = np.array(
            [self._size(row.body, Batch(1, ones))[0] for row in problem.rows]
        )

    def objective(self, batch: Batch) -> Floats:
        return self._size(self._objective, batch)

    def _size(self, expression: Expression, batch: Batch) -> Floats:
        largest = np.zeros(batch.count)
        for quantities, factor in expression.coefficients(batch.values, batch.count).items():
            if quantities:
                size = math.prod(map(self._quantity_size, quantities))
                largest = np.maximum(largest, np.abs(factor) * size)
        return np.where(largest > 0.0, largest, 1.0)

    def _quantity_size(self, quantity: Quantity) -> float:
        return self._sizes[quantity.snapshot].get(quantity.kind, 1.0)
