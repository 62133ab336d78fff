"""The papers' method at its best: one model, built once, and one Ipopt solve for each point."""

import time

from pyflex.engines.engine import Engine
from pyflex.engines.native.ipopt import IpoptModel
from pyflex.engines.settings import Settings
from pyflex.studies.interface import Interface, target_batch


def ipopt_seconds(net, points, *, warm=False):
    problem = Interface(net, Engine(Settings())).cost_problem
    return seconds_a_point(IpoptModel(problem, Settings(), warm=warm), points)


def seconds_a_point(model, points, rounds=3):
    """The best time for a point, over feasible `points`, without building or checking."""
    targets = (points["p_mw"] + 1j * points["q_mvar"]).to_numpy()
    model.solve(target_batch(targets[:2]))
    times = []
    for _ in range(rounds):
        began = time.perf_counter()
        found = model.solve(target_batch(targets))
        times.append(time.perf_counter() - began)
        assert found.solved.mean() > 0.95
    return min(times) / len(targets)
