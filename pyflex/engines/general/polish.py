"""A second opinion from Ipopt on what a global solver reports."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np

from pyflex.checks.switching import allowed_configurations
from pyflex.engines.contract import Batch, Problem, Solutions, Status
from pyflex.engines.contract.problem import Model
from pyflex.network import Network
from pyflex.network.state import States


class Polished:
    """Global solvers work to looser tolerances than the check, and rounding can mislead them.

    A point that the check rejected is solved again with its integers fixed. A continuous problem
    that was called infeasible is tried once more, and a checked point overrules that verdict.
    """

    def __init__(self, model: Model, problem: Problem, local: Callable[[Problem], Model]) -> None:
        self._model, self._problem, self._local = model, problem, local

    def solve(self, batch: Batch) -> Solutions:
        found = self._model.solve(batch)
        for row in np.flatnonzero(~found.solved):
            rows = np.array([row])
            first, one = found.take(rows), batch.take(rows)
            if first.status[0] == Status.INFEASIBLE:
                problem, one = self._problem, one._replace(starts=None)
            elif np.isfinite(first.objective[0]) and self._allowed(first):
                problem, one = self._with_integers_of(first), one._replace(starts=first.controls)
            else:
                continue
            if not problem.has_integers() and (second := self._local(problem).solve(one)).solved[0]:
                second.bound[:] = np.minimum(first.bound, second.objective)
                second.stopped[:] |= first.stopped
                second.suboptimal[:] = first.suboptimal
                found.put(rows, second)
        return found

    def _allowed(self, found: Solutions) -> bool:
        net, switching = self._problem.snapshots[0], self._problem.switching
        return switching is None or bool(
            allowed_configurations(net, found.states[0].closed, *switching)[0]
        )

    def _with_integers_of(self, found: Solutions) -> Problem:
        problem = self._problem

        def settled(net: Network, states: States) -> Network:
            labels, closed = net.branches.index, states.closed[0]
            net = net.switched(open=labels[~closed], close=labels[closed])
            names = (device.name for device in net.stepped)
            whole = problem.integers == "whole"
            return (
                net.with_positions(dict(zip(names, states.positions[0], strict=True)))
                if whole
                else net
            )

        snapshots = tuple(map(settled, problem.snapshots, found.states))
        integers = "fixed" if problem.integers == "whole" else problem.integers
        return dataclasses.replace(problem, snapshots=snapshots, integers=integers, switching=None)
