"""How near a sweep comes to the best dispatch that anything else finds."""

import numpy as np
import pytest

import pyflex
from bench.test_sweep import step_for
from tests.cases import study
from tests.engines.tracker.test_tracker import compare_with_ipopt

NAMES = ["feeder33", "uk_nop_open", "uk_nop_closed", "feeder141"]
STUDIES = pytest.mark.parametrize("name", [*NAMES, *(f"{name}_equal" for name in NAMES)])


@STUDIES
def test_against_ipopt(benchmark, report, name):
    swept, found = benchmark.pedantic(compare_with_ipopt, (study(name), 500), rounds=1)
    excess = 100 * (swept.points["cost"] / found.objective - 1)[found.solved]
    disputed = (swept.points["feasible"] != found.solved).sum()
    detail = f"{disputed} of 500 differ in feasibility, {(excess < -0.05).sum()} are cheaper"
    report(f"{name}: most % above Ipopt", excess.max(), "<= 0.05", detail)


@STUDIES
def test_against_dispatch(benchmark, report, name):
    net = study(name)
    grid = benchmark.pedantic(pyflex.sweep, (net, step_for(net)), rounds=1).points
    sample = grid.query("feasible").sample(300, random_state=0)
    best = [pyflex.dispatch(net, row.p_mw, row.q_mvar).cost for row in sample.itertuples()]
    excess = 100 * (sample["cost"] / np.array(best) - 1)
    detail = f"{(excess > 0.05).sum()} of 300 are over 0.05 % dearer"
    report(f"{name}: most % of a grid above dispatch", excess.max(), "", detail)
