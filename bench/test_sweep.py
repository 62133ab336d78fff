import math

import pytest

import pyflex
from bench.baseline import ipopt_seconds
from tests.cases import study

POINTS = 25_000


def step_for(net):
    """The step that puts 25,000 points inside the area."""
    return math.sqrt(pyflex.area(net).area_mva2 / POINTS)


@pytest.mark.parametrize("name", ["feeder33", "uk_nop_open", "uk_nop_closed", "feeder141"])
def test_sweep_on_one_core(benchmark, report, name):
    net = study(name)
    result = benchmark.pedantic(pyflex.sweep, (net, step_for(net)), {"workers": 1}, rounds=5)
    feasible = result.points.query("feasible")
    assert len(feasible) == pytest.approx(POINTS, rel=0.01)
    seconds = benchmark.stats["min"]
    flat = ipopt_seconds(net, feasible.sample(100, random_state=0))
    warm = ipopt_seconds(net, feasible.iloc[POINTS // 2 :][:100], warm=True)
    detail = f"sweep {seconds:.2f} s, {result.fallback_share:.2%} handed to Ipopt"
    report(
        f"{name}: times faster than flat-start Ipopt",
        flat * len(feasible) / seconds,
        ">= 50",
        detail,
    )
    detail = f"Ipopt {1e3 * flat:.1f} ms a point flat, {1e3 * warm:.1f} ms warm"
    report(
        f"{name}: times faster than warm-start Ipopt", warm * len(feasible) / seconds, "", detail
    )


@pytest.mark.parametrize("name", ["feeder33", "uk_nop_open"])
def test_area(benchmark, name):
    net = study(name)
    assert benchmark.pedantic(pyflex.area, (net,), rounds=5, warmup_rounds=1).area_mva2 > 0


def test_four_configurations_on_one_core(benchmark, report):
    """One grid, whose step gives each configuration 25,000 feasible points on average."""
    net = study("uk_nop_closed")
    listed = pyflex.configurations(net, [(28, 10), (1, 5), (8, 7)])
    nets = {name: configuration.apply(net) for name, configuration in listed.items()}
    step = math.sqrt(sum(step_for(each) ** 2 for each in nets.values()) / len(nets))
    options = {"configurations": listed, "workers": 1}
    result = benchmark.pedantic(pyflex.sweep, (net, step), options, rounds=3)
    feasible = result.points.query("feasible")
    assert len(feasible) == pytest.approx(len(nets) * POINTS, rel=0.01)
    flat = sum(
        len(rows) * ipopt_seconds(nets[name], rows.sample(60, random_state=0))
        for name, rows in feasible.groupby("configuration")
    )
    seconds = benchmark.stats["min"]
    detail = f"sweep {seconds:.2f} s, {result.fallback_share:.2%} handed to Ipopt"
    report("four UK configurations: times faster than Ipopt", flat / seconds, ">= 50", detail)


@pytest.mark.parametrize("name", ["feeder33", "uk_nop_open"])
def test_security(benchmark, name):
    result = benchmark.pedantic(pyflex.security, (study(name),), {"workers": 1}, rounds=1)
    assert result.preventive_area.area_mva2 > 0
