"""What does each reachable exchange cost, and which units deliver it?"""

from __future__ import annotations

import dataclasses
import hashlib
import time
import warnings
from contextlib import closing
from typing import Any

import numpy as np
import pandas as pd

from pyflex._types import Complexes
from pyflex.engines.engine import Engine
from pyflex.engines.settings import Settings, require_positive
from pyflex.errors import PyflexWarning, StoreError
from pyflex.network import Network
from pyflex.results import Sweep
from pyflex.results.base import FilePath
from pyflex.results.sweep import BASE
from pyflex.runs.chunks import chunk_points
from pyflex.runs.progress import progress_bar
from pyflex.runs.workers import available_cores, run_chunks
from pyflex.studies import verdicts
from pyflex.studies.area import find_area, read_method
from pyflex.studies.arguments import require_count, require_network
from pyflex.studies.boundary.vertices import Outline
from pyflex.studies.cases import convex_cases
from pyflex.studies.cost_map import CostMap, locate
from pyflex.studies.requests import given_points, grid_points

_INFEASIBLE = "an infeasible one lies outside the area or could not be reached from any start"


def sweep(
    net: Network,
    step_mva: float = 0.05,
    points: Any = None,
    *,
    store: FilePath | None = None,
    overwrite: bool = False,
    workers: int | None = None,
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
        The grid's spacing. Its points are the multiples of the step in the area's bounding box.
    points
        Rows of (P, Q) to solve in place of a grid. The result keeps their order.
    store
        An HDF5 file to save the result in. One that holds anything else is refused, before any
        work is done, unless `overwrite` is set.
    workers
        How many cores to use; all by default. The result does not depend on it.
    progress
        Whether to show a progress bar. By default, only on a terminal.
    tolerance, engine, formulation, solver, time_limit_s, verbose, integers
        As for `area`.
    """
    began = time.perf_counter()
    require_network(net)
    step = require_positive(step_mva, "step_mva")
    given = None if points is None else given_points(points)
    cores = available_cores() if workers is None else require_count(workers, "workers", 1, 4096)
    how = read_method("adaptive", tolerance)
    runner = Engine(Settings(engine, formulation, solver, time_limit_s, verbose, integers))
    settings = dataclasses.asdict(runner.settings) | {"tolerance": how.tolerance}
    if given is None:
        settings["step_mva"] = step
    else:
        settings["points_sha256"] = hashlib.sha256(given.tobytes()).hexdigest()
    if store is not None:
        from pyflex.store import require_room

        require_room(store, Sweep.kind, net, settings, overwrite=overwrite)

    cases = convex_cases(net, runner)
    with progress_bar("Tracing the boundary", None, progress):
        area, outline = find_area(net, cases, how)
    targets = grid_points(area.polygon.bounds, step) if given is None else given
    table, share = _solve(CostMap(net, cases, outline), outline, targets, cores, progress)
    result = Sweep(
        network=net,
        settings=settings,
        points=table,
        areas={BASE: area},
        fallback_share=share,
        proof=f"each solved point is {verdicts.proof(cases[0])}; {_INFEASIBLE}",
        seconds=time.perf_counter() - began,
    )
    _warn_of_gaps(result)
    if store is not None:
        try:
            result.save(store, overwrite=overwrite)
        except StoreError as error:
            error.result = result
            raise
    return result


def _solve(
    cost_map: CostMap, outline: Outline, targets: Complexes, cores: int, progress: bool | None
) -> tuple[pd.DataFrame, float]:
    """The points table, and the share of solved points that went to a general solver."""
    columns = {name: np.repeat(one, len(targets)) for name, one in cost_map.outside().items()}
    wanted, requests = locate(targets, outline)
    chunks = chunk_points(requests.points, cost_map.chunk_size())
    tasks, handed_on = [requests.take(rows) for rows in chunks], 0
    with (
        progress_bar("Sweeping", len(wanted), progress) as advance,
        closing(run_chunks(cost_map, tasks, cores, threads=cost_map.tracked)) as solved,
    ):
        for rows, (part, untracked) in zip(chunks, solved, strict=True):
            for name, values in part.items():
                columns[name][wanted[rows]] = values
            handed_on += untracked
            advance(len(rows))
    places = {"configuration": BASE, "period": 0, "p_mw": targets.real, "q_mvar": targets.imag}
    return pd.DataFrame(places | columns), handed_on / max(len(wanted), 1)


def _warn_of_gaps(result: Sweep) -> None:
    points, name = result.points, result.network.name
    if failed := int((points["status"] == "failed").sum()):
        message = f"The solver failed at {failed:,} points of {name}; see the status column."
        warnings.warn(message, PyflexWarning, stacklevel=3)
    elif "step_mva" in result.settings and points["cost"].isna().all():
        message = (
            f"No point of the grid lies in {result.union_area!r}. Use a finer step or points=."
        )
        warnings.warn(message, PyflexWarning, stacklevel=3)
