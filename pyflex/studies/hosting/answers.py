"""The fast route: the search's best for each budget, confirmed on the real network."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pyflex.checks import Check, report
from pyflex.checks.switching import allowed_configurations
from pyflex.engines.collapse import can_be_held
from pyflex.engines.engine import Engine
from pyflex.engines.newton import solve_states
from pyflex.engines.problem import Batch, Status
from pyflex.engines.settings import Settings
from pyflex.engines.trials import Aim, Trial
from pyflex.network import Network
from pyflex.network.exchanges import members
from pyflex.network.state import States
from pyflex.studies.hosting.search import Search
from pyflex.studies.hosting.task import Wiring, as_problem

if TYPE_CHECKING:
    from pyflex.engines.switched import SwitchedNetwork

_CANDIDATES = 5
_WIDER_MARGINS = (0.65, 0.75, 0.85, 0.93)
_WORTH_SWITCHING = 1e-5  # the share that more operations must gain
_IDLE = 6  # so many more operations without any gain end a pruned search


class Answer(NamedTuple):
    """It has passed the independent check, unless an approximate formulation gave it."""

    value: float  # in MW, and lower is better
    state: States
    period: int = 0


class Level(NamedTuple):
    budget: int
    answer: Answer | None
    complete: int | None  # the largest budget whose configurations were all solved
    solved: int
    unsettled: int

    def status(self, *, controls: bool = True) -> str:
        """Without controls, no verdict means no power flow, which hides nothing."""
        whole = self.complete == self.budget and not (controls and self.unsettled)
        return "optimal" if whole else "feasible"

    def proof(self) -> str:
        if self.complete == self.budget:
            among = (
                f"all {self.solved:,} configurations" if self.solved > 1 else "the configuration"
            )
            text = (
                f"exhaustive: a local optimum was sought for {among} within {self.budget} "
                "operations"
            )
        else:
            text = (
                f"heuristic: a pruned search of branch exchanges solved {self.solved:,} "
                "configurations"
            )
            text += f", with all within {self.complete} operations" if self.complete else ""
        if self.unsettled:
            text += f", but {self.unsettled:,} gave no verdict from any start"
        return text


def value_of(check: Check, aim: Aim, state: States) -> float:
    if aim.losses:
        return float(report.branch_table(check, state)["losses_mw"].sum())
    return -float(state.unit_power[0, list(aim.counted)].real.sum())


def series_losses(net: Network, state: States) -> float:
    """What a general solver's model counts, which leaves out the branches' shunts."""
    return float(abs(state.current[0]) ** 2 @ net.arrays.branch.impedance.real)


class Judge:
    """Turns the trials of one period into answers."""

    def __init__(
        self, net: Network, wiring: Wiring, model: SwitchedNetwork, *, rough: bool = False
    ) -> None:
        self.check, self.model, self.rough = Check(net), model, rough
        self._wiring = wiring

    def confirm(self, aim: Aim, operated: int, trial: Trial) -> Answer | None:
        """If the network would not settle in that state, keep further from collapse."""
        for margin in (aim.margin, *(() if aim.losses else _WIDER_MARGINS)):
            own = aim._replace(margin=margin)
            if own != aim:
                (trial,) = self.model.solve(
                    own, [members(operated)], [self.model.home], explore=False
                )
                if trial.status != Status.OPTIMAL:
                    continue
            state = self._state(own, operated, trial)
            if state is not None and can_be_held(self.check, state):
                return Answer(value_of(self.check, aim, state), state)
        return None

    def _state(self, aim: Aim, operated: int, trial: Trial) -> States | None:
        """What the check rejects, or the tracker did not settle, goes to Ipopt."""
        net, wiring = self.check.net, self._wiring
        closed = wiring.closed(operated)
        if not allowed_configurations(net, closed[None], wiring.labels, True, None)[0]:
            return None
        if trial.status == Status.OPTIMAL and not self.rough:
            state = self.model.state(aim, members(operated), trial)
            if not self.check.confirm(state, limits=False)[0]:  # a switch had no impedance
                state = solve_states(net.arrays, state.unit_power, state.positions, state.closed)
            generated = state.unit_power[0, list(aim.counted)].real.sum()
            if (
                self.check.confirm(state)[0]
                and generated >= aim.least_mw - self.check.tolerance_mva
            ):
                return state
        start = np.append(self.model.unit_power(trial), net.arrays.device.position).astype(complex)
        problem = as_problem(wiring.configuration(closed).apply(net), aim)
        batch = Batch(1, {}, start[None], explore=trial.status == Status.FAILED, gentle=True)
        found = Engine(Settings()).solve(problem, batch)
        return found.states[0] if found.solved[0] else None


def levels(
    wiring: Wiring,
    search: Search,
    budgets: range,
    confirm: Callable[[int, Trial], Answer | None],
    *,
    repeats: float = 1.0,
    rough: bool = False,
) -> Iterator[Level]:
    """No level depends on the later ones, so a larger budget never gives a worse answer.

    A `rough` search's values are only estimates, so several of its best are confirmed.
    """
    best: Answer | None = None
    complete, gained, seen = None, 0, set()
    for budget in budgets:
        listed = (
            wiring.listed(budget, repeats)
            if budget == budgets.start or complete == budget - 2
            else None
        )
        if listed is not None:
            search.solve_all(listed)
            complete = budget
        elif best is None or budget <= gained + _IDLE:
            search.advance(budget)
        for k in search.ranked()[:_CANDIDATES]:
            trial, needed = search.trials[k], _to_beat(best)
            hopeful = trial.status == Status.OPTIMAL and (rough or trial.value < needed)
            last_hope = trial.status == Status.FAILED and best is None
            if (hopeful or last_hope) and (k, trial.value) not in seen:
                seen.add((k, trial.value))
                if (answer := confirm(k, trial)) is not None and answer.value < needed:
                    best, gained = answer, budget
        yield Level(budget, best, complete, len(search.trials), search.unsettled())


def _to_beat(best: Answer | None) -> float:
    return math.inf if best is None else best.value - _WORTH_SWITCHING * abs(best.value) - 1e-9
