"""The quadratic program that models the problem around the current iterate."""

from __future__ import annotations

import math

from pyflex._types import Floats
from pyflex.engines.tracker.kernels import flow, lu
from pyflex.engines.tracker.kernels.items import place_control
from pyflex.engines.tracker.kernels.jit import Record, Records, kernel
from pyflex.engines.tracker.kernels.lanes import WIDTH, store
from pyflex.engines.tracker.kernels.layout import BANDS, INTERFACE, Grid, Matrix, Point, Quadratic
from pyflex.engines.tracker.kernels.limits import add_curvature, add_gradient, partials, squared

# What a unit of violation costs, beside unit costs of at most 1. Limits outrank the request.
BAND_PENALTY, LIMIT_PENALTY = 1e5, 1e9
_NO_BREAKPOINT = -1e6  # below any control
# Boundary points keep this far inside the limits, so that a request for one can be met again.
_INSIDE = 4e-8


@kernel
def interface_power(point: Point) -> complex:
    return complex(point.values[0], point.values[1])


@kernel
def interface_merit(goal: Record, y: complex) -> float:
    return float((goal.weight.conjugate() * y).real + goal.square * squared(y))


@kernel
def row_value(point: Point, bands: Records, r: int) -> float:
    if r < BANDS:
        return float((bands[r].direction.conjugate() * interface_power(point)).real)
    return float(point.values[point.monitored[r].limit])


