"""The search for one site's capacity."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from pyflex.checks import report
from pyflex.engines.contract import Problem, Settings, Status
from pyflex.engines.contract.screening import Screen, Trial
from pyflex.engines.engine import Engine
from pyflex.engines.power_flow.collapse import at_margin
from pyflex.network import Configuration, Network, Unit
from pyflex.network.exchanges import members
from pyflex.network.values import BusName
from pyflex.studies.hosting.budgets import Answer, BudgetResult, by_budget, confirmed
from pyflex.studies.hosting.objective import Objective
from pyflex.studies.hosting.search import Effort, Search
from pyflex.studies.hosting.switches import Switches

# Narrow, since it is spent on every site, and only exchanges near one generator matter.
_EFFORT = Effort(beam=6, rounds=3, finalists=3)
COLLAPSE = "voltage collapse"


def site_buses(net: Network) -> list[BusName]:
    buses = net.buses
    return list(buses.index[~buses["reference"] & ~buses["internal"]].tolist())


def pending_row(bus: BusName, budget: int) -> dict[str, Any]:
    return {
        "bus": bus,
        "max_switch_changes": budget,
        "capacity_mw": math.nan,
        "q_mvar": math.nan,
        "period": -1,
        "configuration": "",
        "bottlenecks": "",
        "status": "pending",
        "exhaustive": False,
        "solved": 0,
        "unsettled": 0,
    }


class Sites:
    """What all sites share: each period is prepared once, and the generator is moved about."""

    def __init__(self, operable: Switches, asked: tuple[int, ...], power_factor: float) -> None:

        net, self._switches, self._asked = operable.net, operable, asked
        self._budgets, self._repeats = operable.exchanges.budgets(asked[-1]), len(net.buses) / 20.0
        taken = [device.name for device in (*net.units, *net.devices)]
        name = "site" + "+" * max(map(len, taken), default=0) * ("site" in taken)
        self._unit = functools.partial(
            Unit, name, p_mw=(0.0, math.inf), min_power_factor=power_factor
        )
        held = Configuration(failed=[unit.name for unit in net.dispatchable])
        self._nets = [held.apply(net.at(t)).with_interface(None) for t in range(len(net.periods))]
        self._goal = Objective((len(net.units),))
        # Always the same bus, so that no site's answer depends on which others were asked for.
        first = site_buses(net)[-1]
        self._screens = [Engine(Settings()).screen(self._problem(net, first)) for net in self._nets]
        for budget in self._budgets:
            if operable.listed(budget, self._repeats) is None:
                break

    def _problem(self, net: Network, bus: BusName) -> Problem:
        return self._goal.problem(net.add(self._unit(bus)), self._switches.switching())

    def solve(self, bus: BusName) -> list[dict[str, Any]]:
        """The search knows only the periods that have been the worst, and repeats if one joins."""
        place = int(np.flatnonzero(self._switches.net.buses.index == bus)[0])
        screens = [
            screen.like(self._problem(net, bus))
            for net, screen in zip(self._nets, self._screens, strict=True)
        ]
        worst: list[int] = []
        confirm = functools.partial(self._confirm, screens, worst)
        self._trials(screens, worst, self._switches.exchanges.start, screens[0].at_set_points)
        while True:
            known = list(worst)
            search = Search(
                self._switches.exchanges,
                [screens[t] for t in known],
                self._goal,
                _EFFORT,
                sources=[place],
            )
            found = list(
                by_budget(self._switches, search, self._budgets, confirm, repeats=self._repeats)
            )
            if known == worst:
                break
        return [
            self._row(bus, k, [each for each in found if each.budget <= k][-1], screens)
            for k in self._asked
        ]

    def _trials(
        self, screens: list[Screen], worst: list[int], operated: int, start: Trial
    ) -> list[Trial]:
        """In every period. The worst one joins `worst`."""
        trials = [
            min(
                screen.rank([members(operated)] * 2, [start, screen.at_set_points], explore=True),
                key=lambda t: t[:2],
            )
            for screen in screens
        ]
        period = max(range(len(trials)), key=lambda t: trials[t][:2])
        worst += [period] * (period not in worst)
        return trials

    def _confirm(
        self, screens: list[Screen], worst: list[int], operated: int, start: Trial
    ) -> Answer | None:
        trials = self._trials(screens, worst, operated, start)
        if any(trial.status == Status.INFEASIBLE for trial in trials):
            return None
        answers = [
            confirmed(screen, self._goal, operated, trial)
            for screen, trial in zip(screens, trials, strict=True)
        ]
        found = [answer._replace(period=t) for t, answer in enumerate(answers) if answer]
        return max(found, key=lambda each: each.value) if len(found) == len(screens) else None

    def _row(
        self, bus: BusName, budget: int, level: BudgetResult, screens: list[Screen]
    ) -> dict[str, Any]:
        exhaustive = level.complete == level.budget
        row = pending_row(bus, budget)
        row["status"] = (
            "failed"
            if level.unsettled == level.solved
            else "infeasible"
            if exhaustive
            else "unreached"
        )
        if level.answer is not None:
            _, state, period = level.answer
            output, check = state.unit_power[0, self._goal.counted[0]], screens[period].check
            row |= {"capacity_mw": output.real, "q_mvar": output.imag, "period": period}
            row["configuration"] = str(self._switches.configuration(state.closed[0]))
            row["bottlenecks"] = report.binding_text(check, state, ("bus", "branch"))[0]
            if at_margin(check.net.arrays, state):
                row["bottlenecks"] = "; ".join(filter(None, [COLLAPSE, row["bottlenecks"]]))
            row["status"] = level.status()
        return row | {
            "exhaustive": exhaustive,
            "solved": level.solved,
            "unsettled": level.unsettled,
        }
