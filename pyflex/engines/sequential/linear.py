"""A run of similar linear programs on HiGHS, each starting from the basis of the one before."""

from __future__ import annotations

from typing import Any, NamedTuple

import highspy
import numpy as np
import scipy

from pyflex._types import Floats, Ints
from pyflex.errors import EngineError
from pyflex.system.signals import insistent_signals

# A warning is only about dropped entries, or shows in the model's status.
_ERROR = highspy.HighsStatus.kError
_OPTIMAL = highspy.HighsModelStatus.kOptimal
_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "solver": "simplex",
    # Devex, since steepest-edge weights would be computed anew for each given basis.
    "simplex_dual_edge_weight_strategy": 1,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-7,
    "small_matrix_value": 1e-11,
}


class Program(NamedTuple):
    """Minimise cost · x within bounds on x and on matrix · x.

    The names say which rows and columns are the same as in the program before.
    """

    cost: Floats
    lower: Floats
    upper: Floats
    matrix: scipy.sparse.csc_array
    row_lower: Floats
    row_upper: Floats
    column_names: Ints
    row_names: Ints


class Optimum(NamedTuple):
    x: Floats
    duals: Floats


class Infeasible(Exception):
    """No x meets the rows."""


class Refused(Exception):
    """HiGHS answered a call with an error."""


def _new_highs() -> Any:
    highs = highspy.Highs()
    for name, value in _OPTIONS.items():
        if highs.setOptionValue(name, value) == _ERROR:
            raise EngineError(
                f"HiGHS {highs.version()} does not take the option {name}={value!r}. "
                "engine='native' does without HiGHS."
            )
    # Python can handle Ctrl-C only while some of its code runs.
    highs.setCallback(lambda *_: None, None)
    highs.startCallback(highspy.cb.HighsCallbackType.kCallbackSimplexInterrupt)
    return highs


def _run(highs: Any) -> Any:
    """HiGHS keeps a pool for each calling thread, and refuses a run that asks for another size.

    So the pool of the user's own last run is ended, and none is left for their next.
    """
    highspy.Highs.resetGlobalScheduler(True)
    try:
        with insistent_signals():
            return highs.run()
    finally:
        highspy.Highs.resetGlobalScheduler(True)


class GrowingProgram:
    """One program that gains rows between its solves. HiGHS keeps the basis."""

    def __init__(self, cost: Floats, lower: Floats, upper: Floats) -> None:
        self._highs, self.cost, self.rows, self._refused = _new_highs(), cost, 0, False
        self._note(self._highs.addVars(len(cost), lower, upper))
        self._note(self._highs.changeColsCost(len(cost), np.arange(len(cost)), cost))

    def _note(self, status: Any) -> None:
        self._refused |= status == _ERROR

    def add_rows(self, matrix: scipy.sparse.csr_array, lower: Floats, upper: Floats) -> None:
        entries = (matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
        self._note(self._highs.addRows(len(lower), lower, upper, *entries))
        self.rows += len(lower)

    def set_row_upper(self, rows: Ints, upper: Floats) -> None:
        """Of rows without a lower bound."""
        for row, value in zip(rows.tolist(), upper.tolist(), strict=True):
            self._note(self._highs.changeRowBounds(row, -np.inf, value))

    def solve(self) -> Optimum | None:
        """None unless HiGHS has taken every number and found an optimum."""
        highs = self._highs
        for _ in range(0 if self._refused else 2):
            if _run(highs) != _ERROR and highs.getModelStatus() == _OPTIMAL:
                solution = highs.getSolution()
                return Optimum(np.array(solution.col_value), np.array(solution.row_dual))
            highs.clearSolver()  # the basis may have been at fault
        return None


class LinearPrograms:
    def __init__(self) -> None:
        self._highs = _new_highs()
        self._columns: dict[int, Any] = {}
        self._rows: dict[int, Any] = {}

    def solve(self, program: Program) -> Optimum | None:
        """None if HiGHS gives no verdict."""
        highs = self._highs
        for warm in (True, False)[not self._rows :]:
            self._pass(program)
            if warm and highs.setBasis(self._basis(program)) == _ERROR:
                continue
            if _run(highs) == _ERROR:
                if warm:
                    continue
                status = highs.modelStatusToString(highs.getModelStatus())
                raise Refused(f"its run ended in an error, with the status {status!r}")
            if highs.getModelStatus() == _OPTIMAL:
                basis, solution = highs.getBasis(), highs.getSolution()
                self._columns = dict(
                    zip(program.column_names.tolist(), basis.col_status, strict=True)
                )
                self._rows = dict(zip(program.row_names.tolist(), basis.row_status, strict=True))
                return Optimum(np.array(solution.col_value), np.array(solution.row_dual))
        if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
            raise Infeasible
        return None

    def _pass(self, program: Program) -> None:
        matrix = program.matrix
        sizes = (matrix.shape[1], matrix.shape[0], matrix.nnz)
        bounds = (program.lower, program.upper, program.row_lower, program.row_upper)
        entries = (matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data)
        continuous = np.zeros(matrix.shape[1], dtype=np.int32)
        by_column, minimise = int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize)
        status = self._highs.passModel(
            *sizes, by_column, minimise, 0.0, program.cost, *bounds, *entries, continuous
        )
        if status == _ERROR:
            raise Refused("it does not take the program's numbers")

    def _basis(self, program: Program) -> Any:
        basis, status = highspy.HighsBasis(), highspy.HighsBasisStatus
        basis.col_status = [
            self._columns.get(name, status.kLower) for name in program.column_names.tolist()
        ]
        basis.row_status = [
            self._rows.get(name, status.kBasic) for name in program.row_names.tolist()
        ]
        return basis
