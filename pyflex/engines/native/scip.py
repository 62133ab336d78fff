"""Global optima from SCIP's spatial branch and bound."""

from __future__ import annotations

import math
import threading
from typing import Any

import numpy as np

from pyflex.engines.contract import Status
from pyflex.engines.contract.settings import ABSOLUTE_GAP, GAP
from pyflex.engines.native.compiled import Instance
from pyflex.engines.native.global_solver import FEASIBILITY, GlobalModel, Verdict
from pyflex.errors import EngineError

# SCIP's handler of Ctrl-C and the Ipopt within it keep global state.
_LOCK = threading.Lock()


class ScipModel(GlobalModel):
    def optimise(self, instance: Instance) -> Verdict:
        model = self._empty_model()
        x = [
            model.addVar(lb=_finite(lower), ub=_finite(upper), vtype="I" if integer else "C")
            for lower, upper, integer in self.variables()
        ]
        objective, rows = self.expressions(instance, x, pow)
        for row in rows:
            model.addCons(row)
        value = model.addVar(lb=None)  # SCIP takes only a linear objective
        model.addCons(value >= objective)
        model.setObjective(value)
        try:
            # Without the GIL, or a Dask worker could not tell its scheduler that it is alive.
            with _LOCK:
                model.optimizeNogil()
        except Exception as error:
            if type(error) is not Exception:  # PySCIPOpt reports numerical trouble as a plain one
                raise
            return Verdict(Status.FAILED)

        status = model.getStatus()
        if status == "userinterrupt":
            raise KeyboardInterrupt
        if status == "infeasible":
            return Verdict(Status.INFEASIBLE)
        bound, stopped = model.getDualbound(), status == "timelimit"
        bound = -math.inf if model.isInfinity(-bound) else bound
        if not model.getNSols() or status not in ("optimal", "gaplimit", "timelimit"):
            return Verdict(Status.FAILED, None, bound, stopped, model.getNNodes())
        point = np.array([model.getVal(variable) for variable in x])
        return Verdict(Status.OPTIMAL, point, bound, stopped, model.getNNodes())

    def _empty_model(self) -> Any:
        try:
            import pyscipopt
        except ImportError:
            raise EngineError(
                "solver='scip' needs PySCIPOpt: pip install pyscipopt. Without it, use "
                "solver='gurobi', or solver='ipopt' for a problem without integers."
            ) from None
        model = pyscipopt.Model()
        model.hideOutput(not self.settings.verbose)
        model.setParams(
            {"numerics/feastol": FEASIBILITY, "limits/gap": GAP, "limits/absgap": ABSOLUTE_GAP}
        )
        # Presolving cut off true optima in about 1 % of small random networks.
        model.setParam("presolving/maxrounds", 0)
        model.setParam("misc/usesymmetry", 0)  # its detection can hang, deaf to the time limit
        # These would ask the LP solver for more digits than it has, and it complains aloud.
        model.setParams(
            {"constraints/nonlinear/tightenlpfeastol": False, "propagating/obbt/dualfeastol": 1e-7}
        )
        if self.settings.time_limit_s is not None:
            model.setParam("limits/time", min(self.settings.time_limit_s, 1e19))
        return model


def _finite(bound: float) -> float | None:
    return bound if math.isfinite(bound) else None
