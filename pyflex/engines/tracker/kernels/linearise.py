"""The quadratic program that models the problem around the current iterate."""

from __future__ import annotations

import math

from pyflex._types import Floats
from pyflex.engines.tracker.kernels import flow, lu
from pyflex.engines.tracker.kernels.items import place_control
from pyflex.engines.tracker.kernels.jit import Record, Records, kernel
from pyflex.engines.tracker.kernels.layout import BANDS, INTERFACE, Grid, Matrix, Point, Quadratic
from pyflex.engines.tracker.kernels.limits import add_curvature, add_gradient, squared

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
        qp.known[j] = False
    qp.counts[0].curved = False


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
def linearise_limit(matrix: Matrix, grid: Grid, point: Point, k: int, out: Floats) -> float:
    """Set `out` to a limit's gradient in the controls. Returns its value after `point.forward`."""
    limit, value = grid.limits[k], point.values[k]
    flow.clear(point.backward)
    add_gradient(limit, grid.terms, point.x, 1.0, point.backward)
    for i in range(len(point.x)):
        gradient, step = point.backward[i], point.forward[i]
        value += gradient.real * step.real + gradient.imag * step.imag
    flow.reduce_gradient(matrix, grid, point, limit.local, out)
    return float(value)


@kernel
def inner_margin(limit: Record, goal: Record) -> float:
    return _INSIDE if goal.cost == 0.0 and not limit.local and limit.lower < limit.upper else 0.0


@kernel
def set_rows(
    matrix: Matrix, grid: Grid, point: Point, qp: Quadratic, goal: Record, bands: Records
) -> None:
    """Linearise the goal and the monitored limits, as they stand after the step `point.forward`."""
    controls, y = len(grid.controls), 0j
    for r in range(qp.counts[0].rows):
        k = r if r < INTERFACE else point.monitored[r].limit
        out = point.interface[r] if r < INTERFACE else qp.rows[r]
        limit, value = grid.limits[k], linearise_limit(matrix, grid, point, k, out)
        if r < INTERFACE:
            y += value * (1j if r else 1.0)
        else:
            margin = inner_margin(limit, goal)
            _set_row(
                qp.items[controls + r], value, limit, LIMIT_PENALTY, point.monitored[r].side, margin
            )

    weight = goal.weight + 2.0 * goal.square * y
    for j in range(controls):
        qp.linear[j] = weight.real * point.interface[0, j] + weight.imag * point.interface[1, j]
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
