"""The prices at which many units, each responding alone, together meet a few rows.

The program is: minimise linear · d + ½ rho Σ |d|² / weight + the units' costs, over moves d within
their shapes, with elastic rows. Its dual is concave in the rows' prices, and its gradient is what
the rows miss. Newton's method climbs it, damped where no unit would respond.
"""

from __future__ import annotations

import math

from pyflex._types import Floats
from pyflex.engines.tracker.kernels.jit import inlined, kernel
from pyflex.engines.tracker.kernels.lanes import (
    WIDTH,
    Lanes,
    any_of,
    filled,
    load,
    multiply_add,
    sqrt,
    store,
    total,
    where,
)
from pyflex.engines.tracker.kernels.layout import Separable
from pyflex.engines.tracker.kernels.shapes import respond

# Newton steps, and trials in each line search. More would only delay the caller's next program.
_ITERATIONS, _TRIALS = 60, 40
_DAMPING = 0.1  # more takes more Newton steps, and less takes longer line searches
# Of a Newton step. Prices that would reach their bounds sooner all go there together, since each
# would otherwise end a step of its own.
_NEAR = 0.5


Sums = tuple[Lanes, Lanes, Lanes, Lanes]


@inlined
def _accumulate(sums: Sums, part: Lanes, matrix: Floats, at: int) -> Sums:
    """Products with four rows of the matrix, which share the load of `part`."""
    stride = matrix.shape[1]
    return (
        multiply_add(part, load(matrix, at), sums[0]),
        multiply_add(part, load(matrix, at + stride), sums[1]),
        multiply_add(part, load(matrix, at + 2 * stride), sums[2]),
        multiply_add(part, load(matrix, at + 3 * stride), sums[3]),
    )


@inlined
def _put(sums: Sums, out: Floats, r: int) -> None:
    out[r], out[r + 1] = total(sums[0]), total(sums[1])
    out[r + 2], out[r + 3] = total(sums[2]), total(sums[3])


@kernel
def _gram(matrix: Floats, rows: int, columns: int, out: Floats) -> None:
    """The lower triangle of M Mᵀ for the top left corner M, in blocks that fit the registers."""
    stride, zero = matrix.shape[1], filled(0.0)
    for a in range(0, rows, 3):
        for b in range(0, min(a + 3, rows), 4):
            first = second = third = (zero, zero, zero, zero)
            for j in range(0, columns, WIDTH):
                own, at = a * stride + j, b * stride + j
                first = _accumulate(first, load(matrix, own), matrix, at)
                second = _accumulate(second, load(matrix, own + stride), matrix, at)
                third = _accumulate(third, load(matrix, own + 2 * stride), matrix, at)
            _put(first, out[a], b)
            _put(second, out[a + 1], b)
            _put(third, out[a + 2], b)


@inlined
def _add_row(matrix: Floats, r: int, factor: float, out: Floats) -> None:
    for j in range(0, len(out), WIDTH):
        store(out, j, load(out, j) + factor * load(matrix, r * len(out) + j))


@kernel
def _measure(sp: Separable) -> float:
    """Set what each row misses, and whether its price may move. Returns the largest miss."""
    largest, zero = 0.0, filled(0.0)
    for r in range(0, sp.counts[0].rows, 4):
        sums = (zero, zero, zero, zero)
        for j in range(0, len(sp.move), WIDTH):
            sums = _accumulate(sums, load(sp.move, j), sp.rows, r * len(sp.move) + j)
        _put(sums, sp.product, r)
    for r in range(sp.counts[0].rows):
        row = sp.items[r]
        row.z = row.origin + sp.product[r]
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
def _list_directions(sp: Separable) -> int:
    """Those in which units can move, each times the root of its compliance. Returns their room."""
    units, count, width = sp.units, len(sp.units.radius), 0
    for k in range(0, count, WIDTH):
        p, q = load(units.tangent, k), load(units.tangent, count + k)
        size, compliance = p * p + q * q, load(units.compliance, k)
        if any_of(size * compliance > 0.0):
            scale = where(size > 0.0, sqrt(compliance / size), 0.0)
            store(sp.directions, 2 * width, scale * p)
            store(sp.directions, 2 * width + WIDTH, scale * q)
            sp.moving[width], width = k, width + WIDTH
        if any_of(load(units.compliance, count + k) > 0.0):
            store(sp.directions, 2 * width, 0.0)
            store(sp.directions, 2 * width + WIDTH, sqrt(load(units.compliance, count + k)))
            sp.moving[width], width = k, width + WIDTH
    return width


