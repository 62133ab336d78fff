"""A network as one or more cases whose units all have convex capabilities."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable, Sequence

import numpy as np

from pyflex.engines.engine import Engine
from pyflex.engines.problem import Solutions
from pyflex.engines.search import keep_better
from pyflex.errors import ArgumentError, listing
from pyflex.network import Network
from pyflex.studies.interface import Interface

_MOST_TWO_SIDED = 6


def convex_cases(net: Network, engine: Engine) -> list[Interface]:
    """A power-factor limit on both signs of P is a bow tie. A case takes one wing of each."""
    ranges = [unit.p_ranges() for unit in net.units]
    if all(wings == [unit.p_mw] for unit, wings in zip(net.units, ranges, strict=True)):
        return [Interface(net, engine)]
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
        cases.append(Interface(net.with_units(units), engine))
    return cases


def best_of(cases: Sequence[Interface], solve: Callable[[Interface], Solutions]) -> Solutions:
    """Row by row, the best of the cases' solutions."""
    best = solve(cases[0])
    for case in cases[1:]:
        other = solve(case)
        # "Infeasible" needs every case to say so.
        verdict = np.maximum(best.status, other.status)
        keep_better(best, np.arange(len(best.status)), other)
        best.status[~best.solved] = verdict[~best.solved]
    return best
