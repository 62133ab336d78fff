"""The papers' method at its best: one model, built once, and one Ipopt solve for each point."""

import time

import numpy as np

import pyflex
from pyflex.engines.contract import Settings
from pyflex.engines.engine import Engine
from pyflex.engines.native.ipopt import IpoptModel
from pyflex.studies.area.boundary.support import even_directions
from pyflex.studies.common.cases import Case, farthest_batch, target_batch
from tests.cases import random_points


def ipopt_seconds(net, points, *, warm=False, rounds=3):
    problem = Case(net, Engine(Settings())).cost_problem
    return seconds_a_point(IpoptModel(problem, Settings(), warm=warm), points, rounds)


def sampled_ipopt_seconds(net, count=12):
    """A flat-start solve of one period, with taps and banks left out, at points of its area."""
    net = net.at(0)
    net = net._replace(devices=net.storage)
    points = pyflex.sweep(net, points=random_points(pyflex.area(net), 4 * count)).points
    return ipopt_seconds(net, points.query("feasible").head(count))


def seconds_a_point(model, points, rounds=3):
    """The best time for a point, over feasible `points`, without building or checking."""
    return _best_seconds(
        model, target_batch((points["p_mw"] + 1j * points["q_mvar"]).to_numpy()), rounds
    )


def boundary_seconds(net, count, rounds=3):
    """The same for the farthest point in each of `count` directions, from a flat start."""
    model = IpoptModel(Case(net, Engine(Settings())).reach_problem, Settings(), warm=False)
    return _best_seconds(model, farthest_batch(even_directions(count), None), rounds)


def _best_seconds(model, batch, rounds):
    model.solve(batch.take(np.arange(2)))
    times = []
    for _ in range(rounds):
        began = time.perf_counter()
        found = model.solve(batch)
        times.append(time.perf_counter() - began)
        assert found.solved.mean() > 0.95
    return min(times) / batch.count
