"""One path of dispatches through the day, within ramps and stored energy.

The problem is continuous. Where its answer has a tap between two positions, or a battery that
charges and discharges at once, those choices are rounded and it is solved again.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from pyflex._types import Bools, Complexes, Floats
from pyflex.engines.contract import (
    Batch,
    Expression,
    Problem,
    Solutions,
    parameter,
    quantity,
    total,
)
from pyflex.engines.engine import Engine
from pyflex.network import Storage
from pyflex.studies.day.couplings import Moves, limit_energy, limit_ramps
from pyflex.studies.day.horizon import Builder, Horizon, values_of
from pyflex.studies.day.rounding import charging_periods


class _Battery(NamedTuple):
    storage: Storage
    key: str
    charge: list[Expression]
    discharge: list[Expression]
    rows: list[int]  # that split its output


class Paths:
    """`coupled=False` leaves out ramps and stored energy. `pattern` fixes storage outputs."""

    def __init__(
        self,
        horizon: Horizon,
        engine: Engine,
        *,
        coupled: bool = True,
        pattern: Mapping[str, Floats] | None = None,
    ) -> None:
        self.horizon, self.engine, self.builder = horizon, engine, Builder(horizon)
        self._batteries: list[_Battery] = []
        for s in range(len(horizon.scenarios)) if coupled else ():
            for name in horizon.ramps:
                path = self._outputs(name, s)
                limit_ramps(self.builder, name, path, path)
            for storage in horizon.net.storage:
                if pattern is None:
                    self._batteries.append(self._add_battery(storage, s))
                    continue
                for output, fixed in zip(
                    self._outputs(storage.name, s), pattern[storage.name], strict=True
                ):
                    self.builder.require(output, fixed, fixed)
        self.moves = Moves(self.builder)
        self.builder.hold_across_scenarios()

    def _outputs(self, name: str, scenario: int) -> list[Expression]:
        return [
            quantity("unit_p", name, self.builder.place(t, scenario))
            for t in range(self.horizon.periods)
        ]

    def _add_battery(self, storage: Storage, scenario: int) -> _Battery:
        builder, most = self.builder, storage.power_mw
        battery = _Battery(storage, str(len(self._batteries)), [], [], [])
        for t, output in enumerate(self._outputs(storage.name, scenario)):
            charge, discharge = builder.variable(0.0), builder.variable(0.0)
            battery.charge.append(charge)
            battery.discharge.append(discharge)
            battery.rows.append(builder.require(output - discharge + charge, 0.0, 0.0))
            builder.require(charge + discharge, upper=most)
            builder.require(charge, upper=most * parameter(f"charges {battery.key} {t}"))
            builder.require(discharge, upper=most * parameter(f"discharges {battery.key} {t}"))
        pairs = zip(battery.charge, battery.discharge, strict=True)
        limit_energy(
            builder,
            storage,
            [out * (1.0 / storage.efficiency) - storage.efficiency * into for into, out in pairs],
        )
        return battery

    def throughput(self) -> Expression:
        """The energy into and out of all storage: Kryonidis et al. (17)."""
        return total(
            hours * (into + out)
            for battery in self._batteries
            for hours, into, out in zip(
                self.horizon.hours, battery.charge, battery.discharge, strict=True
            )
        )

    def solve(
        self,
        problem: Problem,
        values: Mapping[str, float],
        start: Complexes | None = None,
        *,
        warm: bool = False,
    ) -> Solutions:
        """One row, with whole positions and no battery both ways."""
        relaxed = self.relaxed(problem, values, start, warm=warm)
        if not relaxed.solved[0]:
            return relaxed
        answers = [
            self.at(problem, values, schedule, relaxed.controls[0], warm=warm)
            for schedule in self.moves.schedules(relaxed)
        ]
        return _best(answers) if answers else self._one_way(problem, values, relaxed)

    def relaxed(
        self,
        problem: Problem,
        values: Mapping[str, float],
        start: Complexes | None,
        *,
        warm: bool,
    ) -> Solutions:
        return self._once(
            problem, {**values, **self.moves.values(), **self._modes(None)}, start, warm
        )

    def at(
        self,
        problem: Problem,
        values: Mapping[str, float],
        schedule: Floats,
        start: Complexes,
        *,
        warm: bool,
    ) -> Solutions:
        """With the positions fixed at (periods, devices)."""
        own = {**values, **self.moves.values(schedule)}
        found = self._once(problem, own | self._modes(None), start, warm)
        found = self._one_way(problem, own, found) if found.solved[0] else found
        for states in found.states:
            states.positions[:] = states.positions.round() + 0.0
        return _best([found])

    def _once(
        self,
        problem: Problem,
        values: Mapping[str, float],
        start: Complexes | None,
        warm: bool = False,
    ) -> Solutions:
        columns = {name: np.array([value]) for name, value in values.items()}
        starts = None if start is None else start[None]
        return self.engine.solve(problem, Batch(1, columns, starts, warm=warm))

    def _one_way(
        self, problem: Problem, values: Mapping[str, float], relaxed: Solutions
    ) -> Solutions:
        answers: list[Solutions] = []
        tried: list[dict[str, float]] = []
        for rank, choice in enumerate(self._choices(relaxed)):
            last_resort = rank == 2 and any(found.solved[0] for found in answers)
            if not last_resort and (modes := self._modes(choice)) not in tried:
                tried.append(modes)
                answers.append(self._once(problem, {**values, **modes}, relaxed.controls[0]))
        return _best(answers) if answers else relaxed

    def _choices(self, relaxed: Solutions) -> Iterator[list[Bools]]:
        """When each battery charges, if any does both: the boldest choice first."""
        splits = [
            [values_of(side, relaxed.variables[0]) for side in battery[2:4]]
            for battery in self._batteries
        ]
        wasted = [
            np.minimum(*split) * (1.0 - b.storage.efficiency) > 1e-7 * self.horizon.scale
            for b, split in zip(self._batteries, splits, strict=True)
        ]
        if not any(map(np.any, wasted)):
            return
        net = [out - into for into, out in splits]
        for free in ([np.ones_like(own) for own in wasted], wasted):
            yield [
                charging_periods(
                    b.storage,
                    self.horizon.hours,
                    -np.nan_to_num(relaxed.prices[0, b.rows]),
                    np.where(loose, 0.0, output),
                )
                if own.any()
                else output < 0.0
                for b, output, own, loose in zip(self._batteries, net, wasted, free, strict=True)
            ]
        yield [output < 0.0 for output in net]

    def _modes(self, charging: list[Bools] | None) -> dict[str, float]:
        values = {}
        for k, battery in enumerate(self._batteries):
            for t in range(self.horizon.periods):
                values[f"charges {battery.key} {t}"] = (
                    1.0 if charging is None else float(charging[k][t])
                )
                values[f"discharges {battery.key} {t}"] = (
                    1.0 if charging is None else 1.0 - charging[k][t]
                )
        return values


def _best(answers: list[Solutions]) -> Solutions:
    """Of some roundings, which need not include the best there is."""
    best = min(
        answers, key=lambda found: (found.status[0], found.objective[0] if found.solved[0] else 0.0)
    )
    best.cut_short[:] = True
    return best
