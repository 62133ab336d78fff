"""The result of `binding_limits`."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass

import pandas as pd

from pyflex._types import FilePath
from pyflex.errors import listing
from pyflex.plots.plane import draw_outline, draw_start, label_plane
from pyflex.plots.style import (
    GREY,
    PALETTE,
    RED,
    Axes,
    Figure,
    axes_or_new,
    finish,
    plain,
    with_legend,
)
from pyflex.report.plane import Views
from pyflex.results.base import Result
from pyflex.studies.area.result import Area


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BindingLimits(Result):
    """Why an area ends where it does.

    Attributes
    ----------
    area
        The area that is explained.
    stretches
        The boundary in order, with a row for each stretch that the same limits set.
    limits
        A row for each limit that binds somewhere. `gain_mva2` is the area gained for each `unit`
        by which it is eased, as long as the same limits bind.
    samples
        The short pieces of the boundary that were solved, each with its `stretch`.
    proof
        What the result establishes.
    """

    kind = "binding_limits"
    _main_tables = ("limits",)

    area: Area
    stretches: pd.DataFrame
    limits: pd.DataFrame
    samples: pd.DataFrame
    proof: str

    def plot(self, path: FilePath | None = None, *, ax: Axes | None = None) -> Figure:
        """The boundary in a colour for each label, drawn on `ax` and saved to `path` if given."""
        from matplotlib.collections import LineCollection

        # The network's limits get colours, by their length. The units' own stay grey.
        samples = self.samples
        ax = axes_or_new(ax, (6.4, 6.6))
        draw_outline(ax, self.area.polygon, GREY, fill=0.08, width=0.0)
        lengths = samples.groupby("binding")["length_mva"].sum().sort_values(ascending=False)
        network = [label for label in lengths.index if label.startswith(("bus ", "branch "))]
        groups = [([label], colour, label) for label, colour in zip(network, PALETTE, strict=False)]
        groups.append((network[len(PALETTE) :], "black", "Other limits of the network"))
        groups.append(
            (lengths.index.difference([*network, "no verdict"]), "0.6", "The units' own limits")
        )
        groups.append((["no verdict"], RED, "No verdict"))
        for labels, colour, name in groups:
            ends = samples.loc[samples["binding"].isin(labels), "from_p_mw":"to_q_mvar"].to_numpy()
            if len(ends):
                label = plain(textwrap.fill(textwrap.shorten(name, 110), 40))
                width = 0.8 if name == "No verdict" else 3.0
                lines = LineCollection(
                    list(ends.reshape(-1, 2, 2)), colors=colour, linewidths=width
                )
                lines.set(label=label, capstyle="round", zorder=3)
                ax.add_collection(lines)
        draw_start(ax, self.area, "black")
        label_plane(ax, self.area, grid=True)
        ax.set_title(plain(f"{self.title}: what binds"))
        return finish(with_legend(ax, columns=2), path)

    def _views(self) -> Views:
        return self.area._views()

    def __repr__(self) -> str:
        own = self.limits[self.limits["element"].isin(["bus", "branch"])]
        names = dict.fromkeys(f"{row.element} {row.name} {row.limit}" for row in own.itertuples())
        cause = f"the units, and {listing(names, 4)}" if names else "the units alone"
        return f"<BindingLimits {self.title}: {len(self.stretches)} stretches, set by {cause}>"
