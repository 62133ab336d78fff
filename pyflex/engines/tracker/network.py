"""A network prepared for the tracker, and the room that its kernels work in."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pyflex._types import Complexes, Floats
from pyflex.engines.circuit import Circuit
from pyflex.engines.newton import solve_power_flow
from pyflex.engines.scaling import price_scale
from pyflex.engines.starts import corner_starts, home_start
from pyflex.engines.tracker import layout
from pyflex.engines.tracker.layout import Kicks, Point, Quadratic, Work
from pyflex.engines.tracker.marshal import marshal_grid, position_sizes
from pyflex.engines.tracker.ordering import order_circuit
from pyflex.engines.tracker.stack import Stack
from pyflex.network import Network
from pyflex.network.state import States

_KICKS, _CANDIDATES, _CORNERS = 48, 4, 101


class TrackedNetwork:
    """Any number of problems and threads may share it. With `moving`, positions are controls."""

    def __init__(self, snapshots: Sequence[Network], *, moving: bool) -> None:
        net, self.stack = snapshots[0], Stack(snapshots, moving=moving)
        self.circuit = circuit = self.stack.circuit
        self.ordering = order_circuit(circuit)
        self.prices = price_scale(net)
        self.grid, self.labels = marshal_grid(self.stack, self.ordering, self.prices)
        self.units = len(net.dispatchable)
        self._holding = slice(self.units, self.units + int(circuit.arrays.bus.regulated.sum()))
        # The controls that are positions, and the size of one step in each.
        self.sizes = position_sizes(self.stack)
        self.stepped = slice(2 * self._holding.stop, 2 * self._holding.stop + len(self.sizes))
        self.cold = self._cold_state(net)
        self.corners = self.starts(corner_starts(net, _CORNERS))

    def starts(self, given: Complexes) -> Complexes:
        """Like `_clipped`, with the generators that hold voltages as they are when cold."""
        starts = self._clipped(given)
        starts[:, self._holding] = self.cold[self.circuit.size :][self._holding]
        return starts

    def _clipped(self, given: Complexes) -> Complexes:
        """Rows like those of `Batch.starts` as the tracker's controls, within their bounds."""
        controls = np.zeros((len(given), len(self.grid.controls)))
        if len(given):
            controls.view(complex)[:, : self.units] = given[:, : self.units] / self.circuit.scale
            controls[:, self.stepped] = given[:, self.units + self.stack.leaders].real * self.sizes
        return controls.clip(self.grid.controls["lower"], self.grid.controls["upper"]).view(complex)

    def _cold_state(self, net: Network) -> Complexes:
        power = self._clipped(home_start(net)[None])[0]
        plain, bus = self.circuit, self.stack.arrays.bus
        if len(self.sizes):
            plain = Circuit(self.stack.arrays, scale=self.circuit.scale)
        x = plain.flat
        if bus.regulated.any():
            # The tracker's own Newton steps hold Q fixed, so they need a fair Q to begin with.
            outputs = power[self.stack.unit_of] * plain.scale
            solved = solve_power_flow(plain, outputs)
            x = x if solved is None else solved
            sent = x[: plain.buses] * (plain.injected @ x).conj()
            sent += plain.extra_load(np.abs(x[: plain.buses]))
            needed = sent - plain.bus_power(outputs[None])[0]
            power[self._holding] = 1j * needed.imag[bus.regulated]
        x = np.pad(x, (0, self.circuit.size - plain.size))
        return np.concatenate([x[np.argsort(self.ordering.column)], power])

    def positions(self, x: Complexes) -> Floats:
        """Of each group of devices, in rows of the tracker's x or of its controls alone."""
        first = x.shape[1] - len(self.grid.controls) // 2
        controls = np.ascontiguousarray(x[:, first:]).view(float)
        return np.asarray(controls[:, self.stepped] / self.sizes)

    def interface(self, x: Complexes) -> Complexes:
        """The scaled interface power in rows of x, from the two limits that give it."""
        parts = []
        for limit in self.grid.limits[: layout.INTERFACE]:
            terms = self.grid.terms[limit["first"] : limit["last"]]
            parts.append((limit["offset"] + x[:, terms["index"]] @ terms["factor"]).real)
        return np.asarray(parts[0] + 1j * parts[1])

    def states(self, x: Complexes) -> tuple[States, ...]:
        first = self.circuit.size
        unit_power = x[:, first : first + self.units] * self.circuit.scale
        return self.stack.states(
            x.take(self.ordering.column, axis=1), unit_power, self.positions(x)
        )

    @property
    def rows(self) -> int:
        """How many limits can be watched at once."""
        limits, room = self.grid.limits, 2 * len(self.grid.controls) + 60
        return min(len(limits), layout.BANDS + int(limits["local"].sum()) + room)

    def workspace(self) -> Work:
        # A goal may bring its own controls, so each workspace has a copy to overwrite.
        matrix, grid = self.ordering.matrix, self.grid._replace(controls=self.grid.controls.copy())
        controls, size, nodes = len(grid.controls), len(self.cold), len(grid.nodes)
        rows = self.rows

        def complexes(length: int) -> Complexes:
            return np.zeros(length, dtype=complex)

        point = Point(
            x=complexes(size),
            safe=complexes(size),
            power=complexes(nodes),
            inverse=complexes(nodes),
            slope=complexes(nodes),
            bend=complexes(nodes),
            mismatch=complexes(size),
            values=np.zeros(len(grid.limits)),
            factors=np.zeros((len(matrix.entries), 4)),
            watch=np.zeros(rows, dtype=layout.WATCH),
            prices=complexes(size),
            forward=complexes(size),
            backward=complexes(size),
            interface=np.zeros((layout.INTERFACE, controls)),
            last_step=np.zeros(controls),
        )
        qp = Quadratic(
            counts=np.zeros(1, dtype=layout.COUNTS),
            items=np.zeros(controls + rows, dtype=layout.ITEM),
            linear=np.zeros(controls),
            rows=np.zeros((rows, controls)),
            hessian=np.zeros((controls, controls)),
            known=np.zeros(controls, dtype=bool),
            gradient=np.zeros(controls),
            held=np.zeros(rows, dtype=np.int64),
            free=np.zeros(controls, dtype=np.int64),
            tableau=np.zeros((rows, controls + rows)),
            product=np.zeros(controls),
            reduced=np.zeros((controls, controls)),
            direction=np.zeros(controls),
        )
        many = controls // 2 > layout.MANY_UNITS
        kicks = Kicks(
            saved=qp.items.copy(),
            moves=np.zeros(_KICKS // 6 if many else _KICKS, dtype=layout.MOVE),
            candidates=np.zeros((_CANDIDATES, controls)),
            gains=np.zeros(_CANDIDATES),
            met=np.zeros(len(grid.limits), dtype=bool),
        )
        return Work(matrix, grid, point, qp, kicks, np.zeros(1, dtype=layout.OUTCOME))
