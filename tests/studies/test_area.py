import dataclasses
import math

import numpy as np
import pytest
import shapely

import pyflex
from pyflex import Unit
from pyflex.engines.contract import Constraint, Settings, quantity
from pyflex.engines.engine import Engine
from pyflex.studies.area.boundary.adaptive import trace_boundary
from pyflex.studies.common.cases import Case
from tests.cases import reference, study, two_buses
from tests.oracles import Pandapower
from tests.random_networks import random_network

BOTH = pytest.mark.parametrize("engine", ["auto", "native"])


def assert_matches(area, row):
    assert area.area_mva2 == pytest.approx(row.area_mva2, rel=0.002)
    assert (*area.p_range_mw, *area.q_range_mvar) == pytest.approx(row[3:], abs=0.002)


@pytest.mark.parametrize("row", reference("areas"))
def test_reference_areas(row):
    area = pyflex.area(net := study(row.study))
    assert_matches(area, row)
    assert area.polygon.is_valid
    assert len(area.boundary) == len(area.polygon.exterior.coords) - 1
    oracle = Pandapower(net)
    for _, vertex in area.boundary.iloc[::15].iterrows():
        oracle.confirm(vertex)


@pytest.mark.slow
@pytest.mark.parametrize("row", reference("areas"))
def test_reference_areas_on_ipopt(row, capfd):
    assert_matches(pyflex.area(study(row.study), engine="native"), row)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("tolerance", [1e-2, 1e-3, 1e-5])
def test_the_tolerance_is_met(tolerance):
    """A current limit at a bus of 1 p.u. is a disc."""
    net = two_buses(Unit("u", 2, (-5, 5), (-5, 5)), rating_mva=2.0, rating_is_current=True)
    area = pyflex.area(net, tolerance=tolerance)
    assert 1 - tolerance < area.area_mva2 / (4 * math.pi) < 1 - tolerance / 100
    assert set(area.boundary["binding"]) == {"branch 1-2 current"}
    assert not area.boundary["corner"].any()


@BOTH
def test_corners_are_exact(engine):
    net = two_buses(Unit("u", 2, (-1, 0.5), (-0.3, 0.8)), load=1 + 0.5j)
    corners = pyflex.area(net, engine=engine).boundary.query("corner")
    outputs = corners[["u.p_mw", "u.q_mvar"]].round(5)
    assert sorted(outputs.values.tolist()) == [[-1, -0.3], [-1, 0.8], [0.5, -0.3], [0.5, 0.8]]
    assert "unit u p_min; unit u q_max" in set(corners["binding"])


@pytest.mark.parametrize("seed", range(100, 110))
def test_every_feasible_dispatch_lands_inside(seed):
    net, rng = random_network(seed), np.random.default_rng(seed)
    area = pyflex.area(net)
    flows = [pyflex.power_flow(net)]
    for _ in range(15):
        p, q = rng.uniform(*net.arrays.unit.box())
        flows.append(
            pyflex.power_flow(net, {u.name: (p[k], q[k]) for k, u in enumerate(net.units)})
        )
    assert flows[0].violations.empty
    for flow in flows:
        if flow.violations.empty:
            assert (
                area.polygon.distance(shapely.Point(flow.p_mw, flow.q_mvar)) <= area.tolerance_mva
            )


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"method": "directions", "samples": 2000}, 16.152),  # the convex hull
        ({"method": "slices", "step_mva": 0.02}, 16.103),
        ({"method": "rays", "samples": 360}, 16.103),
    ],
)
def test_the_papers_samplings(options, expected):
    area = pyflex.area(study("feeder33"), **options)
    assert area.area_mva2 == pytest.approx(expected, rel=0.001)
    assert ("convex" in area.proof) == (options["method"] == "directions")


