"""A primal active-set method for small quadratic programs that need not be convex.

It minimises linear · d + ½ dᵀ H d + the items' piecewise-linear costs, where d is the move of the
controls. Rows are elastic, so every d within the bounds is a valid start. Columns of H are costly
and a vertex needs none, so `minimise` pauses to ask its caller for each one that it needs.
"""

from __future__ import annotations

from pyflex.engines.tracker.kernels.basis import choose_basis, choose_direction
from pyflex.engines.tracker.kernels.items import hold, place_control, release, slopes
from pyflex.engines.tracker.kernels.jit import kernel
from pyflex.engines.tracker.kernels.layout import Quadratic

SOLVED, STUCK = -1, -2


@kernel
def restore(qp: Quadratic) -> None:
    """Move the basic controls until held rows meet their anchors, and release any that cannot."""
    counts, controls = qp.counts[0], len(qp.linear)
    counts.pivots = 0
    _update_rows(qp)
    choose_basis(qp)
    for b in range(counts.held):
        z = qp.items[qp.free[b]].z
        for r in range(counts.held):
            row = qp.items[controls + qp.held[r]]
            z += qp.tableau[b, counts.free + r] * (row.anchor - row.z)
        place_control(qp.items[qp.free[b]], z)
    _update_rows(qp)
    for r in range(counts.rows):
        row = qp.items[controls + r]
        if row.held and abs(row.z - row.anchor) < 1e-12:
            hold(row, row.anchor)
        else:
            release(row, 0.0)


@kernel
def minimise(qp: Quadratic) -> int:
    """Returns SOLVED, STUCK, or the column of H to compute before calling again."""
    counts, controls = qp.counts[0], len(qp.linear)
    while counts.pivots < 40 + 8 * (controls + counts.rows):
        choose_basis(qp)
        if counts.free > counts.held:
            counts.curved = True
        if counts.curved:
            for j in range(controls):
                item = qp.items[j]
                if not qp.known[j] and (not item.held or item.z != item.origin):
                    return j
        counts.pivots += 1
        tolerance = _update_gradient(qp)
        if counts.free > counts.held:
            if _advance(qp, choose_direction(qp, tolerance)):
                continue
            _update_gradient(qp)
        if not _release_worst(qp, 10.0 * tolerance):
            return SOLVED
    return STUCK


@kernel
def _update_rows(qp: Quadratic) -> None:
    controls = len(qp.linear)
    for r in range(qp.counts[0].rows):
        z = qp.items[controls + r].origin
        for j in range(controls):
            z += qp.rows[r, j] * (qp.items[j].z - qp.items[j].origin)
        qp.items[controls + r].z = z


@kernel
def _update_gradient(qp: Quadratic) -> float:
    """Sum all slopes but the controls' own and the held rows'. Returns what counts as zero."""
    controls, gradient = len(qp.linear), qp.gradient
    for j in range(controls):
        gradient[j] = qp.linear[j]
    for r in range(qp.counts[0].rows):
        row = qp.items[controls + r]
        if not row.held and row.slope != 0.0:
            for j in range(controls):
                gradient[j] += row.slope * qp.rows[r, j]
    if qp.counts[0].curved:
        for moved in range(controls):
            step = qp.items[moved].z - qp.items[moved].origin
            if step != 0.0:
                for j in range(controls):
                    gradient[j] += step * qp.hessian[moved, j]
    largest = 1.0
    for j in range(controls):
        largest = max(largest, abs(gradient[j]))
    return 1e-10 * largest


@kernel
def _advance(qp: Quadratic, reach: float) -> bool:
    """Follow the direction. Returns whether an item reached its segment's end and is now held."""
    counts, controls, items = qp.counts[0], len(qp.linear), qp.items
    total, fastest = controls + counts.rows, 0.0
    for k in range(total):
        items[k].rate = 0.0
    for c in range(counts.free):
        items[qp.free[c]].rate = qp.direction[c]
        fastest = max(fastest, abs(qp.direction[c]))
    for r in range(counts.rows):
        if not items[controls + r].held:
            for c in range(counts.free):
                items[controls + r].rate += qp.rows[r, qp.free[c]] * qp.direction[c]
    blocking = -1
    for k in range(total):
        rate = items[k].rate
        if abs(rate) > 1e-11 * fastest:
            room = max(((items[k].right if rate > 0.0 else items[k].left) - items[k].z) / rate, 0.0)
            steadier = blocking >= 0 and room == reach and abs(rate) > abs(items[blocking].rate)
            if room < reach or steadier:
                blocking, reach = k, room
    for k in range(total):
        item = items[k]
        if item.rate != 0.0:
            item.z = min(max(item.z + reach * item.rate, item.left), item.right)
    if blocking >= 0:
        item = items[blocking]
        hold(item, item.right if item.rate > 0.0 else item.left)
    return blocking >= 0


@kernel
def _release_worst(qp: Quadratic, tolerance: float) -> bool:
    """Set each held item's slope to its multiplier, and release the one that gains most."""
    counts, controls, items = qp.counts[0], len(qp.linear), qp.items
    for r in range(counts.held):
        price = 0.0
        for b in range(counts.held):
            basic = qp.free[b]
            price -= qp.tableau[b, counts.free + r] * (qp.gradient[basic] + items[basic].slope)
        items[controls + qp.held[r]].slope = price
    for j in range(controls):
        if items[j].held:
            items[j].slope = -qp.gradient[j]
            for r in range(counts.held):
                items[j].slope -= items[controls + qp.held[r]].slope * qp.rows[qp.held[r], j]
    worst, side = -1, 0.0
    for k in range(controls + counts.rows):
        if items[k].held:
            down, up = slopes(items[k])
            if items[k].slope - up > tolerance:
                worst, side, tolerance = k, 1.0, items[k].slope - up
            elif down - items[k].slope > tolerance:
                worst, side, tolerance = k, -1.0, down - items[k].slope
    if worst >= 0:
        release(items[worst], side)
    return worst >= 0
