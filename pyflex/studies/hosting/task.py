"""What a hosting study may move and switch, and what it aims for."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from pyflex._types import Bools, Ints
from pyflex.engines.expression import quantity, total
from pyflex.engines.problem import Constraint, Problem, Switching
from pyflex.engines.settings import require_choice
from pyflex.engines.trials import Aim
from pyflex.errors import ArgumentError, suggestion
from pyflex.network import Configuration, Network
from pyflex.network.configuration import switched_to
from pyflex.network.exchanges import Exchanges, members
from pyflex.studies.diagnosis import require_bounded
from pyflex.studies.radial import kept_loops

# Of configurations times buses: what "auto" solves one by one, and what "exhaustive" will.
_AFFORDABLE, _MOST = 2_000_000, 2_000_000_000
_MOST_LISTED = 3_000_000


class Wiring:
    """The switches of a network, and the configurations that are few enough to solve all."""

    def __init__(self, net: Network, switches: Ints, search: str) -> None:
        require_choice(search, ("auto", "exhaustive", "pruned"), "search")
        self.net, self.switches, self.search = net, switches, search
        self.exchanges = Exchanges(net.arrays, switches)
        self.labels: tuple[str, ...] = tuple(net.branches.index[switches])
        self.kept_loops = kept_loops(net, switches)
        self._listed: dict[tuple[int, float], list[int] | None] = {}

    def listed(self, budget: int, repeats: float = 1.0) -> list[int] | None:
        """All within the budget, if it is affordable to solve each of them `repeats` times."""
        if (budget, repeats) not in self._listed:
            effort = {"auto": _AFFORDABLE / repeats, "exhaustive": _MOST, "pruned": 0}[self.search]
            most = int(np.clip(effort / len(self.net.arrays.bus.shunt), 1, _MOST_LISTED))
            self._listed[budget, repeats] = found = self.exchanges.within(budget, most)
            if found is None and self.search == "exhaustive":
                raise ArgumentError(
                    f"{self.net.name} has over {most:,} configurations within {budget} operations, "
                    "too many for search='exhaustive'. Allow fewer operations, or fewer switches."
                )
        return self._listed[budget, repeats]

    def closed(self, operated: int) -> Bools:
        present = self.net.arrays.branch.closed
        return np.asarray(present ^ np.isin(np.arange(len(present)), members(operated)))

    def configuration(self, closed: Bools) -> Configuration:
        return switched_to(self.net, closed)

    def switching(self, budget: int) -> Switching | None:
        return Switching(self.labels, True, budget) if budget else None

    def settings(self) -> dict[str, Any]:
        return {"switches": self.labels, "search": self.search}

    def caveat(self) -> str:
        return f"; {self.kept_loops}" * bool(self.kept_loops)


def prepared(net: Network) -> Network:
    """Storage stays idle, and a unit whose power-factor limit has two wings keeps to injecting."""
    units = [dataclasses.replace(u, p_mw=max(u.p_ranges(), key=max)) for u in net.units]
    idle = [dataclasses.replace(storage, power_mw=0.0) for storage in net.storage]
    ready = net._replace(units=units, devices=[*idle, *net.stepped]).with_interface(None)
    require_bounded(ready)
    return ready


def read_counted(net: Network, units: Any, *, needed: bool) -> tuple[int, ...]:
    """The places of the units whose output counts as generation."""
    names = [unit.name for unit in net.units]
    one = isinstance(units, str) or not isinstance(units, Iterable)
    chosen = names if units is None else [units] if one else list(units)
    for name in chosen:
        if name not in names:
            raise ArgumentError(f"units names {name!r}, which is no unit.{suggestion(name, names)}")
    if needed and not chosen:
        raise ArgumentError(
            f"There is no generator to host in {net.name}. Add one with net.add(pyflex.Unit(...)), "
            "or use site_analysis."
        )
    return tuple(k for k, name in enumerate(names) if name in chosen)


def as_problem(net: Network, aim: Aim, **options: Any) -> Problem:
    """An `Aim` in the problem contract."""
    generation = total(quantity("unit_p", net.units[k].name) for k in aim.counted)
    least = (Constraint(generation, aim.least_mw),) if aim.least_mw > -math.inf else ()
    objective = quantity("losses") if aim.losses else -generation
    return Problem((net,), objective, least, integers="fixed", **options)
