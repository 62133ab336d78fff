"""A network as a linear circuit, in scaled units, for Newton's method.

The unknowns x are the bus voltages, then the series currents of the *stiff* branches: those whose
impedance is so small that an admittance would drown every other term in rounding error.
"""

from __future__ import annotations

import numpy as np
import scipy

from pyflex._types import Bools, Complexes, Floats, Ints
from pyflex.network.arrays import Arrays
from pyflex.network.scale import power_scale
from pyflex.network.state import States
from pyflex.network.topology import spanning_forest

# A branch is stiff if a typical flow drops less than this many p.u. across it.
_STIFF_PU = 1e-5


def stiff_branches(arrays: Arrays, scale: float) -> Bools:
    return np.abs(arrays.branch.impedance) * scale < _STIFF_PU


def flat_voltages(arrays: Arrays) -> Complexes:
    """Voltages with no current flowing, carried through transformer ratios and phase shifts."""
    bus, branch, _, _ = arrays
    voltage = np.where(bus.reference, bus.v_set * np.exp(1j * bus.angle), 1.0)
    closed, roots = np.flatnonzero(branch.closed), np.flatnonzero(bus.reference)
    forest = spanning_forest(branch.from_bus, branch.to_bus, closed, roots, whole=False)
    for k, parent, child in forest.edges:
        ratio = branch.ratio[k]
        voltage[child] = voltage[parent] * (ratio if branch.to_bus[k] == parent else 1.0 / ratio)
    return np.where(bus.regulated, bus.v_set * voltage / np.abs(voltage), voltage)


