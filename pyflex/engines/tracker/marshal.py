"""A network in the tracker's layout."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
import scipy

from pyflex._types import Complexes
from pyflex.engines.circuit import Circuit
from pyflex.engines.tracker import layout
from pyflex.engines.tracker.jit import Records
from pyflex.engines.tracker.layout import ANGLE, LINEAR, MAGNITUDE, POWER, Grid
from pyflex.engines.tracker.ordering import Ordering

Terms = Iterable[tuple[int, complex]]


def marshal_grid(circuit: Circuit, ordering: Ordering, prices: float) -> Grid:
    """A generator that holds a voltage becomes one more unit, with free Q and an equality limit."""
    bus, _, unit, _ = circuit.arrays
    unit_bus = np.concatenate([unit.bus, np.flatnonzero(bus.regulated)])
    # Every bus is a node, so that step lengths are judged by every voltage.
    buses = np.flatnonzero(~bus.reference)
    nodes = np.zeros(len(buses), dtype=layout.NODE)
    nodes["row"], nodes["column"] = ordering.row[buses], ordering.column[buses]
    nodes["block"] = [ordering.entry[ordering.row[k], ordering.column[k]] for k in buses]
    nodes["power"], nodes["load"] = circuit.injection[buses], circuit.load[buses]
    node_of = np.where(bus.reference, -1, np.cumsum(~bus.reference) - 1)

    limits = _Limits(circuit, ordering)
    limits.add_interface()
    limits.add_voltages()
    limits.add_branches()
    limits.add_capabilities()
    return Grid(
        nodes,
        node_of[unit_bus].astype(np.int64),
        _controls(circuit, len(unit_bus), prices),
        np.array(limits.limits, dtype=layout.LIMIT),
        np.array(limits.terms, dtype=layout.TERM),
        np.array(bus.load_exponents if bus.load_exponents.any() else [], dtype=float),
    )


def _controls(circuit: Circuit, units: int, prices: float) -> Records:
    unit = circuit.arrays.unit
    controls = np.zeros((units, 2), dtype=layout.CONTROL)
    real, holding = controls[: len(unit.bus)], controls[len(unit.bus) :]
    real["lower"], real["upper"] = (side.T / circuit.scale for side in unit.box())
    real["set_point"] = unit.set_point.T / circuit.scale
    real["down"], real["up"] = unit.cost_down.T / prices, unit.cost_up.T / prices
    holding["lower"][:, 1], holding["upper"][:, 1] = -math.inf, math.inf
    return controls.reshape(-1)


class _Limits:
    def __init__(self, circuit: Circuit, ordering: Ordering) -> None:
        self.circuit = circuit
        self.column: list[int] = ordering.column.tolist()
        self.limits: list[tuple[object, ...]] = []
        self.terms: list[tuple[int, complex]] = []

    def add(
        self,
        kind: int,
        terms: Terms,
        lower: float = -math.inf,
        upper: float = math.inf,
        *,
        bus: int = 0,
        offset: complex = 0j,
    ) -> None:
        first = len(self.terms)
        self.terms.extend(terms)
        local = all(index >= self.circuit.size for index, _ in self.terms[first:])
        span = (first, len(self.terms))
        self.limits.append((kind, self.column[bus], *span, offset, lower, upper, local))

    def row(self, matrix: scipy.sparse.csr_array, k: int, factor: complex) -> Terms:
        span = slice(matrix.indptr[k], matrix.indptr[k + 1])
        values: Complexes = matrix.data[span] * factor
        return zip((self.column[j] for j in matrix.indices[span]), values.tolist(), strict=True)

    def add_interface(self) -> None:
        """The conjugate of interface power is linear in x, because its voltages are fixed."""
        circuit, (bus, _, unit, _) = self.circuit, self.circuit.arrays
        at = np.flatnonzero(bus.interface)
        units = circuit.size + np.flatnonzero(bus.interface[unit.bus])
        for turn in (1.0, 1j):
            terms = [(int(index), -np.conj(turn)) for index in units]
            for k in at.tolist():
                terms += self.row(circuit.injected, k, turn * circuit.flat[k].conjugate())
            self.add(LINEAR, terms, offset=-np.conj(turn) * circuit.injection[at].sum())

    def add_voltages(self) -> None:
        bus = self.circuit.arrays.bus
        lower = np.where(bus.regulated, bus.v_set, bus.v_min)
        upper = np.where(bus.regulated, bus.v_set, bus.v_max)
        for k in np.flatnonzero(~bus.reference):
            self.add(MAGNITUDE, [(self.column[k], 1.0)], lower[k], upper[k])

    def add_branches(self) -> None:
        circuit, branch = self.circuit, self.circuit.arrays.branch
        for k in np.flatnonzero(branch.closed).tolist():
            ends = ((circuit.at_from, branch.from_bus[k]), (circuit.at_to, branch.to_bus[k]))
            for end, (matrix, bus) in enumerate(ends):
                for kind, rating in ((POWER, branch.s_max[k]), (MAGNITUDE, branch.i_max[end, k])):
                    if rating < math.inf:
                        terms = self.row(matrix, k, circuit.scale / rating)
                        self.add(kind, terms, upper=1.0, bus=bus)
            if branch.angle_min[k] > -math.inf or branch.angle_max[k] < math.inf:
                terms = [(self.column[branch.to_bus[k]], 1.0)]
                bounds = (branch.angle_min[k], branch.angle_max[k])
                self.add(ANGLE, terms, *bounds, bus=branch.from_bus[k])

    def add_capabilities(self) -> None:
        unit = self.circuit.arrays.unit
        for k, (rating, slope) in enumerate(zip(unit.s_max, unit.max_q_per_p, strict=True)):
            index = self.circuit.size + k
            if rating < math.inf:
                self.add(MAGNITUDE, [(index, 1.0)], upper=rating / self.circuit.scale)
            if 0.0 < slope < math.inf:
                along = slope if unit.upper[0, k] > 0.0 else -slope
                for side in (1j, -1j):  # ±Q - slope |P| <= 0
                    self.add(LINEAR, [(index, (side - along) / math.hypot(1.0, slope))], upper=0.0)
