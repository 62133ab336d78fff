"""The fixed samplings of the papers. None of them is refined, or checked between its vertices."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from pyflex.engines.contract import Solutions, Status
from pyflex.engines.contract.problem import Batch
from pyflex.errors import ArgumentError
from pyflex.studies.area.boundary.support import even_directions, support_points
from pyflex.studies.area.boundary.vertices import (
    NOISE,
    Outline,
    Vertex,
    outputs_of,
    points_of,
    ring_geometry,
    vertices_of,
)
from pyflex.studies.common.cases import ANYWHERE, Case, farthest_batch, ray_batch

MOST_SAMPLES = 100_000


def by_directions(case: Case, count: int) -> Outline | None:
    """The farthest point for each of `count` weightings of P and Q, as in Churkin et al. (1a)."""
    ring = list(support_points(case, count))
    if not ring:
        return None
    outline = _outline(case, ring, count - len(ring))
    hull = outline.geometry.convex_hull if outline.geometry.area else outline.geometry
    return outline._replace(geometry=hull)


def by_slices(case: Case, step_mva: float) -> Outline | None:
    """The least and the most Q at each multiple of `step_mva` in P."""
    known = list(support_points(case, 8))
    if (flat := _outline(case, known, 0) if known else None) is None or not flat.geometry.area:
        return flat
    left, right = (end(known, key=lambda vertex: vertex.point.real) for end in (min, max))
    first, last = left.point.real / step_mva, right.point.real / step_mva
    if not last - first <= MOST_SAMPLES:
        raise ArgumentError(
            f"step_mva={step_mva:g} asks for {last - first:.3g} slices. "
            f"The limit is {MOST_SAMPLES:,}."
        )
    p = step_mva * np.arange(math.floor(first) + 1, math.ceil(last))
    windows = np.tile(ANYWHERE, (2 * len(p), 1))
    windows[:, 0] = windows[:, 1] = np.concatenate([p, p[::-1]])
    share = (windows[:, :1] - left.point.real) / (right.point.real - left.point.real)
    starts = left.output + share * (right.output - left.output)
    found = around(case, farthest_batch(np.repeat([-1j, 1j], len(p)), starts, windows))
    sides = vertices_of(found)
    ring = [v for v in (left, *sides[: len(p)], right, *sides[len(p) :]) if v]
    return _outline(case, ring, int((found.status == Status.FAILED).sum()))


def by_rays(case: Case, count: int, origin: complex) -> Outline | None:
    """The farthest point on `count` rays from `origin`, as in Bolfek and Capuder (19) to (21).

    If the origin is not well inside the area, the rays start from the area's middle instead.
    """
    known = list(support_points(case, 8))
    if (flat := _outline(case, known, 0) if known else None) is None or not flat.geometry.area:
        return flat
    directions, points = even_directions(count), points_of(known)
    margins = ((points[:, None] - origin) / even_directions(32)).real.max(axis=0)
    if not margins.min() > 0.02 * margins.max():
        origin = complex(points.mean())
    found = on_rays(case, ray_batch(origin, directions), known)
    if (found.status == Status.INFEASIBLE).any():
        raise ArgumentError(
            f"The area of {case.net.name} is too thin or bent for rays from one centre. "
            "Use method='adaptive'."
        )
    ring = [vertex for vertex in vertices_of(found) if vertex]
    return _outline(case, ring or known, int((found.status == Status.FAILED).sum()))


def around(case: Case, ring: Batch) -> Solutions:
    """The farthest points of a ring of samples, each solved again from its two neighbours."""
    best = case.engine.solve(case.reach_problem, ring)
    for shift in (1, -1):
        rows = np.flatnonzero(np.roll(best.solved, shift))
        beside = np.roll(best.controls, shift, axis=0)[rows]
        again = ring.take(rows)._replace(starts=beside, explore=False)
        best.keep_better(rows, case.engine.solve(case.reach_problem, again))
    return best


def on_rays(case: Case, rays: Batch, known: Sequence[Vertex]) -> Solutions:
    """From the middle of some `known` dispatches."""
    middle = np.tile(outputs_of(known).mean(axis=0), (rays.count, 1))
    return around(case, rays._replace(starts=middle))


def _outline(case: Case, ring: Sequence[Vertex], unresolved: int) -> Outline:
    noise = NOISE * case.engine.check(case.net).tolerance_mva
    return Outline(ring_geometry(ring, noise), list(ring), math.nan, unresolved)
