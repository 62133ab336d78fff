"""Benders decomposition, for snapshots that only the P of some units couples.

The tracker solves each snapshot with those outputs held, and prices them. A linear program over
them alone then proposes better ones.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyflex._types import Complexes
from pyflex.engines.contract import Batch, Problem, Solutions, Status
from pyflex.engines.sequential.benders import Knowledge, Search
from pyflex.engines.sequential.flows import Layout
from pyflex.engines.sequential.linear import GrowingProgram
from pyflex.engines.sequential.master import Master
from pyflex.engines.sequential.subproblems import Requests, Subproblems, Tangents
from pyflex.engines.sequential.terms import Numbers, Terms
from pyflex.engines.tracker.network import TrackedNetwork
from pyflex.network import Network
from pyflex.system.iterations import begin_iteration

_LEAST_GAP = 3e-5  # about what the tracker's answers are good to
_REMEMBERED = 64  # objectives. More would start more solves from their cuts, and cost memory


def decomposable(problem: Problem) -> bool:
    """Whether interface power enters only the objective, and linearly."""
    coupling = {"unit_p", "variable"}
    rows = (term for row in problem.rows for term in row.body.terms)
    return (
        problem.integers == "fixed"
        and all(len(term.quantities) <= 1 for term in problem.objective.terms)
        and {q.kind for q in problem.quantities()} <= coupling | {"interface_p", "interface_q"}
        and all(q.kind in coupling for term in rows for q in term.quantities)
        and all(net.dispatchable for net in problem.snapshots)
        and len({tuple(unit.name for unit in net.dispatchable) for net in problem.snapshots}) == 1
    )


class DecomposedModel:
    """A problem for which `decomposable` holds. `Checked` fills in the objective."""

    def __init__(
        self, problem: Problem, prepare: Callable[[Network], TrackedNetwork], *, separable: bool
    ) -> None:
        self._problem, self._layout = problem, Layout(problem.snapshots, prepare)
        self._terms = Terms(problem, self._layout)
        named = {q.element for q in problem.quantities() if q.kind == "unit_p"}
        coupled = 2 * np.flatnonzero([u.name in named for u in problem.snapshots[0].dispatchable])
        self._columns = self._layout.first[:-1, None] + coupled
        self._subproblems = Subproblems(self._layout, coupled, separable=separable)
        self._scales = np.array([network.circuit.scale for network in self._layout.networks])
        self._known: dict[bytes, Knowledge] = {}  # by the snapshots' weights

    def solve(self, batch: Batch) -> Solutions:
        """All rows go in step, so that each call of the tracker serves many."""
        numbers = list(self._terms.numbers(batch))
        starts = [None] * batch.count if batch.starts is None else batch.starts
        searches = [self._search(*row, batch) for row in zip(numbers, starts, strict=True)]
        while going := [search for search in searches if not search.done]:
            begin_iteration()
            *arrays, answers = zip(*(search.requests() for search in going), strict=True)
            tangents = self._subproblems.solve(
                Requests._make([*map(np.concatenate, arrays), [a for own in answers for a in own]])
            )
            ends = np.cumsum([0, *map(len, answers)])
            for search, first, last in zip(going, ends[:-1], ends[1:], strict=True):
                search.step(Tangents._make(part[first:last] for part in tangents))
        found = Solutions.blank(self._problem, batch.count)
        for row, (search, own) in enumerate(zip(searches, numbers, strict=True)):
            found.iterations[row] = search.iterations
            if search.best is not None:
                found.status[row], found.tracked[row] = Status.OPTIMAL, True
                found.variables[row] = search.best.x[self._columns.size : -len(self._columns)]
                found.prices[row] = search.duals[: len(own.prices)] * own.prices
                known = search.best.known._replace(cuts=search.known.cuts)
                self._known[search.weights.tobytes()] = known
        self._known = dict(list(self._known.items())[-_REMEMBERED:])
        self._put_states([(search.best or search).known for search in searches], found)
        return found

    def _search(self, numbers: Numbers, start: Complexes | None, batch: Batch) -> Search:
        terms, cost = self._terms, numbers.hessian[[-1]].toarray()[0]
        weights = cost[terms.unknowns : -1].view(complex) * self._scales
        kept = np.append(self._columns, np.arange(terms.variables.start, terms.variables.stop))
        free = np.full(len(weights), np.inf)
        program = GrowingProgram(
            np.append(cost[kept], np.abs(weights)),
            np.append(terms.lower[kept], -free),
            np.append(terms.upper[kept], free),
        )
        fixed = numbers.rows[:, [-1]].toarray()[:, 0]
        program.add_rows(numbers.rows[:, kept], numbers.lower - fixed, numbers.upper - fixed)
        known = self._known.get(weights.tobytes()) or self._first_guess(weights, start)
        gap = max(batch.gap, _LEAST_GAP) * self._range(weights)
        return Search(Master(program, len(weights)), known, weights, gap, warm=batch.warm)

    def _first_guess(self, weights: Complexes, start: Complexes | None) -> Knowledge:
        """The start's controls, with the voltages and binding limits of the nearest objective."""
        controls = self._layout.start(start)

        def apart(other: bytes) -> float:
            return float(np.abs(np.angle(np.frombuffer(other, complex) * weights.conj())).sum())

        near = self._known[min(self._known, key=apart)].answers if self._known else None
        return Knowledge.blank(self._subproblems.starts(controls, near), controls[self._columns])

    def _range(self, weights: Complexes) -> float:
        """About how far the controls can move the objective."""
        controls, first = self._layout.controls, self._layout.first[:-1]
        widths = (controls["upper"] - controls["lower"]).reshape(-1, 2)
        # Whatever the units could do, limits keep the exchange to about the network's scale.
        p, q = np.add.reduceat(widths, first // 2).clip(1e-3, 2.0).T
        return float(np.abs(weights.real) @ p + np.abs(weights.imag) @ q)

    def _put_states(self, rows: list[Knowledge], found: Solutions) -> None:
        for network, snapshots, _ in self._layout.groups:
            x = np.array([known.answers[k].x for k in snapshots for known in rows])
            (states,) = network.states(x)
            for first, k in zip(range(0, len(x), len(rows)), snapshots, strict=True):
                found.states[k].put(slice(None), states.take(slice(first, first + len(rows))))
