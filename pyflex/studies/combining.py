"""The areas of several configurations, intersected or united."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import shapely

from pyflex._types import Complexes, Ints
from pyflex.network import Configuration, Network
from pyflex.results import Area
from pyflex.studies.boundary.table import boundary_table, ring_points, vertex_rows
from pyflex.studies.boundary.trace import merge
from pyflex.studies.outputs import configuration_columns
from pyflex.studies.scope import Scope
from pyflex.studies.tracing import Traced


def overlap(first: Any, second: Any) -> Any:
    """The intersection, without the lines and points that are left where two shapes touch."""
    parts = shapely.get_parts(shapely.intersection(first, second))
    if first.area and second.area:
        parts = [part for part in parts if part.area]
    return shapely.union_all(parts) if len(parts) else shapely.Polygon()


def intersection(
    net: Network, configurations: Mapping[str, Configuration], traced: Mapping[str, Traced]
) -> Area:
    geometry, *others = (one.area.polygon for one in traced.values())
    for other in others:
        geometry = overlap(geometry, other)
    claim = f"each of {len(traced)} configurations can reach it, with a dispatch of its own"
    return _combined(net, configurations, traced, geometry, claim, "secure")


def union(
    net: Network, configurations: Mapping[str, Configuration], traced: Mapping[str, Traced]
) -> Area:
    geometry = merge([one.outline for one in traced.values()]).geometry
    claim = f"at least one of {len(traced)} configurations can reach each point"
    return _combined(net, configurations, traced, geometry, claim, "union")


def _combined(
    net: Network,
    configurations: Mapping[str, Configuration],
    traced: Mapping[str, Traced],
    geometry: Any,
    claim: str,
    combined: str,
) -> Area:
    """Each vertex comes with the dispatch of the configuration on whose boundary it lies."""
    solved = {name: one for name, one in traced.items() if one.failure is None}
    if not solved:
        return dataclasses.replace(next(iter(traced.values())).area, network=net)
    points = ring_points(geometry)[0]
    owners, tables = _owners(points, [one.area for one in solved.values()]), []
    switches = configuration_columns(net, configurations)
    for k, (name, one) in enumerate(solved.items()):
        at = np.flatnonzero(owners == k)
        if len(at) or not (k or len(points)):
            rows = vertex_rows(
                one.area.network, one.cases, points[at], one.outline.vertices, Scope()
            )
            rows.insert(2, "configuration", name)
            tables.append(rows.assign(**switches[name]).set_axis(at))
    areas = [one.area for one in solved.values()]
    # The starting point is that of the network as it stands, if that is among them.
    first = next((area for area in areas if area.network is net or area.network == net), areas[0])
    empty = [name for name in traced if name not in solved]
    return dataclasses.replace(
        first,
        network=net,
        settings={**first.settings, "combined": combined},
        polygon=geometry,
        boundary=boundary_table(geometry, pd.concat(tables).sort_index().reset_index(drop=True)),
        tolerance_mva=float(np.max([area.tolerance_mva for area in areas])),
        proof=f"{claim}; in each, {max((area.proof for area in areas), key=len)}"
        + (f"; nothing feasible was found in {', '.join(map(repr, empty))}" if empty else ""),
        configurations=dict(configurations),
        relaxed_polygon=None,
    )


def _owners(points: Complexes, areas: list[Area]) -> Ints:
    """For each point, the area that has it as a vertex, or else whose edge is nearest."""
    places, distances = shapely.points(points.real, points.imag), []
    for area in areas:
        edge = area.polygon.boundary if area.polygon.area else area.polygon
        vertex = np.isin(points, ring_points(area.polygon)[0])
        distances.append(np.where(vertex, -1.0, shapely.distance(edge, places)))
    return np.asarray(np.argmin(distances, axis=0))
