"""One run of Benders' method: the master proposes outputs, and the snapshots answer with cuts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyflex._types import Complexes, Floats, Ints
from pyflex.engines.contract import Status
from pyflex.engines.sequential.master import Cuts, Master
from pyflex.engines.sequential.subproblems import Answer, Requests, Tangents

_ITERATIONS = 60  # after which the best so far stands, or successive linear programs take over
# After the strict iterations the allowed gap widens with each, up to a most, to end a slow crawl.
_STRICT_ITERATIONS, _EASING, _MOST_EASE = 8, 1.3, 10.0
# From then on a cut also keeps this far inside a curved limit, which tangents never quite reach.
_MARGIN = 1e-5


class Knowledge(NamedTuple):
    """What is known of the snapshots under one objective, whatever rows couple them."""

    answers: list[Answer]
    outputs: Floats  # (snapshots, coupled outputs)
    merits: Floats  # at those outputs, or NaN where none was found
    cuts: Cuts

    @classmethod
    def blank(cls, answers: list[Answer], outputs: Floats) -> Knowledge:
        none = Cuts(np.zeros(0, np.int64), np.zeros(0, bool), np.zeros(0), outputs[:0])
        return cls(answers, outputs, np.full(len(answers), np.nan), none)


class Incumbent(NamedTuple):
    objective: float
    x: Floats  # of the master program
    known: Knowledge


class Search:
    """`weights` are each snapshot's on its interface power, and `gap` is in the objective."""

    def __init__(
        self, master: Master, known: Knowledge, weights: Complexes, gap: float, *, warm: bool
    ) -> None:
        self._master, self.known, self.weights, self._gap = master, known, weights, gap
        self._warm = warm
        self._proposal: Floats | None = None
        self._asked: Ints = np.flatnonzero(np.isnan(known.merits))
        self._wanted = known.outputs[self._asked]
        self.best: Incumbent | None = None
        self.duals: Floats = np.zeros(0)
        self.done, self.iterations = False, 0

    def requests(self) -> Requests:
        directions = np.exp(1j * np.angle(self.weights[self._asked]))
        starts = [self.known.answers[k] for k in self._asked.tolist()]
        warm = np.full(len(starts), self._warm or self.iterations > 0)
        return Requests(self._asked, directions, self._wanted, warm, starts)

    def step(self, found: Tangents) -> None:
        """Take the answers to the last requests, and prepare the next."""
        self.iterations += 1
        ease = _EASING ** max(self.iterations - _STRICT_ITERATIONS, 0)
        self.known = known = self._learn(found, _MARGIN * (ease - 1.0))
        if len(bare := np.setdiff1d(self._asked, known.cuts.snapshots[known.cuts.of_merit])):
            # Nothing bounds their merits yet, so they choose their own outputs once.
            self.done = self.iterations > 1
            self._asked, self._wanted = bare, np.nan * known.outputs[bare]
            return
        if self._proposal is not None and not np.isnan(known.merits).any():
            x = np.append(self._proposal[: -len(known.merits)], known.merits)
            objective = float(self._master.cost @ x)
            if self.best is None or objective < self.best.objective:
                self.best = Incumbent(objective, x, known)
        if (optimum := self._master.solve(known.cuts)) is None:
            self.done = True
            return
        self._proposal, self.duals = optimum
        wanted = optimum.x[: known.outputs.size].reshape(known.outputs.shape)
        moved = (np.abs(wanted - known.outputs) > 1e-9).any(axis=1)
        self._asked = np.flatnonzero(moved | np.isnan(known.merits))
        self._wanted = wanted[self._asked]
        gap = np.inf if self.best is None else self.best.objective - self._master.cost @ optimum.x
        allowed = self._gap * min(ease, _MOST_EASE)
        self.done = bool(gap <= allowed) or self.iterations >= _ITERATIONS

    def _learn(self, found: Tangents, margin: float) -> Knowledge:
        at, old = self._asked, self.known
        solved, settled = found.status == Status.OPTIMAL, found.status != Status.FAILED
        answers, outputs, merits = list(old.answers), old.outputs.copy(), old.merits.copy()
        for k, answer in zip(at.tolist(), found.answers, strict=True):
            answers[k] = answer
        outputs[at], merits[at] = found.outputs, np.where(solved, found.values, np.nan)
        parts = (at, solved, found.outputs, found.values, found.slopes)
        new = Cuts.through(*(part[settled] for part in parts))
        new.levels[~new.of_merit] += margin
        return Knowledge(answers, outputs, merits, old.cuts.under(outputs, merits).joined(new))
