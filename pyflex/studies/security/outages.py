"""Single failures, and the switching that can restore supply after each."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pyflex._types import Bools, Ints
from pyflex.errors import ArgumentError
from pyflex.network import Configuration, Network
from pyflex.network.configuration import occupied_buses
from pyflex.network.switch_settings import SwitchSettings
from pyflex.network.topology import spanning_forest, supplied_buses
from pyflex.network.values import BusName
from pyflex.studies.common.configurations import EFFORT, changed
from pyflex.studies.common.switches import read_switches

_MOST_SETTINGS = 20_000  # for one outage. Each plan among them costs an area


class Outage(NamedTuple):
    element: str  # "branch" or "unit"
    label: str
    plans: list[Configuration]  # the failure with each way to restore supply, the simplest first
    last_resorts: tuple[Configuration, ...] = ()  # tried only if none of the plans is feasible
    buses: tuple[BusName, ...] = ()  # cut off before any switching
    load_mw: float = 0.0  # of those buses
    units: tuple[str, ...] = ()  # at those buses

    @property
    def name(self) -> str:
        return f"{self.element} {self.label}"

    def switching(self, plan: Configuration) -> str:
        """What the operator does in one of the plans, in words."""
        operated = Configuration([label for label in plan.open if label != self.label], plan.close)
        return str(operated) if operated.operations else ""


def unit_outages(net: Network, units: Any, failure: str) -> list[Outage]:
    names = [unit.name for unit in net.dispatchable]
    if units is not None:
        names = list(dict.fromkeys(Configuration(failed=units).resolved(net).failed))
    key = "failed" if failure == "stays" else "tripped"
    return [Outage("unit", name, [Configuration(**{key: [name]})]) for name in names]


def branch_outages(net: Network, branches: Any, switches: Any, budget: int) -> list[Outage]:
    closed, labels = net.arrays.branch.closed, net.branches.index.tolist()
    if branches is None:
        failing = np.flatnonzero(closed & net.branches.index.isin(net.own_branches.index))
    else:
        named = [net.find_branch(branch) for branch in Configuration(branches).open]
        failing = np.flatnonzero(net.branches.index.isin(named))
    if not closed[failing].all():
        label = labels[failing[closed[failing].argmin()]]
        raise ArgumentError(f"Branch {label} is open, so its outage would change nothing.")
    ties = read_switches(net, switches)
    ties = ties[~closed[ties]] if switches is None else ties
    return [_branch_outage(net, k, ties[ties != k], budget) for k in failing.tolist()]


def _branch_outage(net: Network, failed: int, switches: Ints, budget: int) -> Outage:
    (_, branch, unit, _), labels = net.arrays, net.branches.index.tolist()
    dead = ~supplied_buses(net.arrays, _operated(branch.closed, (failed,)))
    ways = _restorations(net, failed, switches, budget)
    spare: dict[tuple[int, ...], None] = {}
    if not (dead & occupied_buses(net)).any():
        # Nothing needs restoring, but a standby beside the failed branch takes its place.
        ends = np.sort([branch.from_bus, branch.to_bus], axis=0)
        beside = (ends == ends[:, [failed]]).all(axis=0)
        spare = dict.fromkeys(way for way in ways if not beside[list(way)].all())
    plans = [changed(labels, branch.closed, (failed, *way)) for way in ways if way not in spare]
    stranded = [u.name for u, at in zip(net.dispatchable, unit.bus, strict=True) if dead[at]]
    if not ways and not (dead & occupied_buses(net, without=stranded)).any():
        plans = [Configuration([labels[failed]], tripped=stranded)]
    resorts = tuple(changed(labels, branch.closed, (failed, *way)) for way in spare)
    lost = net.buses[dead]
    names = tuple(lost.index[~lost["internal"]])
    return Outage("branch", labels[failed], plans, resorts, names, lost["p_load_mw"].sum(), tuple(stranded))


def _restorations(net: Network, failed: int, switches: Ints, budget: int) -> list[tuple[int, ...]]:
    """The sets of operations that supply every load and unit, with no more loops than before."""
    faulted = _operated(net.arrays.branch.closed, (failed,))
    settings = SwitchSettings(
        net.arrays, faulted, switches, occupied_buses(net), max_changes=budget
    )
    count = settings.count(EFFORT)
    if count is None or count > _MOST_SETTINGS:
        raise ArgumentError(
            f"There are {'too many' if count is None else format(count, ',')} ways to switch after "
            f"the outage of {net.branches.index[failed]}. Name fewer switches, or lower "
            "max_switch_changes."
        )
    fixed = faulted & ~np.isin(np.arange(len(faulted)), switches)
    allowed = _loop_count(net, net.arrays.branch.closed) - _loop_count(net, fixed)
    return [way for way in settings.changes() if settings.loops_added(way) <= allowed]


def _loop_count(net: Network, closed: Bools) -> int:
    bus, branch, _, _ = net.arrays
    present, roots = np.flatnonzero(closed), np.flatnonzero(bus.reference)
    return len(spanning_forest(branch.from_bus, branch.to_bus, present, roots, whole=True).links)


def _operated(closed: Bools, branches: tuple[int, ...]) -> Bools:
    return np.asarray(closed ^ np.isin(np.arange(len(closed)), branches))
