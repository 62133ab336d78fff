"""Several starts for a local solver: to retry failures, and to find better local optima."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyflex._types import Bools, Complexes, Ints
from pyflex.engines.contract import Batch, Problem, Solutions, Status
from pyflex.engines.contract.problem import Model
from pyflex.engines.contract.starts import corner_starts, nearest_settings

_CORNERS = 4  # each costs a solve of the general solver, for every row that fails or explores
_REPAIR_ROUNDS = 200  # a better branch spreads by one neighbour a round


def from_corners(solve: Callable[[Batch], Solutions], problem: Problem, batch: Batch) -> Solutions:
    """For each row, the best from `batch.corners` starts. Their seed is not the models' own."""
    rows = np.tile(np.arange(batch.count), batch.corners)
    starts = corner_starts(problem.snapshots[0], len(rows), seed=1)
    found = solve(batch.take(rows)._replace(starts=starts, corners=0))
    best = found.take(np.arange(batch.count))
    best.keep_better(rows[batch.count :], found.take(slice(batch.count, None)))
    return best


class Multistart:
    """Retries failures. With `explore`, it also looks for better local optima."""

    def __init__(self, model: Model, problem: Problem, *, explore: bool) -> None:
        self._model, self._explore = model, explore
        self._corners = np.hstack([corner_starts(net, _CORNERS) for net in problem.snapshots])

    def solve(self, batch: Batch) -> Solutions:
        best = self._model.solve(batch)
        explore = np.broadcast_to(batch.explore & self._explore, batch.count)

        def unsettled() -> Bools:
            return ~best.solved if batch.thorough else np.equal(best.status, Status.FAILED)

        # A batch of one without a start is a flat start.
        for row in np.flatnonzero(explore | unsettled()):
            if row > 0 or batch.starts is not None:
                rows = np.array([row])
                best.keep_better(rows, self._model.solve(batch.take(rows)._replace(starts=None)))
        for corner in self._corners:
            rows = np.flatnonzero((explore & best.solved) | unsettled())
            self._retry(best, batch, rows, np.tile(corner, (len(rows), 1)))
        if self._explore:
            self._repair(best, batch)
        return best

    def _retry(self, best: Solutions, batch: Batch, rows: Ints, starts: Complexes) -> Bools:
        if len(rows) == 0:
            return np.zeros(0, dtype=bool)
        return best.keep_better(rows, self._model.solve(batch.take(rows)._replace(starts=starts)))

    def _repair(self, best: Solutions, batch: Batch) -> None:
        """Neighbours whose outputs jump are on different branches. Try each on the other's."""
        neighbours = nearest_settings(batch)
        sources = np.repeat(np.arange(batch.count), neighbours.shape[1])
        targets, fresh = neighbours.ravel(), np.ones(batch.count, dtype=bool)
        for _ in range(_REPAIR_ROUNDS):
            power = np.hstack([states.unit_power for states in best.states])
            exchange = best.states[0].interface
            jump = np.abs(power[sources] - power[targets]).sum(axis=1)
            jumps = jump > 2.0 * np.abs(exchange[sources] - exchange[targets])
            tried = fresh[sources] & best.solved[sources] & best.solved[targets] & jumps
            improved = self._retry(best, batch, targets[tried], best.controls[sources[tried]])
            if not improved.any():
                return
            fresh = np.isin(np.arange(batch.count), targets[tried][improved])
