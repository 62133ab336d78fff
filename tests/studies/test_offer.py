import dataclasses
from functools import cache

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import pyflex
from pyflex.studies.offer.inner import inner_polygon
from pyflex.studies.offer.planes import fit_planes, terms
from tests.cases import LOSSLESS, random_points, ring, study, two_buses
from tests.oracles import Pandapower


def polygon_of(corners):
    return shapely.Polygon(terms(corners)[:, :2])


@settings(max_examples=25)
@given(st.integers(0, 10_000), st.integers(3, 12))
def test_the_polygon_is_convex_and_inside_any_shape(seed, sides):
    random = np.random.default_rng(seed)
    star = random.uniform(0.3, 1.0, 14) * np.exp(2j * np.pi * np.arange(14) / 14)
    shape = polygon_of(star.real * 10 ** random.uniform(-2, 2) + 1j * star.imag)
    shape = shape.difference(shapely.Point(0, random.uniform(-0.3, 0.3)).buffer(0.1, 2))
    found = polygon_of(corners := inner_polygon(shape, sides))
    assert 3 <= len(corners) <= sides
    assert found.area == pytest.approx(found.convex_hull.area)
    assert found.difference(shape).area < 1e-9 * shape.area < 1e-6 * found.area


def test_a_convex_shape_is_kept_whole_and_an_ell_keeps_its_larger_arm():
    assert polygon_of(inner_polygon(shapely.box(0, 0, 3, 1), 8)).area == pytest.approx(3.0)
    assert (
        polygon_of(inner_polygon(shapely.box(0, 0, 9, 1) | shapely.box(0, 0, 1, 3), 8)).area > 8.5
    )


def test_planes_are_found_again():
    points = np.random.default_rng(0).uniform(-1, 1, (800, 2)).view(complex).ravel()
    costs = 3 * np.abs(points.real) + np.abs(points.imag - 0.2)
    assert (terms(points) @ fit_planes(points, costs, 6).T).max(axis=1) == pytest.approx(
        costs, abs=1e-6
    )


def test_by_hand():
    unit = pyflex.Unit("A", 2, (-1, 1), (-2, 2), p_cost=10, q_cost=4)
    offer = pyflex.offer(two_buses(unit, z=LOSSLESS, load=3 + 1j), samples=600)
    assert offer.polygon.bounds == pytest.approx((2, -1, 4, 3), abs=2e-3)
    assert offer.cost_at([2.5, 3.0], [2.0, 1.0]) == pytest.approx([9.0, 0.0], abs=0.05)
    assert offer.contains([2.1, 1.9], 0).tolist() == [True, False]


@cache
def feeder():
    return pyflex.offer(study("feeder33"))


def test_every_point_of_an_offer_is_delivered_within_its_stated_error():
    offer, net = feeder(), study("feeder33")
    assert offer.area.polygon.contains(offer.polygon)
    assert offer.share > 0.97
    points = random_points(offer, 400, seed=5)
    inside = offer.contains(*points.T)
    assert inside.tolist() == shapely.contains_xy(offer.polygon, *points.T).tolist()
    true = pyflex.sweep(net, points=points[inside]).points
    assert true["feasible"].all()
    error, stated = offer.cost_at(*points[inside].T) - true["cost"], offer.cost_error
    assert error.between(-1.2 * stated["too_low"], 1.2 * stated["too_high"]).all()
    assert stated["rms"] < 0.01 * true["cost"].max()
    oracle = Pandapower(net)
    for _, row in pyflex.sweep(net, points=offer.polygon.exterior.coords[:3]).points.iterrows():
        oracle.confirm(row)


def test_an_offer_of_a_sweep_holds_in_every_configuration(tmp_path):
    swept = pyflex.sweep(
        ring(), 0.5, configurations=pyflex.configurations(ring(), [(3, 5), (2, 3)])
    )
    offer = pyflex.offer(swept, 6, 4, samples=200)
    assert all(area.polygon.contains(offer.polygon) for area in swept.areas.values())
    assert pyflex.load(offer.save(tmp_path / "offer.h5")) == offer


def test_a_line_has_no_offer():
    with pytest.raises(pyflex.ArgumentError, match="no inside"):
        pyflex.offer(two_buses(pyflex.Unit("A", 2, (-1, 1))))


def test_a_corrective_area_is_priced_without_its_faults():
    secured = pyflex.security(ring(), branches=["2-3", "4-5"], units=[], preventive=False)
    checks = pyflex.offer(secured.corrective_area, 6, 4, samples=100).checks
    normal = pyflex.sweep(ring(), points=checks).points["cost"]
    np.testing.assert_allclose(checks["cost"], normal, rtol=1e-4, atol=1e-4)


def test_a_secure_point_must_be_reached_in_every_configuration():
    faults = {"base": {}, "fault": {"failed": ["A"]}}
    swept = pyflex.sweep(ring(), 0.5, configurations=faults)
    overstated = dataclasses.replace(swept.secure_area, polygon=swept.union_area.polygon)
    with pytest.raises(pyflex.SolverError, match="not confirmed"):
        pyflex.offer(overstated, 6, 4, samples=100)
