"""A network in the tracker's layout."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy

from pyflex._types import Complexes, Floats
from pyflex.engines.tracker.kernels import layout
from pyflex.engines.tracker.kernels.jit import Records
from pyflex.engines.tracker.kernels.layout import ANGLE, LINEAR, MAGNITUDE, POWER, Grid
from pyflex.engines.tracker.ordering import Ordering
from pyflex.engines.tracker.stack import Stack
from pyflex.network.scale import unit_reach

Terms = Iterable[tuple[int, complex]]
# A control of 1 changes a ratio by this, and so moves voltages about as a typical power does.
_RATIO_PER_CONTROL = 0.1


class Label(NamedTuple):
    """What a limit is called by the independent check."""

    element: str  # empty for what is no limit to users
    place: int  # in the stack's table
    lower: str
    upper: str
    size: float = 1.0  # of a scaled 1, in the check's measure


def marshal_grid(
    stack: Stack, ordering: Ordering, prices: float, *, capabilities: bool
) -> tuple[Grid, list[Label]]:
    """A generator that holds a voltage becomes one more unit, with free Q and an equality limit."""
    circuit, (bus, _, unit, _) = stack.circuit, stack.circuit.arrays
    # Every bus is a node, so that step lengths are judged by every voltage.
    buses = np.flatnonzero(~bus.reference)
    nodes = np.zeros(len(buses), dtype=layout.NODE)
    nodes["row"], nodes["column"] = ordering.row[buses], ordering.column[buses]
    nodes["block"] = [ordering.entry[ordering.row[k], ordering.column[k]] for k in buses]
    nodes["power"], nodes["load"] = circuit.injection[buses], circuit.load[buses]

    units, holding = len(stack.snapshots[0].dispatchable), np.flatnonzero(bus.regulated)
    at = np.concatenate([unit.bus, holding])
    sites = np.zeros(len(at), dtype=layout.SITE)
    sites["unit"] = np.concatenate([stack.unit_of, units + np.arange(len(holding))])
    sites["node"] = np.searchsorted(buses, at)

    limits = _Limits(stack, ordering)
    limits.add_interface()
    limits.add_voltages()
    limits.add_branches()
    if capabilities:
        limits.add_capabilities()
    grid = Grid(
        nodes,
        sites[~bus.reference[at]],
        _links(stack, ordering, 2 * (units + len(holding))),
        _controls(stack, len(holding), prices),
        np.array(limits.limits, dtype=layout.LIMIT),
        np.array(limits.terms, dtype=layout.TERM),
        np.array(bus.load_exponents if bus.load_exponents.any() else [], dtype=float),
    )
    return grid, limits.labels


def position_sizes(stack: Stack) -> Floats:
    """How much one step changes the control of each group of devices."""
    device = stack.snapshots[0].arrays.device
    per_control = np.where(
        stack.leaders < len(device.tap_branch), _RATIO_PER_CONTROL, stack.circuit.scale
    )
    return np.asarray(np.abs(device.step[stack.leaders]) / per_control)


def _controls(stack: Stack, holding: int, prices: float) -> Records:
    _, _, unit, device = stack.snapshots[0].arrays
    scale, sizes = stack.circuit.scale, position_sizes(stack)
    real = np.zeros((len(unit.bus), 2), dtype=layout.CONTROL)
    real["lower"], real["upper"] = (side.T / scale for side in unit.box())
    real["set_point"] = unit.set_point.T / scale
    real["down"], real["up"] = unit.cost_down.T / prices, unit.cost_up.T / prices
    voltages = np.zeros((holding, 2), dtype=layout.CONTROL)
    voltages["lower"][:, 1], voltages["upper"][:, 1] = -math.inf, math.inf
    stepped = np.zeros(len(sizes) + len(sizes) % 2, dtype=layout.CONTROL)
    stepped["lower"][: len(sizes)] = device.lowest[stack.leaders] * sizes
    stepped["upper"][: len(sizes)] = device.highest[stack.leaders] * sizes
    return np.concatenate([real.ravel(), voltages.ravel(), stepped]).astype(layout.CONTROL)


def marshal_shapes(stack: Stack, controls: Records) -> Records:
    """The units' circles, cones and lines, for a separable program, whose grid leaves them out."""
    arrays, scale = stack.snapshots[0].arrays, stack.circuit.scale
    units, shapes = len(arrays.unit.bus), np.full(len(controls) // 2, np.inf).astype(layout.SHAPE)
    shapes["radius"][:units] = arrays.unit.s_max / scale
    shapes["slope"][:units] = np.where(
        arrays.unit.max_q_per_p > 0.0, arrays.unit.max_q_per_p, np.inf
    )
    shapes["ratio"] = np.pad(arrays.unit.q_per_p, (0, len(shapes) - units))
    widths = (controls["upper"] - controls["lower"]).reshape(-1, 2).max(axis=1) / 2.0
    widths[:units] = np.minimum(widths[:units], unit_reach(arrays) / scale)
    shapes["weight"] = widths.clip(1e-6, 1.0)
    return shapes


def _links(stack: Stack, ordering: Ordering, first_control: int) -> Records:
    per_step = stack.circuit.per_step.tocoo()
    groups = stack.group_of[stack.circuit.moved_by[per_step.row]]
    links = np.zeros(per_step.nnz, dtype=layout.LINK)
    links["control"] = first_control + groups
    links["factor"] = per_step.data / position_sizes(stack)[groups]
    links["row"] = ordering.row[stack.circuit.first_moved + per_step.row]
    links["column"] = ordering.column[per_step.col]
    places = zip(links["row"].tolist(), links["column"].tolist(), strict=True)
    links["block"] = [ordering.entry[place] for place in places]
    return links


class _Limits:
    def __init__(self, stack: Stack, ordering: Ordering) -> None:
        self.circuit, self.unit = stack.circuit, stack.snapshots[0].arrays.unit
        self.column: list[int] = ordering.column.tolist()
        self.limits: list[tuple[object, ...]] = []
        self.labels: list[Label] = []
        self.terms: list[tuple[int, complex]] = []

    def add(
        self,
        label: Label,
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
        self.labels.append(label)

    def row(self, matrix: scipy.sparse.csr_array, k: int, factor: complex) -> Terms:
        span = slice(matrix.indptr[k], matrix.indptr[k + 1])
        values: Complexes = matrix.data[span] * factor
        return zip((self.column[j] for j in matrix.indices[span]), values.tolist(), strict=True)

    def add_interface(self) -> None:
        """The conjugate of interface power is linear in x, because its voltages are fixed."""
        circuit, bus = self.circuit, self.circuit.arrays.bus
        at = np.flatnonzero(bus.interface)
        units = circuit.size + np.flatnonzero(bus.interface[self.unit.bus])
        for turn in (1.0, 1j):
            terms = [(int(index), -np.conj(turn)) for index in units]
            for k in at.tolist():
                terms += self.row(circuit.injected, k, turn * circuit.flat[k].conjugate())
            offset = -np.conj(turn) * circuit.injection[at].sum()
            self.add(Label("", 0, "", ""), LINEAR, terms, offset=offset)

    def add_voltages(self) -> None:
        bus = self.circuit.arrays.bus
        held = bus.regulated
        lower, upper = np.where(held, bus.v_set, bus.v_min), np.where(held, bus.v_set, bus.v_max)
        for k in np.flatnonzero(~bus.reference).tolist():
            label = Label("" if held[k] else "bus", k, "v_min", "v_max")
            self.add(label, MAGNITUDE, [(self.column[k], 1.0)], lower[k], upper[k])

    def add_branches(self) -> None:
        circuit, branch = self.circuit, self.circuit.arrays.branch
        for k in np.flatnonzero(branch.closed).tolist():
            ends = ((circuit.at_from, branch.from_bus[k]), (circuit.at_to, branch.to_bus[k]))
            for end, (matrix, bus) in enumerate(ends):
                for kind, rating in ((POWER, branch.s_max[k]), (MAGNITUDE, branch.i_max[end, k])):
                    if rating < math.inf:
                        name, size = ("rating", rating) if kind == POWER else ("current", 1.0)
                        terms = self.row(matrix, k, circuit.scale / rating)
                        self.add(
                            Label("branch", k, "", name, size), kind, terms, upper=1.0, bus=bus
                        )
            if branch.angle_min[k] > -math.inf or branch.angle_max[k] < math.inf:
                label = Label("branch", k, "angle_min", "angle_max", math.degrees(1.0))
                terms = [(self.column[branch.to_bus[k]], 1.0)]
                bounds = (branch.angle_min[k], branch.angle_max[k])
                self.add(label, ANGLE, terms, *bounds, bus=branch.from_bus[k])

    def add_capabilities(self) -> None:
        unit, scale = self.unit, self.circuit.scale
        for k, (rating, slope) in enumerate(zip(unit.s_max, unit.max_q_per_p, strict=True)):
            index = self.circuit.size + k
            if ratio := unit.q_per_p[k]:
                across = (1j + ratio) / math.hypot(1.0, ratio)  # ratio P - Q = 0
                self.add(Label("", k, "", ""), LINEAR, [(index, across)], 0.0, 0.0)
            elif rating < math.inf:
                label = Label("unit", k, "", "s_max", scale)
                self.add(label, MAGNITUDE, [(index, 1.0)], upper=rating / scale)
            if 0.0 < slope < math.inf:
                along, length = slope if unit.upper[0, k] > 0.0 else -slope, math.hypot(1.0, slope)
                label = Label("unit", k, "", "power_factor", scale * length)
                for side in (1j, -1j):  # ±Q - slope |P| <= 0
                    self.add(label, LINEAR, [(index, (side - along) / length)], upper=0.0)
