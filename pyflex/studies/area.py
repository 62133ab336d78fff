"""Which exchanges of P and Q can the network reach?"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from pyflex.engines.settings import Settings
from pyflex.network import Network
from pyflex.network.configuration import BASE, Configuration
from pyflex.network.values import BranchName
from pyflex.studies.arguments import read_workers, require_network
from pyflex.studies.scenes import list_scenes, over_time, trace_scenes, warn_of_empty
from pyflex.studies.scope import read_scope
from pyflex.studies.tracing import read_method


def area(
    net: Network,
    *,
    method: str = "adaptive",
    tolerance: float | None = None,
    samples: int | None = None,
    step_mva: float | None = None,
    switches: Iterable[BranchName] | None = None,
    radial: bool = False,
    max_switch_changes: int | None = None,
    withstand: Mapping[str, Any] | None = None,
    workers: int | None = None,
    progress: bool | None = None,
    engine: str = "auto",
    formulation: str = "acr",
    solver: str | None = None,
    time_limit_s: float | None = None,
    verbose: bool = False,
    integers: str = "whole",
) -> Any:
    """The interface powers that the units can reach within every limit.

    The result is an `Area`, or with profiles an `AreaSeries`.

    Parameters
    ----------
    method
        ``"adaptive"`` follows the true boundary. ``"directions"``, ``"slices"`` and ``"rays"``
        are the fixed samplings of the papers.
    tolerance
        For ``"adaptive"``: the largest error as a share of the area, 0.001 by default.
    samples
        For ``"directions"`` and ``"rays"``: how many, 72 by default.
    step_mva
        For ``"slices"``: their spacing in P, 0.08 by default.
    switches, radial, max_switch_changes
        Branches that may open or close for each point, as for `configurations`. By default each
        configuration is solved in turn. A named engine or solver gets one mixed-integer problem.
    withstand
        Contingencies by name, such as those of `security`. The dispatch must keep every limit in
        each of them too, without being changed.
    workers, progress
        For periods, as for `sweep`.
    engine, formulation, solver
        What solves the problems. See ``docs/engines.md``.
    time_limit_s
        The longest that a general solver may spend on one problem.
    verbose
        Show the general solver's own output.
    integers
        Whether tap and bank positions are ``"whole"`` numbers, ``"relaxed"`` to real ones, or
        ``"fixed"`` where they stand.

    Raises
    ------
    InfeasibleError
        If no dispatch keeps the network within its limits. It names the limits.
    """
    require_network(net)
    how = read_method(method, tolerance, samples, step_mva)
    settings = Settings(engine, formulation, solver, time_limit_s, verbose, integers)
    scope = read_scope(net, withstand, switches, radial, max_switch_changes)
    scenes, cores = list_scenes(net, {BASE: Configuration()}), read_workers(workers)
    shown = progress if len(scenes) > 1 else bool(progress)
    traced = list(trace_scenes(scenes, settings, scope, how, cores, shown))
    warn_of_empty(net, traced)
    return over_time(net, [one.area for _, one in traced])
