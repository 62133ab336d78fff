"""The search over configurations, for the units of one network in one period."""

from __future__ import annotations

import functools
from collections.abc import Mapping

from pyflex.engines.contract import Settings, Status
from pyflex.engines.contract.screening import Trial
from pyflex.engines.engine import Engine
from pyflex.errors import InfeasibleError, PyflexError
from pyflex.network import Network
from pyflex.runs.progress import progress_bar
from pyflex.studies.common.diagnosis import explain_failure
from pyflex.studies.common.topologies import Topologies
from pyflex.studies.hosting.budgets import BudgetResult, by_budget, confirmed
from pyflex.studies.hosting.objective import Objective
from pyflex.studies.hosting.search import Effort, Search
from pyflex.studies.hosting.switches import Switches

# Wider than for a site, since one answer can afford what each of a thousand cannot.
_EFFORT = Effort(beam=24, rounds=10, finalists=24)


class Screening:
    """After `run`, `search` holds every configuration that was tried."""

    search: Search

    def __init__(self, net: Network, operable: Switches, goal: Objective, workers: int) -> None:
        self._net, self._switches, self._workers = net, operable, workers
        self._screen = Engine(Settings()).screen(goal.problem(net, operable.switching()))

    def run(
        self,
        goal: Objective,
        budgets: range,
        progress: bool | None,
        hints: Mapping[int, Trial] | None = None,
    ) -> list[BudgetResult]:
        screen = self._screen.like(goal.problem(self._net, self._switches.switching()))
        sources, found = self._net.arrays.unit.bus.tolist(), []
        self.search = Search(
            self._switches.exchanges,
            [screen],
            goal,
            _EFFORT,
            sources=sources,
            hints=hints,
            workers=self._workers,
        )
        confirm = functools.partial(confirmed, screen, goal)
        repeats = max(1.0, len(sources) / 2.0)
        with progress_bar("Searching configurations", len(budgets), progress) as advance:
            for level in by_budget(
                self._switches,
                self.search,
                budgets,
                confirm,
                repeats=repeats,
                approximate=screen.approximate,
            ):
                found.append(level)
                advance(1)
        if found[-1].answer is None:
            best = self.search.ranked()[0]
            doubted = self.search.trials[best]._replace(status=Status.FAILED)
            found[-1] = found[-1]._replace(answer=confirm(best, doubted))
        return found

    def failure(self, level: BudgetResult) -> PyflexError:
        """Why nothing is feasible, as seen in the configuration that comes closest."""
        nearest = self._switches.configuration(self._switches.closed(self.search.ranked()[0]))
        error = explain_failure(nearest.apply(self._net), Settings(integers="fixed"), Topologies())
        if not isinstance(error, InfeasibleError):
            return error
        every = self._switches.exchanges.budgets(None)[-1]
        more = " More operations may help." * (level.budget < every)
        where = f"With '{nearest}'" if nearest.operations else "As the switches stand"
        return InfeasibleError(
            f"No configuration was found that keeps the limits ({level.proof()}).{more} {where}: "
            f"{error}",
            error.violations,
        )
