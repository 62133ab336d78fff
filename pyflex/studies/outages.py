"""Single failures, and the switching that can restore supply after each."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pyflex._types import Bools, Ints
from pyflex.errors import ArgumentError
from pyflex.network import Configuration, Network
from pyflex.network.configuration import occupied_buses
from pyflex.network.switch_settings import SwitchSettings
from pyflex.network.topology import loops, supplied_buses
from pyflex.network.values import BusName
from pyflex.studies.configurations import EFFORT, changed, read_switches

_MOST_SETTINGS = 20_000


class Outage(NamedTuple):
    element: str  # "branch" or "unit"
    label: str
    plans: list[Configuration]  # the failure with each way to restore supply, the simplest first
    buses: tuple[BusName, ...] = ()  # cut off before any switching
    load_mw: float = 0.0  # of those buses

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
    failing = np.flatnonzero(closed) if branches is None else read_switches(net, branches)
    if not closed[failing].all():
        label = labels[failing[closed[failing].argmin()]]
        raise ArgumentError(f"Branch {label} is open, so its outage would change nothing.")
    ties = np.flatnonzero(~closed) if switches is None else read_switches(net, switches)
    buses, occupied, outages = net.buses, occupied_buses(net), []
    for k in failing.tolist():
        ways = _restorations(net, k, ties[ties != k], occupied, budget)
        dead = buses[~supplied_buses(net.arrays, _operated(closed, (k,)))]
        plans = [changed(labels, closed, (k, *way)) for way in ways]
        outages.append(
            Outage("branch", labels[k], plans, tuple(dead.index), dead["p_load_mw"].sum())
        )
    return outages


def _restorations(
    net: Network, failed: int, switches: Ints, occupied: Bools, budget: int
) -> list[tuple[int, ...]]:
    """The sets of operations that supply every load and unit, and close no new loop."""
    faulted = _operated(net.arrays.branch.closed, (failed,))
    settings = SwitchSettings(net.arrays, faulted, switches, occupied, max_changes=budget)
    count = settings.count(EFFORT)
    if count is None or count > _MOST_SETTINGS:
        raise ArgumentError(
            f"There are {'too many' if count is None else format(count, ',')} ways to switch after "
            f"the outage of {net.branches.index[failed]}. Name fewer switches, or lower "
            "max_switch_changes."
        )
    allowed = len(loops(net.arrays, faulted))
    return [
        way
        for way in settings.changes()
        if len(loops(net.arrays, _operated(faulted, way))) <= allowed
    ]


def _operated(closed: Bools, branches: tuple[int, ...]) -> Bools:
    return np.asarray(closed ^ np.isin(np.arange(len(closed)), branches))
