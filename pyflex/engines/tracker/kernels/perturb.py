"""Looking past a local optimum, by iterated local search.

Where more losses help the goal, the problem is concave and many vertices are local optima. A
perturbation pins one control to another bound or to its set point, lets the others adjust, and then
frees it. An exchange also moves a chosen partner the other way, which the others might not pick.
This runs on the quadratic program alone. Only the most promising ends are solved in earnest.
"""

from __future__ import annotations

from pyflex.engines.tracker.kernels.basis import eliminate_row
from pyflex.engines.tracker.kernels.items import item_cost, place_control
from pyflex.engines.tracker.kernels.jit import Record, Records, kernel
from pyflex.engines.tracker.kernels.layout import Perturbations, Quadratic
from pyflex.engines.tracker.kernels.qp import minimise, restore

# The benefit of the doubt, as a share of the model's quadratic term. More finds more optima, and
# solves more candidates in vain.
_MODEL_ERROR = 0.15
_DISTINCT = 1e-3  # points that differ by less in every control lead to the same optimum


@kernel
def find_candidates(qp: Quadratic, room: Perturbations) -> bool:
    """Fill `room.candidates` where `room.gains` is positive. The whole Hessian must be known.

    Returns False if the program is convex, and so has no other optimum.
    """
    for k in range(len(room.gains)):
        room.gains[k] = 0.0
    if _convex(qp):
        return False
    total = len(qp.linear) + qp.counts[0].rows
    qp.counts[0].curved = True
    for k in range(total):
        room.saved[k] = qp.items[k]
    base, _ = _model_value(qp)
    _plan(qp, room.moves)
    for move in room.moves:
        if move.gain <= 0.0:
            continue
        item, home = qp.items[move.control], room.saved[move.control]
        if move.partner >= 0:
            place_control(qp.items[move.partner], move.partner_target)
        for lower, upper in ((move.target, move.target), (home.lower, home.upper)):
            item.lower, item.upper = lower, upper
            place_control(item, move.target)
            restore(qp)
            minimise(qp)
        value, quadratic = _model_value(qp)
        _offer(qp, room, base - value + _MODEL_ERROR * abs(quadratic))
        for k in range(total):
            qp.items[k] = room.saved[k]
    return True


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
def _plan(qp: Quadratic, moves: Records) -> None:
    """Choose lone moves for the first half of `moves`, and exchanges for the second."""
    half, controls = len(moves) // 2, len(qp.linear)
    for move in moves:
        move.gain = 0.0
    for j in range(controls):
        item, most_curvature = qp.items[j], 0.0
        for other in range(controls):
            most_curvature += abs(qp.hessian[j, other]) * (
                qp.items[other].upper - qp.items[other].lower
            )
        for target in (item.lower, item.low, item.upper):
            step = target - item.z
            if abs(step) < _DISTINCT or not item.lower <= target <= item.upper:
                continue
            price = _first_order_change(item, target)
            # Worth trying only if curvature could outweigh the slope that holds the control.
            if most_curvature * abs(step) <= price:
                continue
            _keep(moves[:half], most_curvature - price / abs(step), j, target, -1, 0.0)
            for other in range(j % 2, controls, 2):
                partner = qp.items[other]
                other_target = min(max(partner.z - step, partner.lower), partner.upper)
                back = other_target - partner.z
                if other == j or abs(back) < 0.3 * abs(step):
                    continue
                bend = step * step * qp.hessian[j, j] + back * back * qp.hessian[other, other]
                bend = 0.5 * bend + step * back * qp.hessian[j, other]
                gain = -price - _first_order_change(partner, other_target) - bend + 0.5 * abs(bend)
                _keep(moves[half:], gain, j, target, other, other_target)


@kernel
def _first_order_change(item: Record, target: float) -> float:
    """What moving a control adds to the Lagrangian, to first order."""
    under, over = min(target - item.low, 0.0), max(target - item.high, 0.0)
    cost: float = item.below * under + item.above * over - item.slope * (target - item.z)
    return cost - item_cost(item)


@kernel
def _keep(
    moves: Records, gain: float, control: int, target: float, partner: int, other_target: float
) -> None:
    """Put a move in the place of the least promising one, if it promises more."""
    poorest = 0
    for k in range(len(moves)):
        if moves[k].gain < moves[poorest].gain:
            poorest = k
        if moves[k].gain <= 0.0:
            break
    move = moves[poorest]
    if gain > move.gain:
        move.gain, move.control, move.target = gain, control, target
        move.partner, move.partner_target = partner, other_target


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
def _offer(qp: Quadratic, room: Perturbations, gain: float) -> None:
    """Keep the program's present point in place of the poorest candidate, if it is new."""
    controls, poorest, distance = len(qp.linear), 0, 0.0
    for j in range(controls):
        distance = max(distance, abs(qp.items[j].z - room.saved[j].z))
    for k in range(len(room.gains)):
        if room.gains[k] < room.gains[poorest]:
            poorest = k
        if room.gains[k] > 0.0:
            apart = 0.0
            for j in range(controls):
                apart = max(apart, abs(qp.items[j].z - room.candidates[k, j]))
            distance = min(distance, apart)
    if distance > _DISTINCT and gain > max(room.gains[poorest], 1e-8):
        room.gains[poorest] = gain
        for j in range(controls):
            room.candidates[poorest, j] = qp.items[j].z
