"""A problem that the JuMP core builds once and solves in batches."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pyflex.engines.contract import Batch, Problem, Settings, Solutions
from pyflex.engines.contract.settings import ABSOLUTE_GAP, GAP
from pyflex.engines.jump import runtime, structs
from pyflex.engines.jump.marshal import Marshal
from pyflex.system.cores import own_cores
from pyflex.system.interruption import raise_if_stopped


class JumpModel:
    """One solve for each setting. Without `warm`, each begins from a flat start."""

    def __init__(
        self, problem: Problem, settings: Settings, solver: str, *, warm: bool = True
    ) -> None:
        self._problem, self._marshal = problem, Marshal(problem)
        limit = float(settings.time_limit_s or math.inf)
        options = structs.Options(
            solver, limit, bool(settings.verbose), warm, GAP, ABSOLUTE_GAP, own_cores()
        )
        with runtime.core() as core:
            gurobi = runtime.gurobi_optimizer() if solver == "gurobi" else None
            data = _to_julia(core, self._marshal.data)
            self._session = core.Session(data, _to_julia(core, options), gurobi)

    def solve(self, batch: Batch) -> Solutions:
        if batch.count == 0:
            return Solutions.blank(self._problem, 0)
        with runtime.core() as core:
            numbers = _to_julia(core, self._marshal.batch(batch))
            # Python sees Ctrl-C only while it runs, so Julia calls back at every iteration.
            results = _from_julia(core.solve_b(self._session, numbers, raise_if_stopped))
        return self._marshal.solutions(batch, results)


def _to_julia(core: Any, value: Any) -> Any:
    """A named tuple as the Julia struct of its name, whose constructor copies the arrays."""
    if isinstance(value, tuple):
        return getattr(core, type(value).__name__)(*(_to_julia(core, part) for part in value))
    if isinstance(value, list):
        return [_to_julia(core, part) for part in value]
    # One memory layout means one conversion for Julia to compile.
    return np.array(value, order="F") if isinstance(value, np.ndarray) else value


def _from_julia(results: Any) -> structs.Results:
    def copies(struct: Any, fields: tuple[str, ...]) -> list[Any]:
        return [np.array(getattr(struct, field)) for field in fields]

    states = [structs.States._make(copies(s, structs.States._fields)) for s in results.states]
    return structs.Results._make([*copies(results, structs.Results._fields[:-1]), states])
