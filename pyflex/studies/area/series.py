"""The areas of consecutive periods."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from pyflex._types import FilePath
from pyflex.network import Network
from pyflex.plots.style import Figure, Pictures, finish, plain, subplots, with_legend
from pyflex.plots.timeline import draw_bands, draw_stack
from pyflex.report.plane import Views
from pyflex.results.base import Result
from pyflex.studies.area.result import Area


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AreaSeries(Result):
    """An area for each period. It can be indexed and iterated like `areas`.

    Attributes
    ----------
    areas
        In order. A period without a feasible dispatch has an empty one.
    proof
        What the result establishes.
    """

    kind = "area_series"
    _derived = _main_tables = ("table",)

    areas: tuple[Area, ...]
    proof: str

    def __len__(self) -> int:
        return len(self.areas)

    def __getitem__(self, period: int) -> Area:
        return self.areas[period]

    def __iter__(self) -> Iterator[Area]:
        return iter(self.areas)

    def at(self, period: int) -> Area:
        """The area of one period."""
        self.network.at(period)  # which explains a period that it does not have
        return self.areas[period]

    @property
    def table(self) -> pd.DataFrame:
        """Each period's size and extents."""
        rows = [(area.area_mva2, *area.p_range_mw, *area.q_range_mvar) for area in self.areas]
        columns = ["area_mva2", "p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar"]
        return self.network.periods.join(pd.DataFrame(rows, columns=columns))

    def plot(self, path: FilePath | None = None) -> Figure:
        """The areas over time, beside their P and Q bands, also saved to `path` if given."""
        net, areas = self.network, self.areas
        figure, _ = subplots(figsize=(11.0, 5.2))
        grid = figure.add_gridspec(2, 2, width_ratios=(6, 5))
        draw_stack(figure.add_subplot(grid[:, 0], projection="3d", elev=18, azim=-58), net, areas)
        bands = [figure.add_subplot(grid[0, 1])]
        bands.append(figure.add_subplot(grid[1, 1], sharex=bands[0]))
        draw_bands(bands, net, areas)
        figure.suptitle(plain(self.title))
        return finish(with_legend(bands[0]), path)

    def _pictures(self, pages: int) -> Pictures:
        return {} if is_blank(self) else {"periods": self.plot}

    def _views(self) -> Views:
        return views_of({"area": self})

    def __repr__(self) -> str:
        sizes = [area.area_mva2 for area in self.areas]
        return (
            f"<{type(self).__name__} {self.title}: {len(sizes)} periods, "
            f"{min(sizes):.5g} to {max(sizes):.5g} MVA²>"
        )


def periods_of(found: Area | AreaSeries) -> list[Area]:
    return list(found) if isinstance(found, AreaSeries) else [found]


def is_blank(found: Area | AreaSeries) -> bool:
    return all(area.polygon.is_empty for area in periods_of(found))


def views_of(named: Mapping[str, Area | AreaSeries]) -> Views:
    return {name: [area._view for area in periods_of(own)] for name, own in named.items()}


def over_time(net: Network, areas: Sequence[Area]) -> Area | AreaSeries:
    """The one area of a network without profiles, or else their series."""
    if net.profiles is None:
        return areas[0]
    proof = max(
        (area.proof for area in areas if not area.polygon.is_empty), key=len, default=areas[0].proof
    )
    return AreaSeries(
        network=net,
        settings=next((area for area in areas if not area.partial), areas[0]).settings,
        areas=tuple(areas),
        proof=f"no path through the periods is guaranteed; in each, {proof}",
    )
