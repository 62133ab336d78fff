"""Tap changers and banks in the branch-flow formulations, linearised exactly.

A tap needs w / (1 + k step)², and a bank k step w. Both are f(k) w, for a squared voltage w.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from pyflex.engines.native.physics import Snapshot
from pyflex.engines.native.program import Program, Symbols, column


class _Factor(NamedTuple):
    of: Callable[[Any], Any]  # f
    inverse: Callable[[Any], Any]


def stepped_products(program: Program, snapshot: Snapshot, w: Symbols) -> tuple[Symbols, ...]:
    """The positions, the product for each of `snapshot.taps()`, and that for each bank."""
    device = snapshot.arrays.device
    positions, taps, banks = column(device.position), [ca.SX(0, 1)], [ca.SX(0, 1)]
    for k, at in snapshot.taps():
        bus = int(snapshot.branch.from_bus[at])
        positions[k], product = _product(program, snapshot, k, bus, w[bus], _tap(device.step[k]))
        taps.append(product)
    for k, bus in enumerate(device.bank_bus.tolist(), start=len(device.tap_branch)):
        factor = _bank(device.step[k] / snapshot.scale)
        positions[k], product = _product(program, snapshot, k, bus, w[bus], factor)
        banks.append(product)
    return positions, ca.vertcat(*taps), ca.vertcat(*banks)


def _tap(step: float) -> _Factor:
    return _Factor(lambda k: (1.0 + k * step) ** -2.0, lambda f: (f**-0.5 - 1.0) / float(step))


def _bank(step: float) -> _Factor:
    return _Factor(lambda k: k * step, lambda f: f / float(step))


def _product(
    program: Program, snapshot: Snapshot, k: int, bus: int, w: Symbols, factor: _Factor
) -> tuple[Symbols, Symbols]:
    lowest, highest = (side[k] for side in snapshot.position_range())
    present = snapshot.arrays.device.position[k]
    if lowest == highest:
        return ca.SX(present), float(factor.of(present)) * w
    w_low, w_high = snapshot.structure.v_low[bus] ** 2, snapshot.structure.v_high[bus] ** 2
    choices = np.arange(lowest, highest + 1.0)
    values, w_first = factor.of(choices), snapshot.guess.voltage[bus].squared()
    corners = np.outer(values, [w_low, w_high])
    product = program.variable(float(factor.of(present)) * w_first, corners.min(), corners.max())
    if snapshot.integers == "relaxed":
        # Every product between the two ends belongs to some real position.
        program.constrain(product - float(values.min()) * w, lower=0.0)
        program.constrain(product - float(values.max()) * w, upper=0.0)
        return factor.inverse(product / w), product

    # Bolfek and Capuder (34) to (40): one binary for each position, which takes all of w.
    chosen = program.variable(column(choices == present), 0.0, 1.0, integer=True)
    parts = program.variable(column(choices == present) * w_first, 0.0, w_high)
    program.constrain(ca.sum1(chosen), 1.0, 1.0)
    program.constrain(parts - float(w_low) * chosen, lower=0.0)
    program.constrain(parts - float(w_high) * chosen, upper=0.0)
    program.require_zero(ca.sum1(parts) - w)
    program.require_zero(ca.dot(column(values), parts) - product)
    return ca.dot(column(choices), chosen), product
