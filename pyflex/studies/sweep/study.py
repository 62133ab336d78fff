"""What does each reachable exchange cost, and which units deliver it?"""

from __future__ import annotations

import hashlib
from typing import Any

from pyflex._types import FilePath
from pyflex.catalogue import study
from pyflex.engines.contract import Settings
from pyflex.engines.contract.settings import require_positive
from pyflex.errors import ArgumentError
from pyflex.network import Configuration, Network
from pyflex.network.configuration import BASE
from pyflex.runs.runner import run_job
from pyflex.studies.area.snapshots import MOST_SNAPSHOTS
from pyflex.studies.area.tracing import read_method
from pyflex.studies.common.arguments import (
    MOST_POINTS,
    given_points,
    read_running,
    require_flag,
    require_network,
)
from pyflex.studies.common.configurations import read_configurations
from pyflex.studies.common.topologies import digest, read_switch_cost, read_topologies
from pyflex.studies.sweep.job import SweepJob
from pyflex.studies.sweep.result import Sweep
from pyflex.studies.sweep.sizing import MOST_STORED_POINTS, refuse_absurd_step, require_few


@study(job=SweepJob)
def sweep(
    net: Network,
    step_mva: float = 0.05,
    points: Any = None,
    configurations: Any = None,
    store: FilePath | None = None,
    workers: int | None = None,
    client: Any = None,
    *,
    shard: tuple[int, int] | None = None,
    voltages: bool = False,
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
        An HDF5 file for the result. Finished chunks are kept beside it, so that the same call
        continues a run that was stopped, or opens a finished one. A file that holds anything else
        is refused, before any work is done, unless `overwrite` is set.
    workers
        How many cores to use; all by default. The result does not depend on it.
    client
        A ``dask.distributed.Client``, whose workers then solve the chunks.
    shard
        ``(i, n)`` solves only share i of n, counted from 1, and gives a partial result. `merge`
        puts the shares together.
    voltages
        Whether `points` also gets each bus's voltage and angle.
    switch_cost
        What each switch operation adds to the hourly cost when configurations are compared.
    progress
        Whether to show progress: a bar on a terminal, or else plain lines. By default, only a bar.
    withstand, tolerance, engine, formulation, solver, time_limit_s, verbose, integers
        As for `area`.
    """
    require_network(net)
    step = require_positive(step_mva, "step_mva")
    most = MOST_POINTS if store is None else MOST_STORED_POINTS
    given = None if points is None else given_points(points, most)
    running = read_running(locals())
    how = read_method("adaptive", tolerance)
    chosen = Settings.of(locals())
    topologies = read_topologies(net, withstand)
    named = _read_configurations(net, configurations, withstand)

    settings = chosen.recorded() | {"tolerance": how.tolerance} | topologies.settings()
    if given is None:
        settings["step_mva"] = step
    else:
        settings["points_sha256"] = hashlib.sha256(given.data).hexdigest()
    if configurations is not None:
        settings["configurations_sha256"] = digest(named)
        settings["switch_cost"] = read_switch_cost(switch_cost)
    elif read_switch_cost(switch_cost):
        raise ArgumentError("switch_cost applies to configurations=, and none are given.")
    if require_flag(voltages, "voltages"):
        settings["voltages"] = True

    job = SweepJob(
        net,
        settings,
        {"withstand": dict(topologies.withstand), "configurations": named, "points": given},
    )
    job.most_points = most
    if given is None:
        refuse_absurd_step(net, step, len(job.snapshots), most)
    else:
        require_few(len(given), f"{len(given):,} points", len(job.snapshots), most)
    result: Sweep = run_job(job, running)
    return result


def _read_configurations(net: Network, given: Any, withstand: Any) -> dict[str, Configuration]:
    if given is None:
        return {BASE: Configuration()}
    if withstand is not None:
        raise ArgumentError(
            "Give configurations or withstand, not both: contingencies belong to one configuration."
        )
    if hasattr(given, "__len__") and len(given) > MOST_SNAPSHOTS:
        raise ArgumentError(
            f"{len(given):,} configurations are too many: a sweep takes {MOST_SNAPSHOTS:,}. Name "
            "fewer switches, or give pyflex.configurations radial=True or max_switch_changes."
        )
    if not (named := read_configurations(net, given, "configurations")):
        raise ArgumentError("configurations is empty.")
    return named
