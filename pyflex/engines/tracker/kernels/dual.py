"""The prices at which many units, each responding alone, together meet a few rows.

The program is: minimise linear · d + ½ rho Σ |d|² / weight + the units' costs, over moves d within
their shapes, with elastic rows. Its dual is concave in the rows' prices, and its gradient is what
the rows miss. Newton's method climbs it, damped where no unit would respond.
"""

from __future__ import annotations

import math

import numpy as np

from pyflex._types import Complexes, Floats
from pyflex.engines.tracker.kernels.jit import Records, kernel
from pyflex.engines.tracker.kernels.layout import Separable
from pyflex.engines.tracker.kernels.shapes import best_response

_ONE, _TWO, _THREE = map(np.uint64, (1, 2, 3))
# Newton steps, and trials in each line search. More would only delay the caller's next program.
_ITERATIONS, _TRIALS = 60, 40


@kernel
def _dot(a: Floats, b: Floats) -> float:
    """In four sums, which the processor works on at once."""
    first = second = third = fourth = 0.0
    whole = len(a) - len(a) % 4
    for j in range(0, whole, 4):
        k = np.uint64(j)
        first += a[k] * b[k]
        second += a[k + _ONE] * b[k + _ONE]
        third += a[k + _TWO] * b[k + _TWO]
        fourth += a[k + _THREE] * b[k + _THREE]
    for j in range(whole, len(a)):
        first += a[j] * b[j]
    return float((first + second) + (third + fourth))


@kernel
def _respond(
    sp: Separable, controls: Records, origin: Complexes, cost: float, step: float
) -> float:
    """At `gradient` + step · `change`. Returns the product of `change` with the moves."""
    total, per_weight = 0.0, 1.0 / sp.state[0].rho
    for k in range(len(sp.shapes)):
        shape, p, q = sp.shapes[k], 2 * k, 2 * k + 1
        step_size = shape.weight * per_weight
        price = complex(sp.gradient[p] + step * sp.change[p], sp.gradient[q] + step * sp.change[q])
        inverse = 1.0 / step_size
        pull = complex(origin[k].real * inverse, origin[k].imag * inverse) - price
        power, sp.response[k, 0], sp.response[k, 1], sp.response[k, 2] = best_response(
            controls[p], controls[q], shape, cost, pull, step_size
        )
        sp.outputs[k] = power
        sp.move[p], sp.move[q] = power.real - origin[k].real, power.imag - origin[k].imag
        total += sp.change[p] * sp.move[p] + sp.change[q] * sp.move[q]
    return total


@kernel
def _measure(sp: Separable) -> float:
    """Set what each row misses, and whether its price may move. Returns the largest miss."""
    largest = 0.0
    for r in range(sp.counts[0].rows):
        row = sp.items[r]
        row.z = row.origin + _dot(sp.rows[r], sp.move)
        upper = row.price > 0.0 or (row.price == 0.0 and row.z > row.high)
        row.anchor = row.high if upper else row.low
        row.miss = row.z - row.anchor - row.softness * row.price
        row.least = -row.penalty if row.low == row.high or not upper else 0.0
        row.most = row.penalty if row.low == row.high or upper else 0.0
        row.free = row.price < row.most if row.miss > 0.0 else row.price > row.least
        if row.free:
            largest = max(largest, abs(row.miss))
    return largest


@kernel
def _set_curvature(sp: Separable) -> int:
    """List the free rows, and fill the lower triangle of their response to each other's prices."""
    count = 0
    for r in range(sp.counts[0].rows):
        if sp.items[r].free:
            sp.free[count] = r
            count += 1
    for a in range(count):
        for k in range(len(sp.shapes)):
            p, q = sp.rows[sp.free[a], 2 * k], sp.rows[sp.free[a], 2 * k + 1]
            sp.change[2 * k] = sp.response[k, 0] * p + sp.response[k, 1] * q
            sp.change[2 * k + 1] = sp.response[k, 1] * p + sp.response[k, 2] * q
        for b in range(a + 1):
            sp.curvature[a, b] = _dot(sp.change, sp.rows[sp.free[b]])
    return count


