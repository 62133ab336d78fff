"""Several starts for a local solver: to retry failures, and to find better local optima."""

from __future__ import annotations

import numpy as np

from pyflex._types import Bools, Complexes, Ints
from pyflex.engines.neighbours import nearest_settings
from pyflex.engines.problem import Batch, Model, Problem, Solutions, Status
from pyflex.engines.starts import corner_starts

_CORNERS = 4
_REPAIR_ROUNDS = 200


def keep_better(best: Solutions, rows: Ints, new: Solutions) -> Bools:
    """Put each row of `new` in its place in `rows`, if it is better. Returns which were."""
    kept = np.zeros(len(rows), dtype=bool)
    np.add.at(best.iterations, rows, new.iterations)
    # Best first, and only the first for each row, since a row may have several candidates.
    order = np.lexsort((new.objective, new.status))
    first = order[np.unique(rows[order], return_index=True)[1]]
    at = rows[first]
    margin = 1e-7 * np.abs(best.objective[at])
    cheaper = new.solved[first] & (new.objective[first] < best.objective[at] - margin)
    kept[first] = cheaper | (new.status[first] < best.status[at])
    iterations = best.iterations.copy()
    best.put(rows[kept], new.take(kept))
    best.iterations[:] = iterations
    return kept


def outputs(found: Solutions) -> Complexes:
    """The controls in the shape of `Batch.starts`."""
    return np.hstack([states.controls for states in found.states])


class Searching:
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
                keep_better(best, rows, self._model.solve(batch.take(rows)._replace(starts=None)))
        for corner in self._corners:
            rows = np.flatnonzero((explore & best.solved) | unsettled())
            self._retry(best, batch, rows, np.tile(corner, (len(rows), 1)))
        if self._explore:
            self._repair(best, batch)
        return best

    def _retry(self, best: Solutions, batch: Batch, rows: Ints, starts: Complexes) -> Bools:
        if len(rows) == 0:
            return np.zeros(0, dtype=bool)
        return keep_better(best, rows, self._model.solve(batch.take(rows)._replace(starts=starts)))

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
            improved = self._retry(best, batch, targets[tried], outputs(best)[sources[tried]])
            if not improved.any():
                return
            fresh = np.isin(np.arange(batch.count), targets[tried][improved])
