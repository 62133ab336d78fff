"""The result of `offer`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely

from pyflex._types import FilePath
from pyflex.plots.style import (
    GREY,
    P_LABEL,
    Q_LABEL,
    RED,
    Figure,
    finish,
    plain,
    subplots,
    with_legend,
)
from pyflex.report.plane import Views, map_marks, map_outline
from pyflex.results.base import Result
from pyflex.studies.area.result import Area
from pyflex.studies.common.arguments import paired


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Offer(Result):
    """A convex part of an area, and its cost, in linear terms of the imported P and Q.

    Attributes
    ----------
    area, polygon
        The area, and the convex polygon inside it.
    inequalities
        The polygon, as rows of ``a_p * P + a_q * Q <= b_mva``.
    cost_planes
        The hourly cost is the largest of ``per_mw * P + per_mvar * Q + constant``.
    checks
        Points that played no part in the fit, with their true `cost` and `modelled_cost`.
    proof
        What the result establishes.
    """

    kind, asked = "offer", ("area",)
    _derived, _main_tables = ("share", "cost_error"), ("inequalities",)

    area: Area
    polygon: Any
    inequalities: pd.DataFrame
    cost_planes: pd.DataFrame
    checks: pd.DataFrame
    proof: str

    @property
    def share(self) -> float:
        """Of the area that the polygon covers."""
        return float(self.polygon.area / self.area.area_mva2)

    @property
    def cost_error(self) -> dict[str, float]:
        """Per hour, over `checks`: the most that the model is too low and too high, and its RMS."""
        error = self.checks["modelled_cost"] - self.checks["cost"]
        return {
            "too_low": max(0.0, -float(error.min())),
            "too_high": max(0.0, float(error.max())),
            "rms": float(np.sqrt((error**2).mean())),
        }

    def contains(self, p: Any, q: Any) -> Any:
        """Whether points meet every inequality. Numbers give a bool, and arrays an array."""
        inside = _largest(self.inequalities.to_numpy() * [1.0, 1.0, -1.0], p, q) <= 1e-9
        return inside if np.ndim(inside) else bool(inside)

    def cost_at(self, p: Any, q: Any) -> Any:
        """The modelled hourly cost. It means nothing outside the polygon."""
        return _largest(self.cost_planes.to_numpy(), p, q)

    def plot(self, path: FilePath | None = None) -> Figure:
        """The polygon and its cost within the area, beside the cost's error."""
        figure, (left, right) = subplots(
            1, 2, figsize=(11.0, 4.8), layout="compressed", sharex=True, sharey=True
        )
        p, q, cost, modelled = self.checks.to_numpy().T
        shades = left.tricontourf(p, q, modelled, levels=16, cmap="viridis")
        figure.colorbar(shades, ax=left, label="Modelled cost per hour")
        most = max(float(np.abs(modelled - cost).max()), 1e-9)
        dots = right.scatter(p, q, s=9, c=modelled - cost, cmap="RdBu_r", vmin=-most, vmax=most)
        figure.colorbar(dots, ax=right, label="Modelled less true cost per hour")
        for ax in (left, right):
            for k, ring in enumerate(shapely.get_rings(shapely.get_parts(self.area.polygon))):
                ax.plot(*ring.xy, color=GREY, lw=1.0, label="Reachable area" * (k == 0))
            ax.plot(
                *self.polygon.exterior.xy,
                "o-",
                color=RED,
                lw=1.2,
                ms=3,
                label=f"Offer, {self.share:.1%} of it",
            )
            ax.set(xlabel=P_LABEL, aspect="equal")
            ax.use_sticky_edges = False
        left.set(ylabel=Q_LABEL, title=plain(f"{self.title}: {len(self.cost_planes)} cost planes"))
        right.set_title(f"Error at {len(p):,} other points")
        return finish(with_legend(left), path)

    def _views(self) -> Views:
        own = {"inner": map_outline(self.polygon), "points": map_marks(self.network, self.checks)}
        return {"area": [lambda budget: self.area._view(budget) | own]}

    def __repr__(self) -> str:
        error = self.cost_error
        return (
            f"<Offer {self.title}: {len(self.inequalities)} inequalities, {self.share:.1%} of the "
            f"area; {len(self.cost_planes)} cost planes, from {error['too_low']:.3g} too low to "
            f"{error['too_high']:.3g} too high, of up to {self.checks['cost'].max():.5g} an hour>"
        )


def _largest(planes: Any, p: Any, q: Any) -> Any:
    return (paired(p, q) @ planes[:, :2].T + planes[:, 2]).max(axis=-1)