@kernel
def _set_curvature(sp: Separable) -> int:
    """List the free rows, and fill the lower triangle of their response to each other's prices."""
    width, stride, count = _list_directions(sp), len(sp.move), 0
    for r in range(sp.counts[0].rows):
        if sp.items[r].free:
            for j in range(0, width, WIDTH):
                at = r * stride + sp.moving[j]
                along = load(sp.directions, 2 * j) * load(sp.rows, at)
                along += load(sp.directions, 2 * j + WIDTH) * load(sp.rows, at + stride // 2)
                store(sp.projected, count * stride + j, along)
            sp.free[count] = r
            count += 1
    _gram(sp.projected, count, width, sp.curvature)
    return count


@kernel
def _solve_newton(sp: Separable, count: int, damping: float) -> None:
    """By LDLᵀ factors, into each row's `rate`. One that is no longer free keeps its own."""
    factor, stride, rates = sp.factor, sp.factor.shape[1], sp.product
    for a in range(count):
        rates[a] = sp.items[sp.free[a]].miss
        for b in range(0, a + 1, WIDTH):
            store(factor, a * stride + b, load(sp.curvature, a * stride + b))
    for a in range(count):
        row = sp.items[sp.free[a]]
        for b in range(count if not row.free and row.rate != 0.0 else 0):
            rates[b] -= sp.curvature[max(a, b), min(a, b)] * row.rate
    for a in range(count - 1, -1, -1):
        row = sp.items[sp.free[a]]
        pivot = max(factor[a, a], 1e-14 * sp.curvature[a, a]) + row.softness
        pivot += damping * row.length**2
        factor[a, a] = row.free / pivot
        for b in range(a):
            share = factor[a, b] * factor[a, a]
            if share != 0.0:
                rates[b] -= share * rates[a]
                for c in range(0, b + 1, WIDTH):
                    at = b * stride + c
                    store(factor, at, load(factor, at) - share * load(factor, a * stride + c))
    for a in range(count):
        rate = rates[a]
        for b in range(a):
            rate -= factor[a, b] * rates[b]
        rates[a] = rate * factor[a, a]
        if sp.items[sp.free[a]].free:
            sp.items[sp.free[a]].rate = rates[a]


@kernel
def _choose_direction(sp: Separable, count: int, damping: float) -> float:
    """Set the rows' rates and the gradient's `change`. Returns the step to a price's bound."""
    near = _NEAR
    while True:
        _solve_newton(sp, count, damping)
        reach, ascent, again = math.inf, 0.0, False
        for a in range(count):
            row = sp.items[sp.free[a]]
            if row.rate != 0.0:
                way = (row.most if row.rate > 0.0 else row.least) - row.price
                row.room = way / row.rate
                if row.free and row.room <= near:
                    row.rate, row.room, row.free, again = way, 1.0, False, True
                reach = min(reach, row.room if row.rate != 0.0 else math.inf)
                ascent += row.rate * row.miss
        if again:
            continue
        if ascent > 0.0 or near == 0.0:
            break
        near = 0.0  # sending them there would lose, so only those at their bounds stay
        for a in range(count):
            sp.items[sp.free[a]].free = True
    for j in range(0, len(sp.change), WIDTH):
        store(sp.change, j, 0.0)
    for a in range(count):
        _add_row(sp.rows, sp.free[a], sp.items[sp.free[a]].rate, sp.change)
    return reach


@kernel
def _climb(sp: Separable, count: int, reach: float) -> float:
    """The step at which the dual's slope, which only falls, has about reached zero."""
    first, constant, bend = 0.0, 0.0, 0.0
    for a in range(count):
        row = sp.items[sp.free[a]]
        first += row.rate * row.miss
        constant += row.rate * (row.origin - row.anchor - row.softness * row.price)
        bend += row.rate * row.rate * row.softness
    low, high, rising, falling, step = 0.0, math.inf, first, 0.0, min(1.0, reach)
    for trial in range(_TRIALS):
        slope = respond(sp, step) + constant - bend * step
        if (
            -0.2 * first <= slope <= 0.5 * first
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
def price_size(sp: Separable) -> float:
    size = max(sp.state[0].steepest, 1e-7)
    for r in range(sp.counts[0].rows):
        size = max(size, abs(sp.items[r].price) * sp.items[r].length)
    return float(size)


@kernel
def set_gradient(sp: Separable) -> None:
    """Of the Lagrangian in the controls."""
    for j in range(0, len(sp.move), WIDTH):
        store(sp.gradient, j, load(sp.linear, j))
    for r in range(sp.counts[0].rows):
        if sp.items[r].price != 0.0:
            _add_row(sp.rows, r, sp.items[r].price, sp.gradient)


@kernel
def find_prices(sp: Separable, tolerance: float) -> bool:
    """From the rows' present prices. Returns whether each is met, or at its penalty."""
    units, rho = sp.units, sp.state[0].rho
    for k in range(0, len(units.radius), WIDTH):
        store(units.step_size, k, load(units.weight, k) * (1.0 / rho))
        store(units.stiffness, k, 1.0 / load(units.step_size, k))
    set_gradient(sp)
    respond(sp, 0.0)
    for _ in range(_ITERATIONS):
        miss = _measure(sp)
        if miss < tolerance:
            return True
        count = _set_curvature(sp)
        miss = 0.0
        for a in range(count):
            miss = max(miss, abs(sp.items[sp.free[a]].miss) / sp.items[sp.free[a]].length)
        reach = _choose_direction(sp, count, _DAMPING * miss / max(price_size(sp), rho))
        step = _climb(sp, count, reach)
        for a in range(count):
            row = sp.items[sp.free[a]]
            if row.rate != 0.0 and step >= row.room:
                row.price = row.most if row.rate > 0.0 else row.least
            else:
                row.price += step * row.rate
        set_gradient(sp)
    return _measure(sp) < 20.0 * tolerance
