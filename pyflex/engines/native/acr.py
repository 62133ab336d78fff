"""The exact AC equations in rectangular voltage coordinates."""

from __future__ import annotations

import numpy as np

from pyflex.engines.circuit import stiff_branches
from pyflex.engines.native.physics import Branches, Physics, Snapshot
from pyflex.engines.native.program import Phasors, Program

_STIFF_WEIGHT = 1e5


def build_acr(program: Program, snapshot: Snapshot) -> Physics:
    voltage = _variable_voltage(program, snapshot)
    branch, closed, scale = snapshot.arrays.branch, snapshot.closed, snapshot.scale
    v_from, v_to = voltage[branch.from_bus[closed]], voltage[branch.to_bus[closed]]
    v_inner = v_from * (1.0 / branch.ratio[closed])
    current = _series_current(program, snapshot, v_inner - v_to)

    half = branch.charging[closed].conj() / (2.0 * scale)
    s_from = v_inner * current.conj() + Phasors.of(half) * v_inner.squared()
    s_to = Phasors.of(half) * v_to.squared() - v_to * current.conj()
    branches = Branches(s_from, s_to, current.squared(), v_from * v_to.conj())
    return Physics(voltage.squared(), branches, voltage, current.summed(closed, len(branch.closed)))


def _variable_voltage(program: Program, snapshot: Snapshot) -> Phasors:
    bus = snapshot.arrays.bus
    free = np.flatnonzero(~bus.reference)
    fixed = np.where(bus.reference, bus.v_set * np.exp(1j * bus.angle), 0.0)
    return program.phasors(snapshot.guess.voltage[free]).summed(free, len(fixed)) + fixed


def _series_current(program: Program, snapshot: Snapshot, drop: Phasors) -> Phasors:
    """Drop over impedance, except in stiff branches, where the current is a variable."""
    impedance = snapshot.arrays.branch.impedance[snapshot.closed] * snapshot.scale
    is_stiff = stiff_branches(snapshot.arrays, snapshot.scale)[snapshot.closed]
    stiff = np.flatnonzero(is_stiff)
    own = program.phasors(snapshot.guess.current[snapshot.closed[stiff]])
    # Weighted, because around a loop these tiny drops decide how the current divides.
    program.require_zero((drop[stiff] - own * impedance[stiff]) * _STIFF_WEIGHT)
    admittance = np.divide(1.0, impedance, out=np.zeros_like(impedance), where=~is_stiff)
    return drop * admittance + own.summed(stiff, len(impedance))
