"""The results of `capability_area`, `setpoint_distance` and `compare_methods`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

from pyflex.results.area import Area
from pyflex.results.base import FilePath, Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CapabilityArea(Area):
    """The polygon through one point on each ray. Its starting point is the rays' base point.

    Attributes
    ----------
    rays
        A row for each ray, with its point, `status`, dispatch and `relaxed_distance_mva`.
    width_mva
        The largest distance between two points of the area with relaxed positions.
    seconds
        How long the points took.
    """

    kind = "capability_area"

    rays: pd.DataFrame
    width_mva: float
    seconds: float = field(compare=False)

    def plot(self, path: FilePath | None = None, *, ax: Axes | None = None) -> Figure:
        """The rays with their points, drawn on `ax` and saved to `path` if given."""
        from pyflex.plots import finish, methods

        return finish(methods.plot_rays(self, ax), path)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SetpointDistance(Result):
    """How close the network comes to some set points.

    Attributes
    ----------
    points
        A row for each, with the point that is reached, its `distance_mva` and its dispatch.
    proof
        What the result establishes.
    """

    kind = "setpoint_distance"

    points: pd.DataFrame
    proof: str

    def plot(self, path: FilePath | None = None, *, ax: Axes | None = None) -> Figure:
        """Each set point with the point reached, drawn on `ax` and saved to `path` if given."""
        from pyflex.plots import finish, methods

        return finish(methods.plot_set_points(self, ax), path)

    def __repr__(self) -> str:
        distance = self.points["distance_mva"]
        return (
            f"<SetpointDistance {self.title}: {distance.notna().sum()} of {len(distance)} answered "
            f"by {self.settings['method']!r}, at most {distance.max():.3g} MVA away>"
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MethodComparison(Result):
    """Several methods on the same rays.

    Attributes
    ----------
    table
        By method: `seconds`, the `points` found, the area, and the mean and largest distance by
        which it falls short of the best point on each ray, in percent of the area's width.
    areas
        By method, for those that could take the network.
    """

    kind = "method_comparison"

    table: pd.DataFrame
    areas: Mapping[str, CapabilityArea]

    def plot(self, path: FilePath | None = None) -> Figure:
        """The areas beside their times, also saved to `path` if given."""
        from pyflex.plots import finish, methods

        return finish(methods.plot_comparison(self), path)

    def __repr__(self) -> str:
        shown = self.table.drop(columns="note").to_string(float_format="{:.4g}".format)
        return f"<MethodComparison {self.title}:\n{shown}>"
