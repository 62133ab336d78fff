import pytest

import pyflex
from bench.baseline import ipopt_seconds, seconds_a_point
from pyflex.engines.contract import Settings
from pyflex.engines.engine import Engine
from pyflex.engines.jump import runtime
from pyflex.studies.common.cases import Case, target_batch
from tests.cases import study


@pytest.mark.parametrize("warm", [False, True])
def test_a_point_beside_the_native_engine(benchmark, report, warm):
    if reason := runtime.probe():
        pytest.skip(reason)
    from pyflex.engines.jump.model import JumpModel

    net, settings = study("feeder33"), Settings("jump")
    points = pyflex.sweep(net).points.query("feasible").iloc[3000:3100]
    model = JumpModel(Case(net, Engine(settings)).cost_problem, settings, "ipopt", warm=warm)
    jump = benchmark.pedantic(seconds_a_point, (model, points), rounds=1)
    native = ipopt_seconds(net, points, warm=warm)
    detail = f"{1e3 * jump:.1f} ms / {1e3 * native:.1f} ms a point"
    steps = model.solve(
        target_batch((points["p_mw"] + 1j * points["q_mvar"]).to_numpy())
    ).iterations
    detail += f", {steps.mean():.1f} iterations"
    report(
        f"feeder33: JuMP / native, {'warm' if warm else 'flat'} start", jump / native, "", detail
    )
