"""The points of a sweep: a grid over the area, or the user's own."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from pyflex._types import Complexes, Floats
from pyflex.errors import ArgumentError

MOST_POINTS = 20_000_000


def grid_points(bounds: tuple[float, float, float, float], step_mva: float) -> Complexes:
    """The multiples of the step within a bounding box, ordered by P and then by Q."""
    p_min, q_min, p_max, q_max = bounds
    count = ((p_max - p_min) / step_mva + 1.0) * ((q_max - q_min) / step_mva + 1.0)
    if not count <= MOST_POINTS or max(map(abs, bounds)) > 1e12 * step_mva:
        raise ArgumentError(
            f"step_mva={step_mva:g} is too fine: it asks for about {count:.3g} points, "
            f"and a sweep takes {MOST_POINTS:,} at most."
        )

    def multiples(low: float, high: float) -> Floats:
        first, last = math.ceil(low / step_mva - 1e-6), math.floor(high / step_mva + 1e-6)
        # Rounded, so that the third multiple of 0.05 equals 0.15.
        return np.round(
            step_mva * np.arange(first, last + 1), 10 - math.floor(math.log10(step_mva))
        )

    return (multiples(p_min, p_max)[:, None] + 1j * multiples(q_min, q_max)).ravel()


def given_points(points: Any) -> Complexes:
    """Rows of (P, Q), or a table with the columns `p_mw` and `q_mvar`."""
    if isinstance(points, pd.DataFrame) and {"p_mw", "q_mvar"} <= set(points.columns):
        points = points[["p_mw", "q_mvar"]]
    try:
        if np.iscomplexobj(points):
            raise TypeError("they are complex")
        rows = np.asarray(points, dtype=float)
    except (TypeError, ValueError) as error:
        raise ArgumentError(f"points must be rows of two numbers, (P, Q): {error}") from None
    if rows.size == 0:
        raise ArgumentError("points is empty.")
    if rows.ndim != 2 or rows.shape[1] != 2:
        raise ArgumentError(f"points must be rows of (P, Q), with shape (n, 2), not {rows.shape}.")
    if len(rows) > MOST_POINTS:
        raise ArgumentError(f"A sweep takes {MOST_POINTS:,} points at most, not {len(rows):,}.")
    if not np.isfinite(rows).all():
        row = int(np.isfinite(rows).all(axis=1).argmin())
        raise ArgumentError(f"Row {row} of points is not finite: {rows[row].tolist()}.")
    return np.asarray(rows[:, 0] + 1j * rows[:, 1])
