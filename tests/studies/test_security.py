"""N-1 security, confirmed by pandapower in every contingency."""

from functools import cache

import numpy as np
import pytest
import shapely

import pyflex
from pyflex import CapacitorBank, Configuration, TapChanger, Unit
from tests.cases import quick_and_slow, random_points, ring, study, two_buses
from tests.oracles import Pandapower
from tests.random_networks import random_network
from tests.routes import on_ipopt

NETWORKS = {"ring": ring, "uk": lambda: study("uk_nop_open")}


@cache
def secured(name):
    return pyflex.security(NETWORKS[name]())


def inside(area, count):
    points = random_points(area, 400)
    shrunk = area.polygon.buffer(-2 * area.tolerance_mva)
    return [p for p in points if shrunk.contains(shapely.Point(p))][:count]


def test_outages_are_restored_or_reported():
    result = secured("ring")
    assert result.contingencies["branch 2-3"] == Configuration(["2-3"], ["3-5"])
    assert result.contingencies["unit A"] == Configuration(failed=["A"])
    assert result.unrestorable[["name", "reason", "load_cut_off_mw"]].values.tolist() == [
        ["4-7", "cut off", 0.05]
    ]
    ranking, whole = result.ranking, result.normal_area.polygon
    assert ranking["lost_mva2"].is_monotonic_decreasing
    for name, row in ranking.iterrows():
        lost = whole.difference(result.areas[name].polygon).area
        assert row["lost_mva2"] == pytest.approx(lost, abs=1e-9)
    worst = ranking["alone_mva2"].idxmax()
    others = {name: each for name, each in result.configurations.items() if name != worst}
    gain = pyflex.sweep(ring(), 0.2, configurations=others).secure_area.area_mva2
    assert gain - result.corrective_area.area_mva2 == pytest.approx(ranking["alone_mva2"][worst])


@pytest.mark.parametrize("name", quick_and_slow(["ring"], ["uk"]))
def test_the_corrective_area_holds_in_every_contingency(name):
    result = secured(name)
    points = inside(result.corrective_area, 3)
    assert len(points) == 3
    swept = pyflex.sweep(result.network, points=points, configurations=result.configurations)
    assert swept.points["feasible"].all()
    for contingency, rows in swept.points.groupby("configuration"):
        oracle = Pandapower(result.configurations[contingency].apply(result.network))
        for _, row in rows.iterrows():
            oracle.confirm(row)


@pytest.mark.parametrize("name", quick_and_slow(["ring"], ["uk"]))
def test_the_preventive_area_holds_in_every_contingency(name):
    result = secured(name)
    net, area = result.network, result.preventive_area
    swept = pyflex.sweep(net, points=inside(area, 2), withstand=result.contingencies).points
    assert swept["feasible"].tolist() == [True, True]
    rows = [
        row
        for table in (swept, area.boundary.sample(3, random_state=0))
        for _, row in table.iterrows()
    ]
    shifts = np.zeros(len(rows))
    for contingency in result.configurations.values():
        oracle = Pandapower(contingency.apply(net))
        for k, row in enumerate(rows):
            held = {
                f"{unit}.{part}": 0.0 for unit in contingency.failed for part in ("p_mw", "q_mvar")
            }
            imported = oracle.confirm(dict(row) | held, exchange=contingency == Configuration())
            shifts[k] = max(shifts[k], abs(imported - complex(row["p_mw"], row["q_mvar"])))
    np.testing.assert_allclose(shifts, [row["shift_mva"] for row in rows], atol=1e-5)


