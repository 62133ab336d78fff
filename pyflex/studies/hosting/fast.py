"""The fast route for the units of one network in one period."""

from __future__ import annotations

import functools
from collections.abc import Mapping

from pyflex.engines.problem import Status
from pyflex.engines.settings import Settings
from pyflex.engines.trials import Aim, Trial
from pyflex.errors import InfeasibleError, PyflexError
from pyflex.network import Network
from pyflex.runs.progress import progress_bar
from pyflex.studies.diagnosis import explain_failure
from pyflex.studies.hosting.answers import Judge, Level, levels
from pyflex.studies.hosting.search import Effort, Search
from pyflex.studies.hosting.task import Wiring
from pyflex.studies.scope import Scope

_EFFORT = Effort(beam=24, rounds=10, finalists=24)


class FastRoute:
    """After `run`, `search` holds every configuration that was tried."""

    search: Search

    def __init__(self, net: Network, wiring: Wiring, aim: Aim, workers: int) -> None:
        from pyflex.engines.switched import SwitchedNetwork

        self._net, self._wiring, self._workers = net, wiring, workers
        # The tracker minimises import plus output, which is the losses if no load feels voltage.
        bus, (lower, upper) = net.arrays.bus, net.arrays.unit.box()
        elastic = bool(bus.load_exponents.any() or bus.shunt.real.any())
        rough = aim.losses and elastic and bool((lower < upper).any())
        model = SwitchedNetwork(
            net.with_load_model() if rough else net, wiring.switches, aim.counted
        )
        self._judge = Judge(net, wiring, model, rough=rough)

    def run(
        self,
        aim: Aim,
        budgets: range,
        progress: bool | None,
        hints: Mapping[int, Trial] | None = None,
    ) -> list[Level]:
        judge, sources = self._judge, self._net.arrays.unit.bus.tolist()
        self.search = Search(
            self._wiring.exchanges,
            [judge.model],
            aim,
            _EFFORT,
            sources=sources,
            hints=hints,
            workers=self._workers,
        )
        confirm, found = functools.partial(judge.confirm, aim), []
        repeats = max(1.0, len(sources) / 2.0)
        with progress_bar("Searching configurations", len(budgets), progress) as advance:
            for level in levels(
                self._wiring, self.search, budgets, confirm, repeats=repeats, rough=judge.rough
            ):
                found.append(level)
                advance(1)
        if found[-1].answer is None:
            best = self.search.ranked()[0]
            doubted = self.search.trials[best]._replace(status=Status.FAILED)
            found[-1] = found[-1]._replace(answer=confirm(best, doubted))
        return found

    def failure(self, level: Level) -> PyflexError:
        """Why nothing is feasible, as seen in the configuration that comes closest."""
        nearest = self._wiring.configuration(self._wiring.closed(self.search.ranked()[0]))
        error = explain_failure(nearest.apply(self._net), Settings(integers="fixed"), Scope())
        if not isinstance(error, InfeasibleError):
            return error
        every = self._wiring.exchanges.budgets(None)[-1]
        more = " More operations may help." * (level.budget < every)
        where = f"With '{nearest}'" if nearest.operations else "As the switches stand"
        return InfeasibleError(
            f"No configuration was found that keeps the limits ({level.proof()}).{more} {where}: "
            f"{error}",
            error.violations,
        )
