"""The points of a sweep: a grid over the area, or the user's own."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from pyflex._types import Complexes, Floats
from pyflex.errors import ArgumentError

MOST_POINTS = 20_000_000


class Requested:
    """The given points, or a grid over the areas so far. Each is solved in `scenes` networks."""

    def __init__(self, given: Complexes | None, step_mva: float, scenes: int) -> None:
        self._given, self._step, self._scenes = given, step_mva, scenes
        self._low, self._high = np.full(2, np.inf), np.full(2, -np.inf)
        if given is not None and len(given) * scenes > MOST_POINTS:
            raise self._refusal(f"{len(given):,} points", len(given))

    def cover(self, geometry: Any) -> None:
        """Widen the grid, and refuse it as soon as it is too large."""
        if self._given is not None or geometry.is_empty:
            return
        bounds = np.array(geometry.bounds)
        self._low, self._high = (
            np.minimum(self._low, bounds[:2]),
            np.maximum(self._high, bounds[2:]),
        )
        count = math.prod(width / self._step + 1.0 for width in (self._high - self._low).tolist())
        if not count * self._scenes <= MOST_POINTS or np.abs(bounds).max() > 1e12 * self._step:
            raise self._refusal(
                f"step_mva={self._step:g} is too fine: about {count:.3g} points", count
            )

    def points(self) -> Complexes:
        return _grid(self._low, self._high, self._step) if self._given is None else self._given

    def _refusal(self, what: str, count: float) -> ArgumentError:
        if self._scenes > 1:
            what += f" in each of {self._scenes:,} configurations and periods"
            what += f", or {count * self._scenes:.3g} in all,"
        return ArgumentError(f"{what} are more than the {MOST_POINTS:,} that a sweep takes.")


def _grid(lowest: Floats, highest: Floats, step_mva: float) -> Complexes:
    """The multiples of the step within a bounding box, ordered by P and then by Q."""

    def multiples(low: float, high: float) -> Floats:
        first, last = math.ceil(low / step_mva - 1e-6), math.floor(high / step_mva + 1e-6)
        # Rounded, so that the third multiple of 0.05 equals 0.15.
        return np.round(
            step_mva * np.arange(first, last + 1), 10 - math.floor(math.log10(step_mva))
        )

    p, q = map(multiples, lowest, highest)
    return (p[:, None] + 1j * q).ravel()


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
