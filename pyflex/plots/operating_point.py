"""A single operating point: the network's state, and the units' outputs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from pyflex.plots.style import BLUE, GREY, RED, add_legend, plain
from pyflex.results import Dispatch, PowerFlow


def plot_power_flow(flow: PowerFlow) -> Figure:
    figure, (top, bottom) = plt.subplots(2, figsize=(7.0, 5.4), layout="constrained")
    broken = {kind: rows["name"] for kind, rows in flow.violations.groupby("element")}
    limits, at = flow.network.buses, np.arange(len(flow.buses))
    for column in ("v_min_pu", "v_max_pu"):
        bound = limits[column].replace([0.0, np.inf], np.nan)
        top.step(at, bound, where="mid", color=GREY, linewidth=0.8, linestyle="--")
    colours = np.where(flow.buses.index.isin(broken.get("bus", [])), RED, BLUE)
    top.scatter(
        at, flow.buses["v_pu"], c=colours, s=float(np.clip(1500 / len(at), 3, 20)), zorder=3
    )
    top.set(xlabel="Bus", ylabel="Voltage (p.u.)")
    top.set_title(
        plain(f"{flow.network.name}: {flow.p_mw:.4g} MW, {flow.q_mvar:.4g} MVAr imported")
    )
    _name_ticks(top, flow.buses.index)

    branches = flow.branches[flow.branches["closed"]]
    height, label = branches["loading_percent"], "Loading (%)"
    if height.isna().all():
        height, label = np.hypot(branches["p_from_mw"], branches["q_from_mvar"]), "Flow (MVA)"
    else:
        bottom.axhline(100.0, color=GREY, linewidth=0.8, linestyle="--")
    colours = np.where(branches.index.isin(broken.get("branch", [])), RED, BLUE)
    bottom.bar(np.arange(len(branches)), height, color=colours)
    bottom.set(xlabel="Branch", ylabel=label)
    _name_ticks(bottom, branches.index)
    top.plot([], [], "o", color=BLUE, label="Within its limits")
    top.plot([], [], "o", color=RED, label="Violation")
    top.plot([], [], "--", color=GREY, linewidth=0.8, label="Limit")
    add_legend(top, below=True)
    return figure


def plot_dispatch(dispatch: Dispatch) -> Figure:
    unit, at = dispatch.network.arrays.unit, np.arange(len(dispatch.units))
    figure, axes = plt.subplots(2, figsize=(6.0, 4.8), sharex=True, layout="constrained")
    lower, upper = unit.box()
    for axis, (column, label) in enumerate([("p_mw", "P (MW)"), ("q_mvar", "Q (MVAr)")]):
        ax, output, home = axes[axis], dispatch.units[column].to_numpy(), unit.set_point[axis]
        low, high = (np.where(np.isfinite(s[axis]), s[axis], output) for s in (lower, upper))
        ax.use_sticky_edges = False
        ax.bar(at, high - low, 0.6, low, color="0.9", label="Range")
        ax.bar(at, output - home, 0.4, home, color=BLUE, label="Move")
        ax.hlines(home, at - 0.3, at + 0.3, color="black", linewidth=1.0, label="Set point")
        ax.set_ylabel(f"Injected {label}")
    _name_ticks(axes[1], dispatch.units.index)
    point = f"{dispatch.p_mw:.4g} MW, {dispatch.q_mvar:.4g} MVAr"
    reach = {"optimal": "", "infeasible": " (nearest reachable)"}.get(
        dispatch.status, f" ({dispatch.status})"
    )
    axes[0].set_title(f"{point}{reach} at {dispatch.cost:.5g} an hour")
    add_legend(axes[0], below=True)
    return figure


def _name_ticks(ax: Axes, names: Sequence[Any]) -> None:
    def name(position: float, _: object) -> str:
        return plain(names[int(position)]) if position in range(len(names)) else ""

    ax.xaxis.set_major_locator(MaxNLocator(12, integer=True, min_n_ticks=1))
    ax.xaxis.set_major_formatter(FuncFormatter(name))
    ax.tick_params(axis="x", labelsize="small")
