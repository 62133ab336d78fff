"""The search for one site's capacity."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from pyflex.checks import report
from pyflex.engines.collapse import at_margin
from pyflex.engines.problem import Status
from pyflex.engines.trials import Aim, Trial
from pyflex.network import Configuration, Network, Unit
from pyflex.network.exchanges import members
from pyflex.network.values import BusName
from pyflex.studies.hosting.answers import Answer, Judge, Level, levels
from pyflex.studies.hosting.search import Effort, Search
from pyflex.studies.hosting.task import Wiring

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

    def __init__(self, wiring: Wiring, asked: tuple[int, ...], power_factor: float) -> None:
        from pyflex.engines.switched import SwitchedNetwork

        net, self._wiring, self._asked = wiring.net, wiring, asked
        self._budgets, self._repeats = wiring.exchanges.budgets(asked[-1]), len(net.buses) / 20.0
        taken = [device.name for device in (*net.units, *net.devices)]
        name = "site" + "+" * max(map(len, taken), default=0) * ("site" in taken)
        self._unit = functools.partial(
            Unit, name, p_mw=(0.0, math.inf), min_power_factor=power_factor
        )
        held = Configuration(failed=[unit.name for unit in net.dispatchable])
        self._nets = [held.apply(net.at(t)).with_interface(None) for t in range(len(net.periods))]
        self._aim = Aim((len(net.units),))
        # Always the same bus, so that no site's answer depends on which others were asked for.
        first = self._unit(site_buses(net)[-1])
        self._models = [
            SwitchedNetwork(each.add(first), wiring.switches, self._aim.counted)
            for each in self._nets
        ]
        for budget in self._budgets:
            if wiring.listed(budget, self._repeats) is None:
                break

    def solve(self, bus: BusName) -> list[dict[str, Any]]:
        """The search knows only the periods that have been the worst, and repeats if one joins."""
        place = int(np.flatnonzero(self._wiring.net.buses.index == bus)[0])
        judges = [
            Judge(
                net.add(self._unit(bus)),
                self._wiring,
                model.with_unit_at(self._aim.counted[0], place),
            )
            for net, model in zip(self._nets, self._models, strict=True)
        ]
        worst: list[int] = []
        confirm = functools.partial(self._confirm, judges, worst)
        self._trials(judges, worst, self._wiring.exchanges.start, judges[0].model.home)
        while True:
            known = list(worst)
            search = Search(
                self._wiring.exchanges,
                [judges[t].model for t in known],
                self._aim,
                _EFFORT,
                sources=[place],
            )
            found = list(
                levels(self._wiring, search, self._budgets, confirm, repeats=self._repeats)
            )
            if known == worst:
                break
        return [
            self._row(bus, k, [each for each in found if each.budget <= k][-1], judges)
            for k in self._asked
        ]

    def _trials(
        self, judges: list[Judge], worst: list[int], operated: int, start: Trial
    ) -> list[Trial]:
        """In every period. The worst one joins `worst`."""
        trials = [
            min(
                judge.model.solve(
                    self._aim, [members(operated)] * 2, [start, judge.model.home], explore=True
                ),
                key=lambda t: t[:2],
            )
            for judge in judges
        ]
        period = max(range(len(trials)), key=lambda t: trials[t][:2])
        worst += [period] * (period not in worst)
        return trials

    def _confirm(
        self, judges: list[Judge], worst: list[int], operated: int, start: Trial
    ) -> Answer | None:
        trials = self._trials(judges, worst, operated, start)
        if any(trial.status == Status.INFEASIBLE for trial in trials):
            return None
        answers = [
            judge.confirm(self._aim, operated, trial)
            for judge, trial in zip(judges, trials, strict=True)
        ]
        confirmed = [answer._replace(period=t) for t, answer in enumerate(answers) if answer]
        return (
            max(confirmed, key=lambda each: each.value) if len(confirmed) == len(judges) else None
        )

    def _row(self, bus: BusName, budget: int, level: Level, judges: list[Judge]) -> dict[str, Any]:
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
            output, check = state.unit_power[0, self._aim.counted[0]], judges[period].check
            row |= {"capacity_mw": output.real, "q_mvar": output.imag, "period": period}
            row["configuration"] = str(self._wiring.configuration(state.closed[0]))
            row["bottlenecks"] = report.binding_text(check, state, ("bus", "branch"))[0]
            if at_margin(check.net.arrays, state):
                row["bottlenecks"] = "; ".join(filter(None, [COLLAPSE, row["bottlenecks"]]))
            row["status"] = level.status()
        return row | {
            "exhaustive": exhaustive,
            "solved": level.solved,
            "unsettled": level.unsettled,
        }
