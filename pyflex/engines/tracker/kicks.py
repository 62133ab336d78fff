"""Looking past a local optimum.

Where more losses help the goal, the problem is concave and many vertices are local optima. A kick
pins one control to another bound or to its set point, lets the others adjust, and then frees it.
Kicks run on the quadratic program alone. Only the most promising ends are solved in earnest.
"""

from __future__ import annotations

import math

from pyflex.engines.tracker.basis import eliminate_row
from pyflex.engines.tracker.items import item_cost, place_control, slopes
from pyflex.engines.tracker.jit import kernel
from pyflex.engines.tracker.layout import Kicks, Quadratic
from pyflex.engines.tracker.qp import minimise, restore

_MOST_CONTROLS = 24
_MODEL_ERROR = 0.15  # as a share of the model's quadratic term
_DISTINCT = 1e-3


@kernel
def find_candidates(qp: Quadratic, kicks: Kicks) -> None:
    """Fill `kicks.candidates` where `kicks.gains` is positive. The whole Hessian must be known."""
    for k in range(len(kicks.gains)):
        kicks.gains[k] = 0.0
    if _convex(qp):
        return
    total = len(qp.linear) + qp.counts[0].rows
    qp.counts[0].curved = True
    for k in range(total):
        kicks.saved[k] = qp.items[k]
    base, _ = _model_value(qp)
    _rank(qp, kicks)
    for _ in range(_MOST_CONTROLS):
        j = _take_most_promising(kicks)
        if j < 0:
            return
        home = kicks.saved[j]
        for target in (home.lower, home.low, home.upper):
            if abs(target - home.z) < _DISTINCT or not home.lower <= target <= home.upper:
                continue
            for lower, upper in ((target, target), (home.lower, home.upper)):
                qp.items[j].lower, qp.items[j].upper = lower, upper
                place_control(qp.items[j], target)
                restore(qp)
                minimise(qp)
            value, quadratic = _model_value(qp)
            _offer(qp, kicks, base - value + _MODEL_ERROR * abs(quadratic))
            for k in range(total):
                qp.items[k] = kicks.saved[k]


@kernel
def _convex(qp: Quadratic) -> bool:
    size, largest = len(qp.linear), 0.0
    for s in range(size):
        largest = max(largest, abs(qp.hessian[s, s]))
    for s in range(size):
        for t in range(s + 1):
            qp.reduced[s, t] = qp.hessian[s, t]
        qp.reduced[s, s] += 1e-4 * largest + 1e-12
        if eliminate_row(qp, 0, s) <= 0.0:
            return False
    return True


@kernel
def _rank(qp: Quadratic, kicks: Kicks) -> None:
    """A kick is promising if curvature could outweigh the slope that holds the control."""
    for j in range(len(qp.linear)):
        item, swing = qp.items[j], 0.0
        for other in range(len(qp.linear)):
            swing += abs(qp.hessian[j, other]) * (qp.items[other].upper - qp.items[other].lower)
        down, up = slopes(item)
        resistance = min(item.slope - down, up - item.slope) if item.held else 0.0
        kicks.promise[j] = swing - resistance


@kernel
def _take_most_promising(kicks: Kicks) -> int:
    best, promise = -1, 0.0
    for j in range(len(kicks.promise)):
        if kicks.promise[j] > promise:
            best, promise = j, kicks.promise[j]
    if best >= 0:
        kicks.promise[best] = -math.inf
    return best


@kernel
def _model_value(qp: Quadratic) -> tuple[float, float]:
    """The program's objective, and the quadratic term within it."""
    controls, value, quadratic = len(qp.linear), 0.0, 0.0
    for k in range(controls + qp.counts[0].rows):
        value += item_cost(qp.items[k])
    for j in range(controls):
        step = qp.items[j].z - qp.items[j].origin
        if step != 0.0:
            value += qp.linear[j] * step
            for other in range(controls):
                item = qp.items[other]
                quadratic += 0.5 * step * qp.hessian[j, other] * (item.z - item.origin)
    return value + quadratic, quadratic


@kernel
def _offer(qp: Quadratic, kicks: Kicks, gain: float) -> None:
    """Keep the program's present point in place of the poorest candidate, if it is new."""
    controls, poorest, distance = len(qp.linear), 0, 0.0
    for j in range(controls):
        distance = max(distance, abs(qp.items[j].z - kicks.saved[j].z))
    for k in range(len(kicks.gains)):
        if kicks.gains[k] < kicks.gains[poorest]:
            poorest = k
        if kicks.gains[k] > 0.0:
            apart = 0.0
            for j in range(controls):
                apart = max(apart, abs(qp.items[j].z - kicks.candidates[k, j]))
            distance = min(distance, apart)
    if distance > _DISTINCT and gain > max(kicks.gains[poorest], 1e-8):
        kicks.gains[poorest] = gain
        for j in range(controls):
            kicks.candidates[poorest, j] = qp.items[j].z
