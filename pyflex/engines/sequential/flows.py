"""The physics of all snapshots, as functions of one vector of controls."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from pyflex._types import Complexes, Floats, Ints
from pyflex.engines.tracker.kernels import layout
from pyflex.engines.tracker.kernels.jit import compilation_notice
from pyflex.engines.tracker.kernels.sensitivities import Sensitivities, measure_flows
from pyflex.engines.tracker.network import TrackedNetwork
from pyflex.network import Network
from pyflex.network.state import States


class Limits(NamedTuple):
    """The monitored limits, with the fields of `Sensitivities`."""

    values: Floats
    gradients: scipy.sparse.csr_array
    lower: Floats
    upper: Floats
    names: Ints  # a number for each that stays the same from step to step
    angles: Floats
    turns: scipy.sparse.csr_array


class Measured(NamedTuple):
    interface: Floats  # in MW and MVAr: each snapshot's P, then its Q
    gradients: scipy.sparse.csr_array  # of those
    limits: Limits
    excess: float  # of the most broken limit, monitored or not


class _Group(NamedTuple):
    """Snapshots that are the same network."""

    network: TrackedNetwork
    snapshots: Ints
    columns: Ints  # (snapshots, controls): places in the vector of controls


class Layout:
    """Where each snapshot's controls are, in the tracker's scaled units."""

    def __init__(
        self, snapshots: Sequence[Network], prepare: Callable[[Network], TrackedNetwork]
    ) -> None:
        self.networks = [prepare(net) for net in snapshots]
        self.first = np.cumsum([0, *(len(network.grid.controls) for network in self.networks)])
        self.controls = np.concatenate([network.grid.controls for network in self.networks])
        self._first_start = np.cumsum(
            [0, *(len(net.dispatchable) + len(net.stepped) for net in snapshots)]
        )
        members: dict[int, list[int]] = {}
        for k, network in enumerate(self.networks):
            members.setdefault(id(network), []).append(k)
        self.groups = []
        for own in members.values():
            network, at = self.networks[own[0]], np.array(own)
            self.groups.append(
                _Group(network, at, self.first[at, None] + np.arange(len(network.grid.controls)))
            )

    def start(self, given: Complexes | None) -> Floats:
        """The controls for one row of `Batch.starts`, or else the set points."""
        controls = np.zeros(self.first[-1])
        for network, at, columns in self.groups:
            own = network.cold[None, network.circuit.size :]
            if given is not None:
                own = network.starts(
                    np.array([given[slice(*self._first_start[k : k + 2])] for k in at])
                )
            controls[columns] = own.view(float)
        return controls


class Flows:
    """The state of one solve. Each power flow starts from the one before."""

    def __init__(self, places: Layout) -> None:
        self._layout, self._works = places, [group.network.workspace() for group in places.groups]
        self._sensitivities = []
        for (network, at, columns), work in zip(places.groups, self._works, strict=True):
            shape = (len(at), len(work.point.monitored))
            self._sensitivities.append(
                Sensitivities(
                    x=np.tile(network.cold, (len(at), 1)),
                    solved=np.zeros(len(at), dtype=bool),
                    monitored=np.zeros(shape, dtype=layout.MONITORED),
                    rows=np.full(len(at), layout.INTERFACE),
                    values=np.zeros(shape),
                    gradients=np.zeros((*shape, columns.shape[1])),
                    angles=np.zeros(shape),
                    turns=np.zeros((*shape, columns.shape[1])),
                    excess=np.zeros(len(at)),
                )
            )

    def solve(self, controls: Floats) -> Ints:
        """Returns the controls of the snapshots that have no power flow."""
        unsolved = [np.zeros(0, dtype=np.int64)]
        for (network, _, columns), work, found in zip(
            self._layout.groups, self._works, self._sensitivities, strict=True
        ):
            found.x[:, network.circuit.size :] = controls[columns].view(complex)
            with compilation_notice():
                measure_flows(work, found)
            unsolved.append(columns[~found.solved].ravel())
        return np.concatenate(unsolved)

    def measure(self) -> Measured:
        parts = []
        for (network, at, columns), found in zip(
            self._layout.groups, self._sensitivities, strict=True
        ):
            i, r = np.nonzero(np.arange(found.monitored.shape[1]) < found.rows[:, None])
            own = r < layout.INTERFACE
            limits = network.grid.limits[np.where(own, r, found.monitored["limit"][i, r])]
            size = np.where(own, network.circuit.scale, 1.0)
            widths = np.full(len(i), columns.shape[1])
            rows = (
                at[i],
                r,
                found.values[i, r] * size,
                limits["lower"],
                limits["upper"],
                found.angles[i, r],
            )
            entries = (found.gradients[i, r] * size[:, None], found.turns[i, r], columns[i])
            parts.append((*rows, widths, *(part.ravel() for part in entries)))
        snapshot, r, values, lower, upper, angles, widths, *slopes, places = map(
            np.concatenate, zip(*parts, strict=True)
        )
        shape, first = (len(r), self._layout.first[-1]), np.append(0, widths.cumsum())
        gradients, turns = (
            scipy.sparse.csr_array((part, places, first), shape=shape, copy=True) for part in slopes
        )
        # A unit's own limit has two entries, however many controls there are.
        gradients.eliminate_zeros()
        turns.eliminate_zeros()
        names = r * len(self._layout.networks) + snapshot
        powers, others = np.flatnonzero(r < layout.INTERFACE), np.flatnonzero(r >= layout.INTERFACE)
        powers = powers[np.lexsort((r[powers], snapshot[powers]))]
        monitored = Limits._make(
            part[others] for part in (values, gradients, lower, upper, names, angles, turns)
        )
        excess = max(float(found.excess.max()) for found in self._sensitivities)
        return Measured(values[powers], gradients[powers], monitored, excess)

    def states(self) -> list[States]:
        """One row for each snapshot."""
        found: dict[int, States] = {}
        for (network, at, _), own in zip(self._layout.groups, self._sensitivities, strict=True):
            (states,) = network.states(own.x)
            found |= {k: states.take([row]) for row, k in enumerate(at.tolist())}
        return [found[k] for k in range(len(found))]
