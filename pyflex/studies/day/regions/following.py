"""Delivers a path through guaranteed regions, each period without regard to any other."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pyflex.engines.engine import Engine
from pyflex.errors import ArgumentError, SolverError, listing
from pyflex.network import Network
from pyflex.network.configuration import BASE
from pyflex.network.state import stacked
from pyflex.studies.area.series import AreaSeries
from pyflex.studies.common.dispatches import read_dispatch
from pyflex.studies.day.horizon import read_settings, snapshot_of
from pyflex.studies.day.regions.delivery import Dispatcher, confined
from pyflex.studies.day.schedule.result import Schedule, schedule_result
from pyflex.studies.day.tables import misses, read_profile


class Follower:
    """It keeps what it builds, so that later paths cost little."""

    def __init__(
        self,
        regions: AreaSeries,
        scenarios: Mapping[str, Network],
        envelopes: tuple[pd.DataFrame, pd.DataFrame],
        positions: pd.DataFrame,
    ) -> None:
        self._regions, self._scenarios = regions, scenarios
        self._envelopes, self._positions = envelopes, positions
        self._engine = Engine(read_settings(regions.settings))
        self._dispatchers: dict[tuple[str, int], Dispatcher] = {}

    def follow(self, p_mw: Any, q_mvar: Any, scenario: Any) -> Schedule:
        regions = self._regions
        requested = read_profile(regions.network, p_mw, q_mvar, whole=False)
        names = self._read_scenario(scenario, len(requested))
        dispatchers, states = [self._dispatcher(name, t) for t, name in enumerate(names)], []
        for t, (dispatcher, target) in enumerate(zip(dispatchers, requested.tolist(), strict=True)):
            if not (found := dispatcher.deliver(target)).solved[0]:
                raise SolverError(f"The solver found no dispatch at all for period {t}.")
            states.append(found.states[0])
        path = stacked(states)
        missed = misses(path.interface, requested) > [
            area.tolerance_mva for area in regions.areas[: len(names)]
        ]
        failure = int(missed.argmax()) if missed.any() else None
        proof = (
            "each period was decided alone, within the envelopes, and passed the independent check"
        )
        verdict = "feasible" if failure is None else "infeasible", failure, proof
        snapshots = [dispatcher.case.net for dispatcher in dispatchers]
        return schedule_result(
            self._scenarios[names[0]],
            snapshots,
            path,
            requested,
            verdict,
            {"scenario": tuple(names)},
        )

    def _read_scenario(self, given: Any, periods: int) -> list[str]:
        names = list(given) if isinstance(given, list | tuple | np.ndarray) else [given] * periods
        if len(names) != periods or not all(
            isinstance(n, str) and n in self._scenarios for n in names
        ):
            raise ArgumentError(
                f"scenario must be one of {listing(map(repr, self._scenarios))}, or a list with "
                "one for each period."
            )
        return [str(name) for name in names]

    def _dispatcher(self, scenario: str, period: int) -> Dispatcher:
        if (scenario, period) not in self._dispatchers:
            regions, area = self._regions, self._regions.areas[period]
            net = area.network
            if scenario != BASE:
                low, high = (side.iloc[period] for side in self._envelopes)
                net = snapshot_of(self._scenarios[scenario], period)
                if regions.settings["max_tap_moves"] is not None:
                    net = net.with_positions(self._positions.iloc[period].to_dict())
                net = confined(net, {name: (low[name], high[name]) for name in low.index})
            controls = [
                np.concatenate(read_dispatch(net, row)) for _, row in area.boundary.iterrows()
            ]
            points = (area.boundary["p_mw"] + 1j * area.boundary["q_mvar"]).to_numpy()
            self._dispatchers[scenario, period] = Dispatcher(
                net, self._engine, points, np.array(controls)
            )
        return self._dispatchers[scenario, period]
