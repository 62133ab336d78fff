"""What does more generation cost in losses?"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from pyflex._types import Bools, Floats
from pyflex.checks import Check
from pyflex.engines.trials import Aim
from pyflex.errors import warn
from pyflex.network import Network
from pyflex.network.state import stacked
from pyflex.network.values import BranchName
from pyflex.results import ParetoCurve
from pyflex.runs.progress import progress_bar
from pyflex.studies.arguments import one_period, read_workers, require_count
from pyflex.studies.configurations import read_budget
from pyflex.studies.hosting.answers import value_of
from pyflex.studies.hosting.fast import FastRoute
from pyflex.studies.hosting.task import Wiring, prepared, read_counted
from pyflex.studies.outputs import dispatch_columns
from pyflex.studies.radial import radial_switches


def pareto_curve(
    net: Network,
    max_switch_changes: int | None = 0,
    points: int = 15,
    *,
    units: Iterable[str] | None = None,
    switches: Iterable[BranchName] | None = None,
    locked: Iterable[BranchName] | None = None,
    keep_loops: bool | None = None,
    search: str = "auto",
    workers: int | None = None,
    progress: bool | None = None,
) -> ParetoCurve:
    """The least losses at each level of generation, from the least losses to the most generation.

    Each point holds the generation by a constraint, so the curve has the parts that a weighted
    sum misses. The other arguments are those of `reconfigure`.
    """
    net, count = one_period(net), require_count(points, "points", 2, 1000)
    most = Aim(read_counted(net, units, needed=True))
    budget = read_budget(max_switch_changes)
    wiring = Wiring(net, radial_switches(net, switches, keep_loops, budget, locked), search)
    ready, budgets, cores = prepared(net), wiring.exchanges.budgets(budget), read_workers(workers)
    least, check = most._replace(losses=True), Check(ready)
    with progress_bar("Tracing the curve", count, progress) as advance:
        route = FastRoute(ready, wiring, most, cores)
        top = route.run(most, budgets, False)[-1]
        if top.answer is None:
            raise route.failure(top)
        hints, route = route.search.trials, FastRoute(ready, wiring, least, cores)
        found = [top, route.run(least, budgets, False)[-1]]
        advance(2)
        ends = [-value_of(check, most, (each.answer or top.answer).state) for each in found]
        for target in np.linspace(ends[0], ends[1], count)[1:-1].tolist():
            found.append(route.run(least._replace(least_mw=target), budgets, False, hints)[-1])
            advance(1)
    states = [each.answer.state for each in found if each.answer]
    if missing := len(found) - len(states):
        warn(f"The curve of {net.name} lacks {missing} of {count} points: no dispatch was found.")
    path = stacked(states)
    operated = (path.closed != net.arrays.branch.closed).any(axis=0)
    columns = {
        "total_mw": [-value_of(check, most, state) for state in states],
        "losses_mw": [value_of(check, least, state) for state in states],
        "configuration": [str(wiring.configuration(closed)) for closed in path.closed],
    }
    switched = zip(net.branches.index[operated], path.closed.T[operated], strict=True)
    table = pd.DataFrame(
        columns | dispatch_columns(net, path) | {f"{b}.closed": on for b, on in switched}
    )
    table = table.iloc[
        np.lexsort((table["losses_mw"], -(table["total_mw"] / check.tolerance_mva / 10.0).round()))
    ]
    # A point that another beats on both counts is no part of the curve.
    beaten = table["losses_mw"] > table["losses_mw"].cummin().shift() - check.tolerance_mva
    table = table[~beaten][::-1].reset_index(drop=True)
    table.insert(2, "convex", _on_hull(table["total_mw"].to_numpy(), table["losses_mw"].to_numpy()))
    settings = wiring.settings() | {"max_switch_changes": budgets[-1], "points": count}
    return ParetoCurve(
        network=net,
        settings=settings | {"units": tuple(net.units[k].name for k in most.counted)},
        points=table,
        proof=f"{top.proof()}, and likewise at each point; all passed the independent check"
        + wiring.caveat(),
    )


def _on_hull(x: Floats, y: Floats) -> Bools:
    """Where some line through the point has all others above it."""
    slopes = (y[:, None] - y) / np.where(x[:, None] == x, np.nan, x[:, None] - x)
    left = np.where(x[:, None] > x, slopes, -np.inf).max(axis=1)
    return np.asarray(left <= np.where(x[:, None] < x, slopes, np.inf).min(axis=1) + 1e-6)
