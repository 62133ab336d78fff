"""The results of `day_ahead` and `compare_storage`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from pyflex.results.area import Area
from pyflex.results.area_series import AreaSeries
from pyflex.results.base import FilePath, Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DailyArea(Area):
    """An area of energies: wherever an `Area` has MW and MVAr, it has MWh and MVArh.

    Its `boundary` gives each corner's `vertex` in `DayAhead.points`.
    """

    kind, asked = "daily_area", None

    def plot(self, path: FilePath | None = None, *, ax: Axes | None = None) -> Figure:
        """The area with the energies at the set points, drawn on `ax` and saved to `path`."""
        from pyflex.plots import day, finish

        return finish(day.plot_daily({self.settings["storage"]: self}, ax), path)

    def __repr__(self) -> str:
        p_min, q_min, p_max, q_max = self.polygon.bounds
        return (
            f"<DailyArea {self.title}: {self.area_mva2:.5g} MVAh², {p_min:.5g} to {p_max:.5g} MWh, "
            f"{q_min:.5g} to {q_max:.5g} MVArh>"
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DayAhead(Result):
    """What a day can import in all, and in each period.

    Attributes
    ----------
    daily
        The area of the day's energies.
    hourly
        For each period, the hull of its points in the daily optima. A path picked freely from
        these may not be deliverable.
    points
        A row for each period of each daily optimum, with its dispatch and states of charge.
    proof
        What the result establishes.
    """

    kind = "day_ahead"

    daily: DailyArea
    hourly: AreaSeries
    points: pd.DataFrame
    proof: str

    def plot(self, path: FilePath | None = None) -> Figure:
        """The daily area beside the hourly bands, also saved to `path` if given."""
        from pyflex.plots import day, finish

        return finish(day.plot_day_ahead(self), path)

    def __repr__(self) -> str:
        return (
            f"<DayAhead {self.title}: {self.daily.area_mva2:.5g} MVAh² with "
            f"{self.settings['storage']} storage; {len(self.hourly)} hourly areas without a path "
            "guarantee>"
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StorageComparison(Result):
    """The daily area under each treatment of storage.

    Attributes
    ----------
    table
        Each one's `area_mvah2`, and its `difference_percent` from the coupled one.
    days
        The results themselves.
    """

    kind = "storage_comparison"

    table: pd.DataFrame
    days: Mapping[str, DayAhead]

    def plot(self, path: FilePath | None = None, *, ax: Axes | None = None) -> Figure:
        """The three daily areas, drawn on `ax` and saved to `path` if given."""
        from pyflex.plots import day, finish

        return finish(
            day.plot_daily({name: own.daily for name, own in self.days.items()}, ax), path
        )

    def __repr__(self) -> str:
        table = self.table.to_string(float_format="{:.5g}".format)
        return f"<StorageComparison {self.title}:\n{table}>"
