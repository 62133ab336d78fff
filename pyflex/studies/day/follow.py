"""Delivers a path through guaranteed regions, each period without regard to any other."""

from __future__ import annotations

from typing import Any

import numpy as np

from pyflex.engines.engine import Engine
from pyflex.errors import ArgumentError, SolverError, listing
from pyflex.network.configuration import BASE
from pyflex.network.state import stacked
from pyflex.results import GuaranteedRegions, Schedule
from pyflex.studies.day.delivery import Deliverer, confined
from pyflex.studies.day.horizon import read_settings, snapshot_of
from pyflex.studies.day.tables import misses, read_profile, schedule_result
from pyflex.studies.outputs import read_dispatch

_SETTINGS = ("engine", "formulation", "solver", "time_limit_s", "verbose")


class Follower:
    """It keeps what it builds, so that later paths cost little."""

    def __init__(self, regions: GuaranteedRegions) -> None:
        self._regions, self._deliverers = regions, dict[tuple[str, int], Deliverer]()
        self._engine = Engine(read_settings(*(regions.settings[key] for key in _SETTINGS)))
        self._scenarios = {BASE: regions.network, **regions.scenarios}

    def follow(self, p_mw: Any, q_mvar: Any, scenario: Any) -> Schedule:
        regions = self._regions
        requested = read_profile(regions.network, p_mw, q_mvar, whole=False)
        names = self._read_scenario(scenario, len(requested))
        deliverers, states = [self._deliverer(name, t) for t, name in enumerate(names)], []
        for t, (deliverer, target) in enumerate(zip(deliverers, requested.tolist(), strict=True)):
            if not (found := deliverer.deliver(target)).solved[0]:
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
        snapshots = [deliverer.case.net for deliverer in deliverers]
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

    def _deliverer(self, scenario: str, period: int) -> Deliverer:
        if (scenario, period) not in self._deliverers:
            regions, area = self._regions, self._regions.areas[period]
            net = area.network
            if scenario != BASE:
                low, high = regions.p_min_mw.iloc[period], regions.p_max_mw.iloc[period]
                net = snapshot_of(self._scenarios[scenario], period)
                if regions.settings["max_tap_moves"] is not None:
                    net = net.with_positions(regions.positions.iloc[period].to_dict())
                net = confined(net, {name: (low[name], high[name]) for name in low.index})
            controls = [
                np.concatenate(read_dispatch(net, row)) for _, row in area.boundary.iterrows()
            ]
            points = (area.boundary["p_mw"] + 1j * area.boundary["q_mvar"]).to_numpy()
            self._deliverers[scenario, period] = Deliverer(
                net, self._engine, points, np.array(controls)
            )
        return self._deliverers[scenario, period]