def test_both_areas_by_hand():
    """Two lossless lines of 1 MVA. Either unit alone gives ±0.6 MW and MVAr."""
    units = [Unit(name, 2, (-0.6, 0.6), (-0.6, 0.6)) for name in "ab"]
    net = two_buses(*units, z=1e-7j, from_bus=[1, 1], to_bus=[2, 2], rating_mva=1.0)
    result = pyflex.security(net)
    assert result.normal_area.area_mva2 == pytest.approx(2.4**2, rel=1e-3)
    assert result.corrective_area.area_mva2 == pytest.approx(1.2**2, rel=1e-3)
    assert result.preventive_area.area_mva2 == pytest.approx(np.pi, rel=1e-3)
    assert list(result.ranking["element"]) == ["unit", "unit", "branch", "branch"]


def test_a_unit_stays_or_trips():
    net = two_buses(Unit("u", 2, (0, 2), p_set_mw=1.5), Unit("v", 2, (0, 1)), z=0j)
    for failure, expected in (("stays", (-2.5, -1.5)), ("trips", (-1.0, 0.0))):
        result = pyflex.security(net, branches=[], units=["u"], unit_failure=failure)
        assert result.corrective_area.p_range_mw == pytest.approx(expected, abs=1e-6)


def test_restoring_supply_without_meeting_the_limits():
    with pytest.warns(pyflex.PyflexWarning, match="loss of branch 1-2, ring cannot be kept"):
        result = pyflex.security(ring(size=0.05, rating=0.8), branches=[(1, 2)], units=[])
    row = result.unrestorable.loc["branch 1-2"]
    assert row["reason"] == "limits"
    assert "After 'close 3-5'" in row["detail"]
    assert "breaks its" in row["detail"]
    assert result.corrective_area.area_mva2 == result.normal_area.area_mva2


def test_a_standby_takes_over_and_other_spares_stay_open():
    buses = {"bus": [1, 2, 3, 4], "reference": [1, 0, 0, 0], "p_load_mw": [0, 3, 3, 0.1]}
    lines = {
        "from_bus": [1, 1, 1, 2, 3, 3],
        "to_bus": [2, 2, 3, 3, 4, 4],
        "r_pu": 1e-3,
        "x_pu": 1e-3,
    }
    lines |= {"closed": [1, 0, 1, 1, 1, 0], "rating_mva": [0, 0, 4.5, 0, 0, 0]}
    net = pyflex.Network(buses, lines, units=[Unit("u", 4, (-0.5, 0.5), (-0.5, 0.5))])
    switching = pyflex.security(net, units=[]).ranking.set_index("name")["switching"]
    expected = {"1-2#1": "close 1-2#2", "1-3": "", "2-3": "", "3-4#1": "close 3-4#2"}
    assert switching.to_dict() == expected


def test_a_unit_on_its_own_line_trips_with_it():
    buses = {"bus": [1, 2, 3], "reference": [1, 0, 0], "p_load_mw": [0, 1, 0]}
    lines = {"from_bus": [1, 2], "to_bus": [2, 3], "r_pu": 0.0, "x_pu": 1e-7}
    units = [Unit("a", 3, (-1, 1), (-1, 1), p_set_mw=1), Unit("b", 2, (-0.5, 0.5), (-0.5, 0.5))]
    result = pyflex.security(pyflex.Network(buses, lines, units=units), units=[])
    assert result.contingencies == {"branch 2-3": Configuration(["2-3"], tripped=["a"])}
    assert result.corrective_area.polygon.bounds == pytest.approx((0.5, -0.5, 1.5, 0.5), abs=1e-5)
    assert result.shift_mva == pytest.approx(2**0.5, abs=1e-5)
    assert result.ranking["lost_mw"].tolist() == pytest.approx([2.0])


def test_the_best_restoration_is_taken():
    net = study("feeder33")
    result = pyflex.security(net, branches=[(6, 7)], units=[], preventive=False)
    normal = result.normal_area.polygon
    kept = {
        tie: pyflex.area(net.switched([(6, 7)], [tie])).polygon.intersection(normal).area
        for tie in ("21-8", "12-22")
    }
    assert result.contingencies["branch 6-7"].close == (max(kept, key=kept.get),)
    options = {"switches": ["21-8", "12-22", "10-11"], "max_switch_changes": 3}
    more = pyflex.security(net, branches=[(6, 7)], units=[], preventive=False, **options)
    assert more.corrective_area.area_mva2 >= result.corrective_area.area_mva2


