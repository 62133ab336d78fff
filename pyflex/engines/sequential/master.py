"""The master program of a decomposition: the study's rows, and cuts that stand for the physics."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from pyflex._types import Bools, Floats, Ints
from pyflex.engines.sequential.linear import GrowingProgram, Optimum

# A slope beyond these is rounding, or as good as upright, and would only trouble HiGHS.
_FLATTEST, _STEEPEST = 1e-7, 1e4
# A wrong cut is lowered by so many times its error. Less stops sooner, at a poorer optimum, and
# more forgets cuts that only rounding has put in the wrong.
_RETREAT = 100.0


class Cuts(NamedTuple):
    """Planes under snapshots' merits, or under their violations, against their coupled outputs."""

    snapshots: Ints
    of_merit: Bools
    levels: Floats
    slopes: Floats  # (cuts, outputs)

    @classmethod
    def through(
        cls, snapshots: Ints, of_merit: Bools, outputs: Floats, values: Floats, slopes: Floats
    ) -> Cuts:
        steepest = np.abs(slopes).max(axis=1, initial=_FLATTEST)
        # A violation is scaled to a distance in outputs.
        factors = np.where(of_merit, np.minimum(_STEEPEST / steepest, 1.0), 1.0 / steepest)
        slopes, values = slopes * factors[:, None], np.where(of_merit, values, values * factors)
        slopes[np.abs(slopes) < _FLATTEST] = 0.0
        return cls(snapshots, of_merit, values - (slopes * outputs).sum(axis=1), slopes)

    def joined(self, other: Cuts) -> Cuts:
        return Cuts._make(map(np.concatenate, zip(self, other, strict=True)))

    def under(self, outputs: Floats, merits: Floats) -> Cuts:
        """Lowered where a snapshot's optimum has proved them wrong, as AC physics is not convex.

        They go well below that point, or they would leave a false kink beside it.
        """
        heights = self.levels + (self.slopes * outputs[self.snapshots]).sum(axis=1)
        excess = heights - merits[self.snapshots] * self.of_merit  # NaN where it is infeasible
        return self._replace(levels=self.levels - np.where(excess > 1e-10, _RETREAT * excess, 0.0))


class Master:
    """Its columns are each snapshot's coupled outputs, the study's variables, and each merit."""

    def __init__(self, program: GrowingProgram, snapshots: int) -> None:
        self._program, self._first_merit = program, len(program.cost) - snapshots
        self.cost, self._first_cut, self._levels = program.cost, program.rows, np.zeros(0)

    def solve(self, cuts: Cuts) -> Optimum | None:
        """The cuts begin with those of the last solve, whose levels may have changed."""
        program, known = self._program, len(self._levels)
        moved = np.flatnonzero(cuts.levels[:known] != self._levels)
        program.set_row_upper(self._first_cut + moved, -cuts.levels[moved])
        snapshots, width = cuts.snapshots[known:, None], cuts.slopes.shape[1]
        columns = np.hstack([snapshots * width + np.arange(width), self._first_merit + snapshots])
        entries = np.hstack([cuts.slopes[known:], -1.0 * cuts.of_merit[known:, None]])
        rows = scipy.sparse.csr_array(
            (entries.ravel(), columns.ravel(), (width + 1) * np.arange(len(snapshots) + 1)),
            shape=(len(snapshots), len(self.cost)),
        )
        program.add_rows(rows, np.full(len(snapshots), -np.inf), -cuts.levels[known:])
        self._levels = cuts.levels
        return program.solve()