@kernel
def control_value(point: Point, controls: int, j: int) -> float:
    power = point.x[len(point.x) - controls // 2 + j // 2]
    return float(power.imag if j % 2 else power.real)


@kernel
def set_controls(grid: Grid, point: Point, qp: Quadratic, goal: Record, radius: float) -> None:
    """Make each control an item that may move by `radius`."""
    for j in range(len(grid.controls)):
        control, item = grid.controls[j], qp.items[j]
        item.origin = control_value(point, len(grid.controls), j)
        item.lower = max(control.lower, item.origin - radius)
        item.upper = min(control.upper, item.origin + radius)
        item.below, item.above = -goal.cost * control.down, goal.cost * control.up
        item.low = item.high = control.set_point if item.below != item.above else _NO_BREAKPOINT
        place_control(item, item.origin)
        qp.known[j] &= qp.counts[0].same_hessian
    qp.counts[0].curved = qp.counts[0].same_hessian = False


@kernel
def _set_row(
    item: Record, value: float, bounds: Record, penalty: float, side: int, margin: float
) -> None:
    item.origin, item.lower, item.upper = value, -math.inf, math.inf
    item.low, item.high = bounds.lower + margin, bounds.upper - margin
    item.below, item.above = -penalty, penalty
    item.anchor = item.low if side < 0 else item.high
    item.held = (side != 0 or bounds.lower == bounds.upper) and abs(item.anchor) < math.inf


@kernel
def linearise_limits(
    matrix: Matrix, grid: Grid, point: Point, count: int, rows: Floats, p: int, q: int
) -> None:
    """Set the gradients of the interface and the monitored limits, and their `point.expected`.

    Unit k's controls are columns p k and p k + q of `rows`. Four rows share each sparse solve.
    """
    z, size, lanes = point.adjoints, len(matrix.right), 0
    for r in range(count):
        k = r if r < INTERFACE else point.monitored[r].limit
        limit = grid.limits[k]
        if limit.local:
            for j in range(rows.shape[1]):
                rows[r, j] = 0.0
        elif lanes == 0:
            for j in range(2 * len(z)):
                store(z, WIDTH * j, 0.0)
        by_v, by_b = partials(limit, grid.terms, point.x)
        for t in range(limit.first, limit.last + (not limit.local)):
            i, gradient = limit.voltage, by_v
            if t < limit.last:
                i, gradient = grid.terms[t].index, grid.terms[t].factor.conjugate() * by_b
            if limit.local:
                rows[r, p * (i - size)] += gradient.real
                rows[r, p * (i - size) + q] += gradient.imag
            else:
                z[i, 0, lanes] += gradient.real
                z[i, 1, lanes] += gradient.imag
        point.expected[r], point.in_lanes[lanes] = point.values[k], r
        lanes += not limit.local
        if lanes == WIDTH or (lanes and r == count - 1):
            flow.reduce_gradients(matrix, grid, point)
            flow.weigh_mismatch(point, size)
            for lane in range(lanes):
                point.expected[point.in_lanes[lane]] += z[0, 0, lane]
                row = rows[point.in_lanes[lane]]
                for unit in range(len(z) - size):
                    row[p * unit], row[p * unit + q] = (
                        z[size + unit, 0, lane],
                        z[size + unit, 1, lane],
                    )
            lanes = 0


@kernel
def inner_margin(limit: Record, goal: Record) -> float:
    return _INSIDE if goal.cost == 0.0 and not limit.local and limit.lower < limit.upper else 0.0


@kernel
def set_rows(
    matrix: Matrix, grid: Grid, point: Point, qp: Quadratic, goal: Record, bands: Records
) -> None:
    """Linearise the goal and the monitored limits, as they stand without the mismatch."""
    controls = len(grid.controls)
    linearise_limits(matrix, grid, point, qp.counts[0].rows, qp.rows, 2, 1)
    for r in range(BANDS, qp.counts[0].rows):
        row, item = point.monitored[r], qp.items[controls + r]
        limit = grid.limits[row.limit]
        _set_row(item, point.expected[r], limit, LIMIT_PENALTY, row.side, inner_margin(limit, goal))

    y = complex(point.expected[0], point.expected[1])
    weight = goal.weight + 2.0 * goal.square * y
    for j in range(controls):
        point.interface[0, j], point.interface[1, j] = qp.rows[0, j], qp.rows[1, j]
        qp.linear[j] = weight.real * qp.rows[0, j] + weight.imag * qp.rows[1, j]
    for r in range(BANDS):
        along = bands[r].direction
        for j in range(controls):
            qp.rows[r, j] = along.real * point.interface[0, j] + along.imag * point.interface[1, j]
        value = along.real * y.real + along.imag * y.imag
        _set_row(
            qp.items[controls + r], value, bands[r], BAND_PENALTY, point.monitored[r].side, 0.0
        )


@kernel
def set_prices(
    matrix: Matrix, grid: Grid, point: Point, rows: int, goal: Record, bands: Records
) -> None:
    """Find the multipliers of the circuit's equations from those of the rows."""
    weight = goal.weight + 2.0 * goal.square * interface_power(point)
    for r in range(BANDS):
        weight += point.monitored[r].price * bands[r].direction
    flow.clear(point.prices)
    for r in range(rows):
        k, price = point.monitored[r].limit, point.monitored[r].price
        if r < INTERFACE:
            k, price = r, weight.imag if r else weight.real
        add_gradient(grid.limits[k], grid.terms, point.x, price, point.prices)
    lu.solve_transposed(matrix, point.factors, point.prices)


@kernel
def set_curvature(matrix: Matrix, grid: Grid, point: Point, rows: int) -> None:
    """Set `point.backward` to the Lagrangian's change of gradient along the units' `forward`."""
    flow.propagate(matrix, grid, point)
    flow.flow_curvature(grid, point)
    for r in range(BANDS, rows):
        row = point.monitored[r]
        if row.price != 0.0:
            limit = grid.limits[row.limit]
            add_curvature(limit, grid.terms, point.x, point.forward, row.price, point.backward)


@kernel
def set_hessian_column(
    matrix: Matrix, grid: Grid, point: Point, qp: Quadratic, goal: Record, j: int
) -> None:
    """One column of the Lagrangian's Hessian in the controls, for two sparse solves."""
    flow.clear(point.forward)
    point.forward[len(matrix.right) + j // 2] = 1j if j % 2 else 1.0 + 0j
    set_curvature(matrix, grid, point, qp.counts[0].rows)
    flow.reduce_gradient(matrix, grid, point, False, qp.hessian[j])
    for axis in range(INTERFACE):
        weight = 2.0 * goal.square * point.interface[axis, j]
        for other in range(len(grid.controls)):
            qp.hessian[j, other] += weight * point.interface[axis, other]
    qp.known[j] = True
