"""One goal with many units, from one start, in time that grows only with their number.

As in `sqp`, each iteration takes a Newton step of the power flow together with a program's move.
But the program has a proximal term of weight rho in place of the Hessian, so that each unit
responds for itself (`dual`, `shapes`). Rho follows the true curvature along the last move. Once a
move gains next to nothing, short steps remove what infeasibility is left.
"""

from __future__ import annotations

import math

from pyflex.engines.tracker.kernels import flow, linearise, monitor
from pyflex.engines.tracker.kernels.dual import find_prices, set_gradient
from pyflex.engines.tracker.kernels.jit import Record, Records, kernel
from pyflex.engines.tracker.kernels.layout import BANDS, INTERFACE, Grid, Matrix, Point, Separable
from pyflex.engines.tracker.kernels.limits import evaluate_limits, squared
from pyflex.engines.tracker.kernels.sqp import (
    BALANCED,
    FAILED,
    INFEASIBLE,
    MOST_CORRECTIONS,
    NEAR_PU,
    OPTIMAL,
    REACHED,
    move_point,
    retreat,
)

_ITERATIONS = 150  # then a general solver takes over, at hundreds of times the cost of a solve
_STRICT_ITERATIONS = 30  # after these, the stopping test is eased, to end a slow crawl
# Rho, as shares of the largest price. A larger one takes shorter steps, which keep to their branch
# and to the linearised limits, but needs more of them. It falls by `_RHO_FALL` at most.
_LEAST_RHO, _COLD_RHO, _WARM_RHO, _FINAL_RHO, _RHO_FALL = 1e-3, 0.03, 1.0, 3.0, 0.2
# Of the merit: a gain that is not worth another move, and the same for a point of a boundary.
_ENOUGH, _FAR_ENOUGH = 3e-7, 3e-6
_ROUGHLY, _EXACTLY = 1e-5, 2e-10  # how well the rows are met on the way, and at the end
_CLOSE_PU = 1e-4  # a warm start is solved this well first, which shows what binds there


@kernel
def _set_rows(
    matrix: Matrix, grid: Grid, point: Point, sp: Separable, goal: Record, bands: Records
) -> None:
    """As `linearise.set_rows`. A goal's square takes the place of its bands, as soft rows."""
    for r in range(sp.counts[0].rows):
        k, row = r if r < INTERFACE else point.monitored[r].limit, sp.items[r]
        limit, out = grid.limits[k], point.interface[r] if r < INTERFACE else sp.rows[r]
        row.origin = linearise.linearise_limit(matrix, grid, point, k, out)
        margin = linearise.inner_margin(limit, goal)
        row.low, row.high, row.softness = limit.lower + margin, limit.upper - margin, 0.0
        row.price, row.penalty = point.monitored[r].price, linearise.LIMIT_PENALTY
    y, weight = complex(sp.items[0].origin, sp.items[1].origin), 0j if goal.square else goal.weight
    sp.goal[0].weight = weight
    for j in range(len(sp.move)):
        sp.linear[j] = weight.real * point.interface[0, j] + weight.imag * point.interface[1, j]
    for r in range(BANDS):
        row, along = sp.items[r], bands[r].direction
        row.low, row.high, row.penalty = bands[r].lower, bands[r].upper, linearise.BAND_PENALTY
        if goal.square:
            along, row.softness, row.penalty = 1j if r else 1.0 + 0j, 0.5 / goal.square, 1e30
            row.low = row.high = -row.softness * (goal.weight.imag if r else goal.weight.real)
        sp.bands[r].direction, row.origin = along, along.real * y.real + along.imag * y.imag
        for j in range(len(sp.move)):
            sp.rows[r, j] = along.real * point.interface[0, j] + along.imag * point.interface[1, j]
    for r in range(sp.counts[0].rows):
        row = sp.items[r]
        row.length = 0.0
        for j in range(len(sp.move)):
            row.length = max(row.length, abs(sp.rows[r, j]))
        if math.isinf(row.high if row.price > 0.0 else row.low):
            row.price = 0.0


@kernel
def _take_move(point: Point, sp: Separable) -> None:
    """Put the move into `point.forward`, and keep the rows' prices."""
    first = len(point.x) - len(sp.shapes)
    for k in range(len(sp.shapes)):
        point.forward[first + k] = complex(sp.move[2 * k], sp.move[2 * k + 1])
    for r in range(sp.counts[0].rows):
        row, price = point.monitored[r], sp.items[r].price
        row.price, row.side = price, (price > 0.0) - (price < 0.0)


@kernel
def _curvature(matrix: Matrix, grid: Grid, point: Point, sp: Separable) -> tuple[float, float]:
    """The Lagrangian's second derivative along the move, and the move's weighted square."""
    flow.clear(point.forward)
    _take_move(point, sp)
    linearise.set_prices(matrix, grid, point, sp.counts[0].rows, sp.goal[0], sp.bands)
    linearise.set_curvature(matrix, grid, point, sp.counts[0].rows)
    second, square = 0.0, 1e-300
    for i in range(len(point.x)):
        second += (point.backward[i].conjugate() * point.forward[i]).real
    for k in range(len(sp.shapes)):
        square += squared(complex(sp.move[2 * k], sp.move[2 * k + 1])) / sp.shapes[k].weight
    return second, square


@kernel
def _as_predicted(point: Point, sp: Separable) -> bool:
    error = 0.0
    for r in range(sp.counts[0].rows):
        row, value = sp.items[r], linearise.row_value(point, sp.bands, r)
        if row.price != 0.0 or not row.low < value < row.high:
            error = max(error, abs(value - row.z))
    return error < BALANCED


