"""Linear algebra on the working set of a quadratic program.

Each held row takes one free control as its *basic* control, which keeps the row in place. With B
and S the held rows' columns for the basic and the other free controls, the tableau holds
[I, B⁻¹S, B⁻¹], and Z = [-B⁻¹S; I] spans the moves that remain.
"""

from __future__ import annotations

import math

from pyflex.engines.tracker.kernels.items import release
from pyflex.engines.tracker.kernels.jit import kernel
from pyflex.engines.tracker.kernels.layout import Quadratic

_DEPENDENT = 1e-12  # a smaller pivot is rounding error


@kernel
def choose_basis(qp: Quadratic) -> None:
    """List the working set and fill the tableau, releasing rows that depend on others."""
    counts, controls = qp.counts[0], len(qp.linear)
    counts.free = 0
    for j in range(controls):
        if not qp.items[j].held:
            qp.free[counts.free] = j
            counts.free += 1
    while True:
        counts.held = 0
        for row in range(counts.rows):
            if qp.items[controls + row].held:
                qp.held[counts.held] = row
                counts.held += 1
        dependent = _eliminate(qp)
        if dependent < 0:
            return
        release(qp.items[controls + qp.held[dependent]], 0.0)


@kernel
def _eliminate(qp: Quadratic) -> int:
    """Gauss-Jordan elimination. Returns the first held row without a pivot, or -1."""
    tableau, held, free = qp.tableau, qp.counts[0].held, qp.counts[0].free
    for r in range(held):
        for c in range(free):
            tableau[r, c] = qp.rows[qp.held[r], qp.free[c]]
        for c in range(held):
            tableau[r, free + c] = 1.0 if c == r else 0.0
    for r in range(held):
        best, largest = -1, _DEPENDENT
        for c in range(r, free):
            if abs(tableau[r, c]) > largest:
                best, largest = c, abs(tableau[r, c])
        if best < 0:
            return r
        qp.free[r], qp.free[best] = qp.free[best], qp.free[r]
        for other in range(held):
            tableau[other, r], tableau[other, best] = tableau[other, best], tableau[other, r]
        scale = 1.0 / tableau[r, r]
        for c in range(r, free + held):
            tableau[r, c] *= scale
        for other in range(held):
            factor = tableau[other, r]
            if other != r and factor != 0.0:
                for c in range(r, free + held):
                    tableau[other, c] -= factor * tableau[r, c]
    return -1


@kernel
def _reduce_hessian(qp: Quadratic) -> None:
    """Set the lower triangle of `reduced` to Zᵀ H Z, and `direction` to Zᵀ g."""
    held, free = qp.counts[0].held, qp.counts[0].free
    for s in range(held, free):
        for c in range(free):
            qp.product[c] = qp.hessian[qp.free[s], qp.free[c]]
        qp.direction[s] = qp.gradient[qp.free[s]] + qp.items[qp.free[s]].slope
        for b in range(held):
            basic, share = qp.free[b], qp.tableau[b, s]
            if share != 0.0:
                qp.direction[s] -= share * (qp.gradient[basic] + qp.items[basic].slope)
                for c in range(free):
                    qp.product[c] -= share * qp.hessian[basic, qp.free[c]]
        for t in range(held, s + 1):
            qp.reduced[s, t] = qp.product[t]
        for b in range(held):
            for t in range(held, s + 1):
                qp.reduced[s, t] -= qp.tableau[b, t] * qp.product[b]


@kernel
def eliminate_row(qp: Quadratic, first: int, s: int) -> float:
    """Extend the LDLᵀ factors of `reduced`, which start at `first`, by row s. Returns its pivot.

    A pivot stored as zero marks a direction without curvature, which is left out.
    """
    reduced = qp.reduced
    for t in range(first, s):
        value = reduced[s, t]
        for u in range(first, t):
            value -= reduced[s, u] * reduced[t, u]
        reduced[s, t] = value
    for t in range(first, s):
        ratio = reduced[s, t] / reduced[t, t] if reduced[t, t] != 0.0 else 0.0
        reduced[s, s] -= ratio * reduced[s, t]
        reduced[s, t] = ratio
    return float(reduced[s, s])


@kernel
def choose_direction(qp: Quadratic, tolerance: float) -> float:
    """Set `direction`, by place in `free`, and return how far it may be followed.

    That is 1 for a Newton step, and without end where the curvature is not positive.
    """
    held, free, direction = qp.counts[0].held, qp.counts[0].free, qp.direction
    _reduce_hessian(qp)
    reach = 1.0
    for s in range(held, free):
        pivot = eliminate_row(qp, held, s)
        for t in range(held, s):
            direction[s] -= qp.reduced[s, t] * direction[t]
        if pivot > tolerance:
            continue
        if pivot >= -tolerance and abs(direction[s]) <= tolerance:
            qp.reduced[s, s] = 0.0
            continue
        downhill = -1.0 if direction[s] > 0.0 else 1.0
        for t in range(held, free):
            direction[t] = downhill if t == s else 0.0
        reach = math.inf
        break
    if reach == 1.0:
        for s in range(held, free):
            direction[s] = -direction[s] / qp.reduced[s, s] if qp.reduced[s, s] != 0.0 else 0.0
    for s in range(free - 1, held, -1):
        if direction[s] != 0.0:
            for t in range(held, s):
                direction[t] -= qp.reduced[s, t] * direction[s]
    for b in range(held):
        direction[b] = 0.0
        for s in range(held, free):
            direction[b] -= qp.tableau[b, s] * direction[s]
    return reach
