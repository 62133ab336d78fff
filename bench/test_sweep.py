import math

import numpy as np
import pytest

import pyflex
from bench.baseline import boundary_seconds, ipopt_seconds
from bench.others import pgm_seconds, runopp_seconds
from pyflex.studies.area.boundary.support import even_directions
from tests.cases import study

POINTS = 25_000


def step_for(net):
    """The step that puts 25,000 points inside the area."""
    return math.sqrt(pyflex.area(net).area_mva2 / POINTS)


SMALL = ("feeder33", "uk_nop_open", "uk_nop_closed")
TARGETS = dict.fromkeys(SMALL, 500) | {"feeder141": 100, "feeder533": 100}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.quick] * (name in SMALL)) for name in TARGETS]
)
def test_sweep_on_one_core(benchmark, report, name):
    net, small = study(name), name in SMALL
    rounds, sampled = (5, 100) if small else (3, 50) if name == "feeder141" else (1, 25)
    result = benchmark.pedantic(pyflex.sweep, (net, step_for(net)), {"workers": 1}, rounds=rounds)
    feasible = result.points.query("feasible")
    assert len(feasible) == pytest.approx(POINTS, rel=0.01)
    each = benchmark.stats["min"] / len(feasible)
    flat = ipopt_seconds(net, feasible.sample(sampled, random_state=0), rounds=min(rounds, 3))
    warm = ipopt_seconds(
        net, feasible.iloc[POINTS // 2 :][:sampled], warm=True, rounds=min(rounds, 3)
    )
    detail = f"{benchmark.stats['min']:.2f} s; Ipopt {1e3 * flat:.1f} ms a point"
    report(
        f"{name}: sweep, times faster than flat-start Ipopt",
        flat / each,
        f">= {TARGETS[name]}",
        detail,
    )
    report(
        f"{name}: sweep, times faster than warm-start Ipopt",
        warm / each,
        ">= 60" * small,
        f"{1e3 * warm:.1f} ms a point",
    )
    report(f"{name}: % of points handed to Ipopt", 100 * result.fallback_share, "< 0.1")
    if small:
        flow = pgm_seconds(net, feasible)
        report(
            f"{name}: a point over a power-grid-model flow",
            each / flow,
            "<= 1.5",
            f"{1e6 * each:.0f} over {1e6 * flow:.0f} us",
        )


@pytest.mark.parametrize("name", TARGETS)
def test_area(benchmark, report, name):
    net, small = study(name), name in SMALL
    area = benchmark.pedantic(pyflex.area, (net,), rounds=25 if small else 5, warmup_rounds=1)
    bound = area.boundary["binding"].str.contains("bus|branch").mean()
    assert bound > 0.1
    seconds, solve = (
        benchmark.stats["min"],
        boundary_seconds(net, *((200, 2) if small else (40, 1))),
    )
    detail = f"{seconds:.2f} s; Ipopt {1e3 * solve:.1f} ms; limits at {bound:.0%} of vertices"
    report(
        f"{name}: area, times faster than 200 Ipopt solves", 200 * solve / seconds, ">= 20", detail
    )


def test_area_against_pandapower(benchmark, report):
    area, directions = (
        benchmark.pedantic(pyflex.area, (study("feeder33"),), rounds=5),
        even_directions(200),
    )
    seconds, reached = runopp_seconds(study("feeder33"), directions)
    corners = (area.boundary["p_mw"] + 1j * area.boundary["q_mvar"]).to_numpy()
    ours = (corners * directions[:, None].conj()).real.max(axis=1)
    assert np.nanmax(reached - ours) < 2 * area.tolerance_mva
    assert np.nanmedian(ours - reached) < 0.01
    detail = f"{seconds:.0f} s, with {np.isnan(reached).sum()} failures"
    report(
        "feeder33: area, times faster than 200 runopp",
        seconds / benchmark.stats["min"],
        ">= 500",
        detail,
    )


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
    report("four UK configurations: times faster than Ipopt", flat / seconds, ">= 500", detail)


@pytest.mark.parametrize("name", ["feeder33", "uk_nop_open"])
def test_security(benchmark, name):
    result = benchmark.pedantic(pyflex.security, (study(name),), {"workers": 1}, rounds=1)
    assert result.preventive_area.area_mva2 > 0
