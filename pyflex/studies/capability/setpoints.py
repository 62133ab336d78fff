"""How close can the network come to each of some set points?"""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

from pyflex.engines.settings import Settings
from pyflex.errors import ArgumentError
from pyflex.network import Network
from pyflex.results import SetpointDistance
from pyflex.studies.arguments import one_period
from pyflex.studies.boundary.support import support_points
from pyflex.studies.capability.area import read_search
from pyflex.studies.capability.methods import Methods
from pyflex.studies.capability.penalty import PenaltySearch
from pyflex.studies.capability.tables import outcome_table, proof
from pyflex.studies.diagnosis import explain_failure
from pyflex.studies.requests import given_points
from pyflex.studies.scope import Scope


def setpoint_distance(
    net: Network,
    points: Any,
    method: str = "default",
    *,
    search: PenaltySearch | None = None,
    engine: str = "auto",
    solver: str | None = None,
    time_limit_s: float | None = 60.0,
    verbose: bool = False,
) -> SetpointDistance:
    """The point with whole positions that is nearest to each row of (P, Q), whatever it costs.

    The methods and keywords are those of `capability_area`, without ``"two_step"``.
    """
    net, targets = one_period(net), given_points(points)
    if method == "two_step":
        raise ArgumentError("method='two_step' finds areas only. Use 'convexified' or 'default'.")
    settings, search = (
        Settings(engine, solver=solver, time_limit_s=time_limit_s, verbose=verbose),
        read_search(search),
    )
    methods = Methods(net, method, settings, search)
    if not support_points(methods.relaxed, 1):
        raise explain_failure(net, methods.exact.engine.settings, Scope())
    outcomes = methods.to_set_points(targets) if method == "default" else []
    for target in targets[len(outcomes) :].tolist():
        carried = outcomes[-1].penalty if outcomes and outcomes[-1].vertex else 0.0
        outcomes.append(methods.to_set_point(target, 0.0 if math.isnan(carried) else carried))
    table = outcome_table(methods, outcomes)
    table.insert(0, "requested_p_mw", targets.real)
    table.insert(1, "requested_q_mvar", targets.imag)
    table.insert(4, "distance_mva", np.abs(table["p_mw"] + 1j * table["q_mvar"] - targets))
    # A share of a distance of zero means nothing.
    met = table["distance_mva"] <= 100.0 * methods.exact.engine.check(net).tolerance_mva
    table.loc[met & table["gap"].notna(), "gap"] = 0.0
    recorded = dataclasses.asdict(settings) | {
        "method": method,
        "search": dataclasses.asdict(search),
    }
    del recorded["formulation"]
    return SetpointDistance(
        network=net, settings=recorded, points=table, proof=proof(methods, outcomes, "set points")
    )
