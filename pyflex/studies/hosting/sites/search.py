"""The search for one site's capacity."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from pyflex.checks import report
from pyflex.engines.contract import Problem, Settings, Status, Switching
from pyflex.engines.contract.screening import Screen, Trial
from pyflex.engines.engine import Engine
from pyflex.network import Configuration, Network, Unit
from pyflex.network.exchanges import members
from pyflex.network.scale import paths_to_grid
from pyflex.network.values import BusName
from pyflex.studies.hosting.budgets import Answer, BudgetResult, by_budget, confirmed
from pyflex.studies.hosting.objective import Objective
from pyflex.studies.hosting.search import Effort, Search
from pyflex.studies.hosting.switches import Switches

# Narrow, since it is spent on every site, and only exchanges near one generator matter.
_EFFORT = Effort(beam=6, rounds=3, finalists=3)
# Voltage rises with a site's output, and falls again only far out, where rival optima lie. Ratings
# that allow less than this drop in p.u. on the way to a site keep it short of there, so that one
# solve will do. A higher value spares more sites a search that takes ten.
_SHORT_PU = 0.5
COLLAPSE, UNLIMITED = "voltage collapse", "unlimited"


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
        self._goal, self._buses = Objective((len(net.units),)), net.bus_index
        with np.errstate(invalid="ignore"):  # NaN on a path without impedance and ratings
            self._drops = paths_to_grid(net.arrays).prod(axis=0)
        # Switching may feed a site through any other bus.
        self._effort = _EFFORT._replace(rivals=bool((self._drops >= _SHORT_PU).any()))
        self._fixed = self._budgets[-1] == 0
        self._switching = Switching((), True, None) if self._fixed else operable.switching()
        # Always the same bus, so that no site's answer depends on which others were asked for.
        first = site_buses(net)[-1]
        self._screens = [Engine(Settings()).screen(self._problem(net, first)) for net in self._nets]
        for budget in self._budgets:
            if operable.listed(budget, self._repeats) is None:
                break

    def _problem(self, net: Network, bus: BusName) -> Problem:
        return self._goal.problem(net.add(self._unit(bus)), self._switching)

    def solve(self, bus: BusName) -> list[dict[str, Any]]:
        place = self._buses.get_loc(bus)
        if math.isnan(self._drops[place]):  # it is as good as a reference bus
            return [
                pending_row(bus, k) | {"status": UNLIMITED, "exhaustive": True} for k in self._asked
            ]
        screens = [
            screen.like(self._problem(net, bus))
            for net, screen in zip(self._nets, self._screens, strict=True)
        ]
        direct = (
            self._solve_once(screens) if self._fixed and self._drops[place] < _SHORT_PU else None
        )
        found = [direct] if direct else self._search(screens, place)
        return [
            self._row(bus, k, [each for each in found if each.budget <= k][-1], screens)
            for k in self._asked
        ]

    def _solve_once(self, screens: list[Screen]) -> BudgetResult | None:
        """As the switches stand, for a site without rival optima. None calls for a search."""
        answers = []
        for period, screen in enumerate(screens):
            (trial,) = screen.rank([()], [screen.at_set_points], explore=False)
            if trial.status == Status.INFEASIBLE:
                (trial,) = self._trials([screen], [], 0, trial)
            if trial.status == Status.INFEASIBLE:
                return BudgetResult(0, None, 0, 1, 0)
            if trial.status == Status.FAILED or not (
                answer := confirmed(screen, self._goal, 0, trial)
            ):
                return None
            answers.append(answer._replace(period=period))
        return BudgetResult(0, max(answers, key=lambda each: each.value), 0, 1, 0)

    def _search(self, screens: list[Screen], place: int) -> list[BudgetResult]:
        """It knows only the periods that have been the worst, and repeats if one joins."""
        worst: list[int] = []
        confirm = functools.partial(self._confirm, screens, worst)
        self._trials(screens, worst, self._switches.exchanges.start, screens[0].at_set_points)
        while True:
            known = list(worst)
            search = Search(
                self._switches.exchanges,
                [screens[t] for t in known],
                self._goal,
                self._effort,
                sources=[place],
            )
            found = list(
                by_budget(self._switches, search, self._budgets, confirm, repeats=self._repeats)
            )
            if known == worst:
                return found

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
            if screens[period].at_margin(state):
                row["bottlenecks"] = "; ".join(filter(None, [COLLAPSE, row["bottlenecks"]]))
            row["status"] = level.status()
        return row | {
            "exhaustive": exhaustive,
            "solved": level.solved,
            "unsettled": level.unsettled,
        }
