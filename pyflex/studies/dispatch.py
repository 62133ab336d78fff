"""What is the cheapest way to deliver a request?"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from pyflex._types import Complexes
from pyflex.checks import report
from pyflex.engines.engine import Engine
from pyflex.engines.problem import Solutions
from pyflex.engines.search import keep_better, outputs
from pyflex.engines.settings import Settings
from pyflex.engines.starts import corner_starts
from pyflex.network import Network
from pyflex.results import Dispatch
from pyflex.studies.arguments import require_finite, require_network
from pyflex.studies.cases import best_of, convex_cases
from pyflex.studies.diagnosis import explain_failure
from pyflex.studies.interface import Interface
from pyflex.studies.outputs import unit_table

_TRACKED_STARTS = 12
LOCAL = "local optimum, the best of several starts, confirmed by the independent check"


def dispatch(
    net: Network,
    p_mw: float,
    q_mvar: float,
    *,
    engine: str = "auto",
    formulation: str = "acr",
    solver: str | None = None,
    time_limit_s: float | None = None,
    verbose: bool = False,
) -> Dispatch:
    """The least-cost dispatch that imports `p_mw` and `q_mvar` at the interface.

    For a request out of reach, the result has ``feasible=False`` and describes the nearest
    reachable point. The keywords are those of `area`.

    Raises
    ------
    InfeasibleError
        If no dispatch at all keeps the network within its limits.
    """
    require_network(net)
    request = complex(require_finite(p_mw, "p_mw"), require_finite(q_mvar, "q_mvar"))
    runner = Engine(Settings(engine, formulation, solver, time_limit_s, verbose))
    cases, check = convex_cases(net, runner), runner.check(net)

    found = best_of(cases, lambda case: _from_several_starts(case, request, nearest=False))
    if not found.solved[0]:
        found = _nearest(net, cases, request)
    state = found.states[0]
    reached = complex(state.interface[0])
    feasible = abs(reached - request) <= 2.0 * check.tolerance_mva
    units = unit_table(net, state.unit_power[0])
    return Dispatch(
        network=net,
        settings=dataclasses.asdict(runner.settings),
        feasible=feasible,
        status="optimal" if feasible else "infeasible",
        requested_p_mw=request.real,
        requested_q_mvar=request.imag,
        p_mw=reached.real,
        q_mvar=reached.imag,
        cost=float(units["cost"].sum()),
        units=units,
        buses=report.bus_table(check, state),
        branches=report.branch_table(check, state),
        binding=report.binding_table(check, state),
        proof=LOCAL,
    )


def _nearest(net: Network, cases: Sequence[Interface], request: complex) -> Solutions:
    closest = best_of(cases, lambda case: _from_several_starts(case, request, nearest=True))
    if not closest.solved[0]:
        target = np.array([request])
        closest = best_of(cases, lambda case: case.nearest(target, thorough=True))
    if not closest.solved[0]:
        raise explain_failure(net, cases)
    # Several dispatches may reach that point. If no cheaper one is found, the first stands.
    point, start = closest.states[0].interface, outputs(closest)
    cheapest = best_of(cases, lambda case: case.cheapest(point, starts=start, explore=True))
    return cheapest if cheapest.solved[0] else closest


def _from_several_starts(case: Interface, target: complex, *, nearest: bool) -> Solutions:
    solve = case.nearest if nearest else case.cheapest
    best = solve(np.array([target]), explore=True)
    if case.tracked:  # a general solver has tried corners already, at far greater cost
        starts: Complexes = corner_starts(case.net, _TRACKED_STARTS)
        others = solve(np.full(len(starts), target), starts=starts, explore=True)
        keep_better(best, np.zeros(len(starts), dtype=np.int64), others)
    return best
