"""Recovers the voltage angles that a branch-flow formulation leaves out."""

from __future__ import annotations

import numpy as np

from pyflex.network.arrays import Arrays
from pyflex.network.state import States
from pyflex.network.topology import spanning_forest


def recover_angles(arrays: Arrays, states: States) -> None:
    """Turn `states` into true phasors, in place.

    On entry each voltage is a magnitude, and each current is relative to its from bus's voltage.
    """
    bus, branch, _, device = arrays
    with np.errstate(invalid="ignore"):  # rows without a solution are NaN
        inner = states.voltage[:, branch.from_bus] / device.ratio(branch.ratio, states.positions)
    turn = np.angle(inner - branch.impedance * states.current)  # from the from bus to the to bus
    angle = np.tile(bus.angle * bus.reference, (len(turn), 1))
    for closed in np.unique(states.closed, axis=0):
        rows = (states.closed == closed).all(axis=1)
        roots, present = np.flatnonzero(bus.reference), np.flatnonzero(closed)
        forest = spanning_forest(branch.from_bus, branch.to_bus, present, roots, whole=False)
        for k, parent, child in forest.edges:
            sign = 1.0 if branch.from_bus[k] == parent else -1.0
            angle[rows, child] = angle[rows, parent] + sign * turn[rows, k]
    states.voltage[:] *= np.exp(1j * angle)
    states.current[:] *= np.exp(1j * angle[:, branch.from_bus])
