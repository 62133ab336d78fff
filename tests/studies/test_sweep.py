import re

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import pyflex
from pyflex.studies.sweep.ordering import chunk_points
from tests.cases import box_units, random_points, reference, study, two_buses
from tests.oracles import Pandapower

COSTS = pd.DataFrame([row.values[0] for row in reference("costs")])


@pytest.mark.parametrize("name", COSTS["study"].unique())
def test_the_main_job(name):
    result = pyflex.sweep(net := study(name))
    points, area = result.points, result.areas["base"]
    found = COSTS[COSTS["study"] == name].merge(points, on=["p_mw", "q_mvar"])
    assert len(found) == 10
    np.testing.assert_allclose(found["cost_y"], found["cost_x"], rtol=5e-4)

    assert result.fallback_share < 0.001
    assert set(points["status"]) == {"optimal", "infeasible"}
    assert points["cost"].notna().equals(points["feasible"])
    assert points["feasible"].sum() * 0.05**2 == pytest.approx(area.area_mva2, rel=0.01)
    disputed = points[points["feasible"] != area.contains(points["p_mw"], points["q_mvar"])]
    off = shapely.distance(area.polygon.boundary, shapely.points(disputed[["p_mw", "q_mvar"]]))
    assert (off <= area.tolerance_mva).all()
    oracle = Pandapower(net)
    for _, row in points.query("feasible").sample(8, random_state=0).iterrows():
        oracle.confirm(row)


def test_given_points_keep_their_order():
    asked = [(5.35, 3.1), (100.0, 0.0), (1.9, 3.3), (5.35, 3.1)]
    result = pyflex.sweep(study("feeder33"), points=asked)
    first = ["configuration", "period", "p_mw", "q_mvar", "feasible", "status", "cost"]
    assert list(result.points.columns[:9]) == [*first, "A.p_mw", "A.q_mvar"]
    assert result.points[["p_mw", "q_mvar"]].values.tolist() == [list(p) for p in asked]
    np.testing.assert_allclose(result.points["cost"], [541.606, np.nan, 805.648, 541.606], 1e-5)
    assert result.secure_area is result.union_area is result.areas["base"]


def test_workers_do_not_change_the_result():
    one, three = (pyflex.sweep(study("feeder33_equal"), 0.03, workers=n) for n in (1, 3))
    assert one == three


@pytest.mark.slow
def test_the_native_engine_in_worker_processes():
    net = two_buses(*box_units((2, 2), 0.5, (10, 20)), v_pu=(0.97, 1.03))
    points = random_points(pyflex.area(net), 130)  # two chunks
    options = {"points": points, "engine": "native", "tolerance": 0.05}
    one, two = (pyflex.sweep(net, workers=n, **options) for n in (1, 2))
    assert one == two
    assert two.fallback_share == 1.0
    np.testing.assert_allclose(
        two.points["cost"], pyflex.sweep(net, points=points).points["cost"], 1e-5
    )


def test_progress_is_shown_when_asked(capsys, monkeypatch):
    pyflex.sweep(study("feeder33"), 0.5)
    assert capsys.readouterr() == ("", "")
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    pyflex.sweep(study("feeder33"), 0.5, progress=True)
    assert "Sweeping" in capsys.readouterr().err


def test_a_grid_that_misses_the_area_says_so():
    with pytest.warns(pyflex.PyflexWarning, match="No point of the grid"):
        assert pyflex.sweep(pyflex.read_network("case33bw")).points.empty


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"step_mva": 0}, "above zero"),
        ({"step_mva": 1e-9}, "too fine"),
        ({"step_mva": 1e-320}, "too fine"),
        ({"points": [1, 2, 3]}, "shape"),
        ({"points": []}, "empty"),
        ({"points": [(1, 2), (3,)]}, "rows of two"),
        ({"points": [(1, 2), (3, np.nan)]}, "Row 1"),
        ({"workers": 0}, "workers"),
    ],
)
def test_faulty_arguments(options, message):
    with pytest.raises(pyflex.ArgumentError, match=message):
        pyflex.sweep(study("feeder33"), **options)


@given(st.lists(st.complex_numbers(max_magnitude=100), max_size=60), st.integers(1, 20))
def test_chunks_hold_each_point_once(points, most):
    chunks = chunk_points(np.array(points, dtype=complex), most)
    assert sorted(row for chunk in chunks for row in chunk) == list(range(len(points)))
    assert all(0 < len(chunk) <= most for chunk in chunks)


@pytest.mark.parametrize("name", ["feeder33", "feeder141"])
def test_the_vertices_of_the_area_are_feasible(name):
    assert (
        pyflex.sweep(study(name), points=pyflex.area(study(name)).boundary).points["feasible"].all()
    )


@pytest.mark.parametrize(("u18", "u22"), [(2, 0), (1.99, 0.01), (1.95, 0.05), (1.9, 0.05)])
def test_a_point_reached_through_losses_is_not_overpriced(u18, u22):
    """Without Q, the units steer it by where they cause losses. Swapped, they cost far more."""
    units = [pyflex.Unit(f"u{bus}", bus, (0, 2), p_cost=bus) for bus in (18, 22, 25, 33)]
    net = pyflex.read_network("case33bw").add(units)
    flow = pyflex.power_flow(net, {"u18": (u18, 0), "u22": (u22, 0)})
    cost = pyflex.sweep(net, points=[(flow.p_mw, flow.q_mvar)]).points["cost"][0]
    assert cost <= (18 * u18 + 22 * u22) * 1.0005


def test_the_step_that_an_error_advises_works():
    net = two_buses(pyflex.Unit("u", 2, (-1, 1), (-1, 1), p_cost=1))
    for step in (1e-4, 1e-9):
        with pytest.raises(pyflex.ArgumentError, match="too fine") as refused:
            pyflex.sweep(net, step)
        advised = float(re.search(r"step_mva=(\S+) suits", str(refused.value))[1])
        assert 1000 < pyflex.sweep(net, advised).points["feasible"].sum() < 5000