class Circuit:
    """Sparse matrices that turn x into currents.

    Devices and switches are as they stand, unless `positions` or `closed` say otherwise.

    Attributes
    ----------
    series, at_from, at_to
        Each branch's series current, and the currents into its two ends.
    injected
        The current that each bus sends into its branches and its shunt.
    ohm
        Zero where x obeys Ohm's law in the stiff branches.
    """

    def __init__(
        self, arrays: Arrays, positions: Floats | None = None, closed: Bools | None = None
    ) -> None:
        bus, branch, _, device = arrays
        self.scale = power_scale(arrays)
        self.positions = device.position if positions is None else positions
        bus = bus._replace(shunt=device.shunt(bus.shunt, self.positions))
        branch = branch._replace(
            ratio=device.ratio(branch.ratio, self.positions),
            closed=branch.closed if closed is None else closed,
        )
        self.arrays = arrays = arrays._replace(bus=bus, branch=branch)
        self.buses = len(bus.shunt)
        self.stiff = np.flatnonzero(branch.closed & stiff_branches(arrays, self.scale))
        self.size = self.buses + len(self.stiff)
        self.load = bus.load / self.scale
        self.injection = bus.injection / self.scale
        # A reference bus's voltage is known, and so is its load.
        self.injection -= self.extra_load(np.where(bus.reference, bus.v_set, 1.0))
        self.load[bus.reference] = 0.0
        self.flat: Complexes = np.concatenate([flat_voltages(arrays), np.zeros(len(self.stiff))])

        impedance = branch.impedance * self.scale
        ordinary = branch.closed.copy()
        ordinary[self.stiff] = False
        admittance = np.divide(1.0, impedance, out=np.zeros_like(impedance), where=ordinary)
        own = np.zeros(len(impedance), dtype=np.int64)
        own[self.stiff] = np.arange(self.buses, self.size)

        # Each branch quantity is a row over (from voltage, to voltage, own current).
        columns = np.array([branch.from_bus, branch.to_bus, own])
        zero = np.zeros_like(impedance)
        inner = np.array([1.0 / branch.ratio, zero, zero])
        outer = np.array([zero, zero + 1.0, zero])
        current = np.array([zero, zero, own > 0])
        series = admittance * (inner - outer) + current
        half = branch.charging * branch.closed / (2.0 * self.scale)
        at_from = (series + half * inner) / branch.ratio.conj()
        at_to = half * outer - series

        rows, count = np.arange(len(own)), len(own)
        self.series = self._matrix(series, rows, columns, count)
        self.at_from = self._matrix(at_from, rows, columns, count)
        self.at_to = self._matrix(at_to, rows, columns, count)
        self.ohm = self._matrix(inner - outer - impedance * current, rows, columns, count)[
            self.stiff
        ]
        buses = np.arange(self.buses)
        self.injected = (
            self._matrix(at_from, branch.from_bus, columns, self.buses)
            + self._matrix(at_to, branch.to_bus, columns, self.buses)
            + self._matrix(bus.shunt / self.scale, buses, buses, self.buses)
        )

    def equations(self) -> scipy.sparse.csr_array:
        """The square matrix M: `injected` and `ohm`, but a reference bus's row is its voltage."""
        reference = self.arrays.bus.reference
        buses = np.arange(self.buses)
        held = self._matrix(reference.astype(complex), buses, buses, self.buses)
        balance = scipy.sparse.diags_array((~reference).astype(float)) @ self.injected
        return scipy.sparse.vstack([balance + held, self.ohm], format="csr")

    def extra_load(self, magnitude: Floats) -> Complexes:
        """How much more each load draws at these voltages than at 1 p.u."""
        p_exponent, q_exponent = self.arrays.bus.load_exponents
        extra_p = self.load.real * (magnitude**p_exponent - 1.0)
        return np.asarray(extra_p + 1j * self.load.imag * (magnitude**q_exponent - 1.0))

    def bus_power(self, unit_power: Complexes) -> Complexes:
        """The scaled power injected at each bus at 1 p.u., for rows of unit outputs in MVA."""
        power = np.tile(self.injection, (len(unit_power), 1))
        np.add.at(power.T, self.arrays.unit.bus, unit_power.T / self.scale)
        return power

    def states(self, x: Complexes, unit_power: Complexes) -> States:
        """Rows of x, with their unit outputs in MVA, as operating points."""
        bus, branch, unit, _ = self.arrays
        at = np.flatnonzero(bus.interface)
        sent = (x[:, at] * (self.injected[at] @ x.T).T.conj()).sum(axis=1) * self.scale
        local = self.injection[at].sum() * self.scale + unit_power[:, bus.interface[unit.bus]].sum(
            axis=1
        )
        current = np.ascontiguousarray((self.series @ x.T).T) * self.scale
        positions = np.repeat(self.positions[None], len(x), axis=0)
        closed = np.repeat(branch.closed[None], len(x), axis=0)
        return States(sent - local, unit_power, x[:, : self.buses], current, positions, closed)

    def estimate(self, unit_power: Complexes) -> States:
        """Rough states for rows of unit outputs, good enough to start a solver from."""
        flat = np.tile(self.flat, (len(unit_power), 1))
        bus = self.arrays.bus
        if bus.regulated.any():
            return self.states(flat, unit_power)
        try:
            factors = scipy.sparse.linalg.splu(self.equations().tocsc())
        except RuntimeError:  # a lossless resonance
            return self.states(flat, unit_power)
        x, right, power = flat, np.zeros_like(flat), self.bus_power(unit_power)
        for _ in range(4):
            drawn = (power / x[:, : self.buses]).conj()
            right[:, : self.buses] = np.where(bus.reference, self.flat[: self.buses], drawn)
            x = factors.solve(right.T).T
            collapsed = ~(np.abs(x - flat)[:, : self.buses] < 0.5).all(axis=1)
            x[collapsed] = flat[collapsed]
        return self.states(x, unit_power)

    def _matrix(
        self, values: Complexes, rows: Ints, columns: Ints, height: int
    ) -> scipy.sparse.csr_array:
        kept = values != 0
        at = (np.broadcast_to(rows, values.shape)[kept], columns[kept])
        return scipy.sparse.csr_array((values[kept], at), shape=(height, self.size))
