"""Storage, tap changers, banks and load models, as users meet them in the studies."""

import numpy as np
import pytest
import shapely

import pyflex
from pyflex import CapacitorBank, Storage, TapChanger, Unit
from tests.cases import study, two_buses
from tests.engines.tracker.test_tracker import compare_with_ipopt
from tests.oracles import textbook_flow
from tests.random_networks import random_network


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Storage("d", 2, -1, 1), "Storage 'd': power_mw"),
        (lambda: Storage("d", 2, 1, 0), "energy_mwh must be above zero"),
        (lambda: Storage("d", 2, 1, 1, efficiency=95), "efficiency"),
        (lambda: Storage("d", 2, 1, 1, soc=(0.6, 0.9)), "soc_start 0.5 lies outside"),
        (lambda: Storage("d", 99, 1, 1), "Storage 'd': There is no bus 99"),
        (lambda: TapChanger("d", (1, 2), (10, -10), 0.015), "reversed"),
        (lambda: TapChanger("d", (1, 2), (-10, 10), 1.5), "such as 0.015"),
        (lambda: TapChanger("d", (1, 2), (0, 2.5), 0.01), "whole number"),
        (lambda: TapChanger("d", (1, 2), (0, 2), 0.01, position=3), "not between 0 and 2"),
        (lambda: TapChanger("d", (1, 9), (0, 2), 0.01), "TapChanger 'd': No branch joins"),
        (lambda: [TapChanger(n, (1, 2), (0, 1), 0.01) for n in "cd"], "has tap changer 'c'"),
        (lambda: TapChanger("d", (1, 2), (0, 2), 0.01, follows="A"), "'A', which is no tap"),
        (lambda: TapChanger("d", (1, 2), (0, 2), 0.01, follows="d"), "Name one leader"),
        (lambda: CapacitorBank("d", 2, 0, 0.1), "at least one step"),
        (lambda: CapacitorBank("A", 2, 1, 0.1), "CapacitorBank 'A': duplicate name"),
        (lambda: "battery", "A device is a Unit"),
    ],
)
def test_faulty_devices_are_named(make, message):
    with pytest.raises(pyflex.NetworkError, match=message):
        study("feeder33").add(make())


@pytest.mark.parametrize("seed", range(6))
def test_power_flow_with_devices_and_exponential_loads(seed):
    net = random_network(seed, meshed=False).with_load_model(1.1, 3)
    size = net.buses["p_load_mw"].abs().sum()
    net = net.add(
        TapChanger("t", net.branches.index[0], (-3, 3), 0.01), CapacitorBank("c", 3, 4, 0.05 * size)
    )
    flow = pyflex.power_flow(net, {"t": -2, "c": 3})
    assert flow.positions == {"t": -2, "c": 3}
    phasors = flow.buses["v_pu"] * np.exp(1j * np.radians(flow.buses["angle_deg"]))
    voltage, interface = textbook_flow(
        net.with_positions(flow.positions), net.arrays.unit.set_power, phasors
    )
    np.testing.assert_allclose(phasors, voltage, atol=1e-7)
    assert complex(flow.p_mw, flow.q_mvar) == pytest.approx(interface, rel=1e-5)


