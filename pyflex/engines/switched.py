"""The tracker on many configurations of one network, without building each.

The network is prepared once with every switch closed. Operating a switch then only patches a few
numbers of the matrix and the limits, which the kernel does and undoes for each goal.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator, Sequence

import numpy as np

from pyflex._types import Bools, Complexes, Ints
from pyflex.engines.circuit import STIFF_PU
from pyflex.engines.problem import Status
from pyflex.engines.tracker import layout
from pyflex.engines.tracker.goals import Goals
from pyflex.engines.tracker.jit import Records
from pyflex.engines.tracker.model import solve_goals
from pyflex.engines.tracker.network import TrackedNetwork
from pyflex.engines.trials import Aim, Trial
from pyflex.network import Network
from pyflex.network.scale import power_scale
from pyflex.network.state import States

Patch = tuple[int, int, complex]  # the kind, the place, and what the closed branch adds or sets
_SHUFFLES = 12
_NO_BOUNDS = complex(-math.inf, math.inf)


class SwitchedNetwork:
    """Taps and banks stay where they stand. A switch without impedance is given a tiny one."""

    def __init__(self, net: Network, switches: Ints, counted: Sequence[int]) -> None:
        self._present, self.buses = net.arrays.branch.closed, len(net.arrays.bus.shunt)
        self._network = network = TrackedNetwork([_meshed(net, switches)], moving=False)
        self._scale, self._size = network.circuit.scale, network.circuit.size
        self.home = Trial(
            Status.FAILED, math.inf, network.cold[self._size :], np.zeros(0, layout.WATCH)
        )
        self._at_rest = 1.0 / network.circuit.flat[: self.buses][~net.arrays.bus.reference]
        ends = np.array(network.circuit.arrays.branch[:2]).T
        self._buses = np.full((len(network.labels) + 1, 2), -1)  # at each limit
        for k, (element, place, *_) in enumerate(network.labels):
            self._buses[k] = (
                ends[place] if element == "branch" else place if element == "bus" else -1
            )
        self._first, self._patches = self._prepare_switches(switches)

        # One more limit bounds the counted units' total from below.
        grid, terms = network.grid, [(self._size + k, 1.0) for k in counted]
        span = len(grid.terms), len(grid.terms) + len(terms)
        limit = (layout.LINEAR, 0, *span, 0j, -math.inf, math.inf, True)
        network.grid = grid._replace(
            limits=np.append(grid.limits, np.array([limit], dtype=layout.LIMIT)),
            terms=np.append(grid.terms, np.array(terms, dtype=layout.TERM)),
        )

    def _prepare_switches(self, switches: Ints) -> tuple[Ints, Records]:
        """Open those that are open, and list what operating each one changes."""
        grid, entries = self._network.grid, self._network.ordering.matrix.entries
        limits: dict[int, list[Patch]] = {}
        for k, label in enumerate(self._network.labels):
            if label.element == "branch":
                bounds = complex(grid.limits["lower"][k], grid.limits["upper"][k])
                limits.setdefault(label.place, []).append((layout.BOUNDS, k, bounds))
        own = {k: [*self._flows(k), *limits.get(k, ())] for k in switches.tolist()}
        numbers = {layout.ENTRY: entries, layout.FACTOR: grid.terms["factor"]}
        for kind, place, value in (each for k in own if not self._present[k] for each in own[k]):
            if kind == layout.BOUNDS:
                grid.limits["lower"][place], grid.limits["upper"][place] = -math.inf, math.inf
            else:
                numbers[kind][place] -= value
        patches, counts = [], np.zeros(len(self._present) + 1, dtype=np.int64)
        for k in sorted(own):
            closed, counts[k + 1] = self._present[k], len(own[k])
            for kind, place, value in own[k]:
                if kind == layout.BOUNDS:
                    patches.append((kind, place, *(value, _NO_BOUNDS)[:: 1 if closed else -1]))
                else:
                    patches.append((kind, place, numbers[kind][place], -value if closed else value))
        return counts.cumsum(), np.array(patches, dtype=layout.PATCH)

    def _flows(self, k: int) -> Iterator[Patch]:
        """A branch's part in the balance of its buses, or at a reference bus in the interface."""
        circuit, ordering, grid = self._network.circuit, self._network.ordering, self._network.grid
        bus, branch, _, _ = circuit.arrays
        for matrix, at in (
            (circuit.at_from, branch.from_bus[k]),
            (circuit.at_to, branch.to_bus[k]),
        ):
            span = slice(*matrix.indptr[k : k + 2])
            for column, value in zip(
                ordering.column[matrix.indices[span]], matrix.data[span], strict=True
            ):
                if not bus.reference[at]:
                    yield layout.ENTRY, ordering.entry[ordering.row[at], column], value
                    continue
                for limit, turn in zip(grid.limits, (1.0, 1j), strict=False):
                    same = grid.terms["index"][limit["first"] : limit["last"]] == column
                    place = int(limit["first"] + same.argmax())
                    yield layout.FACTOR, place, turn * circuit.flat[at].conjugate() * value

    def with_unit_at(self, unit: int, bus: int) -> SwitchedNetwork:
        """The same with a unit moved. Neither of its buses may be a reference bus."""
        moved = copy.copy(self)
        moved._network = network = copy.copy(self._network)
        sites = network.grid.sites.copy()
        sites["node"][sites["unit"] == unit] = (~network.circuit.arrays.bus.reference[:bus]).sum()
        network.grid = network.grid._replace(sites=sites)
        return moved

    def solve(
        self, aim: Aim, operated: Sequence[Sequence[int]], starts: Sequence[Trial], *, explore: bool
    ) -> list[Trial]:
        """For each list of branches to operate."""
        run = self._run(aim, operated, starts, explore)
        status, controls = run.outcomes["status"], run.x[:, self._size :].copy()
        # Past the nose of its voltage curve, a bus is nearer to zero than to its voltage at rest.
        columns = self._network.grid.nodes["column"]
        beyond = (run.x[:, columns] * self._at_rest).real.min(axis=1, initial=1.0) < 0.5
        status = np.where(beyond, Status.FAILED, status)
        value = -self._scale * controls[:, list(aim.counted)].real.sum(axis=1)
        if aim.losses:
            ends = self._end_powers(run.x, self._closed(run.operations.branches))
            value = ends.real.sum(axis=(0, 2))
        value = np.where(status == Status.OPTIMAL, value, run.outcomes["merit"] * self._scale)
        rows = zip(
            status.tolist(),
            value.tolist(),
            controls,
            run.watch,
            run.outcomes["rows"].tolist(),
            starts,
            strict=True,
        )
        return [
            start._replace(status=verdict, value=math.inf)
            if verdict == Status.FAILED
            else Trial(verdict, worth, own, watch[:count].copy())
            for verdict, worth, own, watch, count, start in rows
        ]

    def _run(
        self, aim: Aim, operated: Sequence[Sequence[int]], starts: Sequence[Trial], explore: bool
    ) -> layout.Run:
        network, count = copy.copy(self._network), len(operated)
        controls, limits = network.grid.controls.copy(), network.grid.limits.copy()
        # Losses are the import and all units' output, less a load that is taken as constant.
        controls["up"] = 0.0
        controls["up"][[2 * k for k in (range(network.units) if aim.losses else aim.counted)]] = 1.0
        controls["up"] *= 1.0 if aim.losses else -1.0
        controls["down"], limits["lower"][-1] = -controls["up"], aim.least_mw / self._scale
        network.grid = network.grid._replace(controls=controls, limits=limits)
        goals, bands = np.zeros(count, layout.GOAL), np.zeros((count, layout.BANDS), layout.BAND)
        goals["cost"], goals["weight"], goals["explore"], goals["hasty"] = (
            1.0,
            aim.losses,
            explore,
            True,
        )
        bands["lower"], bands["upper"] = -math.inf, math.inf
        branches = np.full((count, max(map(len, operated))), -1, dtype=np.int64)
        watch = np.zeros((count, network.rows), dtype=layout.WATCH)
        for k, (own, start) in enumerate(zip(operated, starts, strict=True)):
            branches[k, : len(own)], watch[k, : len(start.watch)] = own, start.watch
        return solve_goals(
            network,
            Goals(goals, bands, np.ones(count), np.ones(bands.shape)),
            np.array([start.controls for start in starts]),
            binding=(watch, np.array([len(start.watch) for start in starts])),
            operations=layout.Operations(branches, self._first, self._patches),
        )

    def other_starts(self, best: Trial) -> Iterator[Trial]:
        """A long feeder may have a power flow only while its units carry about its own load."""
        units, load = self._network.units, self._network.circuit.load.sum()
        even, output = np.full(units, load / max(units, 1)), best.controls[:units]
        supporting = 0.6 * output.real * (1.0 + 0.45j)
        for own in (
            (even, supporting, 3.0 * even, 0.4 * output, self.home.controls[:units])
            if units
            else ()
        ):
            yield self.home._replace(controls=np.append(own, self.home.controls[units:]))

    def reshuffled(self, trial: Trial) -> Iterator[Trial]:
        """Local optima differ in which units generate, and in which of them absorb Q."""
        units, random = self._network.units, np.random.default_rng(0)
        for k in range(_SHUFFLES if units > 1 else 2):
            shares = random.dirichlet(np.full(units, 0.7))
            signs = np.where(random.random(units) < 0.5 * (k % 2) + (units == 1) * k, 1.0, -1.0)
            own = trial.controls[:units].real.sum() * shares * (1.0 + 0.5j * signs)
            yield self.home._replace(controls=np.append(own, trial.controls[units:]))

    def bound_buses(self, trial: Trial) -> list[int]:
        """Those at the limits that bind."""
        buses = self._buses[trial.watch["limit"][layout.BANDS :]]
        return [int(k) for k in buses[buses >= 0]]

    def unit_power(self, trial: Trial) -> Complexes:
        return trial.controls[: self._network.units] * self._scale

    def _closed(self, branches: Ints) -> Bools:
        operated = np.zeros((len(branches), len(self._present) + 1), dtype=bool)
        np.put_along_axis(operated, branches, True, axis=1)
        return np.asarray(operated[:, :-1] ^ self._present)

    def _end_powers(self, x: Complexes, closed: Bools) -> Complexes:
        """(2, rows, branches): what enters each branch at its two ends, in MVA."""
        circuit, own = self._network.circuit, x.take(self._network.ordering.column, axis=1)
        ends = zip((circuit.at_from, circuit.at_to), circuit.arrays.branch[:2], strict=True)
        powers = [own[:, at] * (matrix @ own.T).T.conj() for matrix, at in ends]
        return np.asarray(np.array(powers) * closed * self._scale)

    def state(self, aim: Aim, operated: Sequence[int], trial: Trial) -> States:
        """A trial's, in a single row. It is not checked."""
        run = self._run(aim, [operated], [trial], False)
        (x,), closed = run.x, self._closed(run.operations.branches)
        bus, branch, _, _ = self._network.circuit.arrays
        (meshed,) = self._network.states(x[None])
        fed = bus.reference[np.array(branch[:2])][:, None]
        return meshed._replace(
            interface=meshed.interface
            - (self._end_powers(x[None], ~closed) * fed).sum(axis=(0, 2)),
            current=meshed.current * closed,
            closed=closed,
        )


def _meshed(net: Network, switches: Ints) -> Network:
    branches, named = net.branches, np.isin(np.arange(len(net.branches)), switches)
    branches["closed"] |= named
    size = np.abs(net.arrays.branch.impedance)
    arrays = net.arrays._replace(
        branch=net.arrays.branch._replace(closed=branches["closed"].to_numpy())
    )
    least = 1.1 * STIFF_PU / power_scale(arrays)
    for part in ("r_pu", "x_pu"):
        branches.loc[named & (size < least), part] = least / math.sqrt(2.0)
    return net._replace(branches=branches)
