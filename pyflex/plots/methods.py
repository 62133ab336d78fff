"""Rays, set points, and methods side by side."""

from __future__ import annotations

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pyflex.plots.plane import draw_outline, draw_start, label_plane, sized
from pyflex.plots.style import (
    BLUE,
    DASHES,
    GREY,
    ORANGE,
    P_LABEL,
    PALETTE,
    Q_LABEL,
    RED,
    add_legend,
    axes_or_new,
    plain,
)
from pyflex.results import CapabilityArea, MethodComparison, SetpointDistance


def plot_rays(area: CapabilityArea, ax: Axes | None) -> Figure:
    own, rays = ax is None, area.rays
    figure, ax = axes_or_new(ax, (5.6, 5.6))
    draw_outline(ax, area.polygon, BLUE, fill=0.15, width=1.2, label=sized("Capability area", area))
    base = np.ones(len(rays))
    spokes = (
        [base * area.start_p_mw, rays["relaxed_p_mw"]],
        [base * area.start_q_mvar, rays["relaxed_q_mvar"]],
    )
    ax.plot(*spokes, color="0.7", linewidth=0.5, zorder=1)
    ax.plot(
        rays["relaxed_p_mw"],
        rays["relaxed_q_mvar"],
        "o",
        mfc="none",
        color=ORANGE,
        label="Relaxed positions",
    )
    ax.plot(rays["p_mw"], rays["q_mvar"], ".", color=BLUE, label="Whole positions")
    draw_start(ax, area, RED, label="Base point")
    label_plane(ax, area)
    ax.set_title(plain(f"{area.title}: {area.settings['method']}"))
    add_legend(ax, below=own, columns=2)
    return figure


def plot_set_points(result: SetpointDistance, ax: Axes | None) -> Figure:
    own, table = ax is None, result.points
    figure, ax = axes_or_new(ax, (5.6, 5.4))
    p, q = (
        table[["requested_p_mw", "p_mw"]].T.to_numpy(),
        table[["requested_q_mvar", "q_mvar"]].T.to_numpy(),
    )
    ax.plot(p, q, color=GREY, linewidth=0.6)
    ax.plot(p[0], q[0], "o", mfc="none", color=ORANGE, label="Set point")
    ax.plot(p[1], q[1], ".", color=BLUE, label="Reached")
    ax.set(
        xlabel=P_LABEL, ylabel=Q_LABEL, title=plain(f"{result.title}: {result.settings['method']}")
    )
    ax.set_aspect("equal", "datalim")
    add_legend(ax, below=own)
    return figure


def plot_comparison(result: MethodComparison) -> Figure:
    figure, (ax, bars) = plt.subplots(
        1, 2, figsize=(9.5, 5.2), layout="constrained", width_ratios=(3, 2)
    )
    for k, (name, area) in enumerate(result.areas.items()):
        label, dashes = sized(name, area), DASHES[k % len(DASHES)]
        draw_outline(ax, area.polygon, PALETTE[k], fill=0.0, width=1.3, label=label, dashes=dashes)
    draw_start(ax, area, "black", label="Base point")
    label_plane(ax, area, grid=True)
    ax.set_title(plain(result.title))
    seconds = result.table["seconds"][list(result.areas)]
    bars.bar_label(
        bars.barh(seconds.index, seconds, color=PALETTE[: len(seconds)]), fmt="%.3g", padding=3
    )
    bars.set(xlabel="Time (s)", xscale="log", xlim=(seconds.min() / 3.0, seconds.max() * 5.0))
    bars.invert_yaxis()
    add_legend(ax, below=True)
    return figure
