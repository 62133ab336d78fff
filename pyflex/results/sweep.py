"""The result of `sweep`."""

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

BASE = "base"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sweep(Result):
    """The least-cost dispatch at many interface powers.

    Attributes
    ----------
    points
        A row for each point, with its `status`, `cost` and each unit's output.
    areas
        The area of each configuration. The network as given is ``"base"``.
    fallback_share
        Of the points that were solved, the share that went to a general solver.
    seconds
        How long the sweep took. It plays no part in comparing results.
    proof
        What the result establishes.
    """

    kind = "sweep"

    points: pd.DataFrame
    areas: Mapping[str, Area]
    fallback_share: float
    proof: str
    seconds: float = field(compare=False)

    @property
    def secure_area(self) -> Area:
        """What every configuration can reach."""
        return self.areas[BASE]

    @property
    def union_area(self) -> Area:
        """What some configuration can reach."""
        return self.areas[BASE]

    def plot(self, path: FilePath | None = None, *, ax: Axes | None = None) -> Figure:
        """The cost map, drawn on `ax` and saved to `path` if given."""
        from pyflex.plots import finish, maps

        return finish(maps.plot_cost(self, ax), path)

    def plot_units(self, path: FilePath | None = None, *, units: list[str] | None = None) -> Figure:
        """The P and Q maps of all units or of those named, also saved to `path` if given."""
        from pyflex.plots import finish, maps

        return finish(maps.plot_units(self, units), path)

    def __repr__(self) -> str:
        failed = int((self.points["status"] == "failed").sum())
        claimed = int((self.points["cost"].notna() & ~self.points["feasible"]).sum())
        unconfirmed = f"{claimed:,} more in the model only, " if claimed else ""
        return (
            f"<Sweep {self.title}: {self.points['feasible'].sum():,} of "
            f"{len(self.points):,} points feasible, {unconfirmed}{failed:,} failed, "
            f"area {self.union_area.area_mva2:.5g} MVA², "
            f"{self.fallback_share:.2%} on a general solver, {self.seconds:.2f} s>"
        )
