"""Short pieces of a finished boundary, solved again for their multipliers."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pyflex._types import Complexes
from pyflex.checks import report
from pyflex.engines.contract import Settings
from pyflex.engines.engine import Engine
from pyflex.network import Configuration
from pyflex.studies.area.result import Area
from pyflex.studies.common.cases import ANYWHERE, Case, farthest_batch
from pyflex.studies.common.dispatches import read_dispatch, switched_by
from pyflex.studies.common.topologies import Topologies

_PIECES = 150  # along the area's diagonal


class Cause(NamedTuple):
    configuration: str  # or contingency; empty for the network as it stands
    element: str
    name: Any
    limit: str
    bound: float
    unit: str

    def __str__(self) -> str:
        return f"{self.element} {self.name} {self.limit}"


class Piece(NamedTuple):
    ring: int
    start: complex
    end: complex
    prices: dict[Cause, float]  # MVA outward for each unit of relief
    unpriced: set[str]  # the other limits that bind

    @property
    def length(self) -> float:
        return abs(self.end - self.start)


class _Setting(NamedTuple):
    """All that is not continuous about a vertex."""

    name: str
    configuration: Configuration
    positions: tuple[float, ...]
    p_ranges: tuple[tuple[float, float], ...]


def solve_pieces(area: Area) -> list[Piece]:
    """Each piece is tried from both ends of its edge, which may lie on different branches."""
    pieces: list[Piece] = []
    tries = defaultdict(list)
    vertices = [_setting(area, row) for _, row in area.boundary.iterrows()]
    for ring, start, end, edge in _cut(area):
        for setting, controls in (vertices[k] for k in edge):
            tries[setting].append((len(pieces), controls))
        pieces.append(Piece(ring, start, end, {}, set()))
    # A solve that ends far from its piece has found some other part of the boundary.
    misses = np.full(len(pieces), max(10.0 * area.tolerance_mva, _longest(area)))
    for setting, own in tries.items():
        chosen = [pieces[k] for k, _ in own]
        solved = _solve(area, setting, chosen, np.array([controls for _, controls in own]))
        for (k, _), (miss, piece) in zip(own, solved, strict=True):
            if miss < misses[k]:
                misses[k], pieces[k] = miss, piece
    return pieces


def _longest(area: Area) -> float:
    p_min, q_min, p_max, q_max = area.polygon.bounds
    return math.hypot(p_max - p_min, q_max - q_min) / _PIECES


def _cut(area: Area) -> Iterator[tuple[int, complex, complex, tuple[int, int]]]:
    longest = _longest(area)
    points = (area.boundary["p_mw"] + 1j * area.boundary["q_mvar"]).to_numpy()
    for ring, rows in area.boundary.groupby("ring").indices.items():
        edges = points[np.roll(rows, -1)] - points[rows]
        # Where two vertices have swapped places within the tolerance, the normal points inward.
        swapped = np.abs(edges) < min(longest, 10.0 * area.tolerance_mva)
        for side in (1, -1):
            swapped &= np.abs(np.angle(edges * np.roll(edges, side).conj())) > 0.9 * math.pi
        kept = ~swapped & (len(rows) > 2)
        for first, second in zip(rows[kept], np.roll(rows, -1)[kept], strict=True):
            count = math.ceil(abs(points[second] - points[first]) / longest)
            ends = np.linspace(points[first], points[second], count + 1).tolist()
            for start, end in itertools.pairwise(ends):
                yield int(ring), start, end, (first, second)


def _setting(area: Area, row: pd.Series) -> tuple[_Setting, Complexes]:
    net, name = area.network, row.get("configuration", "")
    configuration = area.configurations[name] if name else switched_by(net, row).resolved(net)
    if not name and configuration.operations:
        name = str(configuration)
    power, positions = read_dispatch(net, row)
    ranges = tuple(
        min(unit.p_ranges(), key=lambda ends: max(ends[0] - p, p - ends[1]))
        for unit, p in zip(net.units, power.real, strict=False)
    )
    whole = tuple(positions.tolist()) if area.settings["integers"] == "whole" else ()
    return _Setting(name, configuration, whole, ranges), np.concatenate([power, positions])


def _solve(
    area: Area, setting: _Setting, pieces: list[Piece], starts: Complexes
) -> Iterator[tuple[float, Piece]]:
    net = area.network
    halves = zip(net.units, setting.p_ranges, strict=True)
    net = net.with_units(dataclasses.replace(unit, p_mw=ends) for unit, ends in halves)
    names = [device.name for device in net.stepped]
    net = net.with_positions(dict(zip(names, setting.positions, strict=False)))  # type: ignore[arg-type]
    net = setting.configuration.apply(net)
    kept = [len(net.dispatchable) + names.index(device.name) for device in net.stepped]
    integers = "relaxed" if area.settings["integers"] == "relaxed" else "fixed"
    engine = Engine(Settings(integers=integers))
    case = Case(net, engine, Topologies(withstand=tuple(area.withstands.items())))

    start, end = np.array([piece[1:3] for piece in pieces]).T
    along, middle = (end - start) / np.abs(end - start), (start + end) / 2.0
    windows = np.tile(ANYWHERE, (len(pieces), 1))
    windows[:, 0] = windows[:, 1] = (middle / along).real
    starts = starts[:, [*range(len(net.dispatchable)), *kept]]
    # The starts are optima already, and each unit adds to the cost of seeking rival ones.
    explore = case.gains_from_corners
    batch = farthest_batch(-1j * along, starts, windows, along, explore=explore, warm=True)
    found, prices = engine.limit_prices(case.reach_problem, batch)

    places = [setting.name, *case.contingencies]
    checks = [engine.check(snapshot) for snapshot in case.reach_problem.snapshots]
    with np.errstate(invalid="ignore"):  # a solve that failed has no voltages
        binding = [
            report.binding_text(check, states, ("bus", "branch", "unit"))
            for check, states in zip(checks, found.states, strict=True)
        ]
    described = {}
    for limit in {limit for own in prices for limit in own}:
        k, *which = limit
        name, bound, unit, factor = report.limit_details(checks[k], found.states[k], *which)
        described[limit] = Cause(places[k], limit.element, name, limit.name, bound, unit), factor
    misses = np.where(found.solved, np.abs(found.states[0].interface - middle), np.inf)
    for row, piece in enumerate(pieces):
        own = {
            described[limit][0]: price / described[limit][1] for limit, price in prices[row].items()
        }
        others = {text for texts in binding for text in texts[row].split("; ") if text}
        yield misses[row], piece._replace(prices=own, unpriced=others - set(map(str, own)))
