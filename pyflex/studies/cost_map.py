"""Solves the points of a sweep, one chunk at a time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from pyflex._types import Bools, Complexes, Ints
from pyflex.engines.problem import Solutions, Status
from pyflex.engines.search import keep_better
from pyflex.engines.solvers import GLOBAL
from pyflex.network import Network
from pyflex.runs.chunks import chunk_points
from pyflex.runs.progress import progress_bar
from pyflex.runs.workers import run_chunks
from pyflex.studies import verdicts
from pyflex.studies.boundary.vertices import Outline, outputs_of, points_of
from pyflex.studies.cases import best_of
from pyflex.studies.interface import Interface
from pyflex.studies.outputs import dispatch_columns
from pyflex.studies.tracing import Traced

_CELLS = 32  # along the area's diagonal
_RIM = 0.004  # its width, as a share of the diagonal


class Requests(NamedTuple):
    """Points, and where they lie in the area."""

    points: Complexes
    rim: Bools  # just inside the boundary
    deep: Bools  # inside by more than the outline's error
    part: Ints  # a tap and bank setting whose area holds it, or -1

    def take(self, rows: Ints) -> Requests:
        return Requests._make(column[rows] for column in self)


def solve_points(
    areas: Sequence[Traced], points: Complexes, cores: int, progress: bool | None
) -> tuple[list[pd.DataFrame], float]:
    """A table for each area, and the share of solved points that went to a general solver."""
    located = [_locate(points, one.outline) for one in areas]
    total, tables, handed_on = sum(len(rows) for rows, _ in located), [], 0
    with progress_bar("Sweeping", total, progress) as advance:
        for one, (wanted, requests) in zip(areas, located, strict=True):
            cost_map = CostMap(one.area.network, one.cases, one.outline)
            blank = cost_map.outside(Status.FAILED if one.undecided else Status.INFEASIBLE)
            columns = {name: np.repeat(value, len(points)) for name, value in blank.items()}
            chunks = chunk_points(requests.points, cost_map.chunk_size())
            tasks = [requests.take(rows) for rows in chunks]
            with closing(run_chunks(cost_map, tasks, cores, threads=cost_map.tracked)) as solved:
                for rows, (part, untracked) in zip(chunks, solved, strict=True):
                    for name, values in part.items():
                        columns[name][wanted[rows]] = values
                    handed_on += untracked
                    advance(len(rows))
            tables.append(pd.DataFrame({"p_mw": points.real, "q_mvar": points.imag} | columns))
    return tables, handed_on / max(total, 1)


def _locate(points: Complexes, outline: Outline) -> tuple[Ints, Requests]:
    """The points worth solving: those inside, or so near that the outline cannot rule them out.

    All geometry is done here, because Shapely's shapes must not be shared between threads.
    """
    if outline.geometry.is_empty:
        nowhere = np.zeros(0, dtype=bool)
        return np.flatnonzero(nowhere), Requests(
            points[:0], nowhere, nowhere, np.flatnonzero(nowhere)
        )
    diagonal, tolerance = _diagonal(outline), outline.tolerance_mva

    def within(margin: float, points: Complexes, shape: Any = outline.geometry) -> Bools:
        shape = shape.buffer(margin, quad_segs=4)
        return np.asarray(shapely.contains_xy(shape, points.real, points.imag))

    rows = np.flatnonzero(within(max(5.0 * tolerance, 0.002 * diagonal), points, reach(outline)))
    near = points[rows]
    rim = within(tolerance, near) & ~within(-_RIM * diagonal, near)
    part = np.full(len(near), -1)
    for k, (shape, _) in enumerate(outline.parts):
        part[within(0.0, near, shape)] = k
    return rows, Requests(near, rim, within(-2.0 * tolerance, near), part)


def reach(outline: Outline) -> Any:
    """Where points are worth solving. Settings that were not traced may reach a little farther."""
    return outline.geometry if outline.relaxed is None else outline.geometry.union(outline.relaxed)


def _diagonal(outline: Outline) -> float:
    p_min, q_min, p_max, q_max = outline.geometry.bounds
    return max(math.hypot(p_max - p_min, q_max - q_min), outline.tolerance_mva)


class CostMap:
    """Solves one chunk at each call. The outline tells it where to restart near the boundary."""

    def __init__(self, net: Network, cases: Sequence[Interface], outline: Outline) -> None:
        self._net = net
        self._cases, self._cell = cases, _diagonal(outline) / _CELLS
        self._vertices, self._outputs = points_of(outline.vertices), outputs_of(outline.vertices)
        self._settings = np.array([controls for _, controls in outline.parts])
        self.tracked = cases[0].tracked

    def chunk_size(self) -> int:
        """About a tenth of a second on the tracker, or a second on a general solver."""
        buses = sum(len(net.arrays.bus.shunt) for net in self._cases[0].cost_problem.snapshots)
        units = len(self._net.dispatchable)
        effort = buses * (1.0 + units / 8.0) * len(self._cases)
        effort *= 1 + self._cases[0].stepping * len(self._net.stepped)
        return int(np.clip(2e5 / effort, 128, 4096)) if self.tracked else 128

    def __call__(self, requests: Requests) -> tuple[dict[str, Any], int]:
        """The chunk's columns, and how many of its points went to a general solver."""
        points, explore = requests.points, self._probes(requests)
        found = best_of(self._cases, lambda case: case.cheapest(points, explore=explore))
        if self._cases[0].solver in GLOBAL:  # its verdicts do not depend on a start
            return self._columns(found), len(points)
        self._retry_from_boundary(points, found)
        if len(rows := np.flatnonzero(~found.solved & (requests.part >= 0))):
            starts = self._settings[requests.part[rows]]
            keep_better(
                found, rows, best_of(self._cases, lambda c: c.cheapest(points[rows], starts=starts))
            )
        # Well inside the area, "infeasible" is a surprise that a general solver must confirm.
        rows = np.flatnonzero(requests.deep & (found.status == Status.INFEASIBLE))
        found.put(rows, best_of(self._cases, lambda c: c.cheapest(points[rows], thorough=True)))
        return self._columns(found), int((~found.tracked).sum())

    def outside(self, status: Status) -> dict[str, Any]:
        """The columns of one point that is not worth solving."""
        found = Solutions.blank(self._cases[0].cost_problem, 1)
        found.status[:] = status
        return self._columns(found)

    def _columns(self, found: Solutions) -> dict[str, Any]:
        case, states, status = self._cases[0], found.states[0], verdicts.statuses(found)
        states.unit_power[~found.solved] = complex(np.nan, np.nan)
        states.positions[~found.solved] = np.nan
        cost = self._net.arrays.unit.costs(states.unit_power).sum(axis=1)
        columns = {
            "feasible": np.isin(status, verdicts.FEASIBLE),
            "status": status,
            "cost": np.where(found.solved, cost, np.nan),
        }
        evidence = verdicts.evidence_columns(case, case.engine.check(self._net), found)
        prices = np.where(found.solved[:, None], found.prices, np.nan)
        marginal = {"p_price": prices[:, 0], "q_price": prices[:, 1]}
        if case.stepping:
            marginal["relaxed_cost"] = columns["cost"] - found.relaxation
        return columns | dispatch_columns(self._net, states) | evidence | marginal

    def _probes(self, requests: Requests) -> Bools:
        """Where to seek other local optima: once in each cell of a lattice, and all along the rim,
        where the last reach is bought with losses and the branches differ most."""
        firsts = np.unique(np.round(requests.points / self._cell), return_index=True)[1]
        sparse = len(requests.points) < 4 * len(firsts)  # too far apart to learn from each other
        probes = requests.rim | (sparse and self.tracked)
        probes[firsts] = True
        return probes

    def _retry_from_boundary(self, points: Complexes, found: Solutions) -> None:
        """Near the boundary, only the branch that forms it may reach a point."""
        rows = np.flatnonzero(~found.solved & ~found.cut_short)
        nearest = np.argsort(np.abs(points[rows, None] - self._vertices), axis=1)[:, :3]
        targets, starts = np.repeat(rows, nearest.shape[1]), self._outputs[nearest.ravel()]
        again = best_of(self._cases, lambda case: case.cheapest(points[targets], starts=starts))
        keep_better(found, targets, again)