def test_a_tap_multiplies_the_from_side_ratio():
    net = two_buses().add(TapChanger("t", (2, 1), (-2, 2), 0.05, position=2))
    assert pyflex.power_flow(net).buses["v_pu"][2] == pytest.approx(1 / 1.1)
    assert pyflex.power_flow(net, {"t": 3}).violations["limit"].tolist() == ["highest"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_the_tracker_with_exponential_loads(seed):
    swept, _ = compare_with_ipopt(random_network(seed).with_load_model(1.1, 3), 15)
    assert swept.fallback_share == 0.0


@pytest.mark.parametrize(
    ("changes", "hours", "expected"),
    [({}, 1.0, (-0.32, 0.5)), ({}, 0.25, (-1.0, 1.0)), ({"cyclic": True}, 1.0, (0.0, 0.0))],
)
def test_stored_energy_limits_one_period(changes, hours, expected):
    battery = Storage("b", 2, 1.0, 1.0, efficiency=0.8, soc=(0.1, 0.9), **changes)
    area = pyflex.area(two_buses(z=0j).add(battery).with_hours(hours))
    assert area.p_range_mw == pytest.approx(expected, abs=1e-6)
    assert "b.p_mw" in area.boundary


def gapped():
    """Each step of the bank is more than the unit can bridge."""
    unit = Unit("u", 2, (-1, 1), (-0.1, 0.1), q_cost=10)
    return two_buses(unit, z=0j).add(CapacitorBank("bank", 2, 2, 0.5))


def test_steps_leave_gaps_in_the_area():
    result = pyflex.sweep(gapped(), points=[(0, -0.45), (0, -0.25), (0, -1.0)])
    assert shapely.get_num_geometries(result.union_area.polygon) == 3
    assert result.union_area.area_mva2 == pytest.approx(3 * 2 * 0.2, rel=1e-5)
    np.testing.assert_array_equal(result.points["bank.position"], [1, np.nan, 2])
    np.testing.assert_allclose(result.points["cost"], [0.5, np.nan, 0], atol=1e-6)
    flow = pyflex.power_flow(gapped(), result.points.iloc[0])
    assert flow.q_mvar == pytest.approx(-0.45)


def test_relaxed_and_fixed_positions():
    whole, relaxed, fixed = (
        pyflex.dispatch(gapped(), 0, -0.3, integers=how) for how in ("whole", "relaxed", "fixed")
    )
    assert (whole.status, whole.q_mvar, whole.positions) == (
        "infeasible",
        pytest.approx(-0.4),
        {"bank": 1},
    )
    assert (relaxed.status, relaxed.feasible) == ("relaxed", False)
    assert relaxed.positions["bank"] == pytest.approx(0.6, abs=1e-5)
    assert (fixed.q_mvar, fixed.positions) == (pytest.approx(-0.1), {"bank": 0})


@pytest.mark.slow
def test_narrow_gaps_show_under_other_keywords_too():
    net = two_buses(Unit("u", 2, (-0.5, 0.5), (-0.09, 0.09)), z=0j).add(
        CapacitorBank("c", 2, 2, 0.2)
    )
    area = pyflex.area(net, formulation="distflow", tolerance=0.01)
    assert shapely.get_num_geometries(area.polygon) == 3
    assert area.area_mva2 == pytest.approx(3 * 0.18, rel=1e-4)


def test_devices_without_any_unit():
    net = two_buses(load=1 + 0j, z=0j).with_load_model(2, 0)
    net = net.add(TapChanger("t", (1, 2), (0, 1), 0.1), CapacitorBank("c", 2, 1, 0.5))
    # P = w from 1 / 1.21 to 1, and Q from -w / 2 to 0.
    assert pyflex.area(net, integers="relaxed").area_mva2 == pytest.approx((1 - 1.21**-2) / 4, 1e-3)


def test_no_whole_position_meets_the_limits():
    net = two_buses(z=0j).add(TapChanger("t", (1, 2), (0, 1), 0.1)).with_limits({2: (0.94, 0.96)})
    with pytest.raises(pyflex.InfeasibleError, match=r"bus 2 breaks its v_min limit .* by 0\.0309"):
        pyflex.dispatch(net, 0, 0)


def test_a_tap_on_an_open_branch_stays():
    net = two_buses(from_bus=[1, 1], to_bus=[2, 2], closed=[True, False])
    found = pyflex.dispatch(
        net.add(TapChanger("t", "1-2#2", (-1, 2), 0.01)), 0, 0, integers="relaxed"
    )
    assert (found.status, found.positions) == ("optimal", {"t": 0})
