"""Why a network has no feasible dispatch."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pyflex.checks import report
from pyflex.engines.expression import quantity
from pyflex.engines.problem import Batch, Problem, Solutions, Status
from pyflex.errors import InfeasibleError, PyflexError, SolverError
from pyflex.network import Network
from pyflex.studies.cases import best_of
from pyflex.studies.interface import Interface


def least_violation(cases: Sequence[Interface]) -> Solutions:
    """The dispatch that breaks the network's limits least, summed over all of them."""

    def solve(case: Interface) -> Solutions:
        problem = Problem((case.net,), quantity("violation"), soft_limits=True)
        return case.engine.solve(problem, Batch(1, {}, thorough=True))

    return best_of(cases, solve)


def explain_failure(net: Network, cases: Sequence[Interface]) -> PyflexError:
    """The error for a study that found no feasible point at all."""
    found = least_violation(cases)
    if found.status[0] == Status.INFEASIBLE:
        return InfeasibleError(
            f"No dispatch of {net.name} has a power flow, even without voltage and branch limits. "
            "The load is more than the network can carry."
        )
    if found.solved[0]:
        violations = report.violation_table(cases[0].engine.check(net), found.states[0])
        if len(violations):
            return InfeasibleError(
                f"No dispatch keeps {net.name} within its limits. At best, "
                f"{report.describe(violations)}. Add units, or change the limits.",
                violations,
            )
    limited = cases[0].engine.settings.time_limit_s is not None
    unbounded = [
        u.name for u in net.dispatchable if u.s_mva is None and np.isinf(u.p_mw + u.q_mvar).any()
    ]
    return SolverError(
        f"The solver failed on {net.name} from every start, which does not show that the network "
        "is infeasible."
        + (" Try a longer time_limit_s." if limited else "")
        + (f" Unit {unbounded[0]!r} has no finite limits; try some." if unbounded else "")
    )