@pytest.mark.parametrize("method", ["adaptive", "directions", "slices", "rays"])
class TestUnusualAreas:
    def test_without_the_starting_point(self, method):
        area = pyflex.area(study("feeder33").with_limits(v_pu=(0.965, 1.05)), method=method)
        assert area.area_mva2 > 1
        assert (area.start_p_mw, area.start_q_mvar) == pytest.approx((3.9176771, 2.435141))
        assert not area.contains(area.start_p_mw, area.start_q_mvar)

    def test_a_point(self, method):
        area = pyflex.area(pyflex.read_network("case33bw"), method=method)
        assert area.polygon.geom_type == "Point"
        assert area.contains([3.9176771, 3.92], 2.435141).tolist() == [True, False]

    def test_a_straight_line(self, method):
        area = pyflex.area(two_buses(Unit("u", 2, (-1, 1)), z=0.09 + 0j), method=method)
        assert area.polygon.geom_type == "LineString"
        assert area.p_range_mw[1] == pytest.approx(1 / 0.9)

    def test_none_at_all(self, method):
        net = two_buses(Unit("u", 2, (0, 1)), z=0.09 + 0j, load=2 + 0j, v_pu=(0.95, 1.05))
        with pytest.raises(
            pyflex.InfeasibleError, match=r"bus 2 .* v_min .* 0\.95 p\.u\. by 0\.05"
        ) as caught:
            pyflex.area(net, method=method)
        assert caught.value.violations["value"].tolist() == pytest.approx([0.9])


@pytest.mark.slow
@BOTH
def test_a_curved_line(engine):
    net = two_buses(Unit("u", 2, (-2, 2)), z=0.05 + 0.1j)
    area = pyflex.area(net, engine=engine)
    assert area.polygon.geom_type == "LineString"
    flow = pyflex.power_flow(net, {"u": (0.123, 0)})
    assert area.contains(flow.p_mw, flow.q_mvar)
    assert not area.contains(flow.p_mw, flow.q_mvar + 0.01)


def test_a_thin_crescent():
    """Units without Q reach a sliver that no centre sees all of."""
    net = pyflex.read_network("case33bw").add(
        Unit("a", 18, (-0.1, 1.5)), Unit("b", 33, (-0.1, 1.5))
    )
    area = pyflex.area(net)
    assert area.polygon.is_valid
    assert 0 < area.area_mva2 < 0.7 * area.polygon.convex_hull.area
    for a, b in np.random.default_rng(0).uniform(0, 1.5, (20, 2)):
        flow = pyflex.power_flow(net, {"a": (a, 0), "b": (b, 0)})
        assert area.polygon.distance(shapely.Point(flow.p_mw, flow.q_mvar)) <= area.tolerance_mva


@pytest.mark.slow
@BOTH
def test_two_pieces(engine):
    """On an inductive line the voltage rises with export and falls again, passing its limit."""
    net = two_buses(Unit("u", 2, (0, 4), (0, 0.05)), z=0.02 + 0.1j, v_pu=(0.9, 1.015))
    area = pyflex.area(net, engine=engine)
    assert shapely.get_num_geometries(area.polygon) == 2
    assert set(area.boundary["ring"]) == {0, 1}
    for p in np.linspace(0.1, 3.9, 20):
        flow = pyflex.power_flow(net, {"u": (p, 0.02)})
        assert area.contains(flow.p_mw, flow.q_mvar) == flow.violations.empty


@pytest.mark.slow
def test_a_hole():
    """No small network has one, so a constraint cuts a disc out of a square."""
    case = Case(two_buses(Unit("u", 2, (-1, 1), (-1, 1)), z=0j), Engine(Settings()))
    p, q = quantity("interface_p") - 0.1, quantity("interface_q")
    for name in ("cost_problem", "reach_problem"):
        problem = getattr(case, name)
        rows = (*problem.constraints, Constraint(p * p + q * q, lower=0.25))
        setattr(case, name, dataclasses.replace(problem, constraints=rows))
    shape = trace_boundary(case, 0.005).geometry
    assert len(shape.interiors) == 1
    assert shape.area == pytest.approx(4 - math.pi / 4, rel=0.005)


