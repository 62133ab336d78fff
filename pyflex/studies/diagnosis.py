"""Why a network has no sensible answer."""

from __future__ import annotations

import dataclasses
import itertools
import warnings

import numpy as np

from pyflex._types import Bools
from pyflex.checks import report
from pyflex.engines.engine import Engine
from pyflex.engines.expression import quantity
from pyflex.engines.problem import EXACT, Batch, Problem, Solutions, Status
from pyflex.engines.settings import Settings
from pyflex.errors import ArgumentError, InfeasibleError, PyflexError, PyflexWarning, SolverError
from pyflex.network import Network
from pyflex.network.state import States
from pyflex.studies.cases import best_of, convex_cases
from pyflex.studies.interface import Interface
from pyflex.studies.power_flow import flow_state

_COLLAPSING_PU = 0.7


def explain_failure(net: Network, settings: Settings) -> PyflexError:
    """The error for a study that found no feasible point at all.

    It rests on the dispatch that breaks the limits least, in the exact physics on Ipopt. What
    cannot be met with relaxed positions cannot be met with whole ones. If they can meet the
    limits, it tries each whole setting, where there are few.
    """
    integers = "fixed" if settings.integers == "fixed" else "relaxed"
    engine = Engine(
        dataclasses.replace(settings, formulation="acr", solver=None, integers=integers)
    )

    def solve(case: Interface) -> Solutions:
        problem = Problem(
            (case.net,), quantity("violation"), soft_limits=True, integers=case.integers
        )
        return engine.solve(problem, Batch(1, {}, thorough=True))

    found = best_of(convex_cases(net, engine), solve)
    if found.solved[0] and found.objective[0] < 1e-6 and settings.integers == "whole":
        cases = convex_cases(net, Engine(Settings()))
        found = best_of(cases, solve) if cases[0].enumerated else found
    check, home = engine.check(net), np.clip(net.arrays.unit.set_point, *net.arrays.unit.box())
    # Limits that are broken many times over can defeat the solver, but not a power flow.
    state = found.states[0] if found.solved[0] else flow_state(check, home[0] + 1j * home[1])
    if state is None and found.status[0] == Status.INFEASIBLE:
        return InfeasibleError(
            f"No dispatch of {net.name} has a power flow, even without voltage and branch limits. "
            "The load is more than the network can carry."
        )
    limited = settings.time_limit_s is not None
    if state is not None and (found.solved[0] or not limited):
        violations = report.violation_table(check, state)
        if len(violations):
            when = (
                "At best"
                if found.solved[0]
                else "The search for the best failed; at the set points"
            )
            return InfeasibleError(
                f"No dispatch was found that keeps {net.name} within its limits. {when}, "
                f"{report.describe(violations)}. Add units, or change the limits.",
                violations,
            )
    whole = settings.integers == "whole" and net.stepped
    rough = settings.formulation not in EXACT
    unbounded = list(itertools.compress((u.name for u in net.dispatchable), _unlimited(net)))
    return SolverError(
        f"The solver found no point for {net.name}, which does not show that there is none."
        + (" Its limits may need positions between the whole ones." if whole else "")
        + (f" Try an exact formulation in place of {settings.formulation!r}." if rough else "")
        + (" Try a longer time_limit_s." if limited else "")
        + (f" Unit {unbounded[0]!r} has no finite limits; try some." if unbounded else "")
    )


def _unlimited(net: Network) -> Bools:
    return np.asarray(np.isinf(net.arrays.unit.box()).any(axis=(0, 1)))


def require_bounded(net: Network) -> None:
    """A unit at the interface itself has no network to limit it."""
    bus, _, unit, _ = net.arrays
    endless = bus.interface[unit.bus] & _unlimited(net)
    if endless.any():
        name = net.dispatchable[int(endless.argmax())].name
        raise ArgumentError(
            f"The area has no end: unit {name!r} is at the interface and has no limit."
        )


def warn_of_collapse(net: Network, states: States) -> None:
    """Far down the voltage curve the equations have second solutions, which no network can hold."""
    magnitude = np.abs(states.voltage)
    if magnitude.min() < _COLLAPSING_PU:
        bus = net.buses.index[magnitude.min(axis=0).argmin()]
        warnings.warn(
            f"The result takes bus {bus} of {net.name} down to {magnitude.min():.2f} p.u., where "
            "it may be past voltage collapse. Set voltage limits with with_limits(v_pu=...).",
            PyflexWarning,
            stacklevel=3,
        )
