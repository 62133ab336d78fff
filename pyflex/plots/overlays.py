"""Several areas in one plane, and a boundary by what binds along it."""

from __future__ import annotations

import textwrap

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from pyflex.plots.plane import draw_outline, draw_start, label_plane, sized
from pyflex.plots.style import (
    BLUE,
    DASHES,
    GREEN,
    GREY,
    ORANGE,
    PALETTE,
    RED,
    add_legend,
    axes_or_new,
    plain,
)
from pyflex.results import BindingLimits, Security, Sweep

_MOST_BARS = 15


def plot_areas(sweep: Sweep, ax: Axes | None) -> Figure:
    own = ax is None
    figure, ax = axes_or_new(ax, (6.0, 6.2))
    colours = [colour for colour in PALETTE if colour != GREEN]
    many = len(sweep.areas) > len(colours)
    empty = sum(area.polygon.is_empty for area in sweep.areas.values())
    for k, (name, area) in enumerate(sweep.areas.items()):
        if many:
            label = None if k else f"Each of {len(sweep.areas)} configurations"
            label = f"{label}, {empty} of them empty" if label and empty else label
            draw_outline(ax, area.polygon, GREY, fill=0.0, width=0.3, label=label)
        else:
            dashes, label = DASHES[k % len(DASHES)], sized(plain(name), area)
            draw_outline(
                ax, area.polygon, colours[k], fill=0.0, width=1.4, label=label, dashes=dashes
            )
    secure = sweep.secure_area
    if many:
        first = next(iter(sweep.areas))
        for name, area, colour in (
            ("Any", sweep.union_area, ORANGE),
            (first, sweep.areas[first], BLUE),
        ):
            draw_outline(
                ax, area.polygon, colour, fill=0.0, width=1.4, label=sized(plain(name), area)
            )
    draw_outline(
        ax, secure.polygon, GREEN, fill=0.3, width=0.0, label=sized("Secure in all", secure)
    )
    draw_start(ax, secure, "black")
    label_plane(ax, sweep.union_area, grid=True)
    ax.set_title(plain(sweep.title))
    add_legend(ax, below=own, columns=2)
    return figure


def plot_security(result: Security) -> Figure:
    figure, (ax, bars) = plt.subplots(
        1, 2, figsize=(10.5, 5.6), layout="constrained", width_ratios=(5, 4)
    )
    for k, name in enumerate(result.contingencies):
        label = None if k else "After one contingency"
        draw_outline(ax, result.areas[name].polygon, "0.65", fill=0.0, width=0.4, label=label)
    normal, corrective, preventive = (
        result.normal_area,
        result.corrective_area,
        result.preventive_area,
    )
    draw_outline(ax, normal.polygon, BLUE, fill=0.0, width=1.6, label=sized("No failure", normal))
    label = sized("Corrective: dispatched anew", corrective)
    draw_outline(ax, corrective.polygon, GREEN, fill=0.3, width=1.2, label=label)
    if preventive is not None:
        label = sized("Preventive: one dispatch holds", preventive)
        label += f"\n(the exchange shifts by up to {result.shift_mva:.2g} MVA)"
        draw_outline(ax, preventive.polygon, ORANGE, fill=0.0, width=1.6, label=label, dashes="--")
    draw_start(ax, normal, "black")
    label_plane(ax, normal, grid=True)
    ax.set_title(plain(result.title))

    worst = result.ranking.head(_MOST_BARS)
    names = [
        plain(f"{name} ({row.switching})" if row.switching else name)
        for name, row in worst.iterrows()
    ]
    column, label = (
        ("lost_mva2", "Area lost (MVA²)")
        if normal.area_mva2
        else ("lost_mw", "Range of P lost (MW)")
    )
    bars.barh(np.arange(len(worst)), worst[column], color=BLUE)
    bars.set_yticks(np.arange(len(worst)), names, fontsize="small")
    bars.set(xlabel=label, ylim=(max(len(worst), 6) - 0.4, -0.6))
    left_out, broken = len(result.unrestorable), (result.unrestorable["reason"] == "limits").sum()
    bars.set_title(
        f"The worst {len(worst)} of {len(result.ranking)} contingencies"
        + (f"\n{left_out} more cannot be restored" if left_out else "")
        + (f", {broken} of them for limits" if broken else ""),
        fontsize="medium",
    )
    add_legend(ax, below=True)
    return figure


def plot_stretches(result: BindingLimits, ax: Axes | None) -> Figure:
    """The network's limits get colours, by their length. The units' own stay grey."""
    own, samples = ax is None, result.samples
    figure, ax = axes_or_new(ax, (6.4, 6.6))
    draw_outline(ax, result.area.polygon, GREY, fill=0.08, width=0.0)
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
            lines = LineCollection(list(ends.reshape(-1, 2, 2)), colors=colour, linewidths=width)
            lines.set(label=label, capstyle="round", zorder=3)
            ax.add_collection(lines)
    draw_start(ax, result.area, "black")
    label_plane(ax, result.area, grid=True)
    ax.set_title(plain(f"{result.title}: what binds"))
    add_legend(ax, below=own, columns=2)
    return figure