@kernel
def _merit(grid: Grid, sp: Separable, goal: Record) -> tuple[float, float]:
    """The units' cost, and the penalty on the rows that cannot be met."""
    cost, penalty = 0.0, 0.0
    for j in range(len(sp.move)):
        control, power = grid.controls[j], sp.outputs[j // 2]
        distance = (power.imag if j % 2 else power.real) - control.set_point
        cost += max(control.up * distance, -control.down * distance)
    for r in range(sp.counts[0].rows):
        row = sp.items[r]
        excess = max(row.low - row.z, row.z - row.high)
        if abs(row.price) == row.penalty and excess > (REACHED if r < BANDS else monitor.FEASIBLE):
            penalty += row.penalty * excess
    return goal.cost * cost, penalty


@kernel
def _find_move(
    matrix: Matrix, grid: Grid, point: Point, sp: Separable, goal: Record, share: float, exact: bool
) -> bool:
    """Solve the program at about this rho, and record its `state`. Returns if it is met."""
    state, origin, met = sp.state[0], point.x[len(matrix.right) :], False
    state.rho = share * set_gradient(sp, goal.cost)
    for _ in range(8):
        met = find_prices(sp, grid.controls, origin, goal.cost, _EXACTLY if exact else _ROUGHLY)
        second, state.square = _curvature(matrix, grid, point, sp)
        size, curvature = set_gradient(sp, goal.cost), second / state.square
        state.used, state.wanted = state.rho / size, curvature / size
        cost, penalty = _merit(grid, sp, goal)
        worth = abs(cost) + 0.01 if goal.cost else min(size, 1.0)
        state.enough = (_ENOUGH if goal.cost or goal.square else _FAR_ENOUGH) * worth
        state.enough += 1e-4 * penalty
        state.gain = state.rho * state.square
        # A move along which the true curvature is over twice rho would do harm.
        if curvature < 2.0 * state.rho and state.used > 0.01 * _LEAST_RHO:
            break
        state.rho = max(curvature, _LEAST_RHO * size)
    return met and exact


@kernel
def solve_separable(
    matrix: Matrix,
    grid: Grid,
    point: Point,
    sp: Separable,
    goal: Record,
    bands: Records,
    outcome: Record,
) -> None:
    """Iterate from `point` to a verdict, and record it in `outcome`."""
    counts, state, origin = sp.counts[0], sp.state[0], point.x[len(matrix.right) :]
    share, first, settled, finishing, corrections = (
        _WARM_RHO if goal.warm else _COLD_RHO,
        True,
        False,
        0,
        0,
    )
    outcome.status, outcome.merit = FAILED, math.inf
    for iteration in range(_ITERATIONS):
        mismatch = flow.evaluate_mismatch(matrix, grid, point)
        if not mismatch < math.inf or counts.rows > len(point.monitored):
            return
        evaluate_limits(grid.limits, grid.terms, point.x, point.values)
        if settled and mismatch < BALANCED**2 and _as_predicted(point, sp):
            if not monitor.extend(grid, point, counts, False):
                y, (cost, penalty) = linearise.interface_power(point), _merit(grid, sp, goal)
                outcome.merit = linearise.interface_merit(goal, y) + cost + penalty
                outcome.status, outcome.noise = (
                    INFEASIBLE if penalty else OPTIMAL,
                    50.0 * state.enough,
                )
                return
            finishing = 0
        outcome.iterations += 1
        settled, correction = False, flow.newton_step(matrix, grid, point)
        if correction > (_CLOSE_PU if goal.warm and first else NEAR_PU) ** 2:
            corrections += correction > NEAR_PU**2
            if corrections == MOST_CORRECTIONS:
                corrections, share = 0, max(4.0 * share, _WARM_RHO)
                retreat(point, len(matrix.right))
            else:
                move_point(point, correction)
            continue
        corrections = 0
        flow.copy(point.x, point.safe)
        if goal.warm and first:
            monitor.include_close(grid, point, counts)
        if counts.rows <= len(point.monitored) and monitor.extend(grid, point, counts, first):
            finishing = 0
        if counts.rows > len(point.monitored):
            return
        _set_rows(matrix, grid, point, sp, goal, bands)
        first = False
        met = _find_move(
            matrix, grid, point, sp, goal, max(share, _FINAL_RHO * (finishing > 0)), finishing > 0
        )

        slack = 1.15 ** max(iteration - _STRICT_ITERATIONS, 0)
        if finishing:
            # Short steps that go on gaining show that it was too soon to finish.
            finishing = 0 if finishing > 1 and state.gain > 10.0 * state.enough * slack else 2
        else:
            share = max(state.wanted, _RHO_FALL * state.used, _LEAST_RHO, 0.01 * _LEAST_RHO * slack)
            # With too large a rho, it gains little only because it moves little.
            free_to_move = state.used <= max(3.0 * state.wanted, 2.0 * _COLD_RHO, share)
            finishing = int(free_to_move and state.gain < state.enough * slack)
            if finishing and state.square < 1e-5:
                met = find_prices(sp, grid.controls, origin, goal.cost, _EXACTLY)
        flow.copy(point.mismatch, point.forward)
        _take_move(point, sp)
        if move_point(point, flow.propagate(matrix, grid, point)):
            flow.copy(sp.outputs, origin)
            settled = finishing > 0 and met