@kernel
def _solve_newton(sp: Separable, count: int, damping: float) -> None:
    """By Cholesky's factors, into each row's `rate`. One that is no longer free gets none."""
    factor = sp.factor
    for a in range(count):
        row = sp.items[sp.free[a]]
        row.rate = row.miss
        for b in range(a + 1):
            total = sp.curvature[a, b]
            for c in range(b):
                total -= factor[a, c] * factor[b, c]
            if b < a:
                factor[a, b] = total * factor[b, b]
                row.rate -= factor[a, b] * sp.items[sp.free[b]].rate
            else:
                pivot = max(total, 1e-14 * sp.curvature[a, a]) + row.softness + damping
                factor[a, a] = row.free / math.sqrt(pivot)
        row.rate *= factor[a, a]
    for a in range(count - 1, -1, -1):
        row = sp.items[sp.free[a]]
        for b in range(a + 1, count):
            row.rate -= factor[b, a] * sp.items[sp.free[b]].rate
        row.rate *= factor[a, a]


@kernel
def _choose_direction(sp: Separable, count: int, damping: float) -> float:
    """Set the rows' rates and the gradient's `change`. Returns the step to a price's bound."""
    reach = 0.0
    while reach == 0.0:
        _solve_newton(sp, count, damping)
        reach = math.inf
        for a in range(count):
            row = sp.items[sp.free[a]]
            if row.rate != 0.0:
                row.room = ((row.most if row.rate > 0.0 else row.least) - row.price) / row.rate
                reach, row.free = min(reach, row.room), row.room > 0.0
    for j in range(len(sp.move)):
        sp.change[j] = 0.0
    for a in range(count):
        rate = sp.items[sp.free[a]].rate
        for j in range(len(sp.move)):
            sp.change[j] += rate * sp.rows[sp.free[a], j]
    return reach


@kernel
def _climb(
    sp: Separable, controls: Records, origin: Complexes, cost: float, count: int, reach: float
) -> float:
    """The step at which the dual's slope, which only falls, has about reached zero."""
    first, constant, bend = 0.0, 0.0, 0.0
    for a in range(count):
        row = sp.items[sp.free[a]]
        first += row.rate * row.miss
        constant += row.rate * (row.origin - row.anchor - row.softness * row.price)
        bend += row.rate * row.rate * row.softness
    low, high, rising, falling, step = 0.0, math.inf, first, 0.0, min(1.0, reach)
    for trial in range(_TRIALS):
        slope = _respond(sp, controls, origin, cost, step) + constant - bend * step
        if (
            -0.05 * first <= slope <= 0.2 * first
            or (slope > 0.0 and step == reach)
            or trial == _TRIALS - 1
        ):
            break
        if slope > 0.0:
            low, rising = step, slope
        else:
            high, falling = step, slope
        if high == math.inf:
            step = min(4.0 * step, reach)
        else:
            # The slope can fall in steps, where a secant alone would crawl.
            share = min(max(rising / (rising - falling), 0.01), 0.9)
            if trial % 2:
                share = 0.5 if low > 0.0 else min(share, 0.2)
            step = low + share * (high - low)
    return step


@kernel
def set_gradient(sp: Separable, cost: float) -> float:
    """Of the Lagrangian in the controls. Returns the size of the prices."""
    size = cost
    for j in range(len(sp.move)):
        sp.gradient[j], size = sp.linear[j], max(size, abs(sp.linear[j]))
    for r in range(sp.counts[0].rows):
        price = sp.items[r].price
        if price != 0.0:
            size = max(size, abs(price) * sp.items[r].length)
            for j in range(len(sp.move)):
                sp.gradient[j] += price * sp.rows[r, j]
    return max(size, 1e-7)


@kernel
def find_prices(
    sp: Separable, controls: Records, origin: Complexes, cost: float, tolerance: float
) -> bool:
    """From the rows' present prices. Returns whether each is met, or at its penalty."""
    size = set_gradient(sp, cost)
    _respond(sp, controls, origin, cost, 0.0)
    for _ in range(_ITERATIONS):
        miss = _measure(sp)
        if miss < tolerance:
            return True
        count = _set_curvature(sp)
        reach = _choose_direction(sp, count, miss / max(size, sp.state[0].rho))
        step = _climb(sp, controls, origin, cost, count, reach)
        for a in range(count):
            row = sp.items[sp.free[a]]
            if row.rate != 0.0 and step >= row.room:
                row.price = row.most if row.rate > 0.0 else row.least
            else:
                row.price += step * row.rate
        size = set_gradient(sp, cost)
    return _measure(sp) < 20.0 * tolerance
