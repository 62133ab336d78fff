"""Which exchanges of P and Q can the network reach?"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from pyflex._types import FilePath
from pyflex.catalogue import study
from pyflex.engines.contract import Settings
from pyflex.network import Network
from pyflex.network.values import BranchName
from pyflex.runs.runner import run_job
from pyflex.studies.area.job import AreaJob
from pyflex.studies.area.tracing import area_settings, read_method
from pyflex.studies.common.arguments import read_running, require_network
from pyflex.studies.common.topologies import read_topologies


@study(job=AreaJob)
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
    store: FilePath | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    client: Any = None,
    shard: tuple[int, int] | None = None,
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
    store, overwrite, workers, client, shard, progress
        As for `sweep`. Each period is one chunk.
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
    settings = Settings.of(locals())
    topologies = read_topologies(net, withstand, switches, radial, max_switch_changes)
    progress = progress if len(net.periods) > 1 else bool(progress)
    running = read_running(locals())
    return run_job(
        AreaJob(
            net, area_settings(settings, how, topologies), {"withstand": dict(topologies.withstand)}
        ),
        running,
    )