@on_ipopt
def test_a_general_solver_finds_the_same_preventive_dispatch(route):
    net = ring().add(TapChanger("t", (1, 2), (-2, 2), 0.01), CapacitorBank("c", 5, 2, 0.05))
    faults = {
        name: secured("ring").contingencies[name] for name in ("branch 1-2", "branch 1-6", "unit B")
    }
    options = {"withstand": faults, "integers": "relaxed"}
    tracked, general = (pyflex.dispatch(net, 1.15, 0.2, **options, **how) for how in ({}, route))
    assert tracked.cost > 1.05 * pyflex.dispatch(net, 1.15, 0.2, integers="relaxed").cost
    assert general.cost == pytest.approx(tracked.cost, rel=1e-5)
    assert general.p_price == pytest.approx(tracked.p_price, rel=1e-3)
    assert tracked.binding["contingency"].str.startswith("branch").any()
    np.testing.assert_allclose(general.after_faults, tracked.after_faults, atol=1e-4)


@pytest.mark.filterwarnings("ignore:After the loss of")
@pytest.mark.parametrize("seed", quick_and_slow(range(2), range(2, 5)))
def test_preventive_dispatches_on_random_networks(seed):
    net = random_network(seed, meshed=True, most_buses=9)
    result = pyflex.security(net, tolerance=0.01)
    assert result.contingencies
    assert (
        result.normal_area.polygon.buffer(10 * result.normal_area.tolerance_mva).contains(
            result.preventive_area.polygon
        )
        or result.preventive_area.polygon.is_empty
    )
    for _, row in result.preventive_area.boundary.iloc[::15].iterrows():
        for fault in result.contingencies.values():
            moved = {u.name: row[[f"{u.name}.p_mw", f"{u.name}.q_mvar"]] for u in net.units}
            moved = {
                name: output
                for name, output in moved.items()
                if name not in fault.failed + fault.tripped
            }
            assert pyflex.power_flow(fault.apply(net), moved).violations.empty


def test_no_single_dispatch_withstands_both():
    """One outage needs the unit to inject, and the other needs it to absorb."""
    buses = {"bus": [1, 2, 3, 4], "reference": [1, 0, 0, 0], "p_load_mw": [0, 0, 1.0, -1.0]}
    lines = {"from_bus": [1, 1, 1, 2, 2], "to_bus": [2, 3, 4, 3, 4], "r_pu": 0.0, "x_pu": 1e-3}
    lines |= {"closed": [1, 1, 1, 0, 0], "rating_mva": [0.4, 0, 0, 0, 0]}
    net = pyflex.Network(buses, lines, units=[Unit("u", 2, (-1, 1))])
    faults = {
        "load": {"open": ["1-3"], "close": ["2-3"]},
        "wind": {"open": ["1-4"], "close": ["2-4"]},
    }
    with pytest.raises(pyflex.InfeasibleError, match=r"in every contingency.*branch 1-2.* in "):
        pyflex.area(net, withstand=faults)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"branches": [(3, 5)]}, "3-5 is open"),
        ({"units": ["Z"]}, "no unit 'Z'"),
        ({"unit_failure": "trip"}, "Did you mean 'trips'"),
        ({"max_switch_changes": -1}, "whole number"),
    ],
)
def test_faulty_arguments(options, message):
    with pytest.raises(pyflex.PyflexError, match=message):
        pyflex.security(ring(), **options)


def test_it_is_stored_and_plotted(tmp_path):
    result = secured("ring")
    assert pyflex.load(result.save(tmp_path / "out.h5")) == result
    labels = [text.get_text() for text in result.plot().axes[1].get_yticklabels()]
    assert "branch 2-3 (close 3-5)" in labels
