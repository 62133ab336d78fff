"""An outline's vertices as a table."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import shapely

from pyflex._types import Bools, Complexes
from pyflex.checks import report
from pyflex.network import Network
from pyflex.studies import verdicts
from pyflex.studies.boundary.vertices import (
    Outline,
    Vertex,
    outputs_of,
    points_of,
    solutions_of,
    vertices_of,
)
from pyflex.studies.cases import best_of
from pyflex.studies.diagnosis import warn_of_collapse
from pyflex.studies.interface import Interface
from pyflex.studies.outputs import dispatch_columns

_CORNER_DEGREES = 3.0


def boundary_table(net: Network, cases: Sequence[Interface], outline: Outline) -> pd.DataFrame:
    """A row for each vertex of each ring, in order. Outer rings run anticlockwise."""
    tables = []
    for number, (points, closed) in enumerate(_rings(outline.geometry)):
        ring = _vertices_at(points, cases, outline.vertices)
        found, check = solutions_of(ring, cases[0].cost_problem), cases[0].engine.check(net)
        states = found.states[0]
        warn_of_collapse(net, states)
        binding = report.binding_text(check, states)
        columns = {
            "ring": number,
            "p_mw": states.interface.real,
            "q_mvar": states.interface.imag,
            "corner": _corners(states.interface, np.array(binding), closed),
            "binding": binding,
            "status": verdicts.statuses(found),
        }
        columns |= verdicts.evidence_columns(cases[0], check, found) | dispatch_columns(net, states)
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def _rings(geometry: Any) -> list[tuple[Complexes, bool]]:
    """The points of each ring, line or point, and whether they close."""
    rings = []
    for part in shapely.get_parts(geometry):
        closed = isinstance(part, shapely.Polygon)
        for line in shapely.get_rings(shapely.geometry.polygon.orient(part)) if closed else [part]:
            p, q = shapely.get_coordinates(line)[: -1 if closed else None].T
            rings.append((p + 1j * q, closed))
    return rings


def _vertices_at(
    points: Complexes, cases: Sequence[Interface], known: list[Vertex]
) -> list[Vertex]:
    """The solved vertex at each point. Where two outlines cross there is none yet, so solve one."""
    by_point = {vertex.point: vertex for vertex in known}
    new = np.array([point for point in points.tolist() if point not in by_point], dtype=complex)
    if len(new):
        closest = [known[k] for k in np.abs(new[:, None] - points_of(known)).argmin(axis=1)]
        found = best_of(cases, lambda case: case.nearest(new, starts=outputs_of(closest)))
        for point, vertex, fallback in zip(new.tolist(), vertices_of(found), closest, strict=True):
            by_point[point] = vertex or fallback
    return [by_point[point] for point in points.tolist()]


def _corners(points: Complexes, binding: Any, closed: bool) -> Bools:
    """A corner turns sharply and has binding limits of its own."""
    before, after = points - np.roll(points, 1), np.roll(points, -1) - points
    sharp = np.abs(np.angle(after * before.conj(), deg=True)) > _CORNER_DEGREES
    corner: Bools = sharp & (binding != np.roll(binding, 1)) & (binding != np.roll(binding, -1))
    if not closed:
        corner[[0, -1]] = True
    return corner
