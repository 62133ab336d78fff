"""The tracker behind the problem contract."""

from __future__ import annotations

import numpy as np

from pyflex._types import Complexes
from pyflex.engines.circuit import Circuit
from pyflex.engines.neighbours import nearest_settings
from pyflex.engines.newton import solve_power_flow
from pyflex.engines.problem import Batch, Problem, Solutions, Status
from pyflex.engines.scaling import price_scale
from pyflex.engines.starts import corner_starts
from pyflex.engines.tracker import layout
from pyflex.engines.tracker.goals import marshal_goals
from pyflex.engines.tracker.jit import compilation_notice
from pyflex.engines.tracker.layout import Kicks, Point, Quadratic, Run
from pyflex.engines.tracker.marshal import marshal_grid
from pyflex.engines.tracker.ordering import order_circuit
from pyflex.engines.tracker.run import Work, track
from pyflex.network import Network

_KICKS, _CANDIDATES, _CORNERS = 48, 4, 101


class TrackedNetwork:
    """A network prepared for the tracker. Any number of problems and threads may share it."""

    def __init__(self, net: Network) -> None:
        self.circuit = Circuit(net.arrays)
        self.ordering = order_circuit(self.circuit)
        self.prices = price_scale(net)
        self.grid = marshal_grid(self.circuit, self.ordering, self.prices)
        self.cold = self._cold_state()
        self.corners = self.starts(corner_starts(net, _CORNERS))

    def starts(self, unit_power: Complexes) -> Complexes:
        """Like `_clipped`, with the generators that hold voltages as they are when cold."""
        starts, units = self._clipped(unit_power), len(self.circuit.arrays.unit.bus)
        starts[:, units:] = self.cold[self.circuit.size + units :]
        return starts

    def _clipped(self, unit_power: Complexes) -> Complexes:
        """Unit outputs in MVA as the tracker's units, within their bounds."""
        power = np.zeros((len(unit_power), len(self.grid.unit_node)), dtype=complex)
        power[:, : unit_power.shape[1]] = unit_power / self.circuit.scale
        controls = self.grid.controls
        return power.view(float).clip(controls["lower"], controls["upper"]).view(complex)

    def _cold_state(self) -> Complexes:
        circuit, (bus, _, unit, _) = self.circuit, self.circuit.arrays
        power, x = self._clipped(unit.set_power[None])[0], circuit.flat
        if bus.regulated.any():
            # The tracker's own Newton steps hold Q fixed, so they need a fair Q to begin with.
            outputs = power[: len(unit.bus)] * circuit.scale
            solved = solve_power_flow(circuit, outputs)
            x = x if solved is None else solved
            sent = x[: circuit.buses] * (circuit.injected @ x).conj()
            sent += circuit.extra_load(np.abs(x[: circuit.buses]))
            needed = sent - circuit.bus_power(outputs[None])[0]
            power[len(unit.bus) :] = 1j * needed.imag[bus.regulated]
        return np.concatenate([x[np.argsort(self.ordering.column)], power])

    def workspace(self) -> Work:
        matrix, grid = self.ordering.matrix, self.grid
        controls, size, nodes = len(grid.controls), len(self.cold), len(grid.nodes)
        local = int(grid.limits["local"].sum())
        rows = min(len(grid.limits), layout.BANDS + local + 2 * controls + 60)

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
        many = len(grid.unit_node) > layout.MANY_UNITS
        kicks = Kicks(
            saved=qp.items.copy(),
            moves=np.zeros(_KICKS // 6 if many else _KICKS, dtype=layout.MOVE),
            candidates=np.zeros((_CANDIDATES, controls)),
            gains=np.zeros(_CANDIDATES),
            met=np.zeros(len(grid.limits), dtype=bool),
        )
        return Work(matrix, grid, point, qp, kicks, np.zeros(1, dtype=layout.OUTCOME))


class TrackerModel:
    """A problem for which `trackable` holds. `Checked` fills in the objective."""

    def __init__(self, problem: Problem, network: TrackedNetwork) -> None:
        self._problem, self._network = problem, network

    def solve(self, batch: Batch) -> Solutions:
        network, circuit = self._network, self._network.circuit
        work = network.workspace()
        run = self._run(batch, len(work.point.watch))
        with compilation_notice(track):
            track(work, run)

        units = len(circuit.arrays.unit.bus)
        unit_power = run.x[:, circuit.size : circuit.size + units] * circuit.scale
        states = circuit.states(run.x.take(network.ordering.column, axis=1), unit_power)
        status = run.outcomes["status"]
        solutions = Solutions.blank(self._problem, batch.count, (states,))
        solutions.status[:], solutions.iterations[:] = status, run.outcomes["iterations"]
        solutions.tracked[:] = status != Status.FAILED
        return solutions

    def _run(self, batch: Batch, rows: int) -> Run:
        network, circuit, count = self._network, self._network.circuit, batch.count
        goals, bands = marshal_goals(self._problem, batch, circuit.scale, network.prices)
        given = np.empty((0, 0), complex) if batch.starts is None else batch.starts
        outcomes = np.zeros(count, dtype=layout.OUTCOME)
        outcomes["status"], outcomes["merit"] = Status.FAILED, np.inf
        return Run(
            goals=goals,
            bands=bands,
            starts=network.starts(given),
            corners=network.corners,
            neighbours=nearest_settings(batch),
            cold=network.cold,
            outcomes=outcomes,
            x=np.zeros((count, len(network.cold)), dtype=complex),
            watch=np.empty((count, rows), dtype=layout.WATCH),
            queue=np.empty(count, dtype=np.int64),
        )
