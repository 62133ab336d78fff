"""The tracker behind the problem contract."""

from __future__ import annotations

import numpy as np

from pyflex._types import Complexes, Ints
from pyflex.engines.contract import Batch, Problem, Solutions, Status
from pyflex.engines.contract.starts import nearest_settings
from pyflex.engines.tracker.goals import Goals, bounded_unit, marshal_controls, marshal_goals
from pyflex.engines.tracker.kernels import layout
from pyflex.engines.tracker.kernels.jit import Records, compilation_notice
from pyflex.engines.tracker.kernels.layout import Operations, Run, Work
from pyflex.engines.tracker.kernels.run import track
from pyflex.engines.tracker.network import TrackedNetwork
from pyflex.system.interruption import raise_if_stopped

_WORK_AT_ONCE = 500_000  # iterations times unknowns: under a second, since Ctrl-C has to wait
_PATIENCE = 5  # more saves time where there are no rival optima, and finds small ones later


def solve_goals(
    network: TrackedNetwork,
    goals: Goals,
    starts: Complexes,
    neighbours: Ints | None = None,
    controls: Records | None = None,
    binding: tuple[Records, Ints] | None = None,
    operations: Operations | None = None,
    work: Work | None = None,
) -> Run:
    """Run the kernels. `layout.Run` says what the arguments mean.

    `binding` gives each start the rows that it should monitor from the outset, and their number.
    A caller with many small batches can lend the same `work` to each.
    """
    work, count = work or network.workspace(), len(goals.goals)
    outcomes = np.zeros(count, dtype=layout.OUTCOME)
    outcomes["status"], outcomes["merit"] = Status.FAILED, np.inf
    monitored = np.empty((count, len(work.point.monitored)), dtype=layout.MONITORED)
    if binding is not None:
        monitored[:], outcomes["rows"] = binding
    if operations is None:
        none = np.empty((count, 0), dtype=np.int64)
        operations = Operations(none, np.zeros(1, dtype=np.int64), np.empty(0, dtype=layout.PATCH))
    else:
        grid = work.grid._replace(limits=work.grid.limits.copy(), terms=work.grid.terms.copy())
        matrix = work.matrix._replace(entries=work.matrix.entries.copy())
        work = work._replace(grid=grid, matrix=matrix)
    run = Run(
        goals=goals.goals,
        bands=goals.bands,
        controls=np.empty((0, 0), dtype=layout.CONTROL) if controls is None else controls,
        operations=operations,
        starts=starts,
        corners=network.corners,
        neighbours=np.empty((count, 0), dtype=np.int64) if neighbours is None else neighbours,
        cold=network.cold,
        outcomes=outcomes,
        x=np.zeros((count, len(network.cold)), dtype=complex),
        monitored=monitored,
        slopes=np.zeros((count, len(network.grid.controls))),
        queue=np.empty(count, dtype=np.int64),
        progress=np.zeros(1, dtype=layout.PROGRESS),
    )
    # Goals that all explore are too far apart for one to speak for the next.
    run.progress["patience"] = _PATIENCE * (2 * goals.goals["explore"].sum() < count)
    with compilation_notice():
        while True:
            run.progress["allowance"] = _WORK_AT_ONCE // len(network.cold) + 1
            if track(work, run):
                break
            raise_if_stopped()
    return run


class TrackerModel:
    """A problem for which `trackable` holds. `Checked` fills in the objective."""

    def __init__(self, problem: Problem, network: TrackedNetwork) -> None:
        self.problem, self.network = problem, network

    def solve(self, batch: Batch) -> Solutions:
        return self.solutions(*self.run(batch))

    def run(self, batch: Batch) -> tuple[Goals, Run]:
        network = self.network
        goals = marshal_goals(self.problem, batch, network.circuit.scale, network.prices)
        given = np.empty((0, 0), complex) if batch.starts is None else batch.starts
        controls = marshal_controls(
            self.problem, batch, network.grid.controls, network.circuit.scale
        )
        return goals, solve_goals(
            network, goals, network.starts(given), nearest_settings(batch), controls
        )

    def solutions(self, goals: Goals, run: Run) -> Solutions:
        status, rows = run.outcomes["status"], self.problem.constraints
        bands = np.flatnonzero([not bounded_unit(row) for row in rows])
        found = Solutions.blank(self.problem, len(status), self.network.states(run.x))
        found.status[:], found.iterations[:] = status, run.outcomes["iterations"]
        found.tracked[:] = status != Status.FAILED
        solved = found.solved
        factors = goals.worth[solved, None] / goals.lengths[solved]
        prices = -run.monitored["price"][solved, : layout.BANDS] * factors
        found.prices[np.ix_(solved, bands)] = prices[:, : len(bands)]
        return found
