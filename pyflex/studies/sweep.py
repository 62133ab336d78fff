"""What does each reachable exchange cost, and which units deliver it?"""

from __future__ import annotations

import dataclasses
import hashlib
import time
from typing import Any

import pandas as pd

from pyflex.engines.settings import Settings, require_positive
from pyflex.errors import ArgumentError, warn
from pyflex.network import Configuration, Network
from pyflex.network.configuration import BASE
from pyflex.results import Sweep
from pyflex.results.base import FilePath
from pyflex.studies import combining, verdicts
from pyflex.studies.arguments import read_workers, require_network
from pyflex.studies.configurations import read_configurations
from pyflex.studies.cost_map import reach, solve_points
from pyflex.studies.outputs import configuration_columns
from pyflex.studies.requests import Requested, given_points
from pyflex.studies.scenes import MOST_SCENES, list_scenes, over_time, trace_scenes, warn_of_empty
from pyflex.studies.scope import digest, read_scope, read_switch_cost
from pyflex.studies.tracing import read_method

_INFEASIBLE = "an infeasible one lies outside the area or could not be reached from any start"


def sweep(
    net: Network,
    step_mva: float = 0.05,
    points: Any = None,
    configurations: Any = None,
    store: FilePath | None = None,
    workers: int | None = None,
    *,
    switch_cost: float = 0.0,
    withstand: Any = None,
    overwrite: bool = False,
    progress: bool | None = None,
    tolerance: float | None = None,
    engine: str = "auto",
    formulation: str = "acr",
    solver: str | None = None,
    time_limit_s: float | None = None,
    verbose: bool = False,
    integers: str = "whole",
) -> Sweep:
    """Find the area, and the least-cost dispatch at each point of a grid over it.

    Parameters
    ----------
    step_mva
        The grid's spacing. Its points are the multiples of the step in the areas' bounding box.
    points
        Rows of (P, Q) to solve in place of a grid. The result keeps their order.
    configurations
        A mapping from names to configurations, each of which is swept on the same grid. One is
        a `Configuration`, a mapping of its arguments, or the switched network.
    store
        An HDF5 file to save the result in. One that holds anything else is refused, before any
        work is done, unless `overwrite` is set.
    workers
        How many cores to use; all by default. The result does not depend on it.
    switch_cost
        What each switch operation adds to the hourly cost when configurations are compared.
    progress
        Whether to show a progress bar. By default, only on a terminal.
    withstand, tolerance, engine, formulation, solver, time_limit_s, verbose, integers
        As for `area`.
    """
    began = time.perf_counter()
    require_network(net)
    step = require_positive(step_mva, "step_mva")
    given = None if points is None else given_points(points)
    cores, how = read_workers(workers), read_method("adaptive", tolerance)
    chosen = Settings(engine, formulation, solver, time_limit_s, verbose, integers)
    scope, named = read_scope(net, withstand), _read_configurations(net, configurations, withstand)

    settings = dataclasses.asdict(chosen) | {"tolerance": how.tolerance} | scope.settings()
    if given is None:
        settings["step_mva"] = step
    else:
        settings["points_sha256"] = hashlib.sha256(given.tobytes()).hexdigest()
    if configurations is not None:
        settings["configurations_sha256"] = digest(named)
        settings["switch_cost"] = read_switch_cost(switch_cost)
    elif read_switch_cost(switch_cost):
        raise ArgumentError("switch_cost applies to configurations=, and none are given.")
    if store is not None:
        from pyflex.store import require_room

        require_room(store, Sweep.kind, net, settings, overwrite=overwrite)

    scenes = list_scenes(net, named)
    requested, traced = Requested(given, step, len(scenes)), []
    for scene, one in trace_scenes(scenes, chosen, scope, how, cores, progress):
        requested.cover(reach(one.outline))
        traced.append((scene, one))
    warn_of_empty(net, traced)
    tables, share = solve_points([one for _, one in traced], requested.points(), cores, progress)
    switches, periods = configuration_columns(net, named), net.periods
    for scene, table in zip(scenes, tables, strict=True):
        table.insert(0, "configuration", scene.name)
        table.insert(1, "period", scene.period)
        table[list(switches[scene.name])] = list(switches[scene.name].values())
        if "time" in periods:
            table["time"] = periods["time"].iloc[[scene.period] * len(table)].array

    by_period = [{s.name: one for s, one in traced[k :: len(periods)]} for k in range(len(periods))]
    combined = {
        key: over_time(net, [combine(net.at(k), named, each) for k, each in enumerate(by_period)])
        for key, combine in (("secure", combining.intersection), ("union", combining.union))
        if len(named) > 1
    }
    case = traced[0][1].cases[0]
    result = Sweep(
        network=net,
        settings=settings,
        points=pd.concat(tables, ignore_index=True),
        areas={name: over_time(net, [each[name].area for each in by_period]) for name in named},
        fallback_share=share,
        proof=f"each solved point is {verdicts.proof(case, scope)}; {_INFEASIBLE}",
        seconds=time.perf_counter() - began,
        configurations=named,
        combined=combined,
    )
    _warn_of_gaps(result)
    if store is not None:
        from pyflex.store import keep

        keep(result, store, overwrite=overwrite)
    return result


def _read_configurations(net: Network, given: Any, withstand: Any) -> dict[str, Configuration]:
    if given is None:
        return {BASE: Configuration()}
    if withstand is not None:
        raise ArgumentError(
            "Give configurations or withstand, not both: contingencies belong to one configuration."
        )
    if hasattr(given, "__len__") and len(given) > MOST_SCENES:
        raise ArgumentError(
            f"{len(given):,} configurations are too many: a sweep takes {MOST_SCENES:,}. Name "
            "fewer switches, or give pyflex.configurations radial=True or max_switch_changes."
        )
    if not (named := read_configurations(net, given, "configurations")):
        raise ArgumentError("configurations is empty.")
    return named


def _warn_of_gaps(result: Sweep) -> None:
    points, name = result.points, result.network.name
    if failed := int((points["status"] == "failed").sum()):
        message = f"The solver failed at {failed:,} points of {name}; see the status column."
        warn(message)
    elif "step_mva" in result.settings and points["cost"].isna().all():
        message = (
            f"No point of the grid lies in {result.union_area!r}. Use a finer step or points=."
        )
        warn(message)
