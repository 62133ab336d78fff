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
from pyflex.studies.configurations import list_configurations
from pyflex.studies.interface import Interface
from pyflex.studies.radial import read_switches
from pyflex.studies.scope import Scope

_MOST_TWO_SIDED = 6
MOST_SETTINGS = 256
MOST_CONFIGURATIONS = 2000


def convex_cases(net: Network, engine: Engine, scope: Scope | None = None) -> list[Interface]:
    """The cases to solve. Unless a solver is named, each setting of the switches is one."""
    scope, settings = scope or Scope(), engine.settings
    named = settings.engine != "auto" or settings.solver is not None
    if (
        scope.switching is None
        or named
        or not (settings.formulation == "acr" or scope.switching.radial)
    ):
        return [Interface(wing, engine, scope) for wing in _wings(net)]
    switches, radial, budget = scope.switching
    try:
        listed = list_configurations(
            net, read_switches(net, switches), radial, budget, limit=MOST_CONFIGURATIONS
        )
    except ArgumentError as error:
        raise ArgumentError(f"{error} solver='scip' needs no list of them.") from None
    return [
        Interface(chosen.apply(wing), engine, paid=chosen.operations * scope.switch_cost)
        for wing in _wings(net)
        for chosen in listed.values()
    ]


def each_setting(cases: Sequence[Interface], most: int) -> list[Interface]:
    """A case for each whole setting of the taps and banks, if that makes no more than `most`."""
    net, leader = cases[0].net, cases[0].net.arrays.device.leader
    ranges = [
        range(d.positions[0], d.positions[1] + 1) if leader[k] == k else (0,)
        for k, d in enumerate(net.stepped)
    ]
    if (
        not ranges
        or cases[0].integers != "whole"
        or len(cases) * math.prod(map(len, ranges)) > most
    ):
        return list(cases)
    return [
        case.at(np.array(at)[leader].tolist())
        for case in cases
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
