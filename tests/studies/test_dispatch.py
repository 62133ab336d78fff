import math

import pytest
import shapely

import pyflex
from pyflex import Unit
from tests.cases import reference, study, two_buses

BOTH = pytest.mark.parametrize("engine", ["auto", "native"])


@BOTH
@pytest.mark.parametrize("row", reference("costs"))
def test_reference_costs(row, engine):
    found = pyflex.dispatch(study(row.study), row.p_mw, row.q_mvar, engine=engine)
    assert found.feasible
    assert found.cost == pytest.approx(row.cost, rel=5e-4)
    assert (found.p_mw, found.q_mvar) == pytest.approx((row.p_mw, row.q_mvar), abs=1e-6)


@BOTH
@pytest.mark.parametrize(
    ("p_mw", "outputs", "cost"),
    [
        (1.5, [0.5, 0], 0),
        (1.2, [0.8, 0], 0.3 * 30),
        (0.7, [1, 0.3], 0.5 * 30 + 0.3 * 40),
        (1.8, [0.2, 0], -0.3 * 10),  # less fuel is burnt
        (2.4, [0, -0.4], -0.5 * 10 + 0.4 * 5),
    ],
)
def test_merit_order_by_hand(engine, p_mw, outputs, cost):
    generator = Unit("gas", 2, (0, 1), p_set_mw=0.5, p_cost=(-10, 30))
    battery = Unit("battery", 2, (-1, 1), p_cost=(5, 40))
    found = pyflex.dispatch(
        two_buses(generator, battery, z=0j, load=2 + 0j), p_mw, 0, engine=engine
    )
    assert found.units["p_mw"].tolist() == pytest.approx(outputs, abs=1e-6)
    assert found.cost == pytest.approx(cost, abs=1e-4)


@BOTH
@pytest.mark.parametrize("request_", [(6.0, 4.5), (0.0, 2.0), (4.0, 4.56), (1e4, -1e4)])
def test_the_nearest_point(engine, request_):
    net = study("feeder33")
    found = pyflex.dispatch(net, *request_, engine=engine)
    assert (found.feasible, found.status) == (False, "infeasible")
    shortest = pyflex.area(net).polygon.distance(shapely.Point(request_))
    assert found.distance_mva == pytest.approx(shortest, abs=1e-3)
    flow = pyflex.power_flow(net, found)
    assert flow.violations.empty
    assert (flow.p_mw, flow.q_mvar) == pytest.approx((found.p_mw, found.q_mvar), abs=1e-6)
    assert "out of reach" in repr(found)


def test_what_binds_is_named():
    net = two_buses(Unit("u", 2, (-5, 5)), z=0.09 + 0j, v_pu=(0.9, 1.1))
    found = pyflex.dispatch(net, 3.0, 0.0)
    assert found.p_mw == pytest.approx(1 / 0.9)
    assert found.binding[["element", "name", "limit"]].values.tolist() == [["bus", 2, "v_min"]]


def test_the_vertices_of_an_area_can_be_dispatched():
    net = study("feeder33")
    for vertex in pyflex.area(net).boundary.iloc[::3].itertuples():
        assert pyflex.dispatch(net, vertex.p_mw, vertex.q_mvar).feasible


def test_a_set_point_outside_the_limits_costs():
    found = pyflex.dispatch(two_buses(Unit("u", 2, (1, 2), p_cost=10), z=0j), 0.0, 0.0)
    assert (found.feasible, found.p_mw, found.cost) == (False, pytest.approx(-1), pytest.approx(10))


def test_either_wing_of_a_bow_tie():
    net = two_buses(Unit("u", 2, (-1, 1), min_power_factor=0.8, p_cost=1), z=0j)
    reached = [pyflex.dispatch(net, p, 0.3).feasible for p in (-0.5, 0.2, 0.5)]
    assert reached == [True, False, True]


def test_errors():
    with pytest.raises(pyflex.InfeasibleError, match="v_min"):
        pyflex.dispatch(study("feeder33").with_limits(v_pu=(0.999, 1.1)), 3.0, 2.0)
    with pytest.raises(pyflex.ArgumentError, match="q_mvar must be a finite number"):
        pyflex.dispatch(study("feeder33"), 3.0, math.nan)
    with pytest.raises(pyflex.ArgumentError, match="read_network"):
        pyflex.dispatch("case33bw", 3.0, 2.0)


def test_ipopt_prints_only_when_asked(capfd):
    pyflex.dispatch(study("feeder33"), 9.0, 2.0, engine="native")
    assert capfd.readouterr() == ("", "")
    pyflex.dispatch(study("feeder33"), 3.0, 2.0, engine="native", verbose=True)
    assert "Optimal Solution Found" in capfd.readouterr().out


def test_a_huge_unit_does_not_loosen_the_check():
    units = Unit("grid", 1, (0, 1e6), p_cost=1000), Unit("u", 18, (-0.5, 0.5), (-0.5, 0.5))
    net = pyflex.read_network("case33bw").add(units)
    assert not pyflex.dispatch(net, 3.5, 2.965).feasible
    assert pyflex.power_flow(net, {"u": (0.5001, 0)}).violations["limit"].tolist() == ["p_max"]


def test_a_collapsed_voltage_is_pointed_out():
    net = two_buses(Unit("u", 2, (-20, 20), (-20, 20)), z=0.01 + 0.02j)
    with pytest.warns(pyflex.PyflexWarning, match="bus 2 .* voltage collapse"):
        pyflex.dispatch(net, 25, 45)
