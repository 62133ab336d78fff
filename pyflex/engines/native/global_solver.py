"""What SCIP and Gurobi share: a lifted program, handed over with each setting's numbers."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import casadi as ca

from pyflex._types import Floats
from pyflex.engines.contract import Batch, Problem, Settings, Solutions, Status
from pyflex.engines.native.algebra import replay
from pyflex.engines.native.compiled import Compiled, Instance
from pyflex.system.interruption import raise_if_stopped

FEASIBILITY = 1e-7  # the check allows 1e-6


class Verdict(NamedTuple):
    status: Status
    x: Floats | None = None
    bound: float = math.nan  # on the scaled objective
    stopped: bool = False
    nodes: int = 0
    suboptimal: bool = False


class Infeasible(Exception):
    """A constraint without variables does not hold."""


class GlobalModel(ABC):
    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.settings = settings
        self.compiled = compiled = Compiled(problem, lifted=True)
        outputs = [ca.densify(compiled.f), ca.densify(compiled.g)]
        self._function = ca.Function("program", [compiled.x, compiled.p], outputs)

    def solve(self, batch: Batch) -> Solutions:
        found = Solutions.blank(self.compiled.problem, batch.count)
        for row, instance in enumerate(self.compiled.instances(batch)):
            raise_if_stopped()
            try:
                verdict = self.optimise(instance)
            except Infeasible:
                verdict = Verdict(Status.INFEASIBLE)
            found.status[row], found.iterations[row] = verdict.status, verdict.nodes
            found.bound[row] = verdict.bound / instance.parameters[-1]
            found.stopped[row] = verdict.stopped
            found.suboptimal[row] = verdict.suboptimal
            if verdict.x is not None:
                bounds = self.compiled.program.variables
                self.compiled.record(
                    found, row, verdict.x.clip(bounds.lower, bounds.upper), instance
                )
        return self.compiled.finish(found)

    def expressions(
        self, instance: Instance, x: Sequence[Any], power: Callable[[Any, float], Any]
    ) -> tuple[Any, list[Any]]:
        """The objective and the constraints, in the solver's variables `x`."""
        (objective,), bodies = replay(self._function, [x, instance.parameters.tolist()], power)
        rows = []
        for body, lower, upper in zip(
            bodies, instance.lower.tolist(), instance.upper.tolist(), strict=True
        ):
            if isinstance(body, float):
                if not lower - FEASIBILITY <= body <= upper + FEASIBILITY:
                    raise Infeasible
            elif lower == upper:
                rows.append(body == lower)
            else:
                rows += [body >= lower] if lower > -math.inf else []
                rows += [body <= upper] if upper < math.inf else []
        return objective, rows

    def variables(self) -> list[tuple[float, float, bool]]:
        """Each variable's bounds, and whether it is an integer."""
        program = self.compiled.program
        return list(
            zip(program.variables.lower, program.variables.upper, program.integer, strict=True)
        )

    @abstractmethod
    def optimise(self, instance: Instance) -> Verdict: ...
