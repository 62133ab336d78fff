"""A network as one or more cases whose units all have convex capabilities."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from pyflex.engines.engine import Engine
from pyflex.engines.problem import Solutions, Status
from pyflex.engines.search import keep_better
from pyflex.errors import ArgumentError, listing
from pyflex.network import Network
from pyflex.studies.configurations import configurations
from pyflex.studies.interface import Interface
from pyflex.studies.scope import Scope

_MOST_TWO_SIDED = 6
MOST_SETTINGS = 256
MOST_CONFIGURATIONS = 2000


def convex_cases(
    net: Network, engine: Engine, scope: Scope | None = None, *, each_setting: bool = False
) -> list[Interface]:
    """The cases to solve.

    Where taps and banks have few settings, each is a case of its own if the tracker can take it,
    or if `each_setting` asks. Only that shows the gaps that steps leave in an area.
    """
    scope, settings = scope or Scope(), engine.settings
    parts = [(wing, scope, 0.0) for wing in _wings(net)]
    if scope.switching is not None and settings.engine == "auto" and settings.solver is None:
        switches, radial, budget = scope.switching
        try:
            listed = configurations(
                net, switches, radial, max_switch_changes=budget, limit=MOST_CONFIGURATIONS
            )
        except ArgumentError as error:
            raise ArgumentError(f"{error} solver='scip' needs no list of them.") from None
        if settings.formulation == "acr" or radial:
            parts = [
                (chosen.apply(wing), Scope(), chosen.operations * scope.switch_cost)
                for chosen in listed.values()
                for wing, _, _ in parts
            ]

    leaders = [d for k, d in enumerate(net.stepped) if net.arrays.device.leader[k] == k]
    ranges = [range(device.positions[0], device.positions[1] + 1) for device in leaders]
    few = bool(ranges) and len(parts) * math.prod(map(len, ranges)) <= MOST_SETTINGS
    tracked = (settings.engine, settings.solver, settings.formulation) == ("auto", None, "acr")
    if not (few and settings.integers == "whole" and (tracked or each_setting)):
        return [Interface(part, engine, left, paid=paid) for part, left, paid in parts]
    names = [device.name for device in leaders]
    return [
        Interface(
            part.with_positions(dict(zip(names, at, strict=True))), engine, left, "fixed", paid
        )
        for part, left, paid in parts
        for at in itertools.product(*ranges)
    ]


def _wings(net: Network) -> list[Network]:
    """A power-factor limit on both signs of P is a bow tie. A case takes one wing of each."""
    ranges = [unit.p_ranges() for unit in net.units]
    if all(wings == [unit.p_mw] for unit, wings in zip(net.units, ranges, strict=True)):
        return [net]
    split = [unit.name for unit, wings in zip(net.units, ranges, strict=True) if len(wings) > 1]
    if len(split) > _MOST_TWO_SIDED:
        raise ArgumentError(
            f"Units {listing(split)} have a power-factor limit and can both inject and absorb. "
            f"Each such unit doubles the work, so a study takes {_MOST_TWO_SIDED} at most. "
            "Limit their Q with q_mvar or s_mva instead."
        )
    cases = []
    for wings in itertools.product(*ranges):
        units = (dataclasses.replace(u, p_mw=p) for u, p in zip(net.units, wings, strict=True))
        cases.append(net.with_units(units))
    return cases


def best_of(cases: Sequence[Interface], solve: Callable[[Interface], Solutions]) -> Solutions:
    """Row by row, the best of the cases' solutions."""
    best = solve(cases[0])
    for case in cases[1:]:
        other = solve(case)
        # "Infeasible" needs every case to say so.
        verdict = np.maximum(best.status, other.status)
        bounds = [np.where(s.status == Status.INFEASIBLE, np.inf, s.bound) for s in (best, other)]
        keep_better(best, np.arange(len(best.status)), other)
        best.bound[:] = np.where(np.isnan(best.bound), np.nan, np.minimum(*bounds))
        best.status[~best.solved] = verdict[~best.solved]
    return best
