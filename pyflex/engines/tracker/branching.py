"""Whole tap and bank positions: the relaxation, a bounded tree search, then single steps.

Every goal of a batch has its own tree. In each round, all of them split one node, so that the
kernels get many solves at a time. Nodes are local optima, so the search proves no bound.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from pyflex._types import Bools, Complexes, Floats, Ints
from pyflex.engines.contract import Batch, Solutions, Status
from pyflex.engines.tracker.goals import Goals
from pyflex.engines.tracker.kernels.layout import Run
from pyflex.engines.tracker.model import TrackerModel, solve_goals
from pyflex.system.interruption import raise_if_stopped

_WHOLE = 1e-7  # of a step
_FEW_SETTINGS = 256  # so few that the search always ends
_ALL_TRIED, _CORNERS = 32, 8  # an exploring goal tries all settings, or else so many extreme ones
# The local search after the tree. Each round costs a solve for every goal that still improves.
_ROUNDS_OF_STEPS, _STEPS_A_ROUND, _ROUNDS_OF_NEIGHBOURS = 12, 3, 4


class BranchAndBound:
    """A problem with whole positions, for which `trackable` holds."""

    def __init__(self, relaxed: TrackerModel) -> None:
        self._relaxed = relaxed

    def solve(self, batch: Batch) -> Solutions:
        goals, root = self._relaxed.run(batch)
        search = _Search(self._relaxed, goals, root)
        if batch.starts is not None:
            search.try_settings(np.arange(batch.count), self._relaxed.network.starts(batch.starts))
        cut_short = search.branch()
        search.try_others()
        search.take_steps()
        search.learn_from(root.neighbours)
        search.explore()
        found = self._relaxed.solutions(goals, search.best)
        found.cut_short[:] = cut_short & search.improvable()
        both = found.solved & (root.outcomes["status"] == Status.OPTIMAL)
        gain = search.best.outcomes["merit"][both] - root.outcomes["merit"][both]
        found.relaxation[both] = gain.clip(0.0) * search.worth[both]
        return found


class _Nodes(NamedTuple):
    """Ranges of positions whose relaxed optimum is not yet whole."""

    row: Ints
    lowest: Floats
    highest: Floats
    controls: Complexes
    score: Floats
    depth: Ints

    def take(self, chosen: Ints | Bools) -> _Nodes:
        return _Nodes._make(part[chosen] for part in self)


class _Search:
    def __init__(self, model: TrackerModel, goals: Goals, root: Run) -> None:
        self._network, self._goals, self._root = model.network, goals, root
        network, count = model.network, len(goals.goals)
        self.worth = goals.worth * network.circuit.scale
        self.best = root._replace(
            outcomes=root.outcomes.copy(),
            x=root.x.copy(),
            monitored=root.monitored.copy(),
            slopes=root.slopes.copy(),
        )
        failed = root.outcomes["status"] == Status.FAILED
        self.best.outcomes["status"] = np.where(failed, Status.FAILED, Status.INFEASIBLE)
        self.best.outcomes["merit"], self._score = np.inf, np.full(count, np.inf)
        stepped = network.grid.controls[network.stepped]
        self._lowest, self._highest = (
            (stepped[side] / network.sizes).round() for side in ("lower", "upper")
        )

    def branch(self) -> Bools:
        """Dive, and again from the most promising node. Returns where it was cut short."""
        rows, devices = np.arange(len(self._score)), len(self._lowest)
        budget = np.where(self._goals.goals["explore"], 20 + 6 * devices, devices)
        if (self._highest - self._lowest + 1.0).prod() <= _FEW_SETTINGS:
            budget[:] = _FEW_SETTINGS
        lowest, highest = (np.tile(side, (len(rows), 1)) for side in (self._lowest, self._highest))
        nodes = self._open(rows, lowest, highest, self._root, np.zeros_like(rows))
        lost = np.zeros(len(rows), dtype=bool)
        newest = len(nodes.row)
        while True:
            raise_if_stopped()
            fresh = np.arange(len(nodes.row)) >= len(nodes.row) - newest
            alive = nodes.score < self._threshold(nodes.row)
            nodes, fresh = nodes.take(alive), fresh[alive]
            # Without any answer yet, go deep and be more patient.
            hopeful = np.isinf(self._score)
            order = np.lexsort((nodes.score, -nodes.depth * hopeful[nodes.row], ~fresh, nodes.row))
            chosen = order[np.unique(nodes.row[order], return_index=True)[1]]
            chosen = chosen[(budget + (6 + 3 * devices) * hopeful)[nodes.row[chosen]] > 0]
            if not len(chosen):
                return lost | np.isin(rows, nodes.row)
            budget[nodes.row[chosen]] -= 1
            children, failed = self._split(nodes.take(chosen))
            lost[failed] = True
            rest = nodes.take(~np.isin(np.arange(len(nodes.row)), chosen))
            nodes = _Nodes._make(map(np.concatenate, zip(rest, children, strict=True)))
            newest = len(children.row)

    def _split(self, parents: _Nodes) -> tuple[_Nodes, Ints]:
        """Round the position that is furthest from whole both ways. Also returns failed rows."""
        network, at = self._network, np.arange(len(parents.row))
        positions = network.positions(parents.controls)
        fraction = np.abs(positions - positions.round())
        device = (network.sizes * fraction * (fraction > _WHOLE)).argmax(axis=1)
        both = parents.take(np.concatenate([at, at]))
        both.highest[at, device] = np.floor(positions[at, device])
        both.lowest[at + len(at), device] = np.ceil(positions[at, device])
        run = self._solve(both.row, both.lowest, both.highest, both.controls)
        failed = both.row[run.outcomes["status"] == Status.FAILED]
        return self._open(both.row, both.lowest, both.highest, run, both.depth + 1), failed

    def _open(self, rows: Ints, lowest: Floats, highest: Floats, run: Run, depth: Ints) -> _Nodes:
        """Keep the whole answers of a run, and return the others as nodes."""
        score, positions = self._scores(rows, run), self._network.positions(run.x)
        whole = (np.abs(positions - positions.round()) <= _WHOLE).all(axis=1)
        self._keep(rows, run, np.where(whole, score, np.inf))
        controls = run.x[:, self._network.circuit.size :]
        return _Nodes(rows, lowest, highest, controls, score, depth).take(~whole & (score < np.inf))

    def improvable(self) -> Bools:
        """Where the relaxed optimum leaves room for a better answer."""
        rows = np.arange(len(self._score))
        failed = self._root.outcomes["status"] == Status.FAILED
        return np.asarray(failed | (self._scores(rows, self._root) < self._threshold(rows)))

    def try_others(self) -> None:
        """The tree prunes on local optima, which in a loop can be far from the best.

        So the present setting is always tried, and where the batch explores, all or some corners.
        """
        network, root = self._network, self._root
        rows = np.flatnonzero(root.outcomes["status"] == Status.OPTIMAL)
        present = network.positions(network.cold[None]).round()
        self.try_settings(rows, root.x[rows], present.repeat(len(rows), axis=0))
        if (self._highest - self._lowest + 1.0).prod() <= _ALL_TRIED:
            ranges = map(np.arange, self._lowest, self._highest + 1.0)
            settings = np.array(list(itertools.product(*ranges)))
        else:
            high = np.random.default_rng(0).random((_CORNERS, len(self._lowest))) < 0.5
            settings = np.unique(np.where(high, self._highest, self._lowest), axis=0)
        rows = rows[self._goals.goals["explore"][rows]]
        each = rows.repeat(len(settings))
        self.try_settings(each, root.x[each], np.tile(settings, (len(rows), 1)))

    def take_steps(self) -> None:
        """Move single devices by one position, where their multipliers promise the most."""
        misled = self._score < self._scores(np.arange(len(self._score)), self._root) - 1e-6
        network = self._network
        rows = np.flatnonzero(np.isfinite(self._score) & (self.improvable() | misled))
        for _ in range(_ROUNDS_OF_STEPS):
            positions = network.positions(self.best.x[rows]).round()
            slopes = self.best.slopes[rows, network.stepped] * network.sizes
            moved = (positions + np.sign(slopes)).clip(self._lowest, self._highest)
            gain = np.abs(slopes) * (moved != positions)
            devices = np.argsort(-gain, axis=1, kind="stable")[:, :_STEPS_A_ROUND]
            at, rank = np.nonzero(np.take_along_axis(gain, devices, axis=1) > 1e-9)
            if not len(at):
                return
            settings, device = positions[at], devices[at, rank]
            settings[np.arange(len(at)), device] = moved[at, device]
            rows = self.try_settings(rows[at], self.best.x[rows[at]], settings)

    def learn_from(self, neighbours: Ints) -> None:
        """A relaxation on a poor local optimum misleads the search, but not all its neighbours'."""
        sources = neighbours.ravel()
        targets = np.repeat(np.arange(len(neighbours)), neighbours.shape[1])
        improved = np.isfinite(self._score)
        for _ in range(_ROUNDS_OF_NEIGHBOURS):
            positions = self._network.positions(self.best.x).round()
            differ = (positions[sources] != positions[targets]).any(axis=1) | np.isinf(
                self._score[targets]
            )
            possible = self._root.outcomes["status"][targets] != Status.INFEASIBLE
            tried = improved[sources] & differ & possible
            rows = self.try_settings(targets[tried], self.best.x[sources[tried]])
            improved = np.isin(np.arange(len(improved)), rows)

    def explore(self) -> None:
        """Look for better local optima at the chosen positions, where the batch asks for that."""
        rows = np.flatnonzero(self._goals.goals["explore"] & np.isfinite(self._score))
        self.try_settings(rows, self.best.x[rows], explore=True)

    def try_settings(
        self,
        rows: Ints,
        starts: Complexes,
        settings: Floats | None = None,
        *,
        explore: bool = False,
    ) -> Ints:
        """Solve at fixed positions, by default the starts' own. Returns the rows that improved."""
        if not len(rows):
            return rows
        settings = self._network.positions(starts).round() if settings is None else settings
        run = self._solve(rows, settings, settings, starts, explore=explore)
        return self._keep(rows, run, self._scores(rows, run))

    def _solve(
        self,
        rows: Ints,
        lowest: Floats,
        highest: Floats,
        starts: Complexes,
        *,
        explore: bool = False,
    ) -> Run:
        """`starts` is the end of x or all of it. The relaxed optimum gives the rest."""
        network, root, goals = self._network, self._root, self._goals.take(rows)
        goals.goals["explore"], goals.goals["warm"] = explore, False
        controls = np.tile(network.grid.controls, (len(rows), 1))
        controls["lower"][:, network.stepped] = lowest * network.sizes
        controls["upper"][:, network.stepped] = highest * network.sizes
        known = root.outcomes["status"][rows] == Status.OPTIMAL
        x = np.where(known[:, None], root.x[rows], network.cold)
        x[:, -starts.shape[1] :] = starts
        binding = root.monitored[rows], root.outcomes["rows"][rows] * known
        run = solve_goals(network, goals, x, controls=controls, binding=binding)
        np.add.at(self.best.outcomes["iterations"], rows, run.outcomes["iterations"])
        return run

    def _scores(self, rows: Ints, run: Run) -> Floats:
        """The merit, or a distance itself where that is the goal, since its square is too flat."""
        goals, score = self._goals.goals[rows], run.outcomes["merit"].copy()
        if goals["square"].all():
            score = np.abs(
                self._network.interface(run.x) + goals["weight"] / (2.0 * goals["square"])
            )
        return np.where(run.outcomes["status"] == Status.OPTIMAL, score, np.inf)

    def _threshold(self, rows: Ints) -> Floats:
        """What a node must beat to be worth splitting."""
        goals, best = self._goals.goals[rows], self._score[rows]
        share = np.where(goals["square"] > 0.0, 1e-2, np.where(goals["cost"] > 0.0, 1e-4, 0.0))
        least = np.where(share > 0.0, 5e-7, 2e-5)
        return np.asarray(best - least - share * np.abs(np.nan_to_num(best, posinf=0.0)))

    def _keep(self, rows: Ints, run: Run, score: Floats) -> Ints:
        order = np.argsort(score, kind="stable")
        first = order[np.unique(rows[order], return_index=True)[1]]
        first = first[score[first] < self._score[rows[first]] - 1e-9]
        at, best = rows[first], self.best
        self._score[at] = score[first]
        for name in ("status", "merit", "rows"):
            best.outcomes[name][at] = run.outcomes[name][first]
        best.x[at] = run.x[first]
        best.monitored[at] = run.monitored[first]
        best.slopes[at] = run.slopes[first]
        return np.asarray(at)