def test_a_power_factor_on_both_sides_is_a_bow_tie():
    net = two_buses(Unit("u", 2, (-1, 2), min_power_factor=0.8), z=0j)
    area = pyflex.area(net)
    assert area.area_mva2 == pytest.approx(0.75 * (1 + 4), rel=1e-5)
    assert area.contains([-1, 0.5, 0], [0.7, -0.3, 0.1]).tolist() == [True, True, False]


def test_unbounded_units_are_bounded_by_the_network():
    net = two_buses(Unit("u", 2, (-math.inf, math.inf), (-1e9, 1e9)), rating_a=100)
    assert pyflex.area(net).area_mva2 == pytest.approx(3 * math.pi, rel=1e-3)


@pytest.mark.parametrize(
    ("net", "message"),
    [
        (
            lambda: pyflex.read_network("case118zh"),
            "bus 77 breaks its v_min limit of 0.9 p.u. by 0.0312",
        ),
        (lambda: study("feeder33").with_limits(v_pu=(0.8, 0.99)), "bus 1 breaks its v_max"),
        (lambda: study("feeder33").with_limits(current_a={(1, 2): 20}), "branch 1-2 .* 20 A"),
        (lambda: two_buses(z=0.1 + 0j, load=3 + 0j), "more than the network can carry"),
    ],
)
def test_infeasibility_is_explained(net, message):
    with pytest.raises(pyflex.InfeasibleError, match=message):
        pyflex.area(net())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "ray"}, "Did you mean 'rays'"),
        ({"tolerance": 0}, "above zero"),
        ({"tolerance": 1e-12}, "from 1e-06"),
        ({"samples": 10}, "takes tolerance, not samples"),
        ({"method": "rays", "samples": 2.5}, "whole number"),
        ({"method": "slices", "step_mva": 1e-9}, "The limit is"),
        ({"engine": "fast"}, "engine must be one of"),
    ],
)
def test_faulty_arguments(options, message):
    with pytest.raises(pyflex.ArgumentError, match=message):
        pyflex.area(study("feeder33"), **options)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_ratings_broken_many_times_over_are_still_named(seed):
    net = random_network(seed)
    flows = pyflex.power_flow(net).branches
    ratings = 0.01 * np.hypot(flows["p_from_mw"], flows["q_from_mvar"]) + 1e-9
    with pytest.raises(pyflex.InfeasibleError, match=r"branch \S+ breaks its"):
        pyflex.area(net.with_limits(rating_mva=ratings.to_dict()))


def test_a_vertical_line_by_slices():
    area = pyflex.area(two_buses(Unit("u", 1, (0, 0), (-1, 1))), method="slices")
    assert area.q_range_mvar == pytest.approx((-1, 1))


def test_rays_refuse_a_curve():
    with pytest.raises(pyflex.ArgumentError, match="too thin or bent"):
        pyflex.area(two_buses(Unit("u", 2, (-2, 2)), z=0.05 + 0.1j), method="rays")


def test_an_endless_area_is_refused():
    with pytest.raises(pyflex.ArgumentError, match="no end: unit 'u'"):
        pyflex.area(two_buses(Unit("u", 1, (0, math.inf))))


def test_units_with_only_reactive_power_leave_no_notch():
    units = [Unit(f"u{bus}", bus, (0, 0), (-1, 1)) for bus in (18, 25, 33)]
    net = pyflex.read_network("case33bw").add(units)
    flow = pyflex.power_flow(net, {"u18": (0, -0.111), "u25": (0, -0.8315), "u33": (0, -0.3354)})
    assert flow.violations.empty
    assert pyflex.area(net).contains(flow.p_mw, flow.q_mvar)


def test_rival_branches_leave_no_saw_teeth():
    """Along the top of this area, two local optima lie 0.001 MVA apart."""
    coarse, fine = (pyflex.area(study("feeder33"), tolerance=share) for share in (1e-3, 2e-5))
    assert fine.polygon.length == pytest.approx(coarse.polygon.length, rel=1e-4)
