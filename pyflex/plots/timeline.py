"""Values and areas over time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from pyflex._types import Floats
from pyflex.network import Network
from pyflex.plots.plane import Region
from pyflex.plots.style import BLUE, GREY, P_LABEL, Q_LABEL, Axes

_MOST_STACKED = 24  # more would hide each other


def period_edges(net: Network) -> Floats:
    """The hours at which the periods begin and the last one ends, from the first day's midnight."""
    periods = net.periods
    first = periods["time"].iloc[0] if "time" in periods else None
    start = 0.0 if first is None else first.hour + first.minute / 60.0 + first.second / 3600.0
    return np.asarray(start + np.append(0.0, periods["hours"].cumsum()))


def time_label(net: Network) -> str:
    periods = net.periods
    return f"Hour of {periods['time'].iloc[0]:%Y-%m-%d}" if "time" in periods else "Time (h)"


def draw_bands(axes: Sequence[Axes], net: Network, areas: Sequence[Region]) -> None:
    times, bounds = period_edges(net), np.array([area.polygon.bounds for area in areas])
    starts = np.array([(area.start_p_mw, area.start_q_mvar) for area in areas])
    for k, (ax, label) in enumerate(zip(axes, (P_LABEL, Q_LABEL), strict=True)):
        draw_band(ax, times, bounds[:, k], bounds[:, k + 2], BLUE, "Reachable")
        ax.stairs(
            starts[:, k], times, baseline=None, color=GREY, linestyle="--", label="Starting point"
        )
        ax.set(ylabel=label, xlim=times[[0, -1]])
        ax.grid(linewidth=0.4, alpha=0.5)
    axes[0].tick_params(labelbottom=False)
    axes[1].set_xlabel(time_label(net))


def draw_band(
    ax: Axes, times: Floats, low: Any, high: Any, colour: str, label: str | None = None
) -> None:
    at = np.repeat(times, 2)[1:-1]
    below = np.repeat(np.asarray(low), 2)
    above = np.repeat(np.asarray(high), 2)
    ax.fill_between(at, below, above, color=(colour, 0.25), edgecolor=colour, label=label)


def draw_stack(ax: Any, net: Network, areas: Sequence[Region]) -> None:
    from matplotlib import colormaps
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    times, shades = period_edges(net)[:-1], colormaps["viridis"](np.linspace(0.0, 0.9, len(areas)))
    stride = -(-len(areas) // _MOST_STACKED)
    for time, area, shade in list(zip(times, areas, shades, strict=True))[::stride]:
        for part in shapely.get_parts(area.polygon):
            filled = isinstance(part, shapely.Polygon)
            for k, line in enumerate(shapely.get_rings(part) if filled else [part]):
                p, q = shapely.get_coordinates(line).T
                corners = np.column_stack([np.full(len(p), time), p, q])
                ax.plot(*corners.T, color=shade, linewidth=0.9, marker="." if len(p) == 1 else None)
                if filled and k == 0 and len(p):
                    ax.add_collection3d(
                        Poly3DCollection([corners], facecolors=[(*shade[:3], 0.12)])
                    )
    ax.set(xlabel=time_label(net), ylabel=P_LABEL, zlabel=Q_LABEL)
    ax.locator_params(axis="y", nbins=4)
    ax.set_box_aspect((1.9, 1.0, 1.0), zoom=0.98)
