"""Network limits in a program. They are the same in every formulation."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from pyflex.engines.native.physics import Physics, Snapshot
from pyflex.engines.native.program import Program, Symbols, column, pick


class Limits:
    """Adds limits, either hard or `soft` with their slack summed in `violation`."""

    def __init__(self, program: Program, *, soft: bool) -> None:
        self._program, self._soft = program, soft
        self.violation = ca.SX(0.0)

    def constrain_voltage(self, snapshot: Snapshot, physics: Physics) -> None:
        bus, squared = snapshot.arrays.bus, physics.voltage_squared
        held = bus.v_set[bus.regulated] ** 2
        self._program.constrain(pick(squared, bus.regulated), held, held)
        free = np.isnan(bus.v_set)
        lower = np.where(bus.v_min > 0.0, bus.v_min**2, -np.inf)
        self._add(pick(squared, free), lower[free], bus.v_max[free] ** 2)

    def constrain_ratings(self, snapshot: Snapshot, physics: Physics) -> None:
        branch, closed = snapshot.arrays.branch, snapshot.closed
        ends = ((physics.branches.s_from, branch.from_bus), (physics.branches.s_to, branch.to_bus))
        for end, (power, at) in enumerate(ends):
            for rating, is_current in ((branch.s_max, False), (branch.i_max[end], True)):
                rated = np.isfinite(rating[closed])
                share = (power[rated] * (snapshot.scale / rating[closed][rated])).squared()
                full = pick(physics.voltage_squared, at[closed][rated]) if is_current else 1.0
                self._add(share - full, -np.inf, 0.0)

    def constrain_angles(self, snapshot: Snapshot, physics: Physics) -> None:
        """Each limit is a half plane, which is exact for angles within 180° of it."""
        branch, cross = snapshot.arrays.branch, physics.branches.cross
        for limit, side in ((branch.angle_min, -1.0), (branch.angle_max, 1.0)):
            limited = np.abs(limit[snapshot.closed]) < np.pi
            turned = cross[limited] * np.exp(-1j * limit[snapshot.closed][limited])
            self._add(side * turned.imag, -np.inf, 0.0)

    def _add(self, body: Symbols, lower: Any, upper: Any) -> None:
        if not self._soft:
            self._program.constrain(body, lower, upper)
            return
        slack = self._program.variable(column(np.full(body.numel(), 0.01)), lower=0.0)
        self._program.constrain(body + slack, lower=lower)
        self._program.constrain(body - slack, upper=upper)
        self.violation += ca.sum1(slack)
