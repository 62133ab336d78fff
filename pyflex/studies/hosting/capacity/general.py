"""The paper's model, with the switches left to a general solver."""

from __future__ import annotations

import dataclasses
import math
from typing import NamedTuple

from pyflex.engines.contract import Batch, Constraint, Settings, Status
from pyflex.engines.engine import Engine
from pyflex.engines.power_flow.collapse import can_be_held
from pyflex.engines.solvers import GLOBAL, choose_solver
from pyflex.network import Network
from pyflex.studies.hosting.budgets import Answer
from pyflex.studies.hosting.objective import Objective, series_losses
from pyflex.studies.hosting.switches import Switches


class Verdict(NamedTuple):
    answer: Answer | None
    proof: str
    bound: float = math.nan  # on the value; infinite if nothing is feasible
    status: str = "optimal"


def solve_model(
    net: Network,
    operable: Switches,
    goal: Objective,
    budget: int,
    settings: Settings,
    known: Answer | None = None,
    gap: float = 0.0,
) -> Verdict:
    """With a `known` answer, the solver looks only for one that beats it by about `gap`."""
    problem = goal.problem(net, operable.switching(budget), settings.formulation)
    engine, solver, cutoff = Engine(settings), choose_solver(problem, settings), math.inf
    if known is not None:
        own = series_losses(net, known.state) if goal.losses else known.value
        cutoff = own - max(0.95 * gap * abs(own), engine.check(net).tolerance_mva)
        problem = dataclasses.replace(
            problem, constraints=(Constraint(problem.objective, upper=cutoff),)
        )
    found = engine.solve(problem, Batch(1, {}, explore=solver == "ipopt"))

    answer = known
    bound = math.inf if found.status[0] == Status.INFEASIBLE else float(found.bound[0])
    lost = False
    if found.solved[0]:
        value = (
            goal.value(engine.check(net), found.states[0])
            if found.exact[0]
            else float(found.objective[0])
        )
        lost = known is not None and not can_be_held(engine.check(net), found.states[0])
        answer = known if lost else Answer(value, found.states[0])
    status = "time_limit" if found.stopped[0] else "optimal"
    if found.suboptimal[0] or (found.status[0] == Status.FAILED and not found.stopped[0]):
        status, bound = "feasible", math.nan
    if solver not in GLOBAL:
        proof, bound = f"local: {solver.capitalize()} proves no bound", math.nan
    elif status == "feasible":
        proof = f"heuristic: {solver.upper()} gave no verdict"
    else:
        proof = f"global: branch and bound on {solver.upper()} proves its gap"
        bound = min(bound, cutoff)
    proof += ", and stopped at the time limit" * (status == "time_limit")
    if lost:
        proof = f"{proof}, which is wide because its optimum lies past voltage collapse"
        status = "feasible"
    if found.solved[0] and not found.exact[0]:
        status = "inexact"
    return Verdict(answer, proof, bound, status)
