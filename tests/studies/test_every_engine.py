"""One small case of every study that takes an engine, against the default engine."""

import inspect

import pytest

import pyflex
from tests.cases import LOSSLESS, generators, ring, small_day, two_buses

BANKED = ring().add(pyflex.CapacitorBank("bank", 5, 2, 0.1))
HOSTING = ring(rating=1.0).with_units(generators([3], 5))


def regions(**how):
    """Without losses, or one engine may give a polygon where another traces the bent area."""
    day = small_day()
    net = two_buses(*day.units, z=LOSSLESS).add(day.storage).with_profiles([0.6, 1])
    return sum(area.area_mva2 for area in pyflex.guaranteed_regions(net, 4, **how))


def method(how):
    """The default one takes no engine."""
    return {"method": "branch_flow", **how} if how else {}


def rays(found):
    return found.rays[["p_mw", "q_mvar"]].to_numpy()


FIGURES = {
    "area": lambda **how: pyflex.area(ring(), tolerance=0.01, **how).area_mva2,
    "dispatch": lambda **how: pyflex.dispatch(BANKED, 0.8, 0.0, **how).cost,
    "sweep": lambda **how: (
        pyflex.sweep(ring(), points=[(0.8, 0.2), (1.2, 0.5)], tolerance=0.05, **how)
        .points["cost"]
        .to_numpy()
    ),
    "security": lambda **how: (
        pyflex.security(
            ring(), branches=["2-3"], units=["A"], tolerance=0.01, **how
        ).corrective_area.area_mva2
    ),
    "capability_area": lambda **how: rays(pyflex.capability_area(BANKED, points=4, **method(how))),
    "compare_methods": lambda **how: rays(
        pyflex.compare_methods(BANKED, ["branch_flow"], 4, **how).areas["branch_flow"]
    ),
    "setpoint_distance": lambda **how: (
        pyflex.setpoint_distance(BANKED, [(3.0, 2.0), (-1.0, -2.0)], **method(how))
        .points["distance_mva"]
        .to_numpy()
    ),
    "guaranteed_regions": regions,
    "day_ahead": lambda **how: pyflex.day_ahead(small_day(), vertices=4, **how).daily.polygon.area,
    "compare_storage": lambda **how: [
        day.daily.polygon.area
        for day in pyflex.compare_storage(small_day(), vertices=4, **how).days.values()
    ],
    "schedule": lambda **how: (
        pyflex.schedule(small_day(), [0.2, 0.3, 0.4], objective="cost", **how)
        .exchange["cost"]
        .sum()
    ),
    "hosting_capacity": lambda **how: pyflex.hosting_capacity(HOSTING, 2, **how).total_mw,
    "reconfigure": lambda **how: pyflex.reconfigure(ring(), **how).losses_mw,
}


def test_no_study_is_left_out():
    functions = (getattr(pyflex, name) for name in pyflex.__all__)
    taking = {
        function.__name__
        for function in filter(inspect.isfunction, functions)
        if {"engine", "options"} & inspect.signature(function).parameters.keys()
    }
    assert taking == set(FIGURES)


@pytest.mark.parametrize(
    "engine",
    [pytest.param("native", marks=pytest.mark.slow), pytest.param("jump", marks=pytest.mark.julia)],
)
@pytest.mark.parametrize("study", FIGURES)
def test_engines_agree(study, engine):
    assert FIGURES[study](engine=engine) == pytest.approx(FIGURES[study](), rel=0.01, abs=1e-4)
