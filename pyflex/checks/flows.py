"""What flows at each end of each branch, given voltages and series currents."""

from __future__ import annotations

from typing import NamedTuple

from pyflex._types import Complexes
from pyflex.network.arrays import BranchArrays
from pyflex.network.state import States


class Flows(NamedTuple):
    """Each array is (points, branches). Power is positive into the branch."""

    v_from: Complexes
    v_to: Complexes
    s_from: Complexes
    s_to: Complexes
    ohm_error: Complexes  # the voltage that Ohm's law leaves unexplained


def branch_flows(branch: BranchArrays, states: States) -> Flows:
    """Treat each branch as an ideal transformer followed by a pi section."""
    v_from = states.voltage.take(branch.from_bus, axis=1)
    v_to = states.voltage.take(branch.to_bus, axis=1)
    v_inner = v_from * (1.0 / branch.ratio)
    current = states.current * branch.closed
    s_from = v_inner * current.conj()
    s_to = -v_to * current.conj()
    if branch.charging.any():
        half = branch.charging.conj() * branch.closed / 2.0
        s_from += half * (v_inner * v_inner.conj())
        s_to += half * (v_to * v_to.conj())
    ohm_error = (v_inner - v_to - branch.impedance * current) * branch.closed
    return Flows(v_from, v_to, s_from, s_to, ohm_error)
