"""Daily areas, schedules and envelopes."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pyflex._types import Floats
from pyflex.errors import ArgumentError
from pyflex.plots.evolution import draw_band, draw_bands, edges, time_label
from pyflex.plots.plane import draw_outline, draw_start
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
from pyflex.results import AreaSeries, DailyArea, DayAhead, GuaranteedRegions, Schedule

_MOST_PANELS = 24


def plot_daily(areas: Mapping[str, DailyArea], ax: Axes | None) -> Figure:
    own = ax is None
    figure, ax = axes_or_new(ax, (6.0, 5.4))
    _draw_daily(ax, areas)
    add_legend(ax, below=own, columns=2)
    return figure


def _draw_daily(ax: Axes, areas: Mapping[str, DailyArea]) -> None:
    for k, (name, area) in enumerate(reversed(list(areas.items()))):
        label = f"{name.capitalize()} storage, {area.area_mva2:.4g} MVAh²"
        draw_outline(
            ax,
            area.polygon,
            PALETTE[k],
            fill=0.0 if k else 0.2,
            width=1.4,
            label=label,
            dashes=DASHES[k],
        )
    draw_start(ax, area, "black", label="At the set points")
    ax.set(xlabel="Imported energy (MWh)", ylabel="Imported reactive energy (MVArh)")
    ax.set_title(plain(f"{area.title}: the whole day"))
    ax.autoscale_view()
    ax.grid(linewidth=0.4, alpha=0.5)


def plot_day_ahead(result: DayAhead) -> Figure:
    figure, panels = plt.subplot_mosaic("dp;dq", figsize=(11.0, 5.2), layout="constrained")
    _draw_daily(panels["d"], {result.settings["storage"]: result.daily})
    draw_bands([panels["p"], panels["q"]], result.network, result.hourly.areas)
    panels["p"].set_title("Each period, with no guarantee for a path")
    add_legend(panels["d"], below=True)
    return figure


def plot_schedule(schedule: Schedule, areas: AreaSeries | None) -> Figure:
    net, exchange = schedule.network, schedule.exchange
    if areas is not None and not (isinstance(areas, AreaSeries) and len(areas) == len(net.periods)):
        raise ArgumentError("areas must be the regions or the hourly areas of the same periods.")
    figure, axes = plt.subplots(3, 2, figsize=(11.0, 7.6), sharex=True, layout="constrained")
    times = edges(net)[: len(exchange) + 1]
    if areas is not None:
        draw_bands(axes[0], net, areas.areas)
    for ax, column, label in zip(axes[0], ("p_mw", "q_mvar"), (P_LABEL, Q_LABEL), strict=True):
        ax.stairs(
            exchange[column], times, baseline=None, color="black", linewidth=1.4, label="Delivered"
        )
        if not schedule.feasible:
            ax.stairs(
                exchange[f"requested_{column}"],
                times,
                baseline=None,
                color=RED,
                linestyle=":",
                label="Requested",
            )
        ax.set(ylabel=label, xlabel="")
    axes[0, 0].legend(fontsize="x-small", ncols=2)
    shades = plt.get_cmap("tab20")  # its ten dark colours first
    colours = {name: shades(2 * k % 20 + k // 10 % 2) for k, name in enumerate(schedule.p_mw)}
    for ax, table, label in (
        (axes[1, 0], schedule.p_mw, "P (MW)"),
        (axes[1, 1], schedule.q_mvar, "Q (MVAr)"),
    ):
        for name, values in table.items():
            ax.stairs(values, times, baseline=None, color=colours[name], label=plain(name))
        ax.set_ylabel(f"Injected {label}")
    for storage in net.storage:
        axes[2, 0].plot(
            times,
            100.0 * np.append(storage.soc_start, schedule.soc[storage.name]),
            color=colours[storage.name],
        )
    axes[2, 0].set(ylabel="State of charge (%)", ylim=(-3.0, 103.0), xlabel=time_label(net))
    if not net.storage:
        axes[2, 0].text(
            0.5, 0.5, "No storage", color=GREY, ha="center", transform=axes[2, 0].transAxes
        )
    _draw_voltages(axes[2, 1], schedule, times)
    for ax in axes.flat:
        ax.grid(visible=True, linewidth=0.4, alpha=0.5)
    failure = "" if schedule.feasible else f": period {schedule.first_failure} is the first to fail"
    figure.suptitle(plain(schedule.title + failure))
    if len(colours) <= 20:
        add_legend(axes[1, 0], below=True, columns=10)
    return figure


def _draw_voltages(ax: Axes, schedule: Schedule, times: Floats) -> None:
    draw_band(ax, times, schedule.exchange["v_min_pu"], schedule.exchange["v_max_pu"], ORANGE)
    free = schedule.network.buses.query("v_set_pu.isna()")
    for limit in (free["v_min_pu"].min(), free["v_max_pu"].max()):
        if 0.0 < limit < math.inf:
            ax.axhline(limit, color=GREY, linewidth=0.8, linestyle="--")
    ax.set(ylabel="Range of voltages (p.u.)", xlabel=time_label(schedule.network))


def plot_envelopes(regions: GuaranteedRegions) -> Figure:
    net, times = regions.network, edges(regions.network)
    names = [unit.name for unit in net.units if unit.ramp_mw] + list(regions.soc_min)
    panels: list[tuple[str, Any]] = [(name, None) for name in names] + [
        (s.name, s) for s in net.storage
    ]
    if not 0 < len(panels) <= _MOST_PANELS:
        raise ArgumentError(
            f"One figure shows 1 to {_MOST_PANELS} envelopes of ramped units and stores, not "
            f"{len(panels)}. They are all in p_min_mw and p_max_mw."
        )
    columns = min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    figure, axes = plt.subplots(
        rows,
        columns,
        figsize=(3.6 * columns + 0.6, 2.3 * rows + 0.7),
        sharex=True,
        squeeze=False,
        layout="constrained",
    )
    for ax, (name, storage) in zip(axes.flat, panels, strict=False):
        if storage is None:
            draw_band(ax, times, regions.p_min_mw[name], regions.p_max_mw[name], BLUE)
        else:
            ends = (
                100.0 * np.append(storage.soc_start, side[name])
                for side in (regions.soc_min, regions.soc_max)
            )
            ax.fill_between(times, *ends, color=(ORANGE, 0.3), edgecolor=ORANGE)
        ax.set(
            title=plain(name),
            ylabel="Injected P (MW)" if storage is None else "State of charge (%)",
        )
        ax.grid(linewidth=0.4, alpha=0.5)
    for ax in axes.flat[len(panels) :]:
        ax.set_visible(False)
    figure.supxlabel(time_label(net), fontsize="medium")
    return figure
