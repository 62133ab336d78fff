"""The result of `area`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
import shapely

from pyflex.errors import ArgumentError
from pyflex.network import Configuration
from pyflex.results.base import FilePath, Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Area(Result):
    """The interface powers that a network can reach.

    Attributes
    ----------
    polygon
        A Shapely geometry with P as x and Q as y: a polygon, several, a line or a point.
        It is empty where a configuration, or several together, can reach nothing.
    boundary
        A row for each vertex, with its dispatch and the limits that bind there.
    start_p_mw, start_q_mvar
        The interface power with every unit at its set point. It may lie outside the area, and
        is NaN if there is no such power flow.
    tolerance_mva
        How far an edge may be from the true boundary. NaN for a fixed sampling.
    proof
        What the result establishes.
    configurations
        Those whose areas were intersected or united, which `boundary` then names.
    withstands
        The contingencies that each vertex's dispatch holds in.
    relaxed_polygon
        With whole tap and bank positions, the area that positions in between would reach.
    """

    kind = "area"
    asked: ClassVar[tuple[str, ...] | None] = ("configurations",)

    polygon: Any
    boundary: pd.DataFrame
    start_p_mw: float
    start_q_mvar: float
    tolerance_mva: float
    proof: str
    configurations: Mapping[str, Configuration] = field(default_factory=dict)
    withstands: Mapping[str, Configuration] = field(default_factory=dict)
    relaxed_polygon: Any = None

    @property
    def area_mva2(self) -> float:
        return float(self.polygon.area)

    @property
    def p_range_mw(self) -> tuple[float, float]:
        """The least and the most P."""
        return self.polygon.bounds[0], self.polygon.bounds[2]

    @property
    def q_range_mvar(self) -> tuple[float, float]:
        """The least and the most Q."""
        return self.polygon.bounds[1], self.polygon.bounds[3]

    def contains(self, p: Any, q: Any) -> Any:
        """Whether points (P in MW, Q in MVAr) lie in the area or on its boundary.

        Numbers give a bool, and arrays an array. A line counts as `tolerance_mva` thick.
        """
        try:
            points = shapely.points(
                *np.broadcast_arrays(np.asarray(p, float), np.asarray(q, float))
            )
        except (TypeError, ValueError) as error:
            raise ArgumentError(f"p and q must be numbers, or arrays alike: {error}") from None
        margin = 1e-7 * float(np.abs(self.polygon.bounds).max())
        if self.polygon.area == 0.0:
            margin = float(np.fmax(margin, self.tolerance_mva))
        inside = shapely.dwithin(self.polygon, points, margin)
        return inside if np.ndim(inside) else bool(inside)

    def plot(self, path: FilePath | None = None, *, ax: Axes | None = None) -> Figure:
        """The area with its starting point, drawn on `ax` and saved to `path` if given."""
        from pyflex.plots import finish, plane

        return finish(plane.plot_area(self, ax), path)

    def __repr__(self) -> str:
        if self.polygon.is_empty:
            return f"<{type(self).__name__} {self.title}: empty>"
        size = f"{self.area_mva2:.5g} MVA²"
        if self.area_mva2 == 0.0:
            size = "a line" if self.polygon.length else "a point"
        if (pieces := shapely.get_num_geometries(self.polygon)) > 1:
            lone = {"a line": f"{pieces} lines", "a point": f"{pieces} points"}
            size = lone.get(size, f"{size} in {pieces} pieces")
        p_min, q_min, p_max, q_max = self.polygon.bounds
        return (
            f"<{type(self).__name__} {self.title}: {size}, P {p_min:.5g} to {p_max:.5g} MW, "
            f"Q {q_min:.5g} to {q_max:.5g} MVAr, {len(self.boundary)} vertices>"
        )
