"""Power flows at given controls, with the gradients of the interface and of the watched limits."""

from __future__ import annotations

import math
from typing import NamedTuple

from pyflex._types import Bools, Complexes, Floats, Ints
from pyflex.engines.tracker import flow, watch
from pyflex.engines.tracker.jit import Records, entry_point, kernel
from pyflex.engines.tracker.layout import INTERFACE, MAGNITUDE, POWER, Work
from pyflex.engines.tracker.limits import add_gradient, add_turn, evaluate_limits
from pyflex.engines.tracker.sqp import move_point

_ITERATIONS, _BALANCED = 25, 1e-10


class Probes(NamedTuple):
    """Each probe's first two rows are the interface's P and Q, and the rest are limits."""

    x: Complexes  # (probes, x): where to start, and then the solution
    solved: Bools
    watch: Records  # (probes, rows): it grows by the limits that are broken
    rows: Ints  # how many are in use
    values: Floats  # (probes, rows)
    gradients: Floats  # (probes, rows, controls)
    # Of a limit on a phasor's size: its angle, and that angle's gradient times the size.
    angles: Floats  # NaN for any other limit
    turns: Floats
    excess: Floats  # of the most broken limit


@kernel
def _balance(work: Work) -> bool:
    matrix, grid, point = work.matrix, work.grid, work.point
    for _ in range(_ITERATIONS):
        mismatch = flow.evaluate_mismatch(matrix, grid, point)
        if not mismatch < math.inf:
            return False
        change = flow.newton_step(matrix, grid, point)
        move_point(point, change)
        if change < _BALANCED**2:
            return True
    return False


@kernel
def _measure(work: Work, probes: Probes, i: int) -> None:
    matrix, grid, point, counts = work.matrix, work.grid, work.point, work.qp.counts[0]
    evaluate_limits(grid.limits, grid.terms, point.x, point.values)
    probes.excess[i] = 0.0
    for k in range(INTERFACE, len(grid.limits)):
        limit, value = grid.limits[k], point.values[k]
        probes.excess[i] = max(probes.excess[i], limit.lower - value, value - limit.upper)
    counts.rows = probes.rows[i]
    for r in range(counts.rows):
        point.watch[r] = probes.watch[i, r]
    for _ in range(2):
        if counts.rows <= len(point.watch):
            watch.extend(grid, point, counts, True)
    probes.rows[i] = min(counts.rows, len(point.watch))
    for r in range(probes.rows[i]):
        probes.watch[i, r] = point.watch[r]
        k = r if r < INTERFACE else point.watch[r].limit
        probes.values[i, r] = point.values[k]
        flow.clear(point.backward)
        add_gradient(grid.limits[k], grid.terms, point.x, 1.0, point.backward)
        flow.reduce_gradient(matrix, grid, point, grid.limits[k].local, probes.gradients[i, r])
        limit, probes.angles[i, r] = grid.limits[k], math.nan
        if limit.kind in (MAGNITUDE, POWER) and limit.lower == -math.inf:
            flow.clear(point.backward)
            probes.angles[i, r] = add_turn(
                limit, grid.terms, point.x, point.values[k], point.backward
            )
            flow.reduce_gradient(matrix, grid, point, limit.local, probes.turns[i, r])


@entry_point
def probe(work: Work, probes: Probes) -> None:
    for i in range(len(probes.x)):
        flow.copy(probes.x[i], work.point.x)
        probes.solved[i] = _balance(work)
        if probes.solved[i]:
            flow.copy(work.point.x, probes.x[i])
            _measure(work, probes, i)
