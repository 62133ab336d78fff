"""Local optima from Ipopt, with exact sparse derivatives from CasADi."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import casadi as ca

from pyflex.engines.contract import Batch, Problem, Settings, Solutions, Status
from pyflex.engines.native.compiled import Compiled
from pyflex.system.interruption import raise_if_stopped
from pyflex.system.signals import held_signals

# MUMPS keeps global state, and CasADi's symbols are not safe across threads either.
_LOCK = threading.RLock()

_STATUS = {
    "Solve_Succeeded": Status.OPTIMAL,
    "Solved_To_Acceptable_Level": Status.OPTIMAL,
    "Feasible_Point_Found": Status.OPTIMAL,
    "Infeasible_Problem_Detected": Status.INFEASIBLE,
}
OPTIONS = {
    "tol": 1e-8,
    "constr_viol_tol": 1e-8,
    "acceptable_constr_viol_tol": 1e-8,
    "max_iter": 500,
    "honor_original_bounds": "yes",
    # The programs are small and already scaled, and these save about a third of each solve.
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_mem_percent": 100,
    "min_refinement_steps": 0,
}
# A small barrier and small pushes keep Ipopt near its start, and so on the same local optimum.
WARM_OPTIONS = {
    "warm_start_init_point": "yes",
    "mu_init": 1e-5,
    "warm_start_bound_push": 1e-6,
    "warm_start_slack_bound_push": 1e-6,
    "warm_start_mult_bound_push": 1e-6,
}


class IpoptModel:
    """One Ipopt solve for each setting. Without `warm`, each begins from a flat start."""

    def __init__(self, problem: Problem, settings: Settings, *, warm: bool = True) -> None:
        self._settings, self._warm = settings, warm
        self._solvers: dict[bool, Any] = {}
        with _exclusive():
            self._compiled = Compiled(problem)

    def solve(self, batch: Batch) -> Solutions:
        compiled = self._compiled
        found = Solutions.blank(compiled.problem, batch.count)
        bounds = compiled.program.variables
        lower, upper = ca.DM(bounds.lower), ca.DM(bounds.upper)
        with _exclusive():
            instances = list(compiled.instances(batch))
        carried: dict[str, Any] = {}
        for row, instance in enumerate(instances):
            with _exclusive():
                solver = self._solver(warm=bool(carried) or batch.starts is not None)
                answer = solver(
                    **{"x0": instance.start} | carried,
                    p=instance.parameters,
                    lbx=lower,
                    ubx=upper,
                    lbg=instance.lower,
                    ubg=instance.upper,
                )
                report = solver.stats()
                compiled.record(found, row, answer["x"], instance)
                found.prices[row] = compiled.prices(answer["lam_g"].full().ravel(), instance)
            found.status[row] = _STATUS.get(report["return_status"], Status.FAILED)
            # The last iterate is worth offering where the check can tell whether it is feasible.
            if report["return_status"] == "Maximum_WallTime_Exceeded" and compiled.problem.exact:
                found.status[row], found.stopped[row] = Status.OPTIMAL, True
            found.iterations[row] = report["iter_count"]
            carried = {}
            if self._warm and batch.starts is None and found.status[row] == Status.OPTIMAL:
                carried = {"x0": answer["x"], "lam_x0": answer["lam_x"], "lam_g0": answer["lam_g"]}
        return compiled.finish(found)

    def _solver(self, *, warm: bool) -> Any:
        if warm not in self._solvers:
            compiled, settings = self._compiled, self._settings
            options: dict[str, Any] = OPTIONS | (WARM_OPTIONS if warm else {})
            options |= {"sb": "yes", "print_level": 5 if settings.verbose else 0}
            if settings.time_limit_s is not None:
                options["max_wall_time"] = float(settings.time_limit_s)
            program = {"x": compiled.x, "p": compiled.p, "f": compiled.f, "g": compiled.g}
            quiet = {"print_time": False, "show_eval_warnings": False, "inputs_check": False}
            wrapper = quiet | {"calc_lam_p": False, "ipopt": options}
            self._solvers[warm] = ca.nlpsol("pyflex", "ipopt", program, wrapper)
        return self._solvers[warm]


@contextmanager
def _exclusive() -> Iterator[None]:
    """Hold the lock, and keep signals until the end: CasADi would turn them into a failed solve."""
    raise_if_stopped()
    with held_signals(), _LOCK:
        yield
