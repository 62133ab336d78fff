"""Global optima from Gurobi, where it is installed and licensed."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pyflex.engines.contract import Status
from pyflex.engines.contract.settings import ABSOLUTE_GAP, GAP
from pyflex.engines.native.compiled import Instance
from pyflex.engines.native.global_solver import FEASIBILITY, GlobalModel, Verdict
from pyflex.errors import EngineError
from pyflex.system.cores import own_cores

_INSTEAD = "solver='scip' takes the same problems and needs no licence."
_MOST_THREADS = 32  # as in Gurobi's own default


class GurobiModel(GlobalModel):
    def optimise(self, instance: Instance) -> Verdict:
        try:
            import gurobipy
        except ImportError:
            raise EngineError(
                f"solver='gurobi' needs gurobipy: pip install gurobipy. {_INSTEAD}"
            ) from None
        options = {"OutputFlag": int(self.settings.verbose)}
        try:
            with gurobipy.Env(params=options) as env, gurobipy.Model(env=env) as model:
                return self._optimise(model, gurobipy.GRB, instance)
        except gurobipy.GurobiError as error:
            raise EngineError(
                f"Gurobi refused the problem: {str(error).rstrip('.')}. {_INSTEAD}"
            ) from None

    def _optimise(self, model: Any, codes: Any, instance: Instance) -> Verdict:
        def power(base: Any, exponent: float) -> Any:
            result = model.addVar()
            model.addConstr(result == base**exponent)
            return result

        x = [
            model.addVar(lower, upper, vtype="I" if integer else "C")
            for lower, upper, integer in self.variables()
        ]
        objective, rows = self.expressions(instance, x, power)
        for row in rows:
            model.addConstr(row)
        model.setObjective(objective)
        model.Params.FeasibilityTol = model.Params.IntFeasTol = FEASIBILITY
        model.Params.MIPGap, model.Params.MIPGapAbs = GAP, ABSOLUTE_GAP
        model.Params.BarQCPConvTol, model.Params.DualReductions = 1e-9, 0
        model.Params.Threads = min(own_cores(), _MOST_THREADS)
        if self.settings.time_limit_s is not None:
            model.Params.TimeLimit = self.settings.time_limit_s
        model.optimize()

        if model.Status == codes.INTERRUPTED:
            raise KeyboardInterrupt
        if model.Status == codes.INFEASIBLE:
            return Verdict(Status.INFEASIBLE)
        stopped, suboptimal = model.Status == codes.TIME_LIMIT, model.Status == codes.SUBOPTIMAL
        if not model.SolCount or model.Status not in (
            codes.OPTIMAL,
            codes.SUBOPTIMAL,
            codes.TIME_LIMIT,
        ):
            bound = getattr(model, "ObjBound", math.nan) if stopped else math.nan
            return Verdict(Status.FAILED, bound=bound, stopped=stopped)
        # A convex problem has no tree and no such attribute. Its optimum is its own bound.
        bound = getattr(model, "ObjBound", math.nan if stopped else model.ObjVal)
        bound = -math.inf if suboptimal else bound
        point = np.array(model.getAttr("X", x))
        return Verdict(Status.OPTIMAL, point, bound, stopped, int(model.NodeCount), suboptimal)
